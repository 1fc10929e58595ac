#include "sample/policy.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>

#include "estimate/comparison.h"
#include "estimate/pairs.h"
#include "estimate/store-backlog.h"
#include "estimate/wrong-path-bias.h"
#include "options/needs.h"
#include "sample/policy-multicore.h"
#include "sample/warmup.h"
#include "sim/roi-stats.h"
#include "util/alloc.h"
#include "util/host/host.h"

enum {
    POLICIES_MAX = 64,
};

static char *needs_free_period(const struct options *options, const struct need *need)
{
    (void)need;
    bool fixed = list_has("smarts", option_text(options, "sample")) &&
                 option_count(options, "smarts:period") > 0;
    return fixed ? xstrdup("when -smarts:period is given") : NULL;
}

static const struct option OPTIONS[] = {
    {.name = "sample",
     .kind = OPTION_TEXT,
     .initial = "auto",
     .help = "sampling policy: none measures everything; the others are listed below"},
    {.name = "sample:error",
     .kind = OPTION_PERCENT,
     .initial = "1",
     .help = "half-width of the interval wanted on CPI or speed-up, in percent",
     .min = 0.001,
     .max = 100,
     .tentative = true,
     .needs = {NEEDS_OTHER_VALUE(
                   "sample",
                   "none statistical simpoint simpoint-online trs looppoint viper pacsim"),
               {.unmet = needs_free_period}}},
    {.name = "sample:confidence",
     .kind = OPTION_PERCENT,
     .initial = "95",
     .help = "confidence of every interval, in percent",
     .min = 50,
     .max = 99.9999,
     .needs = {NEEDS_OTHER_VALUE("sample", "none statistical simpoint")}},
    {.name = "validate",
     .kind = OPTION_FLAG,
     .help = "also simulate everything in detail, and print the real error and speed-up"},
    {.name = "j",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "host cores to use, which never changes a result; 0 takes all that it may run on",
     .max = 4096,
     .transient = true},
    {0},
};

void policy_declare_options(struct options *options)
{
    options_declare(options, "Sampling", OPTIONS);
    warmup_declare_options(options);
    FOR_EACH_PLUGIN (policy, policy)
        options_declare_needing(options, (*policy)->heading, (*policy)->options,
                                (struct need)NEEDS_VALUE("sample", (*policy)->name));
}

static const struct policy *chosen_policy(const struct options *options)
{
    const struct policy *policies[POLICIES_MAX] = {0};
    const char *names[POLICIES_MAX + 1] = {0};
    size_t count = 0;
    FOR_EACH_PLUGIN (policy, policy) {
        policies[count] = *policy;
        names[count++] = (*policy)->name;
    }
    /* These never get here, but a misspelling of one does. */
    FOR_EACH_PLUGIN (smp_policy, policy)
        if (smp_policy_is_threaded_only(*policy))
            names[count++] = (*policy)->name;
    return policies[option_choice(options, "sample", names)];
}

static struct estimator *new_estimator(const struct sim *sim)
{
    return estimator_create(sim->stats, option_real(sim->options, "sample:confidence") / 100);
}

void refuse_chip_options(const struct options *options)
{
    if (!option_exists(options, "cores"))
        return;
    const char *name = option_changed(options, "turn:fast")   ? "turn:fast"
                       : option_changed(options, "turn:warm") ? "turn:warm"
                                                              : chip_changed_option(options);
    if (name)
        fatal("-%s is for several cores; add -cores N, or leave it out", name);
}

void sampler_check_options(const struct options *options)
{
    if (smp_wanted(options)) {
        smp_sampler_check_options(options);
        return;
    }
    refuse_chip_options(options);
    chosen_policy(options);
    warmup_chosen(options, (struct warmup_plan){0});
    engine_chosen(options);
}

struct sampler sampler_open(const struct options *options, const struct launch *launch)
{
    return sampler_open_study(&(struct design){.options = options}, 1, launch);
}

struct sampler sampler_open_study(const struct design *design, size_t count,
                                  const struct launch *launch)
{
    const struct options *options = design[0].options;
    if (smp_wanted(options))
        fatal("this kind of study follows a single core, so it cannot go with %s; make separate "
              "runs, or a batch",
              smp_reason(options));
    sampler_check_options(options);
    const struct policy *policy = chosen_policy(options);
    struct launch journaled = *launch;
    journaled.replayable |= !policy->one_pass || option_flag(options, "validate");
    return sampler_open_on(sim_create(design, count, &journaled));
}

struct sampler sampler_open_on(struct sim *sim)
{
    const struct options *options = sim->options;
    const struct policy *policy = chosen_policy(options);
    struct sampler sampler = {
        .options = options, .sim = sim, .target = option_real(options, "sample:error") / 100};
    sampler.estimator = new_estimator(sampler.sim);
    sampler.estimator->wrong_path_bias = wrong_path_bias(&sampler.sim->machines->member[0]);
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
}

static uint64_t length_so_far(const struct sim *sim)
{
    return sim->length_known ? sim->limit : sim->position;
}

struct estimate sampler_goal(struct sampler *sampler)
{
    estimator_conclude(sampler->estimator, length_so_far(sampler->sim));
    const struct machine_set *machines = sampler->sim->machines;
    if (machines->count > 1)
        return pairs_speedup(sampler->estimator, machines,
                             pairs_least_certain(sampler->estimator, machines));
    return estimator_estimate(sampler->estimator, stats_find(sampler->sim->stats, "sim_CPI"));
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
    size_t row_bytes = sampler->sim->stats->counter_count * sizeof *sampler->estimator->row;
    return fmin(units, ROW_BYTES_MAX / (double)row_bytes);
}

