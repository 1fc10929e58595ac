/* The default policy, for which the user sets only the error target.
 *
 * Like SMARTS, it measures short sampling units in detail, each after functional warming of the
 * caches and predictor and then a detailed warm-up of the pipeline. Unlike SMARTS, it does not warm
 * all the way. The sample has two stages: it draws some *intervals* of about a million
 * instructions, and then units within each of these *sampled intervals*. It fast-forwards between
 * them, and warms only for a while before each. ("Interval" alone never means a confidence interval
 * in this folder.)
 *
 *     1. The first intervals run in full detail, so a short program is exact.
 *     2. The pilot (pilot.h) fast-forwards to the end. It assigns each interval to a phase and
 *        counts the basic blocks (phase-profile.h), finds how much warming is needed, and takes a
 *        first sample. In a long run that sample may meet the target. Then a replay adds only the
 *        phases that it missed, if any.
 *     3. Otherwise a replay takes a new sample, stratified by phase and time, and sized by the
 *        pilot's variance. Its tasks run on all the host's cores (sample/workers.h).
 *     4. If the confidence interval is too wide, step 3 is repeated with more warming, intervals or
 *        units. If half the run would then be in detail, all of it is.
 *
 * Units are drawn more often where the program is slow (interval-sampler.h), and a regression on
 * the block counts reduces the variance (control-variates.h). The confidence interval is the
 * sampling error plus bias bounds for incomplete warm-up and for wrong paths (estimate/).
 *
 * A replay is planned before it starts and uses no units of an earlier pass, so every inclusion
 * probability is known. The names of the random streams are hashed into their seeds: renaming one
 * would change the results of a given -seed. */
#include <math.h>
#include <stdlib.h>

#include "estimate/cold-start-bias.h"
#include "estimate/quantile.h"
#include "sample/auto/pilot.h"
#include "sample/warmup.h"
#include "util/alloc.h"
#include "util/number.h"
#include "util/text.h"

enum {
    EXACT_INTERVALS = 2,
    TASKS_MAX = 16,
    DETAIL_MAX = SEGMENT_LENGTH - UNIT_LENGTH,
    PASSES_MAX = 4,
    UNITS_MAX = 60000, /* limits the memory for their counters */
};

/* These are shares of the error target. Warm-up is sized for a cold gap
 * (estimate/cold-start-bias.h) of COLD_PLANNED, and is lengthened if the gap exceeds COLD_ACCEPTED.
 * A sample is sized for MARGIN_PLANNED of the margin allowed, because its variance is only an
 * estimate. */
static const double COLD_PLANNED = 0.45, COLD_ACCEPTED = 1, MARGIN_PLANNED = 0.75;
/* So are these. Phases that the pilot missed are ignored up to MISSED_NEGLIGIBLE of the run, and
 * the units added for them may have an influence of MISSED_ACCEPTED on the cycles. */
static const double MISSED_NEGLIGIBLE = 0.01, MISSED_ACCEPTED = 0.5;
/* The share of -auto:cells that the pilot must reach. Its denser sample of the start of the run
 * makes up the rest. */
static const double PILOT_INTERVALS_ACCEPTED = 0.9;
/* A speed-up varies less than a CPI, and needs only these shares of -auto:cells and -auto:units. */
static const double PAIRED_INTERVALS = 0.5, PAIRED_UNITS = 0.2;

static const struct option OPTIONS[] = {
    {.name = "auto:cells",
     .kind = OPTION_COUNT,
     .initial = "150",
     .help = "the fewest intervals to sample, for an error of 1%",
     .min = 2,
     .max = 1e6,
     .tentative = true,
     .needs = {{.unmet = needs_single_core}}},
    {.name = "auto:units",
     .kind = OPTION_COUNT,
     .initial = "2000",
     .help = "the fewest units to measure, for an error of 1%",
     .min = 2,
     .max = UNITS_MAX,
     .tentative = true,
     .needs = {{.unmet = needs_single_core}}},
    {.name = "auto:detail",
     .kind = OPTION_COUNT,
     .initial = "2048",
     .help = "instructions of detailed warm-up before each unit; the default rises to the "
             "maximum if misses can queue",
     .max = DETAIL_MAX,
     .tentative = true,
     .needs = {{.unmet = needs_single_core}}},
    {0},
};

