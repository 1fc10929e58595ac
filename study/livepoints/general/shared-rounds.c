#include "study/livepoints/general/shared-rounds.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/stat.h>
#include <unistd.h>

#include "options/needs.h"
#include "util/alloc.h"
#include "util/file.h"
#include "util/random.h"

enum {
    READ_BYTES = 64 << 10
};

/* The stream is what round_measure() gave. */
static const struct archive_format FORMAT = {"round", 1};

struct shared_rounds {
    struct sim *sim;
    const struct point_library *library;
    const char *stem; /* of the files' paths */
    int locks;        /* its byte N is locked while round N is measured */
};

#define ROUND_PATH(shared, round) SPRINTF("%s-%zu.round", (shared)->stem, round)

static uint64_t hash_options(uint64_t hash, const struct options *options)
{
    FOR_EACH_OPTION (option, options) {
        enum option_subject about = option_about(options, option->name);
        if (about == ABOUT_HOST || about == ABOUT_REPORT || option->file != FILE_NONE ||
            list_has("progress notes:omit limit:seconds resume:every", option->name))
            continue;
        hash = mix64(hash + 1 + option_given(options, option->name));
        for (size_t i = 0; i < option_length(options, option->name); i++)
            hash = random_stream(hash, option_text_at(options, option->name, i)).state;
    }
    return hash;
}

uint64_t shared_rounds_key(const struct sim *sim, const struct point_library *library)
{
    uint64_t hash = mix64(file_hash("/proc/self/exe").hash) + file_hash(library->path).hash;
    hash = hash_options(hash + (sim->observer.end != NULL), sim->options);
    for (size_t i = 0; sim->machines && i < sim->machines->count; i++)
        hash = hash_options(hash, sim->machines->instance[i].design.options);
    return hash;
}

static bool is_stored(const struct shared_rounds *shared, size_t round)
{
    return access(ROUND_PATH(shared, round), F_OK) == 0;
}

/* False if another run has the lock, or a signal ends the wait. Where the file system has no locks,
 * a round may be measured twice. */
static bool set_lock(const struct shared_rounds *shared, size_t round, int command, short type)
{
    struct flock byte = {.l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)round, .l_len = 1};
    return fcntl(shared->locks, command, &byte) == 0 ||
           (errno != EAGAIN && errno != EACCES && errno != EINTR);
}

/* Gives false if it did not get the round. */
static bool measure_and_store(const struct shared_rounds *shared, size_t round, int command)
{
    if (is_stored(shared, round) || !set_lock(shared, round, command, F_WRLCK))
        return false;
    struct bytes result = {0};
    if (!is_stored(shared, round))
        round_measure(shared->sim, shared->library, round, &result);
    if (result.size > 0) {
        struct archive *archive = archive_create(ROUND_PATH(shared, round), &FORMAT);
        archive_write(archive, result.data, result.size);
        archive_finish(archive, round);
    }
    bytes_free(&result);
    set_lock(shared, round, F_SETLK, F_UNLCK);
    return true;
}

static void load(const struct shared_rounds *shared, size_t round, struct bytes *result)
{
    struct archive *archive = archive_open(ROUND_PATH(shared, round), &FORMAT);
    uint8_t part[READ_BYTES];
    for (size_t size = sizeof part; size == sizeof part;) {
        size = archive_read_some(archive, part, sizeof part);
        bytes_write(result, part, size);
    }
    archive_close(archive);
}

void shared_round_obtain(struct sim *sim, const struct point_library *library, uint64_t key,
                         size_t round, size_t rounds, struct bytes *result)
{
    const char *folder = option_text(sim->options, "points:share");
    struct shared_rounds shared = {sim, library, .stem = SPRINTF("%s/%016" PRIx64, folder, key)};
    shared.locks = open(SPRINTF("%s.lock", shared.stem), O_RDWR | O_CREAT | O_CLOEXEC, DEFFILEMODE);
    if (shared.locks < 0)
        fatal("-points:share cannot write in %s: %s; name a folder that exists", folder,
              strerror(errno));
    while (!is_stored(&shared, round) && !sim_interrupted(sim)) {
        size_t next = round;
        while (next < rounds && !measure_and_store(&shared, next, F_SETLK) &&
               !is_stored(&shared, round))
            next++;
        if (next == rounds)
            measure_and_store(&shared, round, F_SETLKW);
    }
    if (!sim_interrupted(sim))
        load(&shared, round, result);
    close(shared.locks);
}
