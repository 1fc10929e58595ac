#include "sample/auto/interval-sampler.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "estimate/regression.h"
#include "sram.h"
#include "util/alloc.h"

/* Effort is a guess at cycles. It only steers the units, so a poor guess costs precision and never
 * biases the estimate. */
static const double INSTRUCTION_CPI_PROXY = 0.5, DIVIDE_CPI_PROXY = 16, MISPREDICTION_CPI_PROXY = 8;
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
    uint64_t cpi_proxy_position;
    double cpi_proxy_spent, recent_cpi_proxy, cpi_proxy_sum, slices;

    uint64_t *interval_start, *interval_end;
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
        struct term term = {statistic->numerator.term[0].counter, MISPREDICTION_CPI_PROXY};
        size_t length = (size_t)(dot - statistic->name);
        for (size_t t = 0; t < srams->count; t++)
            if (strncmp(srams->table[t]->name, statistic->name, length) == 0 &&
                srams->table[t]->name[length] == '\0')
                term.weight = (double)srams->table[t]->penalty;
        *APPEND(v->misses.term, v->misses.count) = term;
    }
}

struct visitor *visitor_create(struct sim *sim, const uint64_t *blocks, uint64_t lead,
                               double mean_cpi_proxy, struct random random)
{
    struct visitor *v = xcalloc(1, sizeof *v);
    v->sim = sim;
    v->blocks = blocks;
    v->lead = lead;
    v->random = random;
    v->mark = random_fraction(&v->random);
    v->warmer = machine_set_warmer(sim->machines);
    v->slices = mean_cpi_proxy > 0 ? PRIOR_SLICES : 0;
    v->cpi_proxy_sum = mean_cpi_proxy * v->slices;
    v->interval_start = xcalloc(sim->stats->counter_count, sizeof *v->interval_start);
    v->interval_end = xcalloc(sim->stats->counter_count, sizeof *v->interval_end);
    find_miss_counters(v);
    return v;
}

void visitor_destroy(struct visitor *v)
{
    free(v->misses.term);
    free(v->interval_start);
    free(v->interval_end);
    free(v);
}

double visitor_mean_cpi_proxy(const struct visitor *v)
{
    return v->slices > 0 ? v->cpi_proxy_sum / v->slices : 0;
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

static double cpi_proxy_spent(const struct visitor *v)
{
    double cpi_proxy = DIVIDE_CPI_PROXY * (double)v->divides;
    for (size_t i = 0; i < v->misses.count; i++)
        cpi_proxy +=
            v->misses.term[i].weight * (double)*v->sim->stats->counter[v->misses.term[i].counter];
    return cpi_proxy;
}

static void note_cpi_proxy(struct visitor *v)
{
    /* A unit may have taken the simulation past some slices already. */
    double length = (double)(v->sim->position - v->cpi_proxy_position), spent = cpi_proxy_spent(v);
    if (length < VISIT_SLICE / 2.0)
        return;
    v->recent_cpi_proxy = INSTRUCTION_CPI_PROXY + (spent - v->cpi_proxy_spent) / length;
    v->cpi_proxy_spent = spent;
    v->cpi_proxy_position = v->sim->position;
    v->cpi_proxy_sum += v->recent_cpi_proxy * length / VISIT_SLICE;
    v->slices += length / VISIT_SLICE;
}

static double probability_of_unit(const struct visitor *v, double units)
{
    double slowness = v->slices > 0 ? v->recent_cpi_proxy / (SLOW * visitor_mean_cpi_proxy(v)) : 0;
    return fmin(1, units / SLICES_IN_INTERVAL * fmax(1, slowness));
}

static uint32_t count_draws(struct visitor *v, double probability)
{
    if (probability >= 1)
        return 1;
    uint32_t draws = 0;
    for (v->credit += probability; v->mark < v->credit; draws++)
        v->mark = floor(v->mark) + 1 + random_fraction(&v->random);
    return draws;
}

static void measure_unit(struct visitor *v, uint64_t slice, struct unit_record record,
                         struct result_buffer *result)
{
    uint64_t start = slice + VISIT_UNIT * random_below(&v->random, VISIT_SLICE / VISIT_UNIT);
    warm_to(v, start);
    sim_run_to(v->sim, LEVEL_WARM, start + sim_timed_warming_length(v->sim));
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

void visit_interval(struct visitor *v, size_t interval, double units, struct result_buffer *result)
{
    const struct stats *stats = v->sim->stats;
    stats_snapshot(stats, v->interval_start);
    v->cpi_proxy_spent = cpi_proxy_spent(v);
    v->cpi_proxy_position = v->sim->position;
    uint64_t end = (interval + 1) * INTERVAL_LENGTH;
    for (uint64_t slice = interval * INTERVAL_LENGTH; slice < end && sim_running(v->sim);
         slice += VISIT_SLICE) {
        struct unit_record record = {.probability = probability_of_unit(v, units)};
        record.draws = count_draws(v, record.probability);
        if (record.draws > 0)
            measure_unit(v, slice, record, result);
        warm_to(v, slice + VISIT_SLICE);
        note_cpi_proxy(v);
    }

    stats_snapshot(stats, v->interval_end);
    for (size_t i = 0; i < stats->counter_count; i++)
        v->interval_end[i] -= v->interval_start[i];
    result_write(result, &(struct unit_record){0}, sizeof(struct unit_record));
    result_write_counters(result, v->interval_end, stats->counter_count);
}
