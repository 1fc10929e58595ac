/* Finds how long the tables must be warmed before a cluster. It records the cold gap
 * (estimate/cold-start-bias.h) against the tables' age, which is the warming since their warm bits
 * were reset, and takes the least age from which that is tolerable. */
#include <math.h>
#include <stdlib.h>

#include "estimate/cold-start-bias.h"
#include "sample/auto/chip/internal.h"
#include "sram.h"
#include "util/alloc.h"

enum {
    CLASSES_POOLED = 3,
    STALE_AFTER = 3, /* warm-ups; if nothing has been skipped by then, a new record begins */
};

/* The cold gap that the warm-up is sized for, as a share of the error target. */
static const double GAP_PLANNED = 0.45;
/* Each class of ages begins at this multiple of the last one's start. */
static const double CLASS_RATIO = 1.25;
/* What is left of the earlier records' weight after each reset. */
static const double RETAINED = 0.85;

struct age_class {
    double cold_cycles, cycles;
};

/* A table's count of cold hits or of cold misses. */
struct cold_counter {
    size_t place; /* in the registry */
    uint64_t before;
};

static size_t class_of(size_t age)
{
    return (size_t)(log1p((double)age / SEGMENTS_IN_INTERVAL / 4) / log(CLASS_RATIO));
}

static size_t first_age_of(size_t class)
{
    return (size_t)ceil((pow(CLASS_RATIO, (double)class) - 1) * 4 * SEGMENTS_IN_INTERVAL);
}

static void restart(struct chip_pass *pass, bool skipped)
{
    struct warming_record *record = &pass->warming;
    sim_reset_warm(pass->sim);
    for (size_t i = 0; i < record->classes && record->age > 0; i++) {
        record->class[i].cold_cycles *= RETAINED;
        record->class[i].cycles *= RETAINED;
    }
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
    free(record->class);
    free(record->counter);
    free(record->totals);
}

void warming_record_add(struct chip_pass *pass, bool warmed, double weight)
{
    struct warming_record *record = &pass->warming;
    double time = pass->profile.clock - record->time_before;
    record->time_before = pass->profile.clock;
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
    if (!record->has_begun)
        return;
    size_t class = class_of(record->age++);
    if (class == record->classes)
        (void)APPEND(record->class, record->classes);
    double cold = cold_cycles(pass->sim);
    record->class[class].cold_cycles += cold - record->cold_before;
    record->class[class].cycles += time;
    record->cold_before = cold;
}

/* The first class from which a few together have a tolerable gap. If there is none, the tables need
 * longer than they have ever been given. */
static size_t warm_up_needed(const struct warming_record *record, double tolerance)
{
    for (size_t first = 1; first < record->classes; first++) {
        double excess = 0;
        for (size_t i = first; i < min_u64(first + CLASSES_POOLED, record->classes); i++)
            excess += record->class[i].cold_cycles - tolerance * record->class[i].cycles;
        if (excess <= 0)
            return first_age_of(first);
    }
    return first_age_of(record->classes + 1);
}

/* Until a period is long enough for a skip, resetting the warm bits starts a record and loses
 * nothing. */
void warming_record_calibrate(struct chip_pass *pass, size_t period)
{
    struct warming_record *record = &pass->warming;
    if (record->is_given || (!record->has_begun && period < SEGMENTS_IN_INTERVAL / 2))
        return;
    if (record->has_begun)
        record->segments = warm_up_needed(record, GAP_PLANNED * pass->sampler->target *
                                                      working_cores(pass->estimator, pass->sim));
    if (!record->has_begun || record->age > STALE_AFTER * record->segments)
        restart(pass, false);
}
