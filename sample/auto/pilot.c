#include "sample/auto/pilot.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/cold-start-bias.h"
#include "sample/auto/async-tasks.h"
#include "sample/warmup.h"
#include "util/alloc.h"

enum {
    VISITS_IN_DOUBLING = 4,
    WARM_SHARE_MAX = 100, /* no visit warms for more than this fraction of the run so far */
    UNITS_IN_EARLY_INTERVAL = 12,
    /* A visit takes about as long as fast-forwarding this many cells, so one more core keeps up. */
    ASYNC_TASK_PERIOD = 128,
    PERIOD_IN_WARM_UPS = 4, /* at the least, as a replay may yet throw the errands away */
};

/* No strata keep the phases apart here, so more units make up for it. They cost little. */
static const double UNITS_SURPLUS = 1.8;

/* How the cost of cold accesses fell, cell by cell, after one skip. */
struct warming_curve {
    double weight; /* the cells that it stands for */
    double *cost;  /* in cycles */
    size_t intervals;
};

struct pilot {
    struct sampler *sampler;
    struct phase_profile *phase_profile;
    struct sample *sample;
    struct visitor *visitor;
    struct random random;
    struct async_tasks *async_tasks;
    struct pilot_parameters pilot_parameters;
    uint64_t warm_intervals;
    struct warming_curve *curve;
    size_t curves;
    bool skipped; /* the last cell was */
};

/* For a cell that begins `age` cells after the skip. A table has only so many entries to warm, so
 * beyond the curve's end the cost must fall at least as 1 / age. */
static double cost_at(const struct warming_curve *curve, uint64_t age)
{
    uint64_t from = min_u64(age, curve->intervals * 2 / 3);
    uint64_t to = min_u64(from + from / 2 + 1, curve->intervals);
    double sum = 0;
    for (uint64_t i = from; i < to; i++)
        sum += curve->cost[i];
    return sum / (double)(to - from) * (age < to ? 1 : (double)to / (double)(age + 1));
}

static uint64_t intervals_to_warm(const struct pilot *p)
{
    estimator_conclude(p->sampler->estimator, p->sampler->sim->position);
    const struct estimator *e = p->sampler->estimator;
    double allowed = p->pilot_parameters.tolerance * INTERVAL_LENGTH *
                     stat_value(stats_find(e->stats, "sim_CPI"), e->total);
    for (uint64_t age = 1;; age += age / 4 + 1) {
        double excess = 0;
        for (size_t i = 0; i < p->curves; i++)
            excess += p->curve[i].weight * (cost_at(&p->curve[i], age) - allowed);
        if (excess <= 0 || age > p->phase_profile->intervals)
            return age;
    }
}

static void skip_to(struct pilot *p, size_t interval)
{
    struct sim *sim = p->sampler->sim;
    while (p->phase_profile->intervals < interval && sim_running(sim)) {
        warmup_skip(sim,
                    (p->phase_profile->intervals + 1) * INTERVAL_LENGTH + p->pilot_parameters.lead);
        phase_profile_close_interval(p->phase_profile);
        p->skipped = true;
    }
}

static void visit_here(struct pilot *p, const struct drawn_interval *drawn)
{
    struct result_buffer result = {0};
    visit_interval(p->visitor, drawn->interval, drawn->units, &result);
    async_tasks_gather(p->async_tasks);
    sample_add(p->sample, drawn, &result);
    result_clear(&result);
    phase_profile_close_visited_interval(p->phase_profile, drawn->probability);
}

/* Warms the next cell, and measures in it if it is the one drawn. */
static void enter_interval(struct pilot *p, const struct drawn_interval *drawn, size_t stands_for)
{
    struct sim *sim = p->sampler->sim;
    double cost = cold_cycles(sim);
    if (p->phase_profile->intervals == drawn->interval) {
        visit_here(p, drawn);
    } else {
        size_t next = p->phase_profile->intervals + 1;
        sim_run_to(sim, LEVEL_WARM,
                   next * INTERVAL_LENGTH +
                       (next == drawn->interval ? 0 : p->pilot_parameters.lead));
        phase_profile_close_interval(p->phase_profile);
    }

    /* A cell that the end of the run cut short would look warmer than it is. */
    if (!sim_running(sim))
        return;
    if (p->skipped)
        APPEND(p->curve, p->curves)->weight = (double)stands_for;
    p->skipped = false;
    if (p->curves > 0) {
        struct warming_curve *curve = &p->curve[p->curves - 1];
        *APPEND(curve->cost, curve->intervals) = cold_cycles(sim) - cost;
    }
}

/* The length of the warm-up is settled before the visit is reached. It is twice what seems needed,
 * so that the curves can show whether that is enough. */
