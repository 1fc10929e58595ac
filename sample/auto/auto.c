/* The default policy, for which the user sets only the error. docs/sampling.md explains it.
 *
 *   1. The start runs in full detail, so a short program is exact.
 *   2. The pilot fast-forwards to the end, counting blocks and learning how long warming takes.
 *      In a long run it also takes a whole sample on the other cores, and that may be the end.
 *   3. Otherwise a replay visits cells drawn from every phase, on all the host's cores.
 *   4. If the interval is too wide, step 3 is repeated with more warming or more visits.
 *
 * Each pass is planned before it starts and stands alone, so what it measures cannot bias it. */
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
    DETAIL_MAX = VISIT_SLICE - VISIT_UNIT,
    PASSES_MAX = 4,
    UNITS_MAX = 60000, /* bounds the memory */
};

/* Shares of the error target. */
static const double COLD_PLANNED = 0.45, COLD_ACCEPTED = 1, MARGIN_PLANNED = 0.75;
/* Likewise, for phases that the pilot missed: of the run, and of the cycles. */
static const double MISSED_UNVISITED = 0.01, MISSED_ACCEPTED = 0.5;
/* The pilot visits the start of a run more densely, which makes up the number. */
static const double EVEN_VISITS_ACCEPTED = 0.9;
/* Shares of the floors that a speed-up needs. */
static const double PAIRED_INTERVALS = 0.5, PAIRED_UNITS = 0.2;

static const struct option OPTIONS[] = {
    {.name = "auto:cells",
     .kind = OPTION_COUNT,
     .initial = "150",
     .help = "the fewest places to visit, for an error of 1%",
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
     .help = "instructions of detailed warm-up before each unit; unless it is given, the most "
             "where misses can queue",
     .max = DETAIL_MAX,
     .tentative = true,
     .needs = {{.unmet = needs_single_core}}},
    {0},
};

struct plan {
    double intervals, units;
    uint64_t warm; /* instructions before a visit; the run's length or more is continuous */
    bool warm_given;
};

struct pass {
    struct sim *sim;
    struct phase_profile *phase_profile;
    struct plan plan;
    uint64_t lead;
    double mean_cpi_proxy;
    struct drawn_interval *drawn;
    size_t count;
    struct task task[TASKS_MAX];
    size_t first_drawn[TASKS_MAX + 1];
    size_t tasks;
    struct sample sample;
};

static uint64_t warm_start(const struct pass *pass, size_t index)
{
    uint64_t interval = pass->drawn[index].interval * INTERVAL_LENGTH;
    return interval - min_u64(interval, pass->plan.warm);
}

/* A task keeps its tables from visit to visit: stale contents are a better guess than none. */
static void run_task(void *self, size_t task, struct result_buffer *result)
{
    struct pass *pass = self;
    struct sim *sim = pass->sim;
    if (pass->task[task].start > 0) {
        machine_set_reset(sim->machines);
        machine_set_reset_warm(sim->machines);
    }
    struct block_counters block_counters = bbv_hashed_block_counters(pass->phase_profile->blocks);
    sim_set_detail_block_counters(sim, &block_counters);
    uint64_t seed = mix64(sim->launch.seed) + (uint64_t)sim->passes * TASKS_MAX + task;
    struct visitor *visitor = visitor_create(sim, pass->phase_profile->blocks->count, pass->lead,
                                             pass->mean_cpi_proxy, random_stream(seed, "units"));
    struct warmup *given =
        pass->plan.warm_given ? warmup_create(sim, (struct warmup_plan){0}) : NULL;
    for (size_t i = pass->first_drawn[task]; i < pass->first_drawn[task + 1]; i++) {
        const struct drawn_interval *drawn = &pass->drawn[i];
        if (given)
            warmup_to(given, drawn->interval * INTERVAL_LENGTH);
        else
            warmup_skip(sim, warm_start(pass, i));
        sim_run_to(sim, LEVEL_WARM, drawn->interval * INTERVAL_LENGTH);
        visit_interval(visitor, drawn->interval, drawn->units, result);
    }
    sim_leave_detail(sim);
    if (given)
        warmup_destroy(given);
    visitor_destroy(visitor);
}

