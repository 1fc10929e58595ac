#include "core/common/units.h"

_Static_assert((POOL_COUNT - 1) * UNIT_FIELD_BITS <= 64, "the pools must fit in one word");

void units_create(struct units *units, const struct core_config *config, struct srams *srams)
{
    size_t total = 0;

    *units = (struct units){.release_at = NEVER};
    for (enum pool_id pool = 0; pool < POOL_COUNT; pool++) {
        units->unheld += config->units[pool] * one_unit(pool);
        total += config->units[pool];
    }
    units->free = units->unheld;
    units->held = srams_allocate(srams, total, sizeof *units->held);
}

void units_hold(struct units *units, enum pool_id pool, cycle_t until)
{
    units->held[units->held_count++] = (struct held_unit){until, pool};
    units->unheld -= one_unit(pool);
    units->release_at = min_u64(units->release_at, until);
}

void units_release(struct units *units, cycle_t now)
{
    size_t count = units->held_count;

    units->held_count = 0;
    units->release_at = NEVER;
    for (size_t i = 0; i < count; i++) {
        struct held_unit unit = units->held[i];
        units->unheld += one_unit(unit.pool);
        if (unit.until > now)
            units_hold(units, unit.pool, unit.until);
    }
}
