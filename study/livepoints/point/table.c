#include "study/livepoints/point/table.h"

#include <stdlib.h>
#include <string.h>

#include "util/alloc.h"

enum {
    FIRST_SLOTS = 64,
    RADIX = 256,
};

void table_clear(struct table *table)
{
    if (table->count > 0)
        memset(table->slot, 0, table->slots * sizeof *table->slot);
    table->count = 0;
}

void table_free(struct table *table)
{
    free(table->pair);
    free(table->slot);
    *table = (struct table){0};
}

static void resize(struct table *table, size_t slots)
{
    free(table->slot);
    table->slots = slots;
    table->slot = xcalloc(slots, sizeof *table->slot);
    table->pair = xrealloc(table->pair, slots / 2, sizeof *table->pair);
    for (size_t i = 0; i < table->count; i++)
        *table_slot(table, table->pair[i].key) = (uint32_t)i + 1;
}

uint64_t *table_at(struct table *table, uint64_t key)
{
    if (unlikely(2 * table->count == table->slots))
        resize(table, max_u64(2 * table->slots, FIRST_SLOTS));
    uint32_t *slot = table_slot(table, key);
    if (*slot == 0) {
        table->pair[table->count++] = (struct pair){key, 0};
        *slot = (uint32_t)table->count;
    }
    return &table->pair[*slot - 1].value;
}

void table_copy(struct table *to, const struct table *from)
{
    table_clear(to);
    for (size_t i = 0; i < from->count; i++)
        *table_at(to, from->pair[i].key) = from->pair[i].value;
}

/* A radix sort, which passes over the bytes that all keys share. */
void sort_pairs(struct pair *pair, size_t count)
{
    uint64_t varying = 0;
    for (size_t i = 0; i < count; i++)
        varying |= pair[i].key ^ pair[0].key;
    struct pair *sorted = xrealloc(NULL, count + 1, sizeof *sorted);
    for (unsigned shift = 0; shift < 64; shift += 8) {
        if ((varying >> shift) % RADIX == 0)
            continue;
        size_t next[RADIX + 1] = {0};
        for (size_t i = 0; i < count; i++)
            next[(pair[i].key >> shift) % RADIX + 1]++;
        for (size_t digit = 1; digit < RADIX; digit++)
            next[digit] += next[digit - 1];
        for (size_t i = 0; i < count; i++)
            sorted[next[(pair[i].key >> shift) % RADIX]++] = pair[i];
        memcpy(pair, sorted, count * sizeof *pair);
    }
    free(sorted);
}

struct pair *table_sorted(const struct table *table)
{
    struct pair *pair = xcalloc(table->count + 1, sizeof *pair);
    for (size_t i = 0; i < table->count; i++)
        pair[i] = table->pair[i];
    sort_pairs(pair, table->count);
    return pair;
}

void put_table(struct bytes *bytes, const struct table *table, unsigned width)
{
    struct pair *pair = table_sorted(table);
    struct bytes runs = {0};
    uint64_t next_key = 0;
    for (size_t first = 0, end = 0; first < table->count; first = end) {
        while (end < table->count && pair[end].key == pair[first].key + (end - first))
            end++;
        put_number(&runs, pair[first].key - next_key);
        put_number(&runs, end - first);
        next_key = pair[end - 1].key + 1;
    }
    put_bytes(bytes, runs.data, runs.size);
    end_section(bytes);
    for (size_t i = 0; i < table->count; i++)
        put_fixed(bytes, pair[i].value, width);
    end_section(bytes);
    bytes_free(&runs);
    free(pair);
}

void get_table(struct cursor *cursor, struct table *table, unsigned width)
{
    struct cursor runs = get_bytes(cursor);
    table_clear(table);
    for (uint64_t key = 0; runs.at < runs.end;) {
        key += get_number(&runs);
        for (uint64_t left = get_number(&runs); left > 0 && !cursor->failed; left--)
            *table_at(table, key++) = get_fixed(cursor, width);
    }
    if (runs.failed)
        cursor_fail(cursor);
}
