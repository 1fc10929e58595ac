#include "probe/series-log.h"

#include <stdlib.h>

#include "estimate/estimator.h"
#include "sram.h"
#include "util/alloc.h"

enum {
    SLICE_AT_FIRST = 125,
    SLICES_WANTED = 1024,
    SLICES_MAX = 32768,
    VALUES_MAX = 1 << 25, /* in all snapshots, as a large chip has many counters */
    SKIPS_MAX = 256,      /* more would not change the curves */
};

static size_t counters_in(const struct sum *sum, size_t least)
{
    for (size_t i = 0; i < sum->count; i++)
        least = max_u64(least, sum->term[i].counter + 1);
    return least;
}

struct series_log *series_log_create(struct sim *sim, uint64_t interval)
{
    struct series_log *series = NEW(struct series_log, .sim = sim, .interval = interval);
    for (size_t i = 0; i < sim->stats->count; i++) {
        const struct statistic *statistic = &sim->stats->entry[i];
        series->counters = counters_in(&statistic->denominator,
                                       counters_in(&statistic->numerator, series->counters));
    }
    series->warming.table = xcalloc(sim->machine->srams->count + 1, sizeof *series->warming.table);
    return series;
}

void series_log_destroy(struct series_log *series)
{
    free(series->first.snapshot);
    free(series->latest.snapshot);
    free(series->warming.table);
    free(series->strip.instructions);
    free(series);
}

static void take_snapshot(struct series_log *series)
{
    struct time_slices *slices = &series->latest;
    slices->snapshot =
        xgrow(slices->snapshot, slices->snapshots, (series->counters + 1) * sizeof(uint64_t));
    uint64_t *snapshot = snapshot_at(series, slices, slices->snapshots++);
    for (size_t i = 0; i < series->counters; i++)
        snapshot[i] = sim_counter_growth(series->sim, i);
    snapshot[series->counters] = series->sim->position;
}

void series_log_begin(struct series_log *series)
{
    series->slicing = series->sim->position == 0;
    if (!series->slicing)
        return;
    if (series->first.snapshot)
        free(series->latest.snapshot);
    else
        series->first = series->latest;
    uint64_t each = series->interval ?: SLICE_AT_FIRST;
    series->latest = (struct time_slices){.each = each, .next = each};
    take_snapshot(series);
}

static void join_pairs(struct series_log *series)
{
    struct time_slices *slices = &series->latest;
    slices->snapshots = (slices->snapshots + 1) / 2;
    for (size_t i = 1; i < slices->snapshots; i++)
        memcpy(snapshot_at(series, slices, i), snapshot_at(series, slices, 2 * i),
               (series->counters + 1) * sizeof(uint64_t));
    slices->each *= 2;
}

static uint64_t max_step_for_slices(struct series_log *series)
{
    struct time_slices *slices = &series->latest;
    uint64_t position = series->sim->position;
    if (position >= slices->next) {
        take_snapshot(series);
        size_t most =
            min_u64(series->interval ? SLICES_MAX : SLICES_WANTED, VALUES_MAX / series->counters);
        if (slices->snapshots > most && slices->snapshots % 2 == 1)
            join_pairs(series);
        slices->next = (position / slices->each + 1) * slices->each;
    }
    return slices->next - position;
}

void series_log_end(struct series_log *series)
{
    if (!series->slicing)
        return;
    struct time_slices *slices = &series->latest;
    slices->length = series->sim->position;
    /* No slice is left with cycles and no work. */
    if (slices->snapshots > 1 &&
        slices->length == snapshot_at(series, slices, slices->snapshots - 1)[series->counters])
        slices->snapshots--;
    take_snapshot(series);
    series->slicing = false;
}

const struct time_slices *series_log_slices(const struct series_log *series, uint64_t length)
{
    if (length == 0)
        return NULL;
    return series->latest.length == length  ? &series->latest
           : series->first.length == length ? &series->first
                                            : NULL;
}

static unsigned age_bin(uint64_t age)
{
    return age < AGE_FIRST ? 0 : (unsigned)min_u64(log2_u64(age / AGE_FIRST) + 1, AGE_BINS - 1);
}

/* Adds the accesses of the step that has just run to the bin of its age. */
static void count_accesses(struct warming_curves *w, const struct srams *srams, uint64_t icount)
{
    for (size_t i = 0; i < srams->count; i++) {
        struct table_warming *table = &w->table[i];
        uint64_t accesses = sram_accesses(srams->table[i]);
        uint64_t cold = sram_cold_accesses(srams->table[i]);
        if (w->running) {
            table->accesses[age_bin(w->age)] += accesses - table->accesses_before;
            table->cold[age_bin(w->age)] += cold - table->cold_before;
        }
        table->accesses_before = accesses;
        table->cold_before = cold;
    }
    w->age += w->running ? icount - w->icount : 0;
    w->icount = icount;
}

static uint64_t max_step_for_warming(struct warming_curves *w, const struct sim *sim)
{
    const struct srams *srams = sim->machine->srams;
    if (w->pass == 0 && sim->level != LEVEL_FAST)
        w->pass = sim->passes;
    /* The parts that a worker could run have no tick. Recording them would depend on -j. */
    if (w->pass != sim->passes || srams->count == 0 || !sim->tick.call)
        return UINT64_MAX;
    count_accesses(w, srams, sim->process->icount);
    if (srams->table[0]->epoch != w->epoch && sim->level != LEVEL_FAST) {
        w->epoch = srams->table[0]->epoch;
        w->cold = srams->table[0]->cold_entries > 0 && w->skips < SKIPS_MAX;
        w->skips += w->cold;
        w->age = 0;
    }
    w->running = w->cold && sim->level != LEVEL_FAST;
    return w->running ? ((uint64_t)AGE_FIRST << age_bin(w->age)) - w->age : UINT64_MAX;
}

uint64_t series_log_max_step(struct series_log *series)
{
    return min_u64(max_step_for_warming(&series->warming, series->sim),
                   series->slicing ? max_step_for_slices(series) : UINT64_MAX);
}

void series_log_phase(struct series_log *series, uint64_t position, uint64_t length, uint32_t phase)
{
    struct phase_strip *strip = &series->strip;
    if (strip->each == 0)
        strip->each = max_u64(length, 1);
    while (strip->phases <= phase)
        *APPEND(strip->instructions, strip->phases) = 0;
    strip->instructions[phase] += length;
    /* A column has the phase at its middle. */
    for (uint64_t at; (at = strip->columns * strip->each + strip->each / 2) < position + length;) {
        strip->column[strip->columns++] = at < position ? NO_PHASE : (int32_t)phase;
        if (strip->columns < PHASE_COLUMNS)
            continue;
        strip->columns /= 2;
        strip->each *= 2;
        for (size_t i = 0; i < strip->columns; i++)
            strip->column[i] = strip->column[2 * i + 1];
    }
}
