/* Flex points (Wenisch and others, "SimFlex"): units of a fixed number of cycles, spread evenly
 * over the time that a functional run takes, with the tables always warm. The metric is work a
 * cycle. A pilot finds the variance and the detailed warm-up that is needed. */
#include <math.h>
#include <stdlib.h>

#include "estimate/quantile.h"
#include "estimate/wrong-path-bias.h"
#include "sample/policy.h"
#include "sample/warmup.h"
#include "util/alloc.h"
#include "util/number.h"
#include "util/random.h"
#include "util/sort.h"

enum {
    POINTS_MAX = 1 << 16,
    PASSES_AFTER_PILOT = 3,
    STEPS = 10, /* the pilot measures each detailed warm-up in this many steps */
};

static const double DEFAULT_ERROR = 0.05;
/* However large the bound for waiting is, the errors that more units reduce may have this share of
 * the target. */
static const double REDUCIBLE_LEAST = 0.6;
/* The variance is itself an estimate, so a further pass takes this many times the units that seem
 * to be needed, which usually saves yet another. */
static const double SURPLUS = 1.1;

static const struct option OPTIONS[] = {
    {"flex:unit", OPTION_COUNT, "50000", .help = "cycles in a unit", .min = 100, .max = 1e12},
    {"flex:detail", OPTION_COUNT, "100000",
     .help = "cycles in detail before each unit; unless it is given, the pilot may shorten it",
     .min = STEPS, .max = 1e12, .tentative = true},
    {"flex:pilot", OPTION_COUNT, "30", .help = "units in the pilot", .min = 4, .max = 100000},
    {0},
};

/* The functional run's work at even steps of its time. */
struct timeline {
    uint64_t *work;
    size_t count;
    cycle_t step;
};

/* Sums over the pilot's points, of how much slower each step of the warm-up was than the unit. */
struct warmup_drift {
    double sum[STEPS], squares[STEPS], count;
};

struct flex {
    struct sim *sim;
    struct estimator *estimator;
    struct warmup *warmup;
    struct random random;
    struct timeline timeline;
    struct warmup_drift drift;
    cycle_t unit, detail;
    double time;       /* the functional run's cycles */
    double time_ratio; /* that time over the detailed run's */
};

/* Stalls are timed apart, so the units must not stand for them too. */
static cycle_t time_sampled(const struct sim *sim)
{
    return sim->elapsed.cycles - sim->stalled;
}

static struct timeline record_timeline(struct sim *sim, cycle_t step)
{
    struct timeline timeline = {xcalloc(POINTS_MAX + 1, sizeof *timeline.work), 1, step};
    while (sim_running(sim)) {
        if (timeline.count > POINTS_MAX) {
            for (size_t i = 0; 2 * i <= POINTS_MAX; i++)
                timeline.work[i] = timeline.work[2 * i];
            timeline.count = POINTS_MAX / 2 + 1;
            timeline.step *= 2;
        }
        cycle_t until = timeline.count * timeline.step;
        while (sim_running(sim) && until > time_sampled(sim))
            sim_run_for(sim, LEVEL_FAST, (struct amount){.cycles = until - time_sampled(sim)});
        timeline.work[timeline.count++] = sim->position;
    }
    return timeline;
}

/* A point that follows closely on another has only part of a warm-up, and is left out. */
static void note_drift(struct warmup_drift *drift, const double rate[STEPS], struct amount unit)
{
    for (int step = 0; step < STEPS; step++)
        if (isnan(rate[step]))
            return;
    drift->count++;
    for (int step = 0; step < STEPS; step++) {
        double gap = rate[step] - (double)unit.work / fmax((double)unit.cycles, 1);
        drift->sum[step] += gap;
        drift->squares[step] += gap * gap;
    }
}

/* The steps up to the first whose mean rate does not differ from the unit's by Student's t test,
 * and one more for safety. */
static unsigned steps_needed(const struct warmup_drift *drift, double confidence)
{
    double n = drift->count, t = student_critical(confidence, fmax(n - 1, 1));
    for (unsigned step = 0; step < STEPS && n > 1; step++) {
        double mean = drift->sum[step] / n;
        double variance = (drift->squares[step] - n * mean * mean) / (n - 1);
        if (mean * mean <= t * t * variance / n)
            return step + 1;
    }
    return STEPS + 1;
}

