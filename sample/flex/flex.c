/* Flex points (Wenisch and others, "SimFlex"): units of a fixed number of cycles, spread evenly
 * over the time that a functional run takes (timeline.c), with the tables always warm. The metric
 * is work a cycle. As in the paper, a pilot (pilot.c) finds the detailed warm-up that is needed,
 * and then the length and number of units that reach the target with the least detail. */
#include <math.h>
#include <stdlib.h>

#include "estimate/bias/wrong-path.h"
#include "estimate/quantile.h"
#include "sample/flex/internal.h"
#include "sample/policy.h"
#include "sample/warmup.h"
#include "sim/smp/smp.h"
#include "util/alloc.h"
#include "util/number.h"
#include "util/random.h"

enum {
    PILOT_LEAST = 4, /* points */
    PASSES_AFTER_PILOT = 3,
};

static const double DEFAULT_ERROR = 0.05;
/* The paper's lengths suit runs of many seconds. Those that are not given are scaled down until the
 * pilot takes this share of the run, but no further than the second figure. */
static const double PILOT_SHARE = 0.03, SCALE_LEAST = 0.2;
/* A drift in the warm-up counts from this share of the target. */
static const double DRIFT_NEGLIGIBLE = 0.1;
/* However large the bound for waiting is, the errors that more units reduce may have this share of
 * the target. */
static const double REDUCIBLE_LEAST = 0.6;
/* The variance is itself an estimate, so a further pass takes this many times the units that seem
 * to be needed, which usually saves yet another. */
static const double SURPLUS = 1.1;
/* Long strata, or one rare unit, can make the variance far too high. So a pass other than the last
 * takes at most the first share of the run in detail, which costs about as much as the warming of a
 * further pass; unless the variance calls for over the second share. */
static const double PASS_MOST = 0.25, PASS_HOPELESS = 3;

static const struct turn_rules RULES = {.orders_atomics = true, .pace = 1};

static const struct option OPTIONS[] = {
    {"flex:unit", OPTION_COUNT, "50000",
     .help = "cycles in a unit; unless it is given, the pilot may shorten it", .min = 100,
     .max = 1e12, .tentative = true},
    {"flex:detail", OPTION_COUNT, "100000",
     .help = "cycles in detail before each unit; unless it is given, the pilot may shorten it",
     .min = STEPS, .max = 1e12, .tentative = true},
    {"flex:pilot", OPTION_COUNT, "30", .help = "units in the pilot", .min = PILOT_LEAST,
     .max = 100000},
    {0},
};

struct flex {
    struct sim *sim;
    const struct options *options;
    struct estimator *estimator;
    double target;
    struct warmup *warmup;
    struct random random;
    struct timeline timeline;
    struct flex_pilot pilot;
    cycle_t unit, detail;
    double time_ratio; /* the functional run's time over the detailed run's */
};

/* Measuring */

static struct flex_stretch stretch_just_run(const struct flex *flex, struct amount ran)
{
    uint64_t end = flex->sim->position;
    return (struct flex_stretch){(double)ran.work, (double)ran.cycles,
                                 timeline_between(&flex->timeline, end - ran.work, end)};
}

/* Goes to the point at this functional time. The detailed warm-up is measured off on the timeline,
 * so it lasts only about its cycles. If it were run for exactly those, the unit would not begin at
 * its point, and its weight would be wrong. */
static void approach_point(struct flex *flex, double time, struct flex_stretch step[STEPS])
{
    struct sim *sim = flex->sim;
    double step_time = (double)flex->detail * flex->time_ratio / STEPS;
    warmup_to(flex->warmup, timeline_work_at(&flex->timeline, time - STEPS * step_time));
    for (int i = 0; i < STEPS; i++) {
        struct amount before = sim->elapsed;
        sim_run_to(sim, LEVEL_DETAIL,
                   timeline_work_at(&flex->timeline, time - (STEPS - 1 - i) * step_time));
        step[i] =
            stretch_just_run(flex, (struct amount){.work = sim->position - before.work,
                                                   .cycles = sim->elapsed.cycles - before.cycles});
    }
}

/* A unit's inclusion probability is proportional to its functional time, so its weight is the
 * inverse of that time. The whole run's functional time is known, which gives a control variate. */
static void measure_point(struct flex *flex, double time, bool in_pilot)
{
    struct sim *sim = flex->sim;
    struct estimator *e = flex->estimator;
    struct flex_point point;
    approach_point(flex, time, point.step);
    struct amount ran;
    struct measurement measured = sim_measure_for(sim, (struct amount){.cycles = flex->unit}, &ran);
    struct unit *unit = estimator_add(e, measured, (uint32_t)(e->unit_count / 2));
    if (!unit)
        return;
    point.unit = stretch_just_run(flex, ran);
    unit->weight = 1 / point.unit.time;
    unit->control_variate =
        point.unit.time - point.unit.work * flex->timeline.length / (double)sim->length.work;
    if (in_pilot)
        flex_pilot_add(&flex->pilot, &point);
}