/* The size of a sample and its warm-up. */
struct plan {
    double intervals, units;
    /* Instructions of functional warming before a sampled interval. If it is the length of the run
     * or more, warming is continuous. */
    uint64_t warm;
    bool warm_given; /* -warm names a strategy, which replaces that */
};

/* The state of the policy, with the draw and the sample of its latest pass. */
struct pass {
    struct sim *sim;
    struct phase_profile *profile;
    struct plan plan;
    uint64_t detailed_warmup;
    double mean_proxy;
    struct drawn_interval *drawn;
    size_t count;
    struct task task[TASKS_MAX];
    size_t first_drawn[TASKS_MAX + 1]; /* where each task's intervals begin in `drawn` */
    size_t tasks;
    struct sample sample;
};

static uint64_t warm_start(const struct pass *pass, size_t index)
{
    uint64_t interval = pass->drawn[index].interval * INTERVAL_LENGTH;
    return interval - min_u64(interval, pass->plan.warm);
}

/* Samples the intervals of one task. The tables are not cleared between them, because stale
 * contents give a smaller error than empty tables. */
static void run_task(void *self, size_t task, struct bytes *result)
{
    struct pass *pass = self;
    struct sim *sim = pass->sim;
    if (pass->task[task].start > 0) {
        machine_set_reset(sim->machines);
        machine_set_reset_warm(sim->machines);
    }
    struct block_counters block_counters = bbv_hashed_block_counters(pass->profile->blocks);
    sim_set_detail_block_counters(sim, &block_counters);
    uint64_t seed = mix64(sim->launch.seed) + (uint64_t)sim->passes * TASKS_MAX + task;
    struct interval_sampler *interval_sampler =
        interval_sampler_create(sim, pass->profile->blocks->count, pass->detailed_warmup,
                                pass->mean_proxy, random_stream(seed, "units"));
    struct warmup *given =
        pass->plan.warm_given ? warmup_create(sim, (struct warmup_plan){0}) : NULL;
    for (size_t i = pass->first_drawn[task]; i < pass->first_drawn[task + 1]; i++) {
        const struct drawn_interval *drawn = &pass->drawn[i];
        if (given)
            warmup_to(given, drawn->interval * INTERVAL_LENGTH);
        else
            warmup_skip(sim, warm_start(pass, i));
        sim_run_to(sim, LEVEL_WARM, drawn->interval * INTERVAL_LENGTH);
        interval_sampler_run(interval_sampler, drawn->interval, drawn->units, result);
    }
    sim_leave_detail(sim);
    if (given)
        warmup_destroy(given);
    interval_sampler_destroy(interval_sampler);
}

static void collect_task(void *self, size_t task, struct cursor *result)
{
    struct pass *pass = self;
    for (size_t i = pass->first_drawn[task]; i < pass->first_drawn[task + 1]; i++)
        sample_add(&pass->sample, &pass->drawn[i], result);
}

/* Divides the drawn intervals into runs of neighbours. The division depends on the plan alone,
 * never on the host. Each task starts with empty tables, so their number is limited to keep its
 * first warm-up to about a tenth of the stretch that it covers. */
static void split_into_tasks(struct pass *pass)
{
    uint64_t warm_ups = pass->sim->limit / max_u64(pass->plan.warm, INTERVAL_LENGTH);
    uint64_t affordable = warm_ups < 4 ? 1 : max_u64(warm_ups / 10, 2);
    size_t wanted = max_u64(min_u64(min_u64(affordable, TASKS_MAX), pass->count), 1);
    pass->tasks = 0;
    for (size_t t = 0; t < wanted; t++) {
        size_t first = t * pass->count / wanted, last = (t + 1) * pass->count / wanted - 1;
        /* Only the first task may start at position 0, with the machine in its true state. */
        if (t == 0 || warm_start(pass, first) > 0) {
            pass->first_drawn[pass->tasks] = first;
            pass->task[pass->tasks++].start = warm_start(pass, first);
        }
        pass->task[pass->tasks - 1].end =
            (pass->drawn[last].interval + 1) * INTERVAL_LENGTH + pass->detailed_warmup;
    }
    pass->first_drawn[pass->tasks] = pass->count;
}

