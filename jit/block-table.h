/* What the translator knows about each block that has run: its profile and its translations. */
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
    struct block_info
        *successor[2];             /* the block that follows in memory, and the latest other one */
    uint32_t entry[VARIANT_COUNT]; /* offsets into the code cache; zero for none */
    int16_t execution_count[VARIANT_COUNT]; /* grows with each run that found no entry */
    uint32_t counted_since; /* the instruction count when execution_count left zero */
    uint16_t runs, taken;   /* the profile: interpreted runs, and those that branched */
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
    struct hashmap by_pc; /* of pointers to struct block_info */
};

void block_table_clear(struct block_table *table);

/* Null if nothing has run at pc. */
struct block_info *block_table_find(const struct block_table *table, addr_t pc);
/* Makes the record if need be. Null if pc is not executable. */
struct block_info *block_table_get(struct block_table *table, addr_t pc);
/* The same, but quicker if pc has followed `before` lately. */
struct block_info *block_table_get_after(struct block_table *table, struct block_info *before,
                                         addr_t pc);
/* Forgets all entry points, and keeps the profile. Blocks that had one get this
 * `execution_count`. */
void block_table_forget_code(struct block_table *table, int execution_count);

/* Adds a run of the block, which led to `next_pc`, to the profile. */
void block_info_count_run(struct block_info *info, addr_t next_pc);
/* Adds the state on entry to the profile. Returns whether that shows a new variation. */
bool block_info_note_vectors(struct block_info *info, const struct vector_state *v);
/* The first `count` instructions as a block, which lasts as long as `info`. */
const struct block *block_info_prefix(struct block_info *info, unsigned count);

#endif
