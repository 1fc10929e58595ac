/* What the translator knows about each block that is no longer cold, and its translations. */
#ifndef JIT_BLOCK_TABLE_H
#define JIT_BLOCK_TABLE_H

#include "isa/block.h"
#include "util/hashmap.h"

/* Each mix of these flags has its own translations, so that a change of level costs nothing. */
enum variant {
    VARIANT_TRACE = 1,
    VARIANT_BLOCK_COUNTERS = 2,
    VARIANT_COUNT = 4,
};

enum vector_fact {
    KNOWN_VTYPE = 1, /* and also that it is legal, and that vstart is zero */
    KNOWN_VL = 2,
};

/* vtype and vl at a point in the code. What is not known is a prediction. */
struct vector_config {
    uint16_t vl;
    uint8_t vtype; /* modulo VTYPES */
    uint8_t known; /* enum vector_fact */
};

/* What both know, and agree on. */
static inline unsigned common_facts(struct vector_config a, struct vector_config b)
{
    return a.known & b.known &
           ((a.vtype == b.vtype ? KNOWN_VTYPE : 0) | (a.vl == b.vl ? KNOWN_VL : 0));
}

struct block_info {
    addr_t pc;
    const struct block *block; /* null if it is never to be translated */
    struct cached_prefix *prefixes;
    struct block_info *older;
    struct region_block *uses;     /* in translated regions */
    uint32_t entry[VARIANT_COUNT]; /* offsets into the code cache; zero for none */
    /* The first entry that was retired. It jumps to the current one, and later ones jump to it. */
    uint32_t trampoline[VARIANT_COUNT];
    int16_t execution_count[VARIANT_COUNT]; /* grows with each run that found no entry */
    uint32_t counted_since; /* the instruction count when execution_count left zero */
    uint8_t guard_bytes;    /* before an entry: the check that indirect jumps go through */
    uint8_t retirements;    /* of regions that held it */
    bool follows_call;
    bool misspeculated; /* a loop that starts here may assume nothing */
    /* The profile on entry: the latest vtype and the greatest vl, which count as known while they
     * have never varied. It is empty while vl is zero. */
    struct vector_config vectors;
};

struct block_table {
    struct blocks *blocks;
    struct block_info *newest;
    size_t count;
    struct hashmap
        dropped;        /* by address: the records of dropped blocks, kept for their trampolines */
    unsigned cold_runs; /* the most earlier runs that a new record counts */
    enum variant variant; /* the one that is running, for which they count */
    uint32_t clock;       /* translated instructions run; it may wrap */
    uint64_t records_made;
};

void block_table_clear(struct block_table *table);

/* For a block that has no record. */
struct block_info *block_table_make(struct block_table *table, const struct block *block);
/* Makes the record if need be. Null if nothing has run at pc. */
struct block_info *block_table_find(struct block_table *table, addr_t pc);
/* For a block that has been dropped, once none of its translations can run. */
void block_table_drop(struct block_table *table, struct block_info *info);
/* Forgets all entry points, and keeps the profile. Blocks that had one get this
 * `execution_count`. */
void block_table_forget_code(struct block_table *table, int execution_count);

/* Adds the state on entry to the profile. Returns whether that shows a new variation. */
bool block_info_note_vectors(struct block_info *info, const struct vector_state *v);
/* The first `count` instructions as a block, which lasts as long as `info`. */
const struct block *block_info_prefix(struct block_info *info, unsigned count);

#endif
