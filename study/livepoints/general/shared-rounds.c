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

/* The stream is the key and then what round_measure() gave. The summary is the piece's number. */
static const struct archive_format FORMAT = {"round", 1};

/* Pieces are numbered round by round. */
struct shared_rounds {
    struct sim *sim;
    const struct point_library *library;
    uint64_t key;
    size_t parts;     /* of the designs */
    const char *stem; /* of the files' paths */
    int locks;        /* its byte N is locked while piece N is measured */
};

#define PIECE_PATH(shared, piece) SPRINTF("%s-%zu.round", (shared)->stem, piece)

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

/* Measuring pieces */

static bool is_stored(const struct shared_rounds *shared, size_t piece)
{
    return access(PIECE_PATH(shared, piece), F_OK) == 0;
}

/* False if another run has the lock, or a signal ends the wait. Where the file system has no locks,
 * a piece may be measured twice. */
static bool set_lock(const struct shared_rounds *shared, size_t piece, int command, short type)
{
    struct flock byte = {.l_type = type, .l_whence = SEEK_SET, .l_start = (off_t)piece, .l_len = 1};
    return fcntl(shared->locks, command, &byte) == 0 ||
           (errno != EAGAIN && errno != EACCES && errno != EINTR);
}

static void measure_part(const struct shared_rounds *shared, size_t round, size_t part,
                         size_t parts, struct bytes *result)
{
    if (shared->sim->machines)
        machine_set_select(shared->sim->machines, part, parts);
    round_measure(shared->sim, shared->library, round, result);
    if (shared->sim->machines)
        machine_set_select(shared->sim->machines, 0, 1);
}

/* Gives false if it did not get the piece. */
static bool measure_and_store(const struct shared_rounds *shared, size_t piece, int command)
{
    if (is_stored(shared, piece) || !set_lock(shared, piece, command, F_WRLCK))
        return false;
    struct bytes result = {0};
    if (!is_stored(shared, piece))
        measure_part(shared, piece / shared->parts, piece % shared->parts, shared->parts, &result);
    if (result.size > 0) {
        struct archive *archive = archive_create(PIECE_PATH(shared, piece), &FORMAT);
        archive_put(archive, shared->key);
        archive_write(archive, result.data, result.size);
        archive_finish(archive, piece);
    }
    bytes_free(&result);
    set_lock(shared, piece, F_SETLK, F_UNLCK);
    return true;
}

/* Measures the first piece from this one on that no run has taken, or else waits for this one. */
static void work_towards(const struct shared_rounds *shared, size_t piece, size_t end)
{
    for (size_t next = piece; next < end; next++)
        if (measure_and_store(shared, next, F_SETLK) || is_stored(shared, piece))
            return;
    measure_and_store(shared, piece, F_SETLKW);
}

/* Putting a round together */

static void load(const struct shared_rounds *shared, size_t piece, struct bytes *result)
{
    struct archive *archive = archive_open(PIECE_PATH(shared, piece), &FORMAT);
    if (archive_get(archive) != shared->key || archive_summary(archive) != piece)
        fatal("%s is of another round, study or build than its name says; remove it",
              PIECE_PATH(shared, piece));
    uint8_t chunk[READ_BYTES];
    for (size_t size = sizeof chunk; size == sizeof chunk;) {
        size = archive_read_some(archive, chunk, sizeof chunk);
        bytes_write(result, chunk, size);
    }
    if (result->size == 0)
        archive_damaged(archive);
    archive_close(archive);
}

/* The bytes of the next number. They are not decoded, as a unit's notes may hold any bytes. */
static struct cursor take_number(struct cursor *numbers)
{
    const uint8_t *start = numbers->at;
    while (numbers->at < numbers->end && *numbers->at++ >= 0x80)
        continue;
    return cursor_at(start, (size_t)(numbers->at - start));
}

bool shared_round_merge(struct cursor one, struct cursor other, struct bytes *merged)
{
    while (cursor_left(&one) > 0 && cursor_left(&other) > 0) {
        struct cursor a = take_number(&one), b = take_number(&other), kept = *a.at == 0 ? b : a;
        bool are_equal =
            cursor_left(&a) == cursor_left(&b) && memcmp(a.at, b.at, cursor_left(&a)) == 0;
        if (!are_equal && *a.at != 0 && *b.at != 0)
            return false;
        bytes_write(merged, kept.at, cursor_left(&kept));
    }
    return cursor_left(&one) == 0 && cursor_left(&other) == 0;
}

/* False if the parts disagree. */
static bool load_round(const struct shared_rounds *shared, size_t round, struct bytes *result)
{
    load(shared, round * shared->parts, result);
    bool agree = true;
    for (size_t part = 1; part < shared->parts && agree; part++) {
        struct bytes next = {0}, merged = {0};
        load(shared, round * shared->parts + part, &next);
        agree = shared_round_merge(cursor_over(result), cursor_over(&next), &merged);
        bytes_free(&next);
        bytes_free(result);
        *result = merged;
    }
    return agree;
}

void shared_round_obtain(struct sim *sim, const struct point_library *library, uint64_t key,
                         size_t round, size_t rounds, struct bytes *result)
{
    const char *folder = option_text(sim->options, "points:share");
    size_t parts = max_u64(round_designs(sim) / DESIGNS_IN_A_PART, 1);
    struct shared_rounds shared = {sim, library, key, parts,
                                   .stem = SPRINTF("%s/%016" PRIx64, folder, key)};
    shared.locks = open(SPRINTF("%s.lock", shared.stem), O_RDWR | O_CREAT | O_CLOEXEC, DEFFILEMODE);
    if (shared.locks < 0)
        fatal("-points:share cannot write in %s: %s; name a folder that exists, or make room",
              folder, strerror(errno));
    for (size_t piece = round * parts; piece < (round + 1) * parts; piece++)
        while (!is_stored(&shared, piece) && !sim_interrupted(sim))
            work_towards(&shared, piece, rounds * parts);
    close(shared.locks);
    if (sim_interrupted(sim) || load_round(&shared, round, result))
        return;
    warn(sim->launch.warnings,
         "the runs of -points:share disagree about a design, so this one measures all the designs "
         "itself; a model of your own may keep state that its reset does not clear");
    bytes_clear(result);
    round_measure(sim, library, round, result);
}