static uint64_t work_at(const struct timeline *timeline, double time)
{
    double mark = fmax(time, 0) / (double)timeline->step;
    const uint64_t *work = &timeline->work[min_u64((size_t)mark, timeline->count - 2)];
    return work[0] + (uint64_t)(fmod(mark, 1) * (double)(work[1] - work[0]));
}

static double time_at(const struct timeline *timeline, uint64_t work)
{
    size_t low = FIRST_WHERE(i, timeline->count - 2, timeline->work[i + 1] > work), high = low + 1;
    double within = (double)(work - timeline->work[low]) /
                    fmax((double)(timeline->work[high] - timeline->work[low]), 1);
    return ((double)low + within) * (double)timeline->step;
}

/* Goes to the point at this functional time, and gives the work a cycle in each step of the
 * detailed warm-up. That is measured off on the timeline, so it lasts only about its cycles. If it
 * were run for exactly those, the unit would not begin at its point, and its weight would be wrong.
 */
static void approach_point(struct flex *flex, double time, double rate[STEPS])
{
    struct sim *sim = flex->sim;
    double step_time = (double)flex->detail * flex->time_ratio / STEPS;
    warmup_to(flex->warmup, work_at(&flex->timeline, time - STEPS * step_time));
    for (int step = 0; step < STEPS; step++) {
        struct amount before = sim->elapsed;
        sim_run_to(sim, LEVEL_DETAIL,
                   work_at(&flex->timeline, time - (STEPS - 1 - step) * step_time));
        cycle_t cycles = sim->elapsed.cycles - before.cycles;
        rate[step] = cycles > 0 ? (double)(sim->position - before.work) / (double)cycles : NAN;
    }
}

/* A unit's inclusion probability is proportional to its functional time, so its weight is the
 * inverse of that time. The whole run's functional time is known, which gives a control variate. */
static void measure_point(struct flex *flex, double point)
{
    struct sim *sim = flex->sim;
    struct estimator *e = flex->estimator;
    double rate[STEPS];
    approach_point(flex, point, rate);
    struct amount ran;
    struct measurement measured = sim_measure_for(sim, (struct amount){.cycles = flex->unit}, &ran);
    struct unit *unit = estimator_add(e, measured, (uint32_t)(e->unit_count / 2));
    if (!unit)
        return;
    note_drift(&flex->drift, rate, ran);
    double time = time_at(&flex->timeline, unit->position + unit->length) -
                  time_at(&flex->timeline, unit->position);
    unit->weight = 1 / time;
    unit->control_variate = time - (double)unit->length * flex->time / (double)sim->length.work;
}

/* One more pass, with a point at a random time in each of `count` equal parts. */
static void measure_points(struct flex *flex, size_t count)
{
    struct sim *sim = flex->sim;
    sim_restart(sim);
    for (size_t point = 0; point < count && sim_running(sim); point++) {
        double time = flex->time * ((double)point + random_fraction(&flex->random)) / (double)count;
        measure_point(flex, time);
    }
}

static bool points_fit(const struct flex *flex, double count)
{
    return count * (double)(flex->detail + flex->unit) * flex->time_ratio < flex->time;
}

static struct estimate run_time(const struct flex *flex)
{
    struct estimator *e = flex->estimator;
    estimator_conclude(e, flex->sim->length.work);
    return estimator_estimate(e, stats_find(e->stats, "sim_cycle"));
}

/* False if it found too few units for a variance. */
static bool run_pilot(struct flex *flex, const struct options *options)
{
    measure_points(flex, option_count(options, "flex:pilot"));
    struct estimate time = run_time(flex);
    if (isnan(time.low))
        return false;
    flex->time_ratio = flex->time / time.value;
    unsigned steps = steps_needed(&flex->drift, flex->estimator->confidence);
    if (steps > STEPS && flex->drift.count > 1)
        warn(flex->sim->launch.warnings, "the work a cycle was still drifting as the detailed "
                                         "warm-up ended; raise -flex:detail");
    else if (steps <= STEPS && !option_given(options, "flex:detail"))
        flex->detail = max_u64(flex->detail / STEPS * steps, STEPS);
    return true;
}

/* What the target leaves for the margin and the bound for unseen events, in cycles. The estimator
 * must be concluded. */
static double room_in_target(const struct estimator *e, double target)
{
    double allowed = target * estimator_value(e, "sim_cycle");
    return fmax(allowed - sampler_waiting_bias(e, "") - e->wrong_path_bound.below,
                REDUCIBLE_LEAST * allowed);
}