static void collect_task(void *self, size_t task, struct result_buffer *result)
{
    struct pass *pass = self;
    for (size_t i = pass->first_drawn[task]; i < pass->first_drawn[task + 1]; i++)
        sample_add(&pass->sample, &pass->drawn[i], result);
}

/* The split depends on the plan alone, never on the host. Each task warms up afresh, so there are
 * only as many as keep that a small part of their work. */
static void split_into_tasks(struct pass *pass)
{
    uint64_t warm_ups = pass->sim->limit / max_u64(pass->plan.warm, INTERVAL_LENGTH);
    uint64_t affordable = warm_ups < 4 ? 1 : max_u64(warm_ups / 10, 2);
    size_t wanted = max_u64(min_u64(min_u64(affordable, TASKS_MAX), pass->count), 1);
    pass->tasks = 0;
    for (size_t t = 0; t < wanted; t++) {
        size_t first = t * pass->count / wanted, last = (t + 1) * pass->count / wanted - 1;
        /* Only one task can go on from the machine's true state at position 0. */
        if (t == 0 || warm_start(pass, first) > 0) {
            pass->first_drawn[pass->tasks] = first;
            pass->task[pass->tasks++].start = warm_start(pass, first);
        }
        pass->task[pass->tasks - 1].end =
            (pass->drawn[last].interval + 1) * INTERVAL_LENGTH + pass->lead;
    }
    pass->first_drawn[pass->tasks] = pass->count;
}

/* Once warming would cover half the run, visiting every cell costs little more, and then no slow
 * stretch can hide between the visits. */
static double share_to_visit(const struct pass *pass)
{
    double length = (double)pass->sim->limit;
    double warmed = pass->plan.intervals * ((double)pass->plan.warm + INTERVAL_LENGTH);
    return warmed > length / 2 ? 1 : pass->plan.intervals * INTERVAL_LENGTH / length;
}

/* Adds the drawn cells to the survey. False if the user interrupted it. */
static bool visit_drawn(struct pass *pass)
{
    split_into_tasks(pass);
    struct tasks tasks = {.task = pass->task,
                          .count = pass->tasks,
                          .run = run_task,
                          .collect = collect_task,
                          .self = pass};
    return workers_run(pass->sim, &tasks);
}

/* False if the user interrupted it, and the earlier survey stands. */
static bool run_pass(struct pass *pass, struct sampler *sampler)
{
    struct sim *sim = pass->sim;
    sim_restart(sim);
    struct random random = random_stream(mix64(sim->launch.seed) + sim->passes, "cells");
    free(pass->drawn);
    pass->count = phase_profile_draw(pass->phase_profile, share_to_visit(pass), pass->plan.units,
                                     sampler_affordable(sampler, UNITS_MAX), &random, &pass->drawn);

    struct sample earlier = pass->sample;
    pass->sample = sample_open(sim, estimator_copy_exact(sampler->estimator));
    bool complete = visit_drawn(pass);
    struct sample dropped = complete ? earlier : pass->sample;
    estimator_destroy(dropped.estimator);
    sample_close(&dropped);
    if (complete)
        sample_conclude(&pass->sample, pass->phase_profile, sim->limit);
    else
        pass->sample = earlier;
    sampler->estimator = pass->sample.estimator;
    return complete;
}

