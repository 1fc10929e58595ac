/* A segment has its latest access first, so that a reader with small caches can stop early. Each is
 * its kind and core; for a load or store, its PC as a step from that of the one before; and its
 * line, as a step from the last with a PC like it. */
#include "study/livepoints/general/segments.h"

#include <stdlib.h>

#include "util/sort.h"

enum {
    CONTEXTS = 256,
    /* Segments repeat each other's lines, so a reader takes this many accesses for each that it
     * wants. */
    ACCESSES_PER_LINE = 6,
};

/* What the steps are from. */
struct step_origins {
    addr_t pc;
    uint64_t line[CONTEXTS + 1]; /* the last is for accesses with no PC */
};

static bool has_pc(struct recorded_access access)
{
    return access.kind == RECORDED_LOAD || access.kind == RECORDED_STORE;
}

static uint64_t *last_line(struct step_origins *history, struct recorded_access access)
{
    return &history->line[has_pc(access) ? access.pc / 2 % CONTEXTS : CONTEXTS];
}

/* A cache block may be smaller than a line. */
static unsigned address_unit(struct recorded_access access, unsigned line_bytes)
{
    return access.kind <= RECORDED_FETCH ? line_bytes : CACHE_BLOCK_BYTES;
}

bool segment_encode(struct recorded_accesses accesses, unsigned line_bytes, size_t room,
                    struct bytes *bytes)
{
    struct step_origins history = {0};
    size_t left = accesses.count;
    for (bytes_clear(bytes); left > 0 && bytes->size < room; left--) {
        struct recorded_access access = accesses.access[left - 1];
        uint64_t line = (uint64_t)access.address / address_unit(access, line_bytes);
        put_number(bytes, (uint64_t)access.core * RECORDED_KINDS + access.kind);
        if (has_pc(access)) {
            put_step(bytes, history.pc / 2, access.pc / 2);
            history.pc = access.pc;
        }
        put_step(bytes, *last_line(&history, access), line);
        *last_line(&history, access) = line;
    }
    return left == 0;
}

void segment_decode(struct cursor *cursor, unsigned line_bytes, unsigned cores, size_t limit,
                    struct stored_accesses *list)
{
    struct step_origins history = {0};
    while (cursor_left(cursor) > 0 && list->count < limit) {
        uint64_t head = get_at_most(cursor, (uint64_t)cores * RECORDED_KINDS - 1);
        struct recorded_access access = {.kind = head % RECORDED_KINDS,
                                         .core = head / RECORDED_KINDS};
        if (has_pc(access))
            access.pc = history.pc = 2 * get_step(cursor, history.pc / 2);
        uint64_t *line = last_line(&history, access), unit = address_unit(access, line_bytes);
        *line = get_step(cursor, *line);
        if (*line >= RELOCATED_END / unit)
            cursor_fail(cursor);
        if (cursor->failed)
            return;
        access.address = *line * unit;
        *APPEND(list->access, list->count) = access;
    }
}

/* Returns whether the list got all of it. */
static bool read_segment(const struct general_contents *g, const struct archive *archive,
                         const struct record_segment *segment, size_t limit,
                         struct stored_accesses *list)
{
    AUTO_FREE uint8_t *bytes = xrealloc(NULL, segment->bytes.size + 1, 1);
    archive_read_part(archive, segment->bytes.offset, bytes, segment->bytes.size);
    struct cursor cursor = cursor_at(bytes, segment->bytes.size);
    segment_decode(&cursor, g->line_bytes, g->cores, limit, list);
    if (cursor.failed)
        archive_damaged(archive);
    return cursor_left(&cursor) == 0 && !segment->is_partial;
}

void segments_play(const struct general_contents *g, const struct archive *archive, uint64_t from,
                   uint64_t to, struct timestamps *record, struct timestamps_shape shape,
                   struct sim *sim)
{
    struct stored_accesses list = {0};
    bool is_whole = true;
    for (size_t next = FIRST_WHERE(i, g->segment_count, g->segment[i].end > to);
         next > 0 && g->segment[next - 1].end > from && is_whole; next--)
        is_whole =
            read_segment(g, archive, &g->segment[next - 1], ACCESSES_PER_LINE * shape.lines, &list);
    timestamps_clear(record);
    while (list.count > 0)
        timestamps_add(record, list.access[--list.count]);
    free(list.access);
    struct recorded_accesses accesses = timestamps_accesses(record);
    accesses.is_partial |= !is_whole;
    timestamps_play(accesses, g->line_bytes, sim);
    timestamps_clear(record);
}