/* With k times the units so far, the margin m and the bound u for unseen events become m / sqrt(k)
 * and u / k. This solves for the k at which they fill the room. The larger sample will have many
 * degrees of freedom, so m is from the normal distribution. Returns 0 if the target is met. */
static double units_needed(const struct flex *flex, double target)
{
    const struct estimator *e = flex->estimator;
    struct estimate time = run_time(flex);
    double room = room_in_target(e, target), unseen = sampler_unseen_bias(e);
    if (time.margin + unseen <= room)
        return 0;
    double margin = normal_critical(e->confidence) * sqrt(time.within);
    double root = (margin + sqrt(margin * margin + 4 * room * unseen)) / (2 * room);
    return root * root * (double)e->unit_count;
}

/* Returns false if the units would cover the run. A pilot can miss what varies most, so the size is
 * checked again after each pass. */
static bool take_sample(struct flex *flex, const struct options *options, double target)
{
    if (!points_fit(flex, option_real(options, "flex:pilot")) || !run_pilot(flex, options))
        return false;
    for (int pass = 0; pass < PASSES_AFTER_PILOT && !sim_interrupted(flex->sim); pass++) {
        double needed = units_needed(flex, target), units = (double)flex->estimator->unit_count;
        if (needed == 0)
            break;
        /* Strata are pairs. The units also give the CPI at which a pass waits for timers, so none
         * has fewer than the pilot. */
        double more =
            2 * ceil(fmax(SURPLUS * needed - units, option_real(options, "flex:pilot")) / 2);
        if (!points_fit(flex, more))
            return false;
        measure_points(flex, (size_t)more);
    }
    return true;
}

/* The timeline has every program at a CPI of 1. Nothing keeps them in step, so at their real speeds
 * the same amount of work is another point of the run. A pass that is cut short misses the end. */
static void withhold_unsound_interval(const struct flex *flex)
{
    if (flex->sim->programs > 1)
        warn(flex->sim->launch.warnings,
             "flex places its units as if the programs ran at one speed, so it gives no interval "
             "and may be far off; use -sample auto");
    if (flex->sim->programs > 1 || sim_interrupted(flex->sim))
        flex->estimator->has_interval = false;
}

static void flex_run(struct sampler *sampler)
{
    const struct options *options = sampler->options;
    struct sim *sim = sampler->sim;
    struct flex flex = {
        .sim = sim,
        .estimator = sampler->estimator,
        .warmup = warmup_create(sim, (struct warmup_plan){.strategy = WARM_CONTINUOUS}),
        .random = random_stream(sim->launch.sample_seed, "flex"),
        .unit = option_count(options, "flex:unit"),
        .detail = option_count(options, "flex:detail"),
        .time_ratio = 1,
    };
    sampler->units_trusted = 0; /* the paper trusts a pilot of 30 units, which are long */
    sampler->target = option_given(options, "sample:error") ? sampler->target : DEFAULT_ERROR;
    flex.timeline = record_timeline(sim, flex.unit / 4);
    flex.time = (double)time_sampled(sim);
    flex.estimator->wrong_path_bias = wrong_path_shares(true);

    bool sampled = !sim_interrupted(sim) && take_sample(&flex, options, sampler->target);
    if (sim_interrupted(sim)) {
        withhold_unsound_interval(&flex);
        sampler_describe(sampler, "%zu units, which favour the start of the run",
                         flex.estimator->unit_count);
    } else if (sampled) {
        sampler_describe(sampler, "%zu units of %s cycles, after %s in detail",
                         flex.estimator->unit_count, spell_count((double)flex.unit).text,
                         spell_count((double)flex.detail).text);
        sampler_report_warmup(sampler, flex.warmup);
        withhold_unsound_interval(&flex);
        sampler_bound_chip_bias(sampler);
        sampler_check_target(sampler, "try a lower -sample:error");
    } else {
        sampler_measure_all(sampler);
        sampler_describe(sampler, "the units would have covered the run, so all ran in detail");
    }
    warmup_destroy(flex.warmup);
    free(flex.timeline.work);
}

static const struct policy flex_points = {
    .name = "flex",
    .heading = "Flex points (-sample flex)",
    .options = OPTIONS,
    .cores = CHIP_ONLY,
    .run = flex_run,
};
PLUGIN(policy, flex_points);