/* False if the target is met, or no other plan would come nearer. */
static bool improve_plan(struct pass *pass, struct sampler *sampler)
{
    struct plan *plan = &pass->plan;
    struct estimate goal = sampler_goal(sampler);
    double target = sampler->target, margin = goal.margin / fabs(goal.value);
    double bias_bound = estimate_error(goal) - margin, visited = share_to_visit(pass);
    bool too_cold = pass->sample.cold_gap > COLD_ACCEPTED * target && !plan->warm_given;
    if (too_cold) {
        plan->warm = min_u64(8 * plan->warm, pass->sim->limit);
        bias_bound -= pass->sample.cold_gap / 2;
    }
    double room = fmax(target - bias_bound, target / 2);
    if (margin <= room || plan->units >= sampler_affordable(sampler, UNITS_MAX))
        return too_cold;

    /* Cells differ, and so do the units in one. Each source may have half of the variance. */
    double growth = pow(margin / (MARGIN_PLANNED * room), 2);
    double from_units = fmin(goal.within / visited / (goal.within + goal.between), 1);
    plan->intervals *= fmax(1, growth * fmin(2 * (1 - from_units), 1));
    plan->units *= fmax(1, growth * fmin(2 * from_units, 1));
    plan->units = fmin(plan->units, sampler_affordable(sampler, UNITS_MAX));
    plan->intervals = fmax(plan->intervals, 2 * plan->units / SLICES_IN_INTERVAL);
    return true;
}

/* Another pass costs far more than some units too many, so take what the pilot's own call for. */
static double units_needed(struct sampler *sampler, const struct pilot_results *pilot_results)
{
    struct estimate goal = sampler_goal(sampler);
    const struct estimator *e = sampler->estimator;
    double room = fmax(sampler->target - sampler_fixed_bias(sampler), sampler->target / 2);
    double margin = normal_critical(e->confidence) * sqrt(goal.within) / fabs(goal.value);
    /* That is the margin with the pilot's number of units in every cell of the run. */
    return pilot_results->units_in_interval * (double)e->length / INTERVAL_LENGTH *
           pow(margin / (MARGIN_PLANNED * room), 2);
}

/* The floors guard against what a small sample would not know it had missed. */
static struct plan least_plan(struct sampler *sampler)
{
    double strictness = fmax(0.01 / sampler->target, 0.25);
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE};
    return (struct plan){
        .intervals = strictness * sampler_amount(sampler, "auto:cells", PAIRED_INTERVALS),
        .units = strictness * sampler_amount(sampler, "auto:units", PAIRED_UNITS),
        .warm_given = warmup_chosen(sampler->options, own).strategy != WARM_ADAPTIVE,
    };
}

static struct plan first_plan(struct sampler *sampler, const struct pilot_results *pilot_results)
{
    struct plan plan = least_plan(sampler);
    plan.units = fmin(fmax(plan.units, units_needed(sampler, pilot_results)),
                      sampler_affordable(sampler, UNITS_MAX));
    plan.warm = pilot_results->warm_intervals * INTERVAL_LENGTH;
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE};
    enum warm_strategy strategy = warmup_chosen(sampler->options, own).strategy;
    if (plan.warm_given) {
        struct warmup *warmup = warmup_create(sampler->sim, own);
        plan.warm = strategy == WARM_CONTINUOUS ? sampler->sim->limit : warmup_notice(warmup);
        warmup_destroy(warmup);
    }
    return plan;
}

/* With half the run in detail, little is saved and exactness is lost. A run that ends soon after
 * its exact start may have no room for a unit at all. */
