#include "sample/auto/pilot.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/cold-start-bias.h"
#include "sample/auto/async-tasks.h"
#include "sample/warmup.h"
#include "util/alloc.h"

enum {
    CALIBRATIONS_IN_DOUBLING = 4,
    WARM_DIVISOR = 100, /* a calibration warms for at most the run so far, divided by this */
    UNITS_IN_EARLY_INTERVAL = 12,
    /* Sampling one interval takes about as long as fast-forwarding this many, so with periods of
     * this length one worker keeps up with the pilot. */
    ASYNC_TASK_PERIOD = 128,
    PERIOD_IN_WARM_UPS = 4, /* the shortest period, as a replay may yet discard the sample */
};

/* The pilot's sample is not stratified by phase, so it needs more units than the minimum. A unit
 * costs little beside the warm-up of its interval. */
static const double UNITS_SURPLUS = 1.8;

/* The cold gap of each successive interval, after one fast-forward. */
struct warming_curve {
    double weight; /* the number of intervals that the curve represents */
    double *cost;  /* in cycles */
    size_t intervals;
};

struct pilot {
    struct sampler *sampler;
    struct phase_profile *profile;
    struct sample *sample;
    struct interval_sampler *interval_sampler;
    struct random random;
    struct async_tasks *async_tasks;
    struct pilot_parameters parameters;
    uint64_t warm_intervals; /* the present estimate of the warm-up needed */
    struct warming_curve *curve;
    size_t curves;
    bool skipped; /* the last interval was fast-forwarded, so a new curve begins */
};

/* The cold gap of an interval after `age` intervals of warming, smoothed over ages up to 1.5 times
 * that. A table has only so many entries to warm, so the gaps have a finite sum, and beyond the end
 * of the curve they are taken to fall as 1 / age. */
static double cost_at(const struct warming_curve *curve, uint64_t age)
{
    uint64_t from = min_u64(age, curve->intervals * 2 / 3);
    uint64_t to = min_u64(from + from / 2 + 1, curve->intervals);
    double sum = 0;
    for (uint64_t i = from; i < to; i++)
        sum += curve->cost[i];
    return sum / (double)(to - from) * (age < to ? 1 : (double)to / (double)(age + 1));
}

/* The shortest warm-up after which the weighted mean of the curves is within the tolerance. */
static uint64_t intervals_to_warm(const struct pilot *p)
{
    estimator_conclude(p->sampler->estimator, p->sampler->sim->position);
    const struct estimator *e = p->sampler->estimator;
    double allowed = p->parameters.tolerance * INTERVAL_LENGTH *
                     stat_value(stats_find(e->stats, "sim_CPI"), e->total);
    for (uint64_t age = 1;; age += age / 4 + 1) {
        double excess = 0;
        for (size_t i = 0; i < p->curves; i++)
            excess += p->curve[i].weight * (cost_at(&p->curve[i], age) - allowed);
        if (excess <= 0 || age > p->profile->intervals)
            return age;
    }
}

static void skip_to(struct pilot *p, size_t interval)
{
    struct sim *sim = p->sampler->sim;
    while (p->profile->intervals < interval && sim_running(sim)) {
        warmup_skip(sim,
                    (p->profile->intervals + 1) * INTERVAL_LENGTH + p->parameters.detailed_warmup);
        phase_profile_close_interval(p->profile);
        p->skipped = true;
    }
}

static void sample_here(struct pilot *p, const struct drawn_interval *drawn)
{
    struct bytes result = {0};
    interval_sampler_run(p->interval_sampler, drawn->interval, drawn->units, &result);
    async_tasks_collect(p->async_tasks);
    struct cursor units = cursor_over(&result);
    sample_add(p->sample, drawn, &units);
    bytes_free(&result);
    phase_profile_close_sampled_interval(p->profile, drawn->probability);
}

/* Warms the next interval, samples it if it is the one drawn, and extends the latest curve. */
static void enter_interval(struct pilot *p, const struct drawn_interval *drawn, size_t weight)
{
    struct sim *sim = p->sampler->sim;
    double cost = cold_cycles(sim);
    if (p->profile->intervals == drawn->interval) {
        sample_here(p, drawn);
    } else {
        size_t next = p->profile->intervals + 1;
        sim_run_to(sim, LEVEL_WARM,
                   next * INTERVAL_LENGTH +
                       (next == drawn->interval ? 0 : p->parameters.detailed_warmup));
        phase_profile_close_interval(p->profile);
    }

    /* An interval that the end of the run cut short would look warmer than it is. */
    if (!sim_running(sim))
        return;
    if (p->skipped)
        APPEND(p->curve, p->curves)->weight = (double)weight;
    p->skipped = false;
    if (p->curves > 0) {
        struct warming_curve *curve = &p->curve[p->curves - 1];
        *APPEND(curve->cost, curve->intervals) = cold_cycles(sim) - cost;
    }
}

