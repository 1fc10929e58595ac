/* What the translator knows about each block that has run: its profile and its translations. */
#ifndef JIT_SITE_H
#define JIT_SITE_H

#include "isa/block.h"

/* Each mix of these flags has its own translations, so that a change of level costs nothing. */
enum variant {
    VARIANT_TRACE = 1,
    VARIANT_BLOCK_COUNTERS = 2,
    VARIANT_COUNT = 4,
};

struct site {
    addr_t pc;
    const struct block *block; /* null if it is never to be translated */
    struct prefix *prefixes;
    struct site *successor[2];     /* the block that follows in memory, and the latest other one */
    uint32_t entry[VARIANT_COUNT]; /* offsets into the code cache; zero for none */
    int16_t execution_count[VARIANT_COUNT]; /* grows with each run that found no entry */
    uint32_t warmed_at;                     /* the instruction count when the heat began to grow */
    uint16_t runs, taken; /* the profile: all runs there, and those that branched */
    uint8_t guard_bytes;  /* before an entry: the check that indirect jumps go through */
    uint8_t retirements;  /* of regions that held it */
    bool follows_call;
    bool misguessed; /* a loop that starts here may assume nothing */
};

struct sites {
    struct blocks *blocks;
    struct site_slot *slot;
    size_t capacity, count;
};

void sites_init(struct sites *sites, struct blocks *blocks);
void sites_free(struct sites *sites);

/* Null if nothing has run at pc. */
struct site *sites_find(const struct sites *sites, addr_t pc);
/* Makes the site if need be. Null if pc is not executable. */
struct site *sites_get(struct sites *sites, addr_t pc);
/* The same, but quicker if pc has followed `before` lately. */
struct site *sites_get_after(struct sites *sites, struct site *before, addr_t pc);
/* Keeps the profile. Sites that had an entry get this heat. */
void sites_forget_code(struct sites *sites, int execution_count);

/* Adds a run of the block, which led to `next_pc`, to the profile. */
void site_count_run(struct site *site, addr_t next_pc);
/* The first `count` instructions as a block, which lasts as long as the site. */
const struct block *site_prefix(struct site *site, unsigned count);

#endif
