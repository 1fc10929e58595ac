/* Finds how long the tables must be warmed before a cluster. As on one core, it records a gap curve
 * (sample/auto/pilot/warm-length.h) each time that their warm bits are reset. A chip has no pilot,
 * so the curves come from the sample's own warming, and the length changes as the run goes on. */
#include <stdlib.h>

#include "estimate/bias/cold-start.h"
#include "sample/auto/chip/internal.h"
#include "sram.h"
#include "util/alloc.h"

enum {
    CURVE_STEP = SEGMENTS_IN_INTERVAL / 4, /* segments between the points of a curve */
    STALE_AFTER = 3, /* warm-ups; if nothing has been skipped by then, a new curve begins */
};

/* The cold gap that the warm-up is sized for, as a share of the error target. */
static const double GAP_PLANNED = 0.45;

/* A table's count of cold hits or of cold misses. */
struct cold_counter {
    size_t place; /* in the registry */
    uint64_t before;
};

/* Periods grow with the run, so a curve's weight is its position. */
static void restart(struct chip_pass *pass, bool skipped)
{
    struct warming_record *record = &pass->warming;
    sim_reset_warm(pass->sim);
    gap_curves_begin(&record->curves, (double)pass->sim->position);
    record->cold_before = cold_cycles(pass->sim->tables);
    record->age = 0;
    record->skipped = skipped;
    record->has_begun = true;
}

void warming_record_begin(struct chip_pass *pass, const struct warmup *given)
{
    struct warming_record *record = &pass->warming;
    const struct sim *sim = pass->sim;
    bool continuous =
        warmup_chosen(sim->options, (struct warmup_plan){0}).strategy == WARM_CONTINUOUS;
    record->segments = given && !continuous ? warmup_notice(given) / pass->unit : SIZE_MAX;
    record->is_given = record->skipped = given != NULL;
    record->totals = xcalloc(sim->stats->counter_count, sizeof *record->totals);
    for (size_t i = 0; i < sim->tables->count; i++) {
        const struct sram *table = sim->tables->table[i];
        const uint64_t *counter[] = {&table->cold_hits, &table->cold_misses};
        for (size_t k = 0; k < COUNT_OF(counter); k++)
            *APPEND(record->counter, record->counters) =
                (struct cold_counter){stats_index(sim->stats, counter[k]), *counter[k]};
    }
}

void warming_record_free(struct warming_record *record)
{
    gap_curves_free(&record->curves);
    free(record->counter);
    free(record->totals);
}

void warming_record_add(struct chip_pass *pass, bool warmed, double weight)
{
    struct warming_record *record = &pass->warming;
    if (!warmed && !record->is_given) {
        if (record->age > 0 || !record->skipped)
            restart(pass, true);
        return;
    }
    for (struct cold_counter *c = record->counter; c < record->counter + record->counters; c++) {
        uint64_t count = *pass->sim->stats->counter[c->place];
        record->totals[c->place] += record->skipped ? weight * (double)(count - c->before) : 0;
        c->before = count;
    }
    if (!record->has_begun || ++record->age % CURVE_STEP != 0)
        return;
    double cold = cold_cycles(pass->sim->tables);
    gap_curves_extend(&record->curves, cold - record->cold_before);
    record->cold_before = cold;
    record->oldest = max_u64(record->oldest, record->age);
}

/* The gap is summed over the cores, and so are the cycles that it is set against. If it has never
 * been tolerable, the tables get half as long again as they have ever had. */
static size_t warm_up_needed(const struct chip_pass *pass)
{
    const struct warming_record *record = &pass->warming;
    double cycles = pass->profile.clock / (double)pass->sim->position *
                    (double)(CURVE_STEP * pass->unit) * working_cores(pass->estimator, pass->sim);
    size_t steps = gap_curves_length(&record->curves, GAP_PLANNED * pass->sampler->target * cycles,
                                     record->oldest / CURVE_STEP * 3 / 2);
    return max_u64(steps * CURVE_STEP, SEGMENTS_IN_INTERVAL);
}

/* Until a period is long enough for a skip, resetting the warm bits starts a curve and loses
 * nothing. */
void warming_record_calibrate(struct chip_pass *pass, size_t period)
{
    struct warming_record *record = &pass->warming;
    if (record->is_given || (!record->has_begun && period < SEGMENTS_IN_INTERVAL / 2))
        return;
    if (record->oldest > 0)
        record->segments = warm_up_needed(pass);
    if (!record->has_begun || record->age / STALE_AFTER > record->segments)
        restart(pass, false);
}