/* The share of all intervals to draw. If warming would cover half the run, drawing every interval
 * costs little more, and removes the variance between intervals. */
static double sampling_fraction(const struct pass *pass)
{
    double length = (double)pass->sim->limit;
    double warmed = pass->plan.intervals * ((double)pass->plan.warm + INTERVAL_LENGTH);
    return warmed > length / 2 ? 1 : pass->plan.intervals * INTERVAL_LENGTH / length;
}

/* Adds the drawn intervals to the sample. Returns false if the user interrupted it. */
static bool sample_drawn_intervals(struct pass *pass)
{
    split_into_tasks(pass);
    struct tasks tasks = {.task = pass->task,
                          .count = pass->tasks,
                          .run = run_task,
                          .collect = collect_task,
                          .self = pass};
    return workers_run(pass->sim, &tasks);
}

/* Draws and measures a new sample in a replay. If the user interrupts that, it returns false and
 * keeps the earlier sample. */
static bool run_pass(struct pass *pass, struct sampler *sampler)
{
    struct sim *sim = pass->sim;
    sim_restart(sim);
    struct random random = random_stream(mix64(sim->launch.seed) + sim->passes, "cells");
    free(pass->drawn);
    pass->count = phase_profile_draw(pass->profile, sampling_fraction(pass), pass->plan.units,
                                     sampler_affordable(sampler, UNITS_MAX), &random, &pass->drawn);

    struct sample earlier = pass->sample;
    pass->sample = sample_open(sim, estimator_copy_exact(sampler->estimator));
    bool complete = sample_drawn_intervals(pass);
    struct sample dropped = complete ? earlier : pass->sample;
    estimator_destroy(dropped.estimator);
    sample_close(&dropped);
    if (complete)
        sample_conclude(&pass->sample, pass->profile, sim->limit);
    else
        pass->sample = earlier;
    sampler->estimator = pass->sample.estimator;
    return complete;
}

/* Enlarges the plan after a pass that missed the target. Returns false if the target was met, or if
 * no affordable plan would come nearer. */
static bool improve_plan(struct pass *pass, struct sampler *sampler)
{
    struct plan *plan = &pass->plan;
    struct estimate goal = sampler_goal(sampler);
    double target = sampler->target, margin = goal.margin / fabs(goal.value);
    double bias_bound = estimate_error(goal) - margin, fraction = sampling_fraction(pass);
    bool needs_warming = pass->sample.cold_gap > COLD_ACCEPTED * target && !plan->warm_given;
    if (needs_warming) {
        plan->warm = min_u64(8 * plan->warm, pass->sim->limit);
        bias_bound -= pass->sample.cold_gap / 2;
    }
    double margin_allowed = fmax(target - bias_bound, target / 2);
    if (margin <= margin_allowed || plan->units >= sampler_affordable(sampler, UNITS_MAX))
        return needs_warming;

    /* The margin falls as 1 / sqrt(sample size), so the variance must shrink by `growth`. The
     * variance within intervals needs more units, and that between them needs more intervals. Each
     * of the two may take half of the variance allowed. */
    double growth = pow(margin / (MARGIN_PLANNED * margin_allowed), 2);
    double from_units = fmin(goal.within / fraction / (goal.within + goal.between), 1);
    plan->intervals *= fmax(1, growth * fmin(2 * (1 - from_units), 1));
    plan->units *= fmax(1, growth * fmin(2 * from_units, 1));
    plan->units = fmin(plan->units, sampler_affordable(sampler, UNITS_MAX));
    plan->intervals = fmax(plan->intervals, 2 * plan->units / SEGMENTS_IN_INTERVAL);
    return true;
}

/* The sample size that the variance within the pilot's intervals calls for, by the SMARTS rule n =
 * n0 * (margin at n0 / margin wanted)^2. */
