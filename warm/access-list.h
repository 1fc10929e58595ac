/* The accesses that a trace makes to one side's TLB and cache, ready to be looked up in a filter of
 * each. An access that follows another to the same line is left out: if that one hit, so does this,
 * and it changes no order of use. The host makes these lists in vectors, which leaves a few scalar
 * instructions for each access that remains. */
#ifndef WARM_ACCESS_LIST_H
#define WARM_ACCESS_LIST_H

#include "isa/block-columns.h"

enum {
    LISTED_REFS = 512,    /* that are looked at for one list of data */
    ACCESSES_MAX = 2048,  /* in a list of fetches */
    ACCESS_REF_BITS = 49, /* address << 1 | is a store */
    ACCESS_SOURCE_SHIFT = ACCESS_REF_BITS + 1,
};

enum table_of_side {
    OF_CACHE,
    OF_TLB,
    SIDE_TABLES,
};

/* How a direct-mapped filter finds a reference. */
struct filter_shape {
    uint64_t key_mask; /* the key is the reference with these bits set */
    uint64_t slot_mask;
    unsigned slot_shift;
};

static ALWAYS_INLINE size_t filter_slot(struct filter_shape shape, uint64_t ref)
{
    return ref >> shape.slot_shift & shape.slot_mask;
}

struct side_shape {
    struct filter_shape of[SIDE_TABLES];
    unsigned line_bits; /* of an address: accesses that differ only in these are alike to both */
};

struct side_accesses {
    /* A reference, and above it the number of its source: its block, or its place among the data
     * references. One with a source beyond all others follows the last. */
    _Alignas(VECTOR_BYTES) uint64_t access[ACCESSES_MAX + VECTOR_LANES];
    uint64_t key[SIDE_TABLES][ACCESSES_MAX + VECTOR_LANES];
    uint32_t slot[SIDE_TABLES][ACCESSES_MAX + VECTOR_LANES];
    size_t count;
};

static ALWAYS_INLINE size_t access_source(uint64_t access)
{
    return access >> ACCESS_SOURCE_SHIFT;
}

static ALWAYS_INLINE uint64_t access_ref(uint64_t access)
{
    return access & ((UINT64_C(1) << ACCESS_REF_BITS) - 1);
}

/* Lists up to LISTED_REFS data references. The first is always kept. */
void list_references(struct side_accesses *list, const struct side_shape *shape,
                     const uint64_t *ref, size_t count);

/* What some blocks hold in all. The host adds all of it at once. */
union block_totals {
    struct {
        uint16_t insns, unused, refs, stores;
    };
    uint64_t word;
};

/* The fetches of successive blocks, each from the start of its line. */
struct fetch_list {
    struct side_accesses lines;
    size_t blocks;
    union block_totals before[COLUMN_BLOCKS + 1]; /* each block; the rest are those of the end */
};

/* Lists as many of the blocks as surely fit, which is at least one. */
void list_fetches(struct fetch_list *list, const struct side_shape *shape,
                  const struct block *const *block, size_t count);

#endif
