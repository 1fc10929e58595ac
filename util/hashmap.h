/* A hash table from 64-bit keys to 64-bit values, with open addressing and linear probing. */
#ifndef UTIL_HASHMAP_H
#define UTIL_HASHMAP_H

#include "util/random.h"

#define HASHMAP_FREE UINT64_MAX /* the key of a free slot, and so the one that cannot be stored */

struct key_value {
    uint64_t key, value;
};

/* Zero is the empty one. */
struct hashmap {
    struct key_value *slot; /* at most half are in use */
    size_t capacity;        /* a power of two */
    size_t count;
};

void hashmap_free(struct hashmap *map);
void hashmap_clear(struct hashmap *map); /* keeps the capacity */
void hashmap_copy(struct hashmap *to, const struct hashmap *from);
void hashmap_resize(struct hashmap *map, size_t capacity);

/* The slot that has the key, or the free one where it belongs. */
static inline struct key_value *hashmap_probe(const struct hashmap *map, uint64_t key)
{
    for (size_t i = mix64(key);; i++) {
        struct key_value *slot = &map->slot[i & (map->capacity - 1)];
        if (slot->key == key || slot->key == HASHMAP_FREE)
            return slot;
    }
}

/* The key's value, or null. The pointer is valid until the next call of hashmap_at(). */
static inline uint64_t *hashmap_find(const struct hashmap *map, uint64_t key)
{
    struct key_value *slot = map->count ? hashmap_probe(map, key) : NULL;
    return slot && slot->key != HASHMAP_FREE ? &slot->value : NULL;
}

/* The same, but a missing key is added with the value 0. */
uint64_t *hashmap_at(struct hashmap *map, uint64_t key);

/* Visits the entries in the table's own order, which depends on its capacity and history. */
#define FOR_EACH_ENTRY(each, map)                                                                  \
    for (struct key_value *each = hashmap_next(map, NULL); each; each = hashmap_next(map, each))
struct key_value *hashmap_next(const struct hashmap *map, const struct key_value *after);

/* Its `count` entries in order of key, for the caller to free. */
struct key_value *hashmap_sorted(const struct hashmap *map);
/* Entries with equal keys keep their order. */
void sort_by_key(struct key_value *entry, size_t count);

#endif