static double units_needed(struct sampler *sampler, const struct pilot_results *pilot)
{
    struct estimate goal = sampler_goal(sampler);
    const struct estimator *e = sampler->estimator;
    double margin_allowed =
        fmax(sampler->target - sampler_fixed_bias(sampler), sampler->target / 2);
    double margin = normal_critical(e->confidence) * sqrt(goal.within) / fabs(goal.value);
    /* That margin is for n0 = the pilot's units per interval, in every interval of the run. */
    return pilot->units_in_interval * (double)e->length / INTERVAL_LENGTH *
           pow(margin / (MARGIN_PLANNED * margin_allowed), 2);
}

/* A small sample can miss a rare behaviour and still show a small variance, so there is a minimum
 * size. It is in inverse proportion to the target, up to a target of 4%. */
static struct plan minimum_plan(struct sampler *sampler)
{
    double scale = fmax(0.01 / sampler->target, 0.25);
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE};
    return (struct plan){
        .intervals = scale * sampler_amount(sampler, "auto:cells", PAIRED_INTERVALS),
        .units = scale * sampler_amount(sampler, "auto:units", PAIRED_UNITS),
        .warm_given = warmup_chosen(sampler->options, own).strategy != WARM_ADAPTIVE,
    };
}

static struct plan first_plan(struct sampler *sampler, const struct pilot_results *pilot)
{
    struct plan plan = minimum_plan(sampler);
    plan.units = fmin(fmax(plan.units, units_needed(sampler, pilot)),
                      sampler_affordable(sampler, UNITS_MAX));
    plan.warm = pilot->warm_intervals * INTERVAL_LENGTH;
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE};
    enum warm_strategy strategy = warmup_chosen(sampler->options, own).strategy;
    if (plan.warm_given) {
        struct warmup *warmup = warmup_create(sampler->sim, own);
        plan.warm = strategy == WARM_CONTINUOUS ? sampler->sim->limit : warmup_distance(warmup);
        warmup_destroy(warmup);
    }
    return plan;
}

/* With half the run in detail, sampling would save little time. Also, a run that ends soon after
 * its exact start may have no room for a unit. */
static bool too_short_to_sample(const struct pass *pass)
{
    uint64_t length = pass->sim->limit;
    uint64_t in_detail = pass->detailed_warmup - sim_timed_warming_length(pass->sim) + UNIT_LENGTH;
    return pass->plan.units * (double)max_u64(SEGMENT_LENGTH, 2 * in_detail) > (double)length ||
           length < (uint64_t)2 * EXACT_INTERVALS * INTERVAL_LENGTH;
}

static void sample_to_target(struct pass *pass, struct sampler *sampler)
{
    struct sim *sim = pass->sim;
    while (!sim_interrupted(sim) && sim->passes <= PASSES_MAX) {
        if (too_short_to_sample(pass)) {
            sampler_measure_all(sampler);
            return;
        }
        if (!run_pass(pass, sampler) || !improve_plan(pass, sampler))
            return;
    }
}

/* Whether the sample meets the target, or misses it mainly through the wrong-path bias bound, which
 * a replay could not reduce. */
static bool narrow_enough(const struct pass *pass, struct sampler *sampler)
{
    struct estimate goal = sampler_goal(sampler);
    double target = sampler->target, cold_gap = pass->sample.cold_gap;
    if (estimate_error(goal) <= target)
        return cold_gap <= COLD_ACCEPTED * target;
    return goal.margin <= fabs(goal.value) * target / 2 && cold_gap <= COLD_PLANNED * target;
}

/* Adds intervals from the phases that the pilot missed, and returns whether the sample is then good
 * enough. They are not drawn at random, so their influence on the estimate must be small. */
