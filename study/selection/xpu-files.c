/* A plain file has a vector for each slice, in order. XPU-Point's own profiler instead writes a
 * line before each vector that names the kernel call which ends it:
 *
 *     # Slice ending at kernel: NAME call: 3
 *     T:1:500 :7:1200
 *
 * Those names then place the vectors, since a thread's file has only the slices in which the thread
 * lived. In thread.bbv a slice has a line for each warp, which begins as in "tid12: T". */
#include "study/selection/xpu-files.h"

#include <ctype.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>
#include <zlib.h>

#include "sample/simpoint/bbfile.h"
#include "util/alloc.h"
#include "util/hashmap.h"

enum {
    CPU_THREADS_MAX = 4096 /* files T.N.bb that are looked for in a folder */
};

static const char *const SIDE_OPTION[XPU_SIDES] = {"xpu:cpu", "xpu:accelerator"};
static const char LAST_CALL[] = "SYS_exit call: 1"; /* the profiler's name for the end of the run */

struct vector_reader {
    const struct job *job;
    struct xpu_slices slices;
    struct words *calls;
    struct hashmap slice_of; /* by the hash of a call's name */
    char *first_path;        /* that file gives the slices and their order */

    /* The file being read. */
    const char *path;
    enum xpu_side side;
    uint64_t seed, warp;
    char *call; /* of the next vector; null until the file has named one */
    size_t vectors, unplaced;
};

static uint64_t hash_of(const char *text, size_t length)
{
    const uint8_t *bytes = (const uint8_t *)text;
    return (uint64_t)crc32_z(0, bytes, length) << 31 ^ adler32_z(1, bytes, length);
}

static const char *see_line(void *self, const char *line)
{
    struct vector_reader *r = self;
    const char *rest = line;
    r->warp = 0;
    if (skip_prefix(&rest, "# Slice ending at kernel: ")) {
        free(r->call);
        r->call = xstrdup(rest);
    } else if (skip_prefix(&rest, "tid") && isdigit((unsigned char)*rest)) {
        char *end;
        r->warp = 1 + strtoull(rest, &end, 10);
        return end + (*end == ':');
    }
    return line;
}

/* SIZE_MAX if the first file has no such call. */
static size_t slice_of_call(struct vector_reader *r)
{
    uint64_t key = hash_of(r->call, strlen(r->call));
    const uint64_t *slice = hashmap_find(&r->slice_of, key);
    if (slice || r->first_path)
        return slice ? *slice : SIZE_MAX;
    if (r->calls->count < r->slices.count)
        fatal("%s names the kernel calls of only some slices; is it two files in one?", r->path);
    words_add(r->calls, text_as_utf8(r->call));
    return *hashmap_at(&r->slice_of, key) = r->slices.count;
}

static bool goes_by_calls(const struct vector_reader *r)
{
    return r->call && (!r->first_path || r->calls->count > 0);
}

static void take_vector(void *self, struct bbv vector)
{
    struct vector_reader *r = self;
    size_t slice = goes_by_calls(r) ? slice_of_call(r) : r->vectors;
    if (r->warp && !goes_by_calls(r))
        fatal("%s has a line for each warp, so it and the first -xpu:cpu must name their slices' "
              "kernel calls, as XPU-Point's profiler does",
              r->path);
    r->vectors++;
    uint64_t seed = r->seed + mix64(r->warp) - mix64(0);
    /* On Intel's accelerators each kernel numbers its own blocks from 1. */
    if (r->side == XPU_ACCELERATOR && r->call)
        seed += hash_of(r->call, (size_t)((strstr(r->call, " call:") ?: r->call) - r->call));
    if (slice > r->slices.count)
        r->unplaced++;
    else
        xpu_slices_add(&r->slices, slice, r->side, vector, seed);
    if (r->call && !r->warp) {
        free(r->call);
        r->call = xstrdup(LAST_CALL);
    }
}

static void check_length(const struct vector_reader *r, size_t expected)
{
    struct warnings *warnings = r->job->launch.warnings;
    if (r->unplaced == r->vectors)
        fatal("%s has none of the kernel calls that %s has; give the files of one run", r->path,
              r->first_path);
    if (r->unplaced > 0)
        warn(warnings, "%zu vector%s of %s left out, as %s has no such kernel call", r->unplaced,
             r->unplaced == 1 ? " is" : "s are", r->path, r->first_path);
    if (goes_by_calls(r) || !r->first_path)
        return;
    if (r->side == XPU_ACCELERATOR && r->vectors + 1 == expected)
        warn(warnings,
             "%s has one slice fewer than %s; the last is taken to follow the last kernel", r->path,
             r->first_path);
    else if (r->vectors != expected)
        fatal(
            "%s has %zu slices, but %s has %zu; every file needs a line for each slice, which is T "
            "alone where nothing ran",
            r->path, r->vectors, r->first_path, expected);
}

static void read_file(struct vector_reader *r, const char *path, struct random *seeds)
{
    size_t expected = r->slices.count;
    r->path = path;
    r->seed = random_next(seeds);
    r->vectors = r->unplaced = 0;
    bb_read_with(path, (struct bbv_sink){take_vector, r}, true, see_line);
    check_length(r, expected);
    free(r->call);
    r->call = NULL;
    r->first_path = r->first_path ?: xstrdup(path);
}

/* The profiler leaves a folder for each side. */
static void read_file_or_folder(struct vector_reader *r, const char *path, struct random *seeds)
{
    struct stat status;
    if (stat(path, &status) != 0 || !S_ISDIR(status.st_mode)) {
        read_file(r, path, seeds);
        return;
    }
    if (r->side == XPU_ACCELERATOR) {
        read_file(r, SPRINTF("%s/global.bbv", path), seeds);
        return;
    }
    for (unsigned thread = 0; thread < CPU_THREADS_MAX; thread++) {
        const char *file = SPRINTF("%s/T.%u.bb", path, thread);
        if (thread == 0 || access(file, F_OK) == 0)
            read_file(r, file, seeds);
    }
}

struct xpu_slices xpu_read_files(const struct job *job, struct words *calls)
{
    size_t dimensions = option_count(job->options, "xpu:dimensions");
    struct vector_reader r = {
        job, {dimensions, .points.dimensions = XPU_SIDES * dimensions}, .calls = calls};
    for (r.side = XPU_CPU; r.side < XPU_SIDES; r.side++) {
        const char *option = SIDE_OPTION[r.side];
        struct random seeds = random_stream(job->launch.seed, option);
        for (size_t i = 0; i < option_length(job->options, option); i++)
            read_file_or_folder(&r, option_text_at(job->options, option, i), &seeds);
    }
    hashmap_free(&r.slice_of);
    free(r.first_path);
    return r.slices;
}
