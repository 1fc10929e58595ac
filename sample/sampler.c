/* The sampler: runs a policy over a simulation, and turns its sample into results. */
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

#include "estimate/bias/store-backlog.h"
#include "estimate/bias/wrong-path.h"
#include "estimate/calibration.h"
#include "estimate/comparison.h"
#include "estimate/pairs.h"
#include "estimate/ranking.h"
#include "sample/mix.h"
#include "sample/policy.h"
#include "sim/roi-stats.h"
#include "sim/smp/smp.h"
#include "util/alloc.h"
#include "util/host/host.h"

enum {
    HIDDEN_WAITS_NEGLIGIBLE = 50 /* one trial in this many (sim/smp/spin/spin-trial.c) */
};

static const double SLEEP_NEGLIGIBLE = 0.25; /* a share of the run time */

/* Opening and closing */

static struct estimator *new_estimator(const struct sim *sim)
{
    return estimator_create(sim->stats, option_real(sim->options, "sample:confidence") / 100);
}

struct sampler sampler_open(const struct design *design, size_t count, const struct launch *launch,
                            const struct policy *policy)
{
    const struct options *options = design[0].options;
    bool on_chip = false;
    for (size_t i = 0; i < count; i++)
        on_chip |= chip_reason(design[i].options) != NULL;
    sampler_check_options(options, on_chip);
    policy = policy ?: policy_chosen(options, on_chip);
    struct launch kept = *launch;
    kept.replayable |=
        !policy->one_pass || option_flag(options, "validate") || (on_chip && count > 1);
    kept.in_full_detail &= !on_chip && count == 1;
    struct sampler sampler = sampler_open_on(
        on_chip ? smp_create(options, &kept) : sim_create(design, count, &kept), policy);
    /* The target is for a speed-up, in which the errors of two separate runs meet. */
    if (on_chip && count > 1)
        sampler.target *= M_SQRT1_2;
    if (on_chip)
        ranking_prepare(sampler.sim->stats, options);
    return sampler;
}

struct sampler sampler_open_on(struct sim *sim, const struct policy *policy)
{
    policy = policy ?: policy_chosen(sim->options, sim->chip);
    struct sampler sampler = {.policy = policy,
                              .sim = sim,
                              .state = policy->state,
                              .estimator = new_estimator(sim),
                              .options = sim->options,
                              .target = option_real(sim->options, "sample:error") / 100,
                              .units_trusted = UNITS_TRUSTED,
                              .programs = xcalloc(sim->programs, sizeof *sampler.programs)};
    if (sim->machines)
        sampler.estimator->wrong_path_bias = wrong_path_bias(&sim->machines->instance[0]);
    if (policy->prepare)
        policy->prepare(&sampler);
    return sampler;
}

void sampler_close(struct sampler *sampler)
{
    if (sampler->cancel)
        sampler->cancel(sampler->state);
    estimator_destroy(sampler->estimator);
    sim_destroy(sampler->sim);
    free(sampler->method);
    free(sampler->policy_lines);
    free(sampler->programs);
}

/* For policies */

/* The work that the sample stands for. On a chip a pass that was measured whole may differ a little
 * from the first, and is not scaled to it. */
static uint64_t length_so_far(const struct sampler *sampler)
{
    const struct sim *sim = sampler->sim;
    uint64_t exact = sampler->estimator->exact_length;
    return sampler->measured_all ? exact
                                 : max_u64(sim->length_known ? sim->limit : sim->position, exact);
}

static bool compares_designs(const struct sampler *sampler)
{
    return sampler->sim->machines && sampler->sim->machines->count > 1;
}

struct estimate sampler_goal(struct sampler *sampler)
{
    struct estimator *e = sampler->estimator;
    const struct machine_set *machines = sampler->sim->machines;
    estimator_conclude(e, length_so_far(sampler));
    if (compares_designs(sampler))
        return pairs_speedup(e, machines, pairs_least_certain(e, machines));
    /* Threads spin for more or fewer instructions, so a chip's CPI does not tell its run time. */
    const char *goal = sampler->sim->chip ? "sim_cycle" : "sim_CPI";
    return estimator_estimate(e, stats_find(e->stats, goal));
}

double sampler_fixed_bias(struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    const struct machine_set *machines = sampler->sim->machines;
    struct bias_bound fixed_bias = pairs_fixed_bias(e, machines, pairs_least_certain(e, machines));
    return (fixed_bias.below + fixed_bias.above) / 2;
}

