#include "study/livepoints/point/point.h"

#include <stdlib.h>

void put_point(struct bytes *bytes, uint64_t position, uint64_t unit, struct capture *capture,
               struct warmup_log *log, struct trace_length length)
{
    struct cache_snapshot *snapshot = warmup_log_snapshot(log, length.warming);
    bytes_clear(bytes);
    put_number(bytes, position);
    put_number(bytes, unit);
    for (size_t i = 0; i < log->hierarchy->count; i++)
        put_contents(bytes, &snapshot->contents[i], &log->epochs, i);
    window_exchange(&(struct codec){.out = bytes}, &capture->window);
    put_hashmap(bytes, &capture->window.memory, WORD_BYTES);

    /* A reader needs the code before the path, but the path adds to it. */
    struct hashmap code = {0};
    struct bytes warmup_trace = {0};
    hashmap_copy(&code, &capture->code);
    if (hart_is_rv32(&capture->window.start.hart))
        hashmap_at(&code, CODE_IS_RV32);
    put_local_histories(&warmup_trace, log, &capture->branches);
    put_path(&warmup_trace, log, snapshot, length.history, &code);
    put_hashmap(bytes, &code, sizeof(uint16_t));
    bytes_append(bytes, &warmup_trace);
    /* Each of the last three parts is left out if it and those after it would be empty. */
    bool has_pages = capture->window.snapshot_count > 0;
    bool has_vectors = has_pages || capture->window.vlenb || warmup_log_has_vectors(log, snapshot);
    if (has_vectors || window_is_relocated(&capture->window))
        put_relocations(bytes, &capture->window);
    if (has_vectors) {
        window_exchange_vectors(&(struct codec){.out = bytes}, &capture->window);
        put_vector_lists(bytes, log, snapshot);
    }
    if (has_pages)
        window_exchange_snapshots(&(struct codec){.out = bytes}, &capture->window);
    bytes_free(&warmup_trace);
    hashmap_free(&code);
}

bool get_point(const struct bytes *bytes, struct point *point, const struct hierarchy_shape *shape)
{
    struct cursor cursor = cursor_over(bytes);
    point->position = get_number(&cursor);
    point->unit = get_number(&cursor);
    for (size_t i = 0; i < shape->count; i++)
        get_contents(&cursor, &point->contents[i], &shape->cache[i]);
    window_clear(&point->window);
    window_exchange(&(struct codec){.in = &cursor, .reading = true}, &point->window);
    get_hashmap(&cursor, &point->window.memory, WORD_BYTES);
    get_hashmap(&cursor, &point->code, sizeof(uint16_t));
    if (hashmap_find(&point->code, CODE_IS_RV32))
        window_make_rv32(&point->window);
    get_warmup_trace(&cursor, &point->warmup_trace, &point->code);
    if (cursor_left(&cursor) > 0)
        get_relocations(&cursor, &point->window);
    if (cursor_left(&cursor) > 0)
        window_exchange_vectors(&(struct codec){.in = &cursor, .reading = true}, &point->window);
    if (!cursor.failed)
        get_vector_lists(&cursor, &point->warmup_trace);
    if (!cursor.failed && cursor_left(&cursor) > 0)
        window_exchange_snapshots(&(struct codec){.in = &cursor, .reading = true}, &point->window);
    return !cursor.failed && cursor.at == cursor.end && point->unit > 0 &&
           point->unit <= point->window.length;
}

void point_free(struct point *point)
{
    for (size_t i = 0; i < HIERARCHY_CACHES_MAX; i++)
        free(point->contents[i].line);
    window_free(&point->window);
    hashmap_free(&point->code);
    warmup_trace_free(&point->warmup_trace);
}