double sampler_amount(const struct sampler *sampler, const char *option, double share)
{
    bool less = sampler->sim->machines->count > 1 && !option_given(sampler->options, option);
    return option_real(sampler->options, option) * (less ? share : 1);
}

void sampler_describe(struct sampler *sampler, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    free(sampler->method);
    sampler->method = xvprintf(format, args);
    va_end(args);
}

static bool is_exact(const struct sampler *sampler)
{
    return sampler->estimator->exact_length == length_so_far(sampler->sim);
}

void sampler_check_target(struct sampler *sampler, const char *advice)
{
    double error = estimate_error(sampler_goal(sampler));
    if (error > sampler->target && isfinite(error) && !sim_interrupted(sampler->sim))
        warn(sampler->sim->launch.warnings, "the interval is +-%.2f%%, short of the %g%% asked; %s",
             100 * error, 100 * sampler->target, advice);
}

void sampler_measure_all(struct sampler *sampler)
{
    sim_restart(sampler->sim);
    struct measurement all = sim_measure(sampler->sim, TO_THE_END);
    if (all.length < sampler->sim->limit)
        return;
    estimator_drop_units(sampler->estimator);
    estimator_drop_exact(sampler->estimator);
    estimator_add_exact(sampler->estimator, all);
}

void sampler_warn_of_short_run(const struct sim *sim)
{
    uint64_t wanted = option_count(sim->options, "max:inst");
    if (process_running(sim->process) || sim_interrupted(sim))
        return;
    if (sim->limit == 0 &&
        (option_count(sim->options, "fastfwd") > 0 || option_count(sim->options, "warmup") > 0))
        warn(sim->launch.warnings,
             "the program ended after %" PRIu64 " instructions, before measurement began; "
             "lower -fastfwd or -warmup",
             sim->process->icount);
    else if (sim->limit < wanted)
        warn(sim->launch.warnings,
             "the program ended early: %" PRIu64 " of the %" PRIu64 " instructions were measured",
             sim->limit, wanted);
}

/* Later passes may stop anywhere, so the first one speaks for the program. */
static void end_first_pass(void *self)
{
    struct sampler *sampler = self;
    struct sim *sim = sampler->sim;
    sampler_warn_of_short_run(sim);
    for (size_t i = 0; i < sim->machines->count; i++)
        process_add_stats(sim->process, sim->machines->member[i].machine->stats);
    sampler->exit_status = process_status(sim->process);
    sampler->fate = fate_of(sim->process);
}

static void warn_of_few_units(const struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    struct warnings *warnings = sampler->sim->launch.warnings;
    if (is_exact(sampler))
        return;
    if (e->unit_count == 0)
        warn(warnings, "no unit was sampled, so the results do not describe the whole run%s",
             sim_interrupted(sampler->sim) ? "" : "; use -sample none for a run this short");
    else if (e->has_interval && e->unit_count < UNITS_TRUSTED)
        warn(warnings, "only %zu units were measured; an interval needs about %d to be trusted",
             e->unit_count, UNITS_TRUSTED);
}

/* Returns the estimator of the pass in full detail. */
static struct estimator *validate(struct sampler *sampler, struct results *results,
                                  double seconds_sampled)
{
    struct sampler whole = {.sim = sampler->sim, .estimator = new_estimator(sampler->sim)};
    double start = host_seconds();
    sampler_measure_all(&whole);
    estimator_conclude(whole.estimator, whole.sim->limit);
    double truth = stat_value(stats_find(whole.sim->stats, "sim_CPI"), whole.estimator->total);
    results->validation = (struct validation){
        .done = is_exact(&whole) && !isnan(truth),
        .true_cpi = truth,
        .error = results_find(results, "sim_CPI").value / truth - 1,
        .seconds_sampled = seconds_sampled,
        .seconds_detailed = host_seconds() - start,
    };
    return whole.estimator;
}

struct results sampler_run(struct sampler *sampler)
{
    const struct policy *policy = chosen_policy(sampler->options);
    struct sim *sim = sampler->sim;
    double start = host_seconds();
    sim->first_pass_ended = (struct callback){end_first_pass, sampler};
    sim_start(sim);
    sampler->cancel = NULL;
    policy->run(sampler);
    sim_run(sim, LEVEL_FAST, sim->length_known ? 0 : TO_THE_END);
    estimator_conclude(sampler->estimator, sim->limit);
    warn_of_few_units(sampler);
    backlog_check_machine_set(sampler->estimator, sim->machines, sim->launch.warnings);

    struct results results = {
        .stats = sim->stats,
        .regions = sim->regions,
        .exit_status = sampler->exit_status,
        .fate = sampler->fate,
        .policy = policy->name,
        .method = sampler->method,
        .estimator = sampler->estimator,
        .passes = sim->passes,
        .warmup = option_count(sampler->options, "warmup") ? sim->warmup : NULL,
    };
    for (int level = 0; level < LEVEL_COUNT; level++)
        results.work[level] = sim->work[level];
    double seconds = host_seconds() - start;
    comparison_declare(sim->machines);
    results_evaluate(&results, sim->limit, seconds);
    regions_evaluate(sim->regions, sampler->estimator, NULL);
    struct estimator *truth = NULL;
    if (option_flag(sampler->options, "validate") && !sim_interrupted(sim))
        truth = validate(sampler, &results, seconds);
    if (sim->machines->member[0].design.label)
        results.comparison =
            comparison_create(&results, sim->machines, results.validation.done ? truth : NULL);
    if (truth)
        estimator_destroy(truth);
    results.partial = sim_interrupted(sim);
    return results;
}