double sampler_affordable(const struct sampler *sampler, double units)
{
    /* A unit may have a second row, of warm counts. */
    size_t row_bytes = 2 * sampler->sim->stats->counter_count * sizeof *sampler->estimator->row;
    return fmin(units, ROW_BYTES_MAX / (double)row_bytes);
}

double sampler_effort(const struct sampler *sampler, const char *option, double share)
{
    bool less = compares_designs(sampler) && !sampler->wants_values &&
                !option_given(sampler->options, option);
    return option_real(sampler->options, option) * (less ? share : 1);
}

uint64_t sampler_length(const struct sampler *sampler, const char *option)
{
    return sampler->sim->cores * option_count(sampler->options, option);
}

void sampler_describe(struct sampler *sampler, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    free(sampler->method);
    sampler->method = xvprintf(format, args);
    va_end(args);
}

void sampler_report_warmup(struct sampler *sampler, const struct warmup *warmup)
{
    AUTO_FREE char *warming = warmup_describe(warmup);
    xappend(&sampler->method, ", ", "with %s", warming);
    warmup_report(warmup);
    warmup_check_units(sampler->sim, sampler->estimator);
}

void sampler_check_target(struct sampler *sampler, const char *advice)
{
    struct estimate goal = sampler_goal(sampler);
    double error = estimate_error(goal);
    if (sampler->sim->chip && goal.margin <= sampler->target * goal.value)
        advice = "the excess is a bound on bias, which only -sample none removes";
    if (error > sampler->target && isfinite(error) && !sim_interrupted(sampler->sim))
        warn(sampler->sim->launch.warnings,
             "the interval is +-%.2f%%, short of the %.3g%% asked; %s", 100 * error,
             100 * sampler->target, advice);
}

void sampler_measure_all(struct sampler *sampler)
{
    sim_restart(sampler->sim);
    struct measurement all = sim_measure(sampler->sim, TO_THE_END);
    if (sim_interrupted(sampler->sim))
        return;
    estimator_drop_units(sampler->estimator);
    estimator_drop_exact(sampler->estimator);
    estimator_add_exact(sampler->estimator, all);
    sampler->measured_all = true;
}

void sampler_measure_all_because(struct sampler *sampler, const char *reason)
{
    if (sim_interrupted(sampler->sim))
        return;
    note(sampler->sim->launch.warnings, "%s", reason);
    sampler_measure_all(sampler);
}

double sampler_waiting_bias(const struct estimator *e, const char *prefix)
{
    static const char *const waits[] = {"cpi_stack.waiting", "cpi_stack.spinning"};
    double bias = 0;
    for (size_t i = 0; i < COUNT_OF(waits); i++) {
        const struct sum *cycles =
            &stats_find(e->stats, SPRINTF("%s%s", prefix, waits[i]))->numerator;
        bias += WAITING_BIAS * (sum_value(cycles, e->total) - sum_value(cycles, e->exact));
    }
    return bias;
}

/* An event that no unit showed, such as a serial section, is taken to cost a unit's time. By the
 * rule of three, such events may fill three units' worth of the work that was not measured. */
double sampler_unseen_bias(const struct estimator *e)
{
    double unmeasured = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        unmeasured += fmax(e->final_weight[i] - 1, 0) * (double)e->unit[i].length;
    return -log1p(-e->confidence) / (double)e->unit_count * unmeasured / (double)e->length *
           estimator_value(e, "sim_cycle");
}

void sampler_bound_chip_bias(struct sampler *sampler)
{
    struct estimator *e = sampler->estimator;
    if (!sampler->sim->chip || e->unit_count == 0)
        return;
    estimator_conclude(e, length_so_far(sampler));
    double bias = sampler_unseen_bias(e) + sampler_waiting_bias(e, "");
    /* In a mix each program gets these bounds by itself, from mix_conclude(). */
    e->cycles_fewer += sim_is_mix(sampler->sim) ? 0 : bias;
    e->cycles_more += sim_is_mix(sampler->sim) ? 0 : bias;
    e->wrong_path_bias = wrong_path_shares(true); /* the wider, as a chip has no timed warming */
}

/* Warnings */

