/* The engines that sim-fast.c runs. Each address space has its own decoded blocks, interpreter and
 * translator. They are kept when the space goes, for a later one that has the same program. */
#ifndef ENGINES_H
#define ENGINES_H

#include "isa/interp.h"
#include "jit/jit.h"
#include "os/memory/huge-pages.h"
#include "sim-fast.h"

enum {
    IDLE_ENGINES = 16 /* the most that are kept after their address spaces */
};

/* What runs the code of one address space. */
struct engines {
    const struct engine_pool *pool;
    const struct address_space *space; /* it has gone unless its serial number is still in use */
    uint64_t serial;
    uint64_t key; /* equal for spaces that can use each other's engines */
    struct blocks *blocks;
    struct interp *interp;
    struct interp *gap_interp; /* under -roi: between regions, with no block counters */
    struct jit *jit;           /* null where the interpreter runs everything */
    struct huge_page_sweep sweep;

    /* As they were when the engines were last told to ask for block counters again. */
    uint64_t counters_version, code_epoch;
    addr_t code_base;
    uint64_t stops_version; /* of those at which the blocks were cut */
};

struct engine_pool {
    struct process *process;
    enum engine engine;
    struct stops stops; /* zero for none */
    uint64_t stops_version;
    const char *why_no_jit; /* if one was wanted, until that has been noted */
    struct engines *by_space[SPACES_MAX];
    struct engines *idle[IDLE_ENGINES]; /* the latest first, and then nulls */
};

/* It takes over the engines of `earlier`, unless that is null or of the other kind. */
void engine_pool_init(struct engine_pool *pool, struct process *process, enum engine engine,
                      struct engine_pool *earlier);
void engine_pool_free(struct engine_pool *pool);

/* Blocks then begin at each instruction that `stops` picks. The first call must come while
 * `selected` are the only engines in use. */
void engine_pool_set_stops(struct engine_pool *pool, struct engines *selected, struct stops stops);
/* In a build with no translator, says so once the run is long. */
void engine_pool_note_long_run(struct engine_pool *pool);
uint64_t engine_pool_translated_insns(const struct engine_pool *pool);

/* The rare part of engines_of(). */
struct engines *engines_for_new(struct engine_pool *pool, const struct address_space *space);

static inline struct engines *engines_of(struct engine_pool *pool,
                                         const struct address_space *space)
{
    struct engines *engines = pool->by_space[space->index];
    if (unlikely(!engines || engines->serial != space->serial))
        engines = pool->by_space[space->index] = engines_for_new(pool, space);
    return engines;
}

/* A separate block cache, whose blocks end at the same addresses as those of the engines. */
struct blocks *guest_blocks_create(const struct address_space *space);

#endif
