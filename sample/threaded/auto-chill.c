#include "sample/threaded/auto-chill.h"

#include <math.h>

/* The length falls this slowly after a quick warm-up, as the next place may be a slower one. */
static const double KEPT = 0.85;

static void take_readings(struct chill *chill)
{
    const struct smp *smp = chill->smp;
    chill->looked_at = smp->position.work;
    chill->cold_cycles = (struct doubt){0};
    for (size_t i = 0; i < smp->chip->srams->count; i++) {
        const struct sram *table = smp->chip->srams->table[i];
        chill->cold_cycles.below += (double)table->cold_misses * (double)table->penalty;
        chill->cold_cycles.above += (double)table->cold_hits * (double)table->penalty;
    }
    chill->working = 0;
    for (unsigned core = 0; core < smp->cores; core++)
        chill->working += smp->core[core].working;
}

void chill_reset(struct chill *chill, bool skipped)
{
    srams_reset_warm(chill->smp->chip->srams);
    take_readings(chill);
    chill->reset_at = chill->looked_at;
    chill->waiting = true;
    chill->skipped = skipped;
}

void chill_look(struct chill *chill)
{
    struct chill before = *chill;
    take_readings(chill);
    double working = fmax((double)(chill->working - before.working), 1);
    chill->share = (struct doubt){(chill->cold_cycles.below - before.cold_cycles.below) / working,
                                  (chill->cold_cycles.above - before.cold_cycles.above) / working};
    if (!chill->waiting)
        return;
    chill->waiting = chill->share.below + chill->share.above > chill->tolerance;
    if (chill->waiting)
        chill->needed = max_u64(chill->needed, chill->looked_at - chill->reset_at);
    else
        chill->needed =
            max_u64((uint64_t)(KEPT * (double)chill->needed), before.looked_at - chill->reset_at);
}
