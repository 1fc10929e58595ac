/* A hash table from numbers to numbers: the few words of memory and code that a live point has. */
#ifndef STUDY_LIVEPOINTS_POINT_TABLE_H
#define STUDY_LIVEPOINTS_POINT_TABLE_H

#include "study/livepoints/point/bytes.h"

struct pair {
    uint64_t key, value;
};

/* Zero is the empty one. */
struct table {
    struct pair *pair; /* in the order added */
    size_t count;
    uint32_t *slot; /* one more than a pair's index, or 0; at most half are in use */
    size_t slots;   /* a power of two */
};

void table_clear(struct table *table);
void table_free(struct table *table);
void table_copy(struct table *to, const struct table *from);

static inline uint32_t *table_slot(const struct table *table, uint64_t key)
{
    for (size_t i = key * GOLDEN_RATIO >> 32;; i++) {
        uint32_t *slot = &table->slot[i & (table->slots - 1)];
        if (*slot == 0 || table->pair[*slot - 1].key == key)
            return slot;
    }
}

/* The key's value, which stays where it is until the next is added; or null. */
static inline uint64_t *table_find(const struct table *table, uint64_t key)
{
    uint32_t index = table->count ? *table_slot(table, key) : 0;
    return index ? &table->pair[index - 1].value : NULL;
}

/* The same, but a missing key is added with the value 0. */
uint64_t *table_at(struct table *table, uint64_t key);

/* The pairs in order of key, for the caller to free. */
struct pair *table_sorted(const struct table *table);
/* Keeps pairs of one key in order. */
void sort_pairs(struct pair *pair, size_t count);

/* As runs of consecutive keys, and then the values in `width` bytes each. */
void put_table(struct bytes *bytes, const struct table *table, unsigned width);
void get_table(struct cursor *cursor, struct table *table, unsigned width);

#endif
