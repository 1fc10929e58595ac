#include "sample/auto/cold-start.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "estimate/cold-start-bias.h"
#include "util/alloc.h"

enum {
    FIRST_AGE = 1 << 16, /* where the first bin ends */
    BINS_A_DOUBLING = 2,
    STALE_AFTER = 3, /* times the age that is needed */
};

/* What a bin keeps of its past at each addition, since programs change. */
static const double KEPT = 0.95;

struct chill chill_open(const struct smp *smp, double tolerance)
{
    return (struct chill){.smp = smp,
                          .tolerance = tolerance,
                          .table =
                              xcalloc(smp->chip->srams->count + 1, sizeof(struct table_chill))};
}

void chill_close(struct chill *chill, struct estimator *e)
{
    const struct srams *srams = chill->smp->chip->srams;
    for (size_t i = 0; i < srams->count; i++) {
        double copies = 0;
        for (size_t other = 0; other < srams->count; other++)
            copies += strcmp(srams->table[other]->name, srams->table[i]->name) == 0;
        cold_doubt_outcomes(e, srams->table[i], chill->table[i].in_run / copies);
    }
    free(chill->table);
}

static void take_readings(struct chill *chill)
{
    const struct smp *smp = chill->smp;
    chill->looked_at = smp->position.work;
    chill->cold_cycles = (struct doubt){0};
    for (size_t i = 0; i < smp->chip->srams->count; i++) {
        const struct sram *table = smp->chip->srams->table[i];
        chill->cold_cycles.below += (double)table->cold_misses * (double)table->penalty;
        chill->cold_cycles.above += (double)table->cold_hits * (double)table->penalty;
        chill->table[i].latest = sram_cold_accesses(table) - chill->table[i].counted;
        chill->table[i].counted = sram_cold_accesses(table);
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
    chill->skipped = skipped;
}

static uint64_t first_age_of(unsigned bin)
{
    return bin == 0 ? 0 : (uint64_t)(FIRST_AGE * exp2((bin - 1.0) / BINS_A_DOUBLING));
}

static unsigned bin_of(uint64_t age)
{
    unsigned bin = 0;
    while (bin + 1 < AGE_BINS && first_age_of(bin + 1) <= age)
        bin++;
    return bin;
}

/* The least age from which, up to twice that, the doubt has been tolerable. */
static void find_needed(struct chill *chill)
{
    chill->known = false;
    for (unsigned bin = 0; bin + 1 < AGE_BINS && !chill->known; bin++) {
        const struct exposure *at = &chill->by_age[bin];
        if (at[0].working == 0)
            continue;
        chill->needed = first_age_of(bin);
        chill->known =
            at[0].cold + at[1].cold <= chill->tolerance * (at[0].working + at[1].working);
    }
}

void chill_look(struct chill *chill)
{
    struct exposure *at = &chill->by_age[bin_of(chill->looked_at - chill->reset_at)];
    struct doubt cold_before = chill->cold_cycles;
    cycle_t working_before = chill->working;
    take_readings(chill);

    double working = fmax((double)(chill->working - working_before), 1);
    chill->share = (struct doubt){(chill->cold_cycles.below - cold_before.below) / working,
                                  (chill->cold_cycles.above - cold_before.above) / working};
    at->cold = KEPT * at->cold + (chill->share.below + chill->share.above) * working;
    at->working = KEPT * at->working + working;
    find_needed(chill);
}

void chill_keep(struct chill *chill, double stands_for)
{
    for (size_t i = 0; i < chill->smp->chip->srams->count; i++)
        chill->table[i].in_run += stands_for * (double)chill->table[i].latest;
}

bool chill_is_stale(const struct chill *chill)
{
    return chill->known && chill->looked_at - chill->reset_at > STALE_AFTER * chill->needed;
}
