/* The readers of a folder of -resume: a state, an undo log and a transcript. Each gets its checksum
 * from here. Nothing is loaded or undone, as the input would choose the addresses and paths. */
#include <stdlib.h>
#include <zlib.h>

#include "tests/fuzz/fuzz.h"
#include "util/resume/saved-state.h"
#include "util/resume/undo-log.h"

static void read_state(struct input input)
{
    struct bytes file = {0};
    uint32_t checksum = (uint32_t)crc32_z(0, input.data, input.size);
    bytes_write(&file, input.data, input.size);
    bytes_write(&file, &checksum, sizeof checksum);
    struct resumable_state state = {0};
    saved_state_read(&state, cursor_over(&file));
    saved_state_free(&state);
    bytes_free(&file);
}

static void fuzz_progress(struct input input)
{
    enum {
        DELIVERIES = 96 /* the bytes before a transcript's events */
    };
    if (input.size == 0)
        return;
    read_state(input);
    struct cursor file = cursor_at(input.data, input.size);
    size_t count;
    struct undo_record *records = undo_log_read(file, 1, &count);
    undo_records_free(records, count);
    struct transcript_place place = {.length = input.size};
    if (input.size > DELIVERIES)
        place.checksum = crc32_z(0, input.data + DELIVERIES, input.size - DELIVERIES);
    transcript_is_whole(file, &place);
}
TARGET(progress, NULL);
