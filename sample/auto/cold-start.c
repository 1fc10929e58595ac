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

struct cold_start cold_start_open(const struct sim *sim, double tolerance)
{
    return (struct cold_start){
        .sim = sim,
        .tolerance = tolerance,
        .table = xcalloc(sim->chip->srams->count + 1, sizeof(struct table_cold_start))};
}

void cold_start_close(struct cold_start *cold_start, struct estimator *e)
{
    const struct srams *srams = cold_start->sim->chip->srams;
    for (size_t i = 0; i < srams->count; i++) {
        double copies = 0;
        for (size_t other = 0; other < srams->count; other++)
            copies += strcmp(srams->table[other]->name, srams->table[i]->name) == 0;
        cold_bias_outcomes(e, srams->table[i], cold_start->table[i].in_run / copies);
    }
    free(cold_start->table);
}

static void take_readings(struct cold_start *cold_start)
{
    const struct sim *sim = cold_start->sim;
    cold_start->looked_at = sim->position;
    cold_start->cold_cycles = (struct bias_bound){0};
    for (size_t i = 0; i < sim->chip->srams->count; i++) {
        const struct sram *table = sim->chip->srams->table[i];
        cold_start->cold_cycles.below += (double)table->cold_misses * (double)table->penalty;
        cold_start->cold_cycles.above += (double)table->cold_hits * (double)table->penalty;
        cold_start->table[i].latest = sram_cold_accesses(table) - cold_start->table[i].counted;
        cold_start->table[i].counted = sram_cold_accesses(table);
    }
    cold_start->working = 0;
    for (unsigned core = 0; core < sim->cores; core++)
        cold_start->working += sim->core[core].working;
}

void cold_start_reset(struct cold_start *cold_start, bool skipped)
{
    srams_reset_warm(cold_start->sim->chip->srams);
    take_readings(cold_start);
    cold_start->reset_at = cold_start->looked_at;
    cold_start->skipped = skipped;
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
static void find_needed(struct cold_start *cold_start)
{
    cold_start->known = false;
    for (unsigned bin = 0; bin + 1 < AGE_BINS && !cold_start->known; bin++) {
        const struct exposure *at = &cold_start->by_age[bin];
        if (at[0].working == 0)
            continue;
        cold_start->needed = first_age_of(bin);
        cold_start->known =
            at[0].cold + at[1].cold <= cold_start->tolerance * (at[0].working + at[1].working);
    }
}

void cold_start_look(struct cold_start *cold_start)
{
    struct exposure *at = &cold_start->by_age[bin_of(cold_start->looked_at - cold_start->reset_at)];
    struct bias_bound cold_before = cold_start->cold_cycles;
    cycle_t working_before = cold_start->working;
    take_readings(cold_start);

    double working = fmax((double)(cold_start->working - working_before), 1);
    cold_start->share =
        (struct bias_bound){(cold_start->cold_cycles.below - cold_before.below) / working,
                            (cold_start->cold_cycles.above - cold_before.above) / working};
    at->cold = KEPT * at->cold + (cold_start->share.below + cold_start->share.above) * working;
    at->working = KEPT * at->working + working;
    find_needed(cold_start);
}

void cold_start_keep(struct cold_start *cold_start, double stands_for)
{
    for (size_t i = 0; i < cold_start->sim->chip->srams->count; i++)
        cold_start->table[i].in_run += stands_for * (double)cold_start->table[i].latest;
}

bool cold_start_is_stale(const struct cold_start *cold_start)
{
    return cold_start->known &&
           cold_start->looked_at - cold_start->reset_at > STALE_AFTER * cold_start->needed;
}
