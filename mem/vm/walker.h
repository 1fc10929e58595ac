/* The page-table walker of Sv39 and Sv48.
 *
 * A table is a page of 512 entries. Level 0 has the entries of small pages, and level 1 those of
 * huge ones. A walk reads one entry of each level, from the root down, and each read needs the one
 * before. The page-walk cache holds entries that point to tables, so a walk begins below the lowest
 * of those that it has (Barr, Cox and Rixner's unified translation cache, 2010).
 *
 * Only the addresses of the entries matter to timing, so no table is ever built. */
#ifndef MEM_VM_WALKER_H
#define MEM_VM_WALKER_H

#include "cache.h"
#include "mem/vm/placement.h"

enum {
    WALKS_MAX = 64,
};

struct walker {
    unsigned levels; /* 0 if every walk takes `fixed_latency` and reads nothing */
    uint32_t fixed_latency;
    unsigned slots;         /* walks at once */
    struct cache *pwc;      /* the page-walk cache, or null */
    struct cache *dl1;      /* null if memory is perfect */
    bool skips_first_level; /* reads go to what is behind dl1 */
    const struct frame_placement *placement;
    cycle_t free_at[WALKS_MAX];

    uint64_t walks, prefetches;
    uint64_t reads_from[FROM_MEMORY + 1]; /* by enum memory_level */
    uint64_t cycles, wait;                /* only timed walks count these */
};

/* Returns when the entry of the page has been read. The address is relocated, and `now` may be
 * UNTIMED_CYCLE. A walk for a prefetch always skips the first level, which is busy with it. */
cycle_t walker_walk(struct walker *walker, addr_t address, bool huge, bool prefetches, cycle_t now);

/* The first cycle, from `now` on, at which a walk could begin. */
cycle_t walker_free_at(const struct walker *walker, cycle_t now);

/* The cycles of a read that this level serves, with nothing else in flight. */
cycle_t walker_read_latency(const struct walker *walker, enum memory_level level);

void walker_register_stats(struct walker *walker, struct stats *stats, bool timed);

#endif