static void warn_of_few_units(const struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    struct warnings *warnings = sampler->sim->launch.warnings;
    if (e->exact_length == e->length)
        return;
    if (e->unit_count == 0)
        warn(warnings, "no unit was sampled, so the results do not describe the whole run%s",
             sim_interrupted(sampler->sim) ? "" : "; use -sample none for a run this short");
    else if (e->has_interval && e->unit_count < sampler->units_trusted)
        warn(warnings, "only %zu unit%s measured; an interval needs about %zu to be trusted",
             e->unit_count, e->unit_count == 1 ? " was" : "s were", sampler->units_trusted);
}

/* How much of a timer's wait is left over depends on the estimated time before it. With an
 * accelerator the sleep is that of launches and copies, whose length is known. */
static void warn_of_sleep(const struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    double asleep = (double)(sampler->slept + sampler->stalled) / estimator_value(e, "sim_cycle");
    if (e->unit_count > 0 && asleep > SLEEP_NEGLIGIBLE && !sampler->policy->takes_accelerator)
        warn(sampler->sim->launch.warnings,
             "all threads wait for a timer in %.0f%% of the run time, and the interval allows for "
             "no "
             "error in that part; check with -validate",
             100 * asleep);
}

static void warn_of_hidden_waits(const struct sampler *sampler)
{
    const struct sim *sim = sampler->sim;
    if (sampler->estimator->unit_count > 0 &&
        sim->hidden_waits > sim->trials / HIDDEN_WAITS_NEGLIGIBLE)
        warn(sim->launch.warnings,
             "threads wait busily in code that also does work, so their waiting passes for work, "
             "and the run time may be off by more than any interval says; check with -validate");
}

/* In a mix, what becomes of a program after its window depends on the others, and does not count.
 */
static struct program_result result_of(const struct sim *sim, unsigned program)
{
    struct program_result result = program_result_of(sim->processes[program]);
    if (sim_is_mix(sim) && !smp_window(sim, program).ended)
        return (struct program_result){.argv = result.argv, .fate = FATE_NEVER_EXITED};
    return result;
}

/* On a chip, a race in the program or a file that has changed can lead a later pass astray. */
static void warn_of_other_ending(const struct sampler *sampler)
{
    const struct sim *sim = sampler->sim;
    for (unsigned i = 0; sim->chip && i < sim->programs && !sim_interrupted(sim); i++) {
        struct program_result now = result_of(sim, i);
        if (now.fate != FATE_NEVER_EXITED && now.exit_status != sampler->programs[i].exit_status)
            warn(sim->launch.warnings,
                 "in a later pass the program ended with status %d, not %d, so the results may be "
                 "wrong; it depends on its threads' timing, or its files have changed",
                 now.exit_status, sampler->programs[i].exit_status);
    }
}

/* Running */

static void note_idle_time(struct sampler *sampler)
{
    if (!sampler->estimates_sleep)
        sampler->slept = sampler->sim->elapsed.slept;
    sampler->stalled = sampler->sim->stalled;
}

/* Later passes may stop anywhere, so the first one speaks for the programs. */
static void end_first_pass(void *self)
{
    struct sampler *sampler = self;
    struct sim *sim = sampler->sim;
    sim_warn_of_short_run(sim);
    process_add_stats(sim->process, sim->stats);
    for (size_t i = 1; sim->machines && i < sim->machines->count; i++)
        process_add_stats(sim->process, sim->machines->instance[i].machine->stats);
    for (unsigned i = 0; i < sim->programs; i++)
        sampler->programs[i] = result_of(sim, i);
    sampler->processes = process_rows_create(sim);
    note_idle_time(sampler);
}

/* On a chip, how long all threads wait for a timer depends on how fast they got there, which a
 * first pass with no detail in it does not know. So there the last pass runs to its end too. */
static void finish_last_pass(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    while (!sim->length_known || (sim->chip && sim_running(sim)))
        sim_run(sim, LEVEL_FAST, TO_THE_END);
    if (!sim_interrupted(sim))
        note_idle_time(sampler);
    warn_of_other_ending(sampler);
}

static void conclude(struct sampler *sampler)
{
    if (sampler->slept > 0)
        estimator_add_exact(sampler->estimator, smp_measure_sleep(sampler->sim, sampler->slept));
    if (sampler->stalled > 0)
        estimator_add_exact(sampler->estimator, smp_measure_stall(sampler->sim, sampler->stalled));
    estimator_conclude(sampler->estimator, length_so_far(sampler));
}

