/* The functional units. Most can start an operation every cycle, so a cycle only has to count how
 * many of each pool it has used. The counts are fields of one word, and one subtraction takes a
 * unit from any pool. A unit that cannot start again at once is held out of the count until it can.
 */
#ifndef CORE_COMMON_UNITS_H
#define CORE_COMMON_UNITS_H

#include "core/config.h"
#include "core/core.h"
#include "sram.h"

enum {
    UNIT_FIELD_BITS = 12 /* the top one is set by taking from an empty pool */
};

/* The top bit of each field, which shows a borrow. */
#define UNITS_OVERDRAWN UINT64_C(0x800800800800800)

struct held_unit {
    cycle_t until;
    enum pool_id pool;
};

struct units {
    uint64_t free;      /* in this cycle */
    uint64_t unheld;    /* at the start of a cycle */
    cycle_t release_at; /* of the first held unit, or NEVER */
    struct held_unit *held;
    size_t held_count;
};

/* Its memory belongs to `srams`. */
void units_create(struct units *units, const struct core_config *config, struct srams *srams);
/* For a unit that has just been taken. */
void units_hold(struct units *units, enum pool_id pool, cycle_t until);
/* Frees the units that are held no later than `now`. */
void units_release(struct units *units, cycle_t now);

static inline uint64_t one_unit(enum pool_id pool)
{
    return pool == POOL_NONE ? 0 : (uint64_t)1 << (UNIT_FIELD_BITS * (pool - 1));
}

static inline void units_start_cycle(struct units *units, cycle_t now)
{
    if (unlikely(units->release_at <= now))
        units_release(units, now);
    units->free = units->unheld;
}

/* False if the pool has none free. */
static ALWAYS_INLINE bool units_take(struct units *units, enum pool_id pool)
{
    uint64_t left = units->free - one_unit(pool);
    if (unlikely(left & UNITS_OVERDRAWN))
        return false;
    units->free = left;
    return true;
}

#endif