/* The warm-up is twice what seems to be needed, so that the curve can show whether that is enough.
 * Its length is fixed in advance: stopping when the tables look warm would move the sample into
 * quiet code. */
static void sample_and_calibrate(struct pilot *p, const struct drawn_interval *drawn, size_t weight)
{
    uint64_t warm = min_u64(2 * p->warm_intervals, drawn->interval / WARM_DIVISOR + 1);
    skip_to(p, drawn->interval - min_u64(warm, drawn->interval));
    while (p->profile->intervals <= drawn->interval && sim_running(p->sampler->sim))
        enter_interval(p, drawn, weight);
    p->warm_intervals = intervals_to_warm(p);
}

static void start_async_task(struct pilot *p, const struct drawn_interval *drawn)
{
    skip_to(p, drawn->interval - p->warm_intervals);
    if (sim_running(p->sampler->sim))
        async_tasks_start(p->async_tasks, *drawn, interval_sampler_mean_proxy(p->interval_sampler));
    p->skipped = true;
}

static size_t calibration_period(size_t start)
{
    return max_u64(((size_t)1 << log2_u64(start)) / CALIBRATIONS_IN_DOUBLING, 1);
}

/* The length in intervals of the period that begins at `start`. The run may end at any moment, so
 * the period must be short enough that periods of this length would give a complete sample of the
 * run so far. */
static size_t period_at(const struct pilot *p, size_t start)
{
    if (p->parameters.intervals == 0)
        return calibration_period(start);
    size_t affordable = max_u64(ASYNC_TASK_PERIOD, PERIOD_IN_WARM_UPS * (p->warm_intervals + 1));
    size_t enough = (size_t)((double)start / p->parameters.intervals);
    return min_u64(calibration_period(start), max_u64(affordable, enough));
}

static double units_in_interval(const struct pilot *p, size_t period)
{
    if (p->parameters.intervals == 0 || period < ASYNC_TASK_PERIOD)
        return UNITS_IN_EARLY_INTERVAL;
    double units = UNITS_SURPLUS * p->parameters.units / p->parameters.intervals;
    return fmin(fmax(units, UNITS_IN_EARLY_INTERVAL), SEGMENTS_IN_INTERVAL);
}

static void sample_to_the_end(struct pilot *p, struct pilot_results *results)
{
    size_t start = p->profile->first, next_calibration = start, widest = 0;
    double intervals_per_unit = 0;
    for (uint32_t periods = 0; sim_running(p->sampler->sim); periods++) {
        size_t period = period_at(p, start);
        struct drawn_interval drawn = {start + random_below(&p->random, period), 1 / (double)period,
                                       periods / 2, units_in_interval(p, period)};
        if (start >= next_calibration || period == calibration_period(start)) {
            sample_and_calibrate(p, &drawn, calibration_period(start));
            next_calibration = start + calibration_period(start);
        } else {
            start_async_task(p, &drawn);
        }
        widest = max_u64(widest, period);
        intervals_per_unit += (double)period / drawn.units;
        start += period;
    }
    results->units_in_interval = (double)(start - p->profile->first) / intervals_per_unit;
    if (p->parameters.intervals > 0 && widest >= ASYNC_TASK_PERIOD)
        results->effective_intervals = (double)p->profile->intervals / (double)widest;
}

struct pilot_results pilot_run(struct sampler *sampler, struct phase_profile *profile,
                               struct sample *sample, struct pilot_parameters parameters)
{
    struct sim *sim = sampler->sim;
    struct pilot p = {.sampler = sampler,
                      .profile = profile,
                      .sample = sample,
                      .random = random_stream(sim->launch.seed, "pilot cells"),
                      .async_tasks =
                          async_tasks_create(sim, profile, sample, parameters.detailed_warmup),
                      .parameters = parameters,
                      .warm_intervals = 1};
    struct block_counters block_counters = bbv_hashed_block_counters(profile->blocks);
    sim_set_block_counters(sim, &block_counters);
    p.interval_sampler =
        interval_sampler_create(sim, profile->blocks->count, parameters.detailed_warmup, 0,
                                random_stream(sim->launch.seed, "pilot units"));
    struct pilot_results results = {0};
    sample_to_the_end(&p, &results);
    async_tasks_collect(p.async_tasks);
    sim_set_block_counters(sim, NULL);

    results.warm_intervals = intervals_to_warm(&p);
    results.mean_proxy = interval_sampler_mean_proxy(p.interval_sampler);
    async_tasks_destroy(p.async_tasks);
    interval_sampler_destroy(p.interval_sampler);
    for (size_t i = 0; i < p.curves; i++)
        free(p.curve[i].cost);
    free(p.curve);
    return results;
}