static bool too_short_to_sample(const struct pass *pass)
{
    uint64_t length = pass->sim->limit;
    uint64_t in_detail = pass->lead - sim_timed_warming_length(pass->sim) + VISIT_UNIT;
    return pass->plan.units * (double)max_u64(VISIT_SLICE, 2 * in_detail) > (double)length ||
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

/* A replay could narrow the sampling error and the cold gap, but not the rest of the interval. */
static bool narrow_enough(const struct pass *pass, struct sampler *sampler)
{
    struct estimate goal = sampler_goal(sampler);
    double target = sampler->target, cold_gap = pass->sample.cold_gap;
    if (estimate_error(goal) <= target)
        return cold_gap <= COLD_ACCEPTED * target;
    return goal.margin <= fabs(goal.value) * target / 2 && cold_gap <= COLD_PLANNED * target;
}

/* The cells that stand for a missed phase are not drawn at random, so they must matter little. */
static bool visit_missed_phases(struct pass *pass, struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    size_t units = e->unit_count;
    double negligible = MISSED_UNVISITED * sampler->target * (double)pass->phase_profile->intervals;
    pass->count = phase_profile_draw_missed(pass->phase_profile, negligible,
                                            (uint32_t)e->cluster_count, &pass->drawn);
    if (pass->count == 0)
        return true;
    sim_restart(pass->sim);
    if (!visit_drawn(pass))
        return false;
    sample_conclude(&pass->sample, pass->phase_profile, pass->sim->limit);
    return sample_influence(&pass->sample, units) <= MISSED_ACCEPTED * sampler->target &&
           narrow_enough(pass, sampler);
}

static bool pilot_suffices(struct pass *pass, struct sampler *sampler,
                           const struct pilot_results *pilot_results)
{
    struct plan least = least_plan(sampler);
    return !sim_interrupted(pass->sim) &&
           pilot_results->even_visits >= EVEN_VISITS_ACCEPTED * least.intervals &&
           (double)sampler->estimator->unit_count >= least.units && narrow_enough(pass, sampler) &&
           visit_missed_phases(pass, sampler);
}

static void describe(const struct pass *pass, struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    if (e->unit_count == 0)
        return;
    unsigned phases = pass->phase_profile->phases->count;
    sampler_describe(sampler,
                     "%zu unit%s of %d instructions, at %zu place%s in %u phase%s; the interval "
                     "allows %.2f%% for cold tables",
                     e->unit_count, plural(e->unit_count), VISIT_UNIT, e->cluster_count - 1,
                     plural(e->cluster_count - 1), phases, plural(phases),
                     100 * pass->sample.cold_gap);
    if (pass->sample.cold_gap > sampler->target && !sim_interrupted(pass->sim))
        warn(pass->sim->launch.warnings, "table %s did not warm up; use -warm continuous",
             coldest_table(pass->sim, pass->sample.totals));
    sampler_check_target(sampler, "-sample none is exact");
}

static void note_phases(const struct sim *sim, const struct phase_profile *phase_profile,
                        uint64_t lead)
{
    for (size_t interval = phase_profile->first; interval < phase_profile->intervals; interval++) {
        uint64_t start = interval * INTERVAL_LENGTH + lead;
        sim_note_phase(sim, start, min_u64(INTERVAL_LENGTH, sim->limit - start),
                       phase_profile->phase[interval]);
    }
}

static uint64_t detailed_warm_up(const struct sampler *sampler)
{
    bool longest =
        !option_given(sampler->options, "auto:detail") && warmup_settles_slowly(sampler->sim);
    return longest ? DETAIL_MAX : option_count(sampler->options, "auto:detail");
}

static void auto_run(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    uint64_t lead = sim_timed_warming_length(sim) + detailed_warm_up(sampler);
    estimator_add_exact(sampler->estimator,
                        sim_measure(sim, (uint64_t)EXACT_INTERVALS * INTERVAL_LENGTH + lead));
    if (!sim_running(sim))
        return;

    struct pass pass = {.sim = sim,
                        .lead = lead,
                        .phase_profile = phase_profile_create(EXACT_INTERVALS),
                        .sample = sample_open(sim, sampler->estimator)};
    struct plan least = least_plan(sampler);
    struct pilot_parameters pilot_parameters = {
        lead, COLD_PLANNED * sampler->target, least.warm_given ? 0 : least.intervals, least.units};
    struct pilot_results pilot_results =
        pilot_run(sampler, pass.phase_profile, &pass.sample, pilot_parameters);
    note_phases(sim, pass.phase_profile, lead);
    sample_conclude(&pass.sample, pass.phase_profile, sim->limit);
    pass.mean_cpi_proxy = pilot_results.mean_cpi_proxy;
    pass.plan = first_plan(sampler, &pilot_results);
    if (!pilot_suffices(&pass, sampler, &pilot_results))
        sample_to_target(&pass, sampler);
    describe(&pass, sampler);

    sample_close(&pass.sample);
    phase_profile_destroy(pass.phase_profile);
    free(pass.drawn);
}

static const struct policy automatic = {
    .name = "auto",
    .heading = "-sample auto: places and warm-up chosen to meet -sample:error",
    .options = OPTIONS,
    .run = auto_run,
};
PLUGIN(policy, automatic);
