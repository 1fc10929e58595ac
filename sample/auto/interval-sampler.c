#include "sample/auto/interval-sampler.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "estimate/regression.h"
#include "sram.h"
#include "util/alloc.h"

/* Effort is a guess at cycles. It only steers the units, so a poor guess costs precision and never
 * biases the estimate. */
static const double INSTRUCTION_EFFORT = 0.5, DIVIDE_EFFORT = 16, MISPREDICTION_EFFORT = 8;
static const double SLOW = 2;           /* times the usual effort */
static const double PRIOR_SLICES = 256; /* how much the effort known beforehand counts */

struct visitor {
    struct sim *sim;
    const uint64_t *blocks;
    uint64_t lead;
    struct random random;

    /* Each slice adds its chance to the credit. There is one mark at a random place between any
     * two whole numbers, and the slice that passes it is drawn: even, but never periodic. */
    double credit, mark;

    struct trace_sink warmer;
    uint64_t divides;
    struct sum misses; /* weighted by their penalties */
    uint64_t effort_position;
    double effort_spent, recent_effort, effort_sum, slices;

    uint64_t *cell_start, *cell_end;
    uint64_t blocks_before[FEATURES];
    struct feature feature[FEATURES];
};

static void find_miss_counters(struct visitor *v)
{
    const struct stats *stats = v->sim->stats;
    const struct srams *srams = v->sim->machine->srams;
    for (size_t i = 0; i < stats->count; i++) {
        const struct statistic *statistic = &stats->entry[i];
        const char *dot = strrchr(statistic->name, '.');
        if (!dot || strcmp(dot, ".misses") != 0 || statistic->kind != STAT_COUNTER)
            continue;
        struct term term = {statistic->numerator.term[0].counter, MISPREDICTION_EFFORT};
        size_t length = (size_t)(dot - statistic->name);
        for (size_t t = 0; t < srams->count; t++)
            if (strncmp(srams->table[t]->name, statistic->name, length) == 0 &&
                srams->table[t]->name[length] == '\0')
                term.weight = (double)srams->table[t]->penalty;
        *APPEND(v->misses.term, v->misses.count) = term;
    }
}

struct visitor *visitor_create(struct sim *sim, const uint64_t *blocks, uint64_t lead,
                               double usual_effort, struct random random)
{
    struct visitor *v = xcalloc(1, sizeof *v);
    v->sim = sim;
    v->blocks = blocks;
    v->lead = lead;
    v->random = random;
    v->mark = random_fraction(&v->random);
    v->warmer = fleet_warmer(sim->fleet);
    v->slices = usual_effort > 0 ? PRIOR_SLICES : 0;
    v->effort_sum = usual_effort * v->slices;
    v->cell_start = xcalloc(sim->stats->counter_count, sizeof *v->cell_start);
    v->cell_end = xcalloc(sim->stats->counter_count, sizeof *v->cell_end);
    find_miss_counters(v);
    return v;
}

void visitor_destroy(struct visitor *v)
{
    free(v->misses.term);
    free(v->cell_start);
    free(v->cell_end);
    free(v);
}

double visitor_usual_effort(const struct visitor *v)
{
    return v->slices > 0 ? v->effort_sum / v->slices : 0;
}

static void count_divides(void *self, const struct trace *trace)
{
    struct visitor *v = self;
    uint64_t divides = 0;
    for (size_t i = 0; i < trace->block_count; i++)
        divides += trace->block[i]->divides;
    v->divides += divides;
    v->warmer.consume(v->warmer.self, trace);
}

static void warm_to(struct visitor *v, uint64_t position)
{
    if (position > v->sim->position)
        sim_warm_through(v->sim, &(struct trace_sink){count_divides, v},
                         position - v->sim->position);
}

static double effort_spent(const struct visitor *v)
{
    double effort = DIVIDE_EFFORT * (double)v->divides;
    for (size_t i = 0; i < v->misses.count; i++)
        effort +=
            v->misses.term[i].weight * (double)*v->sim->stats->counter[v->misses.term[i].counter];
    return effort;
}

static void note_effort(struct visitor *v)
{
    /* A unit may have taken the simulation past some slices already. */
    double length = (double)(v->sim->position - v->effort_position), spent = effort_spent(v);
    if (length < VISIT_SLICE / 2.0)
        return;
    v->recent_effort = INSTRUCTION_EFFORT + (spent - v->effort_spent) / length;
    v->effort_spent = spent;
    v->effort_position = v->sim->position;
    v->effort_sum += v->recent_effort * length / VISIT_SLICE;
    v->slices += length / VISIT_SLICE;
}

static double chance_of_unit(const struct visitor *v, double units)
{
    double slowness = v->slices > 0 ? v->recent_effort / (SLOW * visitor_usual_effort(v)) : 0;
    return fmin(1, units / SLICES_IN_CELL * fmax(1, slowness));
}

static uint32_t count_draws(struct visitor *v, double chance)
{
    if (chance >= 1)
        return 1;
    uint32_t draws = 0;
    for (v->credit += chance; v->mark < v->credit; draws++)
        v->mark = floor(v->mark) + 1 + random_fraction(&v->random);
    return draws;
}

static void measure_unit(struct visitor *v, uint64_t slice, struct unit_record record,
                         struct result_buffer *result)
{
    uint64_t start = slice + VISIT_UNIT * random_below(&v->random, VISIT_SLICE / VISIT_UNIT);
    warm_to(v, start);
    sim_run_to(v->sim, LEVEL_WARM, start + sim_rehearsed(v->sim));
    sim_run_to(v->sim, LEVEL_DETAIL, start + v->lead);
    memcpy(v->blocks_before, v->blocks, sizeof v->blocks_before);
    struct measurement measured = sim_measure(v->sim, VISIT_UNIT);
    if (measured.length == 0)
        return;
    for (size_t i = 0; i < FEATURES; i++)
        if (v->blocks[i] != v->blocks_before[i])
            v->feature[record.features++] =
                (struct feature){(uint16_t)i, (uint16_t)(v->blocks[i] - v->blocks_before[i])};
    record.position = measured.position;
    record.length = measured.length;
    record.notes = measured.notes.size;
    result_write(result, &record, sizeof record);
    result_write_counters(result, measured.counters, v->sim->stats->counter_count);
    result_write(result, v->feature, record.features * sizeof *v->feature);
    result_write(result, measured.notes.data, record.notes);
}

void visit_cell(struct visitor *v, size_t cell, double units, struct result_buffer *result)
{
    const struct stats *stats = v->sim->stats;
    stats_snapshot(stats, v->cell_start);
    v->effort_spent = effort_spent(v);
    v->effort_position = v->sim->position;
    uint64_t end = (cell + 1) * CELL;
    for (uint64_t slice = cell * CELL; slice < end && sim_running(v->sim); slice += VISIT_SLICE) {
        struct unit_record record = {.chance = chance_of_unit(v, units)};
        record.draws = count_draws(v, record.chance);
        if (record.draws > 0)
            measure_unit(v, slice, record, result);
        warm_to(v, slice + VISIT_SLICE);
        note_effort(v);
    }

    stats_snapshot(stats, v->cell_end);
    for (size_t i = 0; i < stats->counter_count; i++)
        v->cell_end[i] -= v->cell_start[i];
    result_write(result, &(struct unit_record){0}, sizeof(struct unit_record));
    result_write_counters(result, v->cell_end, stats->counter_count);
}
