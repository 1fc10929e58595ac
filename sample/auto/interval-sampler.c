#include "sample/auto/interval-sampler.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "estimate/regression.h"
#include "sram.h"
#include "util/alloc.h"

/* CPI proxy = BASE_CPI + stall cycles / instructions. It only sets inclusion probabilities, so a
 * poor proxy costs precision and never biases the estimate. */
static const double BASE_CPI = 0.5, DIVIDE_CYCLES = 16, MISPREDICTION_CYCLES = 8;
/* A segment is slow if its proxy is more than this many times the mean. */
static const double SLOW_FACTOR = 2;
/* The weight of an earlier mean proxy, in segments. */
static const double PRIOR_SEGMENTS = 256;

struct interval_sampler {
    struct sim *sim;
    const uint64_t *blocks;
    uint64_t detailed_warmup;
    struct random random;

    double cumulative, next_point; /* see count_draws() */

    struct trace_sink warmer;
    uint64_t divides;
    struct sum misses;       /* the miss counters, weighted by their penalties */
    uint64_t proxy_position; /* at the last update of the proxy, */
    double stall_cycles;     /* and stall_cycles() then */
    double recent_proxy;
    double proxy_sum, segments; /* their ratio is the mean proxy */

    uint64_t *interval_start, *interval_end;
    uint64_t blocks_before[FEATURES];
    struct feature feature[FEATURES];
};

static void find_miss_counters(struct interval_sampler *s)
{
    const struct stats *stats = s->sim->stats;
    const struct srams *srams = s->sim->machine->srams;
    for (size_t i = 0; i < stats->count; i++) {
        const struct statistic *statistic = &stats->entry[i];
        if (!(statistic->roles & ROLE_MISSES) || statistic->kind != STAT_COUNTER)
            continue;
        struct term term = {statistic->numerator.term[0].counter, MISPREDICTION_CYCLES};
        for (size_t t = 0; t < srams->count; t++)
            if (stat_belongs_to(statistic, srams->table[t]->name))
                term.weight = (double)srams->table[t]->penalty;
        *APPEND(s->misses.term, s->misses.count) = term;
    }
}

struct interval_sampler *interval_sampler_create(struct sim *sim, const uint64_t *blocks,
                                                 uint64_t detailed_warmup, double mean_proxy,
                                                 struct random random)
{
    struct interval_sampler *s = xcalloc(1, sizeof *s);
    s->sim = sim;
    s->blocks = blocks;
    s->detailed_warmup = detailed_warmup;
    s->random = random;
    s->next_point = random_fraction(&s->random);
    s->warmer = machine_set_warmer(sim->machines);
    s->segments = mean_proxy > 0 ? PRIOR_SEGMENTS : 0;
    s->proxy_sum = mean_proxy * s->segments;
    s->interval_start = xcalloc(sim->stats->counter_count, sizeof *s->interval_start);
    s->interval_end = xcalloc(sim->stats->counter_count, sizeof *s->interval_end);
    find_miss_counters(s);
    return s;
}

void interval_sampler_destroy(struct interval_sampler *s)
{
    free(s->misses.term);
    free(s->interval_start);
    free(s->interval_end);
    free(s);
}

double interval_sampler_mean_proxy(const struct interval_sampler *s)
{
    return s->segments > 0 ? s->proxy_sum / s->segments : 0;
}

static void count_divides(void *self, const struct trace *trace)
{
    struct interval_sampler *s = self;
    uint64_t divides = 0;
    for (size_t i = 0; i < trace->block_count; i++)
        divides += trace->block[i]->divides;
    s->divides += divides;
    s->warmer.consume(s->warmer.self, trace);
}

static void warm_to(struct interval_sampler *s, uint64_t position)
{
    if (position > s->sim->position)
        sim_warm_through(s->sim, &(struct trace_sink){count_divides, s},
                         position - s->sim->position);
}

static double stall_cycles(const struct interval_sampler *s)
{
    double cycles = DIVIDE_CYCLES * (double)s->divides;
    for (size_t i = 0; i < s->misses.count; i++)
        cycles +=
            s->misses.term[i].weight * (double)*s->sim->stats->counter[s->misses.term[i].counter];
    return cycles;
}