static void visit_and_learn(struct pilot *p, const struct drawn_interval *drawn, size_t stands_for)
{
    uint64_t warm = min_u64(2 * p->warm_intervals, drawn->interval / WARM_SHARE_MAX + 1);
    skip_to(p, drawn->interval - min_u64(warm, drawn->interval));
    while (p->phase_profile->intervals <= drawn->interval && sim_running(p->sampler->sim))
        enter_interval(p, drawn, stands_for);
    p->warm_intervals = intervals_to_warm(p);
}

static void send_async_task(struct pilot *p, const struct drawn_interval *drawn)
{
    skip_to(p, drawn->interval - p->warm_intervals);
    if (sim_running(p->sampler->sim))
        async_tasks_send(p->async_tasks, *drawn, visitor_mean_cpi_proxy(p->visitor));
    p->skipped = true;
}

static size_t learning_period(size_t start)
{
    return max_u64(((size_t)1 << log2_u64(start)) / VISITS_IN_DOUBLING, 1);
}

/* The run may end at any moment, and must then have had its visits as densely everywhere. */
static size_t period_at(const struct pilot *p, size_t start)
{
    if (p->pilot_parameters.intervals == 0)
        return learning_period(start);
    size_t affordable = max_u64(ASYNC_TASK_PERIOD, PERIOD_IN_WARM_UPS * (p->warm_intervals + 1));
    size_t enough = (size_t)((double)start / p->pilot_parameters.intervals);
    return min_u64(learning_period(start), max_u64(affordable, enough));
}

static double units_in_interval(const struct pilot *p, size_t period)
{
    if (p->pilot_parameters.intervals == 0 || period < ASYNC_TASK_PERIOD)
        return UNITS_IN_EARLY_INTERVAL;
    double units = UNITS_SURPLUS * p->pilot_parameters.units / p->pilot_parameters.intervals;
    return fmin(fmax(units, UNITS_IN_EARLY_INTERVAL), SLICES_IN_INTERVAL);
}

static void visit_to_the_end(struct pilot *p, struct pilot_results *pilot_results)
{
    size_t start = p->phase_profile->first, next_lesson = start, widest = 0;
    double intervals_per_unit = 0;
    for (uint32_t visit = 0; sim_running(p->sampler->sim); visit++) {
        size_t period = period_at(p, start);
        struct drawn_interval drawn = {start + random_below(&p->random, period), 1 / (double)period,
                                       visit / 2, units_in_interval(p, period)};
        if (start >= next_lesson || period == learning_period(start)) {
            visit_and_learn(p, &drawn, learning_period(start));
            next_lesson = start + learning_period(start);
        } else {
            send_async_task(p, &drawn);
        }
        widest = max_u64(widest, period);
        intervals_per_unit += (double)period / drawn.units;
        start += period;
    }
    pilot_results->units_in_interval =
        (double)(start - p->phase_profile->first) / intervals_per_unit;
    if (p->pilot_parameters.intervals > 0 && widest >= ASYNC_TASK_PERIOD)
        pilot_results->even_visits = (double)p->phase_profile->intervals / (double)widest;
}

struct pilot_results pilot_run(struct sampler *sampler, struct phase_profile *phase_profile,
                               struct sample *sample, struct pilot_parameters pilot_parameters)
{
    struct sim *sim = sampler->sim;
    struct pilot p = {.sampler = sampler,
                      .phase_profile = phase_profile,
                      .sample = sample,
                      .random = random_stream(sim->launch.seed, "pilot cells"),
                      .async_tasks =
                          async_tasks_create(sim, phase_profile, sample, pilot_parameters.lead),
                      .pilot_parameters = pilot_parameters,
                      .warm_intervals = 1};
    struct block_counters block_counters = bbv_hashed_block_counters(phase_profile->blocks);
    sim_set_block_counters(sim, &block_counters);
    p.visitor = visitor_create(sim, phase_profile->blocks->count, pilot_parameters.lead, 0,
                               random_stream(sim->launch.seed, "pilot units"));
    struct pilot_results pilot_results = {0};
    visit_to_the_end(&p, &pilot_results);
    async_tasks_gather(p.async_tasks);
    sim_set_block_counters(sim, NULL);

    pilot_results.warm_intervals = intervals_to_warm(&p);
    pilot_results.mean_cpi_proxy = visitor_mean_cpi_proxy(p.visitor);
    async_tasks_destroy(p.async_tasks);
    visitor_destroy(p.visitor);
    for (size_t i = 0; i < p.curves; i++)
        free(p.curve[i].cost);
    free(p.curve);
    return pilot_results;
}