/* The mean of the cores at work. The estimator must be concluded. */
static double cpi_of_sample(const struct flex *flex)
{
    const struct estimator *e = flex->estimator;
    return flex->sim->cores * estimator_value(e, "time.working") * estimator_value(e, "sim_cycle") /
           (double)e->length;
}

/* One more pass, with a point at a random time in each of `count` equal parts. The last pass gives
 * the time asleep, which hangs on its speed before the first point too. */
static void measure_points(struct flex *flex, size_t count, bool in_pilot)
{
    struct sim *sim = flex->sim;
    sim_restart(sim);
    smp_set_turn_rules(sim, RULES);
    if (!in_pilot)
        smp_guess_cpi(sim, cpi_of_sample(flex));
    for (size_t point = 0; point < count && sim_running(sim); point++) {
        double share = ((double)point + random_fraction(&flex->random)) / (double)count;
        measure_point(flex, share * flex->timeline.length, in_pilot);
    }
}

/* The size of the sample */

/* The share of the run that so many points would take in detail. */
static double share_of_points(const struct flex *flex, double count)
{
    return count * (double)(flex->detail + flex->unit) * flex->time_ratio / flex->timeline.length;
}

static struct estimate run_time(const struct flex *flex)
{
    struct estimator *e = flex->estimator;
    estimator_conclude(e, flex->sim->length.work);
    return estimator_estimate(e, stats_find(e->stats, "sim_cycle"));
}

/* What the target leaves for the margin and the bound for unseen events, as a share of the run
 * time. This and the next need a concluded estimator. */
static double room_in_target(const struct flex *flex)
{
    const struct estimator *e = flex->estimator;
    double bounds = sampler_waiting_bias(e, "") + e->wrong_path_bound.below;
    return fmax(flex->target - bounds / estimator_value(e, "sim_cycle"),
                REDUCIBLE_LEAST * flex->target);
}

/* With n points of relative variance v, the margin is z * sqrt(v / n) and the bound for unseen
 * events is u / n, where u is 3 at 95%. This solves for the n at which they fill the room. That
 * sample will have many degrees of freedom, so z is from the normal distribution. */
static double points_for(const struct flex *flex, double variance)
{
    double confidence = flex->estimator->confidence, room = room_in_target(flex);
    double margin = normal_critical(confidence) * sqrt(variance), unseen = -log1p(-confidence);
    return pow((margin + sqrt(margin * margin + 4 * room * unseen)) / (2 * room), 2);
}

/* Going by the units so far. Returns 0 if the target is met. */
static double points_needed(const struct flex *flex)
{
    const struct estimator *e = flex->estimator;
    struct estimate time = run_time(flex);
    if (time.margin + sampler_unseen_bias(e) <= room_in_target(flex) * time.value)
        return 0;
    return points_for(flex, time.within * (double)e->unit_count / (time.value * time.value));
}

/* The pilot */

static cycle_t scaled_length(const struct flex *flex, const char *option, double scale)
{
    return (cycle_t)(option_real(flex->options, option) *
                     (option_given(flex->options, option) ? 1 : scale));
}

/* Replaces the sample with a pilot at this scale of the lengths. Returns false if it would cover
 * the run, or found too few units for a variance. */
static bool measure_pilot(struct flex *flex, double scale)
{
    size_t count = option_count(flex->options, "flex:pilot");
    flex->unit = scaled_length(flex, "flex:unit", scale);
    flex->detail = scaled_length(flex, "flex:detail", scale);
    if (share_of_points(flex, (double)count) >= 1)
        return false;
    estimator_drop_units(flex->estimator);
    flex->pilot.count = 0;
    measure_points(flex, count, true);
    struct estimate time = run_time(flex);
    flex->time_ratio = flex->timeline.length / time.value;
    return !isnan(time.low);
}

/* With too few whole warm-ups to judge by, all the steps are kept. */
static unsigned steps_needed(const struct flex *flex)
{
    if (flex->pilot.count < PILOT_LEAST)
        return STEPS;
    return flex_pilot_steps_needed(&flex->pilot, flex->estimator->confidence,
                                   DRIFT_NEGLIGIBLE * flex->target);
}

static bool run_pilot(struct flex *flex)
{
    double scale = PILOT_SHARE / share_of_points(flex, option_real(flex->options, "flex:pilot"));
    if (!measure_pilot(flex, fmin(fmax(scale, SCALE_LEAST), 1)))
        return false;
    bool was_shortened = flex->detail < option_count(flex->options, "flex:detail");
    if (steps_needed(flex) > STEPS && was_shortened && !sim_interrupted(flex->sim) &&
        !measure_pilot(flex, 1))
        return false;
    if (steps_needed(flex) > STEPS)
        warn(flex->sim->launch.warnings, "the work a cycle was still drifting as the detailed "
                                         "warm-up ended; raise -flex:detail");
    return true;
}