static void update_proxy(struct interval_sampler *s)
{
    /* The last unit may have taken the simulation past some segments already. */
    double length = (double)(s->sim->position - s->proxy_position), stalls = stall_cycles(s);
    if (length < SEGMENT_LENGTH / 2.0)
        return;
    s->recent_proxy = BASE_CPI + (stalls - s->stall_cycles) / length;
    s->stall_cycles = stalls;
    s->proxy_position = s->sim->position;
    s->proxy_sum += s->recent_proxy * length / SEGMENT_LENGTH;
    s->segments += length / SEGMENT_LENGTH;
}

/* p = units / segments * max(1, recent proxy / (SLOW_FACTOR * mean proxy)), and at most 1. */
static double probability_of_unit(const struct interval_sampler *s, double units)
{
    double slowness =
        s->segments > 0 ? s->recent_proxy / (SLOW_FACTOR * interval_sampler_mean_proxy(s)) : 0;
    return fmin(1, units / SEGMENTS_IN_INTERVAL * fmax(1, slowness));
}

/* Systematic sampling with unequal probabilities: sum the inclusion probabilities, and draw a
 * segment each time that the sum passes a point. There is one point, placed at random, between any
 * two whole numbers, so the units are evenly spread but cannot fall into step with a loop. */
static uint32_t count_draws(struct interval_sampler *s, double probability)
{
    if (probability >= 1)
        return 1;
    uint32_t draws = 0;
    for (s->cumulative += probability; s->next_point < s->cumulative; draws++)
        s->next_point = floor(s->next_point) + 1 + random_fraction(&s->random);
    return draws;
}

static void measure_unit(struct interval_sampler *s, uint64_t segment, struct unit_record record,
                         struct bytes *result)
{
    uint64_t start = segment + UNIT_LENGTH * random_below(&s->random, SEGMENT_LENGTH / UNIT_LENGTH);
    warm_to(s, start);
    sim_run_to(s->sim, LEVEL_WARM, start + sim_timed_warming_length(s->sim));
    sim_run_to(s->sim, LEVEL_DETAIL, start + s->detailed_warmup);
    memcpy(s->blocks_before, s->blocks, sizeof s->blocks_before);
    struct measurement measured = sim_measure(s->sim, UNIT_LENGTH);
    if (measured.length == 0)
        return;
    for (size_t i = 0; i < FEATURES; i++)
        if (s->blocks[i] != s->blocks_before[i])
            s->feature[record.features++] =
                (struct feature){(uint16_t)i, (uint16_t)(s->blocks[i] - s->blocks_before[i])};
    record.position = measured.position;
    record.length = measured.length;
    record.notes = measured.notes.size;
    bytes_write(result, &record, sizeof record);
    put_numbers(result, measured.counters, s->sim->stats->counter_count);
    bytes_write(result, s->feature, record.features * sizeof *s->feature);
    bytes_write(result, measured.notes.data, record.notes);
}

void interval_sampler_run(struct interval_sampler *s, size_t interval, double units,
                          struct bytes *result)
{
    const struct stats *stats = s->sim->stats;
    stats_snapshot(stats, s->interval_start);
    s->stall_cycles = stall_cycles(s);
    s->proxy_position = s->sim->position;
    uint64_t end = (interval + 1) * INTERVAL_LENGTH;
    for (uint64_t segment = interval * INTERVAL_LENGTH; segment < end && sim_running(s->sim);
         segment += SEGMENT_LENGTH) {
        struct unit_record record = {.probability = probability_of_unit(s, units)};
        record.draws = count_draws(s, record.probability);
        if (record.draws > 0)
            measure_unit(s, segment, record, result);
        warm_to(s, segment + SEGMENT_LENGTH);
        update_proxy(s);
    }

    stats_snapshot(stats, s->interval_end);
    for (size_t i = 0; i < stats->counter_count; i++)
        s->interval_end[i] -= s->interval_start[i];
    bytes_write(result, &(struct unit_record){0}, sizeof(struct unit_record));
    put_numbers(result, s->interval_end, stats->counter_count);
}