/* Returns the estimator of the pass in full detail. */
static struct estimator *validate(const struct sampler *sampler, struct results *results,
                                  double seconds_sampled)
{
    struct sim *sim = sampler->sim;
    struct sampler whole = {.sim = sim, .estimator = new_estimator(sim)};
    double start = host_seconds();
    sampler_measure_all(&whole);
    note_idle_time(&whole);
    conclude(&whole);
    const struct estimator *truth = whole.estimator;
    results->validation = (struct validation){
        .done = truth->exact_length > 0 && !isnan(estimator_value(truth, "sim_CPI")),
        .true_cpi = estimator_value(truth, "sim_CPI"),
        .true_cycles = estimator_value(truth, "sim_cycle"),
        .seconds_sampled = seconds_sampled,
        .seconds_detailed = host_seconds() - start,
    };
    warn_of_other_ending(sampler);
    return whole.estimator;
}

static uint64_t instructions_measured(const struct sampler *sampler)
{
    const struct sim *sim = sampler->sim;
    if (!sim_is_mix(sim))
        return sim->length.insns;
    uint64_t sum = 0;
    for (unsigned i = 0; i < sim->programs; i++)
        sum += (uint64_t)stats_now(sim->stats, SPRINTF("program%u.instructions", i));
    return sum;
}

static struct results gather_results(const struct sampler *sampler, double seconds)
{
    const struct sim *sim = sampler->sim;
    struct results results = results_create(sim->stats, sampler->estimator, sampler->programs,
                                            sim->programs, instructions_measured(sampler), seconds);
    results.regions = sim->regions;
    results.sampling = (struct sampling){
        .policy = sampler->policy->name,
        .method = sampler->method,
        .policy_lines = sampler->policy_lines,
        .passes = sim->passes,
        .warmed = sim->executed[LEVEL_WARM],
        .detailed = sim->executed[LEVEL_DETAIL],
        .warmup = option_count(sampler->options, "warmup") ? sim->warmup : NULL,
        .cores = sim->chip ? sim->cores : 0,
        .slept = sampler->slept,
    };
    if (sim_is_mix(sim))
        mix_estimate_programs(sampler, &results);
    if (sim_is_mix(sim) && !sampler->is_alone)
        mix_estimate_speedups(sampler, &results);
    return results;
}

/* The cycles for which the cores had a thread. */
static double busy_cycles(const struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    double cores =
        sampler->sim->chip ? sampler->sim->cores * (1 - estimator_value(e, "time.idle")) : 1;
    return cores * estimator_value(e, "sim_cycle");
}

/* All that follows the policy's run. */
static struct results evaluate(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    conclude(sampler);
    if (sim_is_mix(sim))
        mix_conclude(sampler);
    warn_of_few_units(sampler);
    warn_of_hidden_waits(sampler);
    warn_of_sleep(sampler);
    backlog_check(sampler->estimator, sim->machines, sim->launch.warnings);
    sampler_warn_of_learning(sampler);
    if (sim->machines)
        comparison_declare(sim->machines->instance[0].machine->stats, sim->machines->count);
    double seconds = host_seconds() - sampler->began_at;
    struct results results = gather_results(sampler, seconds);
    if (sampler->processes.count > 0)
        process_rows_estimate(sampler->processes, sampler->estimator, busy_cycles(sampler));
    results.processes = sampler->processes;
    roi_stats_evaluate(sim->regions, sampler->estimator,
                       sampler->slept || sampler->stalled ? sim : NULL);
    struct estimator *truth = NULL;
    if (option_flag(sampler->options, "validate") && !sim_interrupted(sim))
        truth = validate(sampler, &results, seconds);
    if (sim->machines && sim->machines->instance[0].design.label)
        results.comparison =
            comparison_create(&results, sim->machines, results.validation.done ? truth : NULL);
    if (truth)
        estimator_destroy(truth);
    results.partial = sim_interrupted(sim);
    return results;
}

struct results sampler_run(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    sampler->began_at = host_seconds();
    sim->first_pass_ended = (struct callback){end_first_pass, sampler};
    if (sim->process && !sampler->policy->of_saved_run)
        sim_start(sim);
    sampler->cancel = NULL;
    sampler->policy->run(sampler);
    if (!sampler->policy->of_saved_run)
        finish_last_pass(sampler);
    return evaluate(sampler);
}