/* Takes the unit for which the points times their cycles are least, of those that the warm steps
 * make up, and returns those points. A unit shorter than its warm-up would save under half, and
 * lose far more if the pilot has missed some short and slow stretches. */
static double choose_unit(struct flex *flex, unsigned warm_steps, cycle_t step)
{
    cycle_t longest = option_count(flex->options, "flex:unit");
    double least = INFINITY, needed = points_needed(flex);
    for (unsigned steps = 1; steps <= warm_steps && steps * step <= longest; steps++) {
        double points = points_for(flex, flex_pilot_variance(&flex->pilot, steps));
        double cycles = points * (double)(flex->detail + steps * step);
        if (steps * step >= flex->detail && cycles < least) {
            least = cycles;
            needed = points;
            flex->unit = steps * step;
        }
    }
    return needed;
}

/* Sets the lengths that are not given, and returns the points needed with those. The warm-up is
 * never under a tenth of the paper's, as a small pilot cannot see a slight drift. */
static double design_sample(struct flex *flex)
{
    const struct options *options = flex->options;
    if (points_needed(flex) == 0)
        return 0;
    unsigned cold_steps = (unsigned)min_u64(steps_needed(flex), STEPS);
    cycle_t step = flex->detail / STEPS;
    if (!option_given(options, "flex:detail"))
        flex->detail = max_u64(cold_steps * step, option_count(options, "flex:detail") / STEPS);
    return option_given(options, "flex:unit") ? points_needed(flex)
                                              : choose_unit(flex, STEPS - cold_steps, step);
}

/* The run */

/* Returns false if the units would cover the run. A pilot can miss what varies most, so the size is
 * checked again after each pass. */
static bool take_sample(struct flex *flex)
{
    if (!run_pilot(flex))
        return false;
    double needed = design_sample(flex);
    for (int pass = 1; pass <= PASSES_AFTER_PILOT && needed > 0 && !sim_interrupted(flex->sim);
         pass++) {
        double more = SURPLUS * needed - (double)flex->estimator->unit_count;
        if (pass < PASSES_AFTER_PILOT && share_of_points(flex, more) < PASS_HOPELESS)
            more = fmin(more, PASS_MOST / share_of_points(flex, 1));
        /* Strata are pairs. The units also give the CPI at which a pass waits for timers, so none
         * has fewer than the pilot. */
        more = fmax(more, option_real(flex->options, "flex:pilot"));
        if (share_of_points(flex, more) >= 1)
            return false;
        measure_points(flex, 2 * (size_t)ceil(more / 2), false);
        needed = points_needed(flex);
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

static void conclude(struct sampler *sampler, const struct flex *flex)
{
    sampler_describe(sampler, "%zu units of %s cycles, after %s in detail",
                     flex->estimator->unit_count, spell_count((double)flex->unit).text,
                     spell_count((double)flex->detail).text);
    sampler_report_warmup(sampler, flex->warmup);
    withhold_unsound_interval(flex);
    sampler_bound_chip_bias(sampler);
    if (!sampler_allow_for_schedules(sampler, NULL, &RULES))
        sampler_check_target(sampler, "try a lower -sample:error");
}

static void flex_run(struct sampler *sampler)
{
    const struct options *options = sampler->options;
    struct sim *sim = sampler->sim;
    sampler->units_trusted = 0; /* the paper trusts a pilot of 30 units, which are long */
    sampler->target = option_given(options, "sample:error") ? sampler->target : DEFAULT_ERROR;
    struct flex flex = {
        .sim = sim,
        .options = options,
        .estimator = sampler->estimator,
        .target = sampler->target,
        .warmup = warmup_create(sim, (struct warmup_plan){.strategy = WARM_CONTINUOUS}),
        .random = random_stream(sim->launch.sample_seed, "flex"),
        .unit = option_count(options, "flex:unit"),
        .detail = option_count(options, "flex:detail"),
        .time_ratio = 1,
    };
    smp_set_turn_rules(sim, RULES);
    flex.timeline = timeline_record(sim, scaled_length(&flex, "flex:unit", SCALE_LEAST) / 4);
    flex.estimator->wrong_path_bias = wrong_path_shares(true);

    bool sampled = !sim_interrupted(sim) && take_sample(&flex);
    if (sim_interrupted(sim)) {
        withhold_unsound_interval(&flex);
        sampler_describe(sampler, "%zu units, which favour the start of the run",
                         flex.estimator->unit_count);
    } else if (sampled) {
        conclude(sampler, &flex);
    } else {
        sampler_measure_all(sampler);
        sampler_describe(sampler, "the units would have covered the run, so all ran in detail");
    }
    warmup_destroy(flex.warmup);
    free(flex.pilot.point);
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