static bool sample_missed_phases(struct pass *pass, struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    size_t units = e->unit_count;
    double negligible = MISSED_NEGLIGIBLE * sampler->target * (double)pass->profile->intervals;
    pass->count = phase_profile_draw_missed(pass->profile, negligible, (uint32_t)e->cluster_count,
                                            &pass->drawn);
    if (pass->count == 0)
        return true;
    sim_restart(pass->sim);
    if (!sample_drawn_intervals(pass))
        return false;
    sample_conclude(&pass->sample, pass->profile, pass->sim->limit);
    return sample_influence(&pass->sample, units) <= MISSED_ACCEPTED * sampler->target &&
           narrow_enough(pass, sampler);
}

static bool pilot_suffices(struct pass *pass, struct sampler *sampler,
                           const struct pilot_results *pilot)
{
    struct plan minimum = minimum_plan(sampler);
    return !sim_interrupted(pass->sim) &&
           pilot->effective_intervals >= PILOT_INTERVALS_ACCEPTED * minimum.intervals &&
           (double)sampler->estimator->unit_count >= minimum.units &&
           narrow_enough(pass, sampler) && sample_missed_phases(pass, sampler);
}

static void describe(const struct pass *pass, struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    if (e->unit_count == 0)
        return;
    unsigned phases = pass->profile->phases->count;
    sampler_describe(sampler,
                     "%zu unit%s of %d instructions, in %zu sampled interval%s from %u phase%s; "
                     "incomplete warm-up widens the confidence interval by %.2f%%",
                     e->unit_count, plural(e->unit_count), UNIT_LENGTH, e->cluster_count - 1,
                     plural(e->cluster_count - 1), phases, plural(phases),
                     100 * pass->sample.cold_gap);
    if (pass->sample.cold_gap > sampler->target && !sim_interrupted(pass->sim))
        warn(pass->sim->launch.warnings, "table %s did not warm up; use -warm continuous",
             coldest_table(pass->sim, pass->sample.totals));
    sampler_check_target(sampler, "-sample none is exact");
}

static void note_phases(const struct sim *sim, const struct phase_profile *profile,
                        uint64_t detailed_warmup)
{
    for (size_t interval = profile->first; interval < profile->intervals; interval++) {
        uint64_t start = interval * INTERVAL_LENGTH + detailed_warmup;
        sim_note_phase(sim, start, min_u64(INTERVAL_LENGTH, sim->limit - start),
                       profile->phase[interval]);
    }
}

static uint64_t detail_length(const struct sampler *sampler)
{
    bool longest =
        !option_given(sampler->options, "auto:detail") && warmup_settles_slowly(sampler->sim);
    return longest ? DETAIL_MAX : option_count(sampler->options, "auto:detail");
}

static void auto_run(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    uint64_t detailed_warmup = sim_timed_warming_length(sim) + detail_length(sampler);
    estimator_add_exact(
        sampler->estimator,
        sim_measure(sim, (uint64_t)EXACT_INTERVALS * INTERVAL_LENGTH + detailed_warmup));
    if (!sim_running(sim))
        return;

    struct pass pass = {.sim = sim,
                        .detailed_warmup = detailed_warmup,
                        .profile = phase_profile_create(EXACT_INTERVALS),
                        .sample = sample_open(sim, sampler->estimator)};
    struct plan minimum = minimum_plan(sampler);
    struct pilot_parameters parameters = {detailed_warmup, COLD_PLANNED * sampler->target,
                                          minimum.warm_given ? 0 : minimum.intervals,
                                          minimum.units};
    struct pilot_results pilot = pilot_run(sampler, pass.profile, &pass.sample, parameters);
    note_phases(sim, pass.profile, detailed_warmup);
    sample_conclude(&pass.sample, pass.profile, sim->limit);
    pass.mean_proxy = pilot.mean_proxy;
    pass.plan = first_plan(sampler, &pilot);
    if (!pilot_suffices(&pass, sampler, &pilot))
        sample_to_target(&pass, sampler);
    describe(&pass, sampler);

    sample_close(&pass.sample);
    phase_profile_destroy(pass.profile);
    free(pass.drawn);
}

static const struct policy automatic = {
    .name = "auto",
    .heading = "-sample auto: sample size and warm-up chosen to meet -sample:error",
    .options = OPTIONS,
    .run = auto_run,
};
PLUGIN(policy, automatic);
