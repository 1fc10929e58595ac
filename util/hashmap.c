#include "util/hashmap.h"

#include <stdlib.h>

#include "util/alloc.h"

enum {
    FIRST_CAPACITY = 64,
    RADIX = 256,
};

void hashmap_free(struct hashmap *map)
{
    free(map->slot);
    *map = (struct hashmap){0};
}

static void free_every_slot(struct hashmap *map)
{
    memset(map->slot, 0xff, map->capacity * sizeof *map->slot);
}

void hashmap_clear(struct hashmap *map)
{
    if (map->count > 0)
        free_every_slot(map);
    map->count = 0;
}

void hashmap_copy(struct hashmap *to, const struct hashmap *from)
{
    hashmap_clear(to);
    /* In a smaller table, keys that arrive in order of hash would make long probe sequences. */
    if (to->capacity < from->capacity)
        hashmap_resize(to, from->capacity);
    FOR_EACH_ENTRY (entry, from)
        *hashmap_at(to, entry->key) = entry->value;
}

void hashmap_resize(struct hashmap *map, size_t capacity)
{
    struct hashmap old = *map;
    map->capacity = capacity;
    map->slot = xrealloc(NULL, capacity, sizeof *map->slot);
    free_every_slot(map);
    FOR_EACH_ENTRY (entry, &old)
        *hashmap_probe(map, entry->key) = *entry;
    free(old.slot);
}

uint64_t *hashmap_at(struct hashmap *map, uint64_t key)
{
    if (unlikely(map->count >= map->capacity / 2))
        hashmap_resize(map, max_u64(2 * map->capacity, FIRST_CAPACITY));
    struct key_value *slot = hashmap_probe(map, key);
    if (slot->key != key) {
        *slot = (struct key_value){key, 0};
        map->count++;
    }
    return &slot->value;
}

struct key_value *hashmap_next(const struct hashmap *map, const struct key_value *after)
{
    for (size_t i = after ? (size_t)(after - map->slot) + 1 : 0; i < map->capacity; i++)
        if (map->slot[i].key != HASHMAP_FREE)
            return &map->slot[i];
    return NULL;
}

struct key_value *hashmap_sorted(const struct hashmap *map)
{
    struct key_value *sorted = xcalloc(map->count, sizeof *sorted), *next = sorted;
    FOR_EACH_ENTRY (entry, map)
        *next++ = *entry;
    sort_by_key(sorted, map->count);
    return sorted;
}

/* A radix sort from the lowest byte up, which skips the bytes that all keys share. */
void sort_by_key(struct key_value *entry, size_t count)
{
    uint64_t varying = 0;
    for (size_t i = 0; i < count; i++)
        varying |= entry[i].key ^ entry[0].key;
    AUTO_FREE struct key_value *sorted = xrealloc(NULL, count, sizeof *sorted);
    for (unsigned shift = 0; shift < 64; shift += 8) {
        if ((varying >> shift) % RADIX == 0)
            continue;
        size_t next[RADIX + 1] = {0};
        for (size_t i = 0; i < count; i++)
            next[(entry[i].key >> shift) % RADIX + 1]++;
        for (size_t digit = 1; digit < RADIX; digit++)
            next[digit] += next[digit - 1];
        for (size_t i = 0; i < count; i++)
            sorted[next[(entry[i].key >> shift) % RADIX]++] = entry[i];
        memcpy(entry, sorted, count * sizeof *entry);
    }
}
