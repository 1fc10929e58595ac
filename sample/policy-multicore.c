#include "sample/policy-multicore.h"

#include <inttypes.h>
#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#include "estimate/store-backlog.h"
#include "options/needs.h"
#include "os/roi/roi.h"
#include "sample/policy.h"
#include "sim/roi-stats.h"
#include "util/alloc.h"
#include "util/host/host.h"

enum {
    POLICIES_MAX = 64,
    CALLING_WAITS_NEGLIGIBLE = 2000, /* one instruction in this many; the callee runs many more */
};

/* Options */

static bool has_single_form(const char *name)
{
    FOR_EACH_PLUGIN (policy, policy)
        if (strcasecmp((*policy)->name, name) == 0)
            return true;
    return false;
}

bool smp_policy_is_threaded_only(const struct smp_policy *policy)
{
    return !has_single_form(policy->name);
}

static const struct smp_policy *find_policy(const char *name)
{
    FOR_EACH_PLUGIN (smp_policy, policy)
        if (strcasecmp((*policy)->name, name) == 0)
            return *policy;
    return NULL;
}

const char *smp_reason(const struct options *options)
{
    if (!option_exists(options, "cores"))
        return NULL;
    const char *policy = option_text(options, "sample");
    return option_length(options, "beside")                  ? "-beside"
           : option_count(options, "cores") > 1              ? "-cores"
           : option_text(options, "clock:schedule")          ? "-clock:schedule"
           : find_policy(policy) && !has_single_form(policy) ? "a policy for threads"
                                                             : NULL;
}

bool smp_wanted(const struct options *options)
{
    return smp_reason(options) != NULL;
}

static const struct smp_policy *chosen_policy(const struct options *options)
{
    const char *names[POLICIES_MAX + 1] = {0}, *name = option_text(options, "sample");
    char list[POLICIES_MAX * 16] = "";
    size_t count = 0;
    FOR_EACH_PLUGIN (smp_policy, policy) {
        size_t used = strlen(list);
        snprintf(list + used, sizeof list - used, "%s%s", count ? ", " : "", (*policy)->name);
        names[count++] = (*policy)->name;
    }
    if (!find_policy(name) && has_single_form(name))
        fatal("-sample %s follows one stream of instructions, so it cannot go with %s; use one of "
              "%s",
              name, smp_reason(options) ? smp_reason(options) : "-cores", list);
    return find_policy(names[option_choice(options, "sample", names)]);
}

void smp_refuse_option(const struct options *options, const char *name)
{
    if (option_changed(options, name))
        fatal("-%s is for a single core, so it cannot go with %s; leave out one of the two", name,
              smp_reason(options) ? smp_reason(options) : "-cores");
}

void smp_sampler_check_options(const struct options *options)
{
    static const char *const single[] = {"warm",        "warm:threshold", "warm:limit",
                                         "warm:events", "eio:write",      "chkpt",
                                         "chkpt:write", "chkpt:at"};
    chosen_policy(options);
    engine_chosen(options);
    for (size_t i = 0; i < COUNT_OF(single); i++)
        smp_refuse_option(options, single[i]);
    FOR_EACH_PLUGIN (policy, policy)
        for (const struct option *o = (*policy)->options; o && o->name; o++)
            smp_refuse_option(options, o->name);
    if (option_length(options, "beside") &&
        (option_flag(options, "roi") || option_text(options, "roi:function")))
        fatal("regions belong to one program, so -roi cannot go with -beside; choose the part with "
              "-fastfwd and -max:inst");
}

static bool is_named_for(const struct option *option, const struct smp_policy *policy)
{
    size_t length = strlen(policy->name);
    return strncmp(option->name, policy->name, length) == 0 && option->name[length] == ':';
}

/* need->values names the policy that owns the option. */
static char *needs_policy_on_cores(const struct options *options, const struct need *need)
{
    char *reason = needs_one_of(options, need);
    return reason || smp_wanted(options) ? reason : xstrdup("on one core; add -cores N");
}

static char *needs_policy_of_regions(const struct options *options, const struct need *need)
{
    const struct smp_policy *chosen = find_policy(option_text(options, "sample"));
    return chosen && chosen->of_regions ? NULL : needs_one_of(options, need);
}

/* An option that is not named for its policy is shared among the policies of regions. */
void smp_policy_declare_options(struct options *options)
{
    FOR_EACH_PLUGIN (smp_policy, policy) {
        options_declare(options, (*policy)->heading, (*policy)->options);
        for (const struct option *o = (*policy)->options; o && o->name; o++) {
            struct need need = {.unmet = is_named_for(o, *policy) ? needs_policy_on_cores
                                                                  : needs_policy_of_regions,
                                .option = "sample",
                                .values = (*policy)->name};
            options_require(options, o->name, need);
        }
    }
}

/* Opening and closing */

static struct estimator *new_estimator(const struct smp *smp)
{
    return estimator_create(smp->stats, option_real(smp->options, "sample:confidence") / 100);
}

static struct smp_sampler open_on(struct smp *smp)
{
    struct smp_sampler sampler = {.smp = smp,
                                  .estimator = new_estimator(smp),
                                  .options = smp->options,
                                  .target = option_real(smp->options, "sample:error") / 100};
    const struct smp_policy *policy = chosen_policy(smp->options);
    if (policy->prepare)
        policy->prepare(&sampler);
    return sampler;
}

struct smp_sampler smp_sampler_open(const struct options *options, const struct launch *launch)
{
    smp_sampler_check_options(options);
    struct launch kept = *launch;
    kept.replayable |= !chosen_policy(options)->one_pass || option_flag(options, "validate");
    return open_on(smp_create(options, &kept));
}

struct smp_sampler smp_sampler_open_rerun(const struct options *options, const struct smp *first)
{
    smp_sampler_check_options(options);
    return open_on(smp_create_rerun(options, first));
}

void smp_sampler_close(struct smp_sampler *sampler)
{
    if (sampler->cancel)
        sampler->cancel(sampler->state);
    estimator_destroy(sampler->estimator);
    smp_destroy(sampler->smp);
    free(sampler->method);
    free(sampler->listing);
    free(sampler->programs);
}

void smp_sampler_describe(struct smp_sampler *sampler, const char *format, ...)
{
    va_list args;
    va_start(args, format);
    free(sampler->method);
    sampler->method = xvprintf(format, args);
    va_end(args);
}

void smp_sampler_measure_all(struct smp_sampler *sampler)
{
    estimator_drop_units(sampler->estimator);
    smp_restart(sampler->smp);
    estimator_add_exact(sampler->estimator, smp_measure(sampler->smp, (struct span){0}, NULL));
    sampler->measured_all = !smp_interrupted(sampler->smp);
}

/* Running */

static void warn_of_short_run(const struct smp *smp)
{
    uint64_t wanted = option_count(smp->options, "max:inst");
    bool skips = option_count(smp->options, "fastfwd") || option_count(smp->options, "warmup");
    if (smp_interrupted(smp) || smp_process(smp, 0)->launch.is_rerun)
        return;
    if (smp->length.insns == 0 && skips)
        warn(smp->launch.warnings,
             "the program ended before measurement began; lower -fastfwd or -warmup");
    else if (smp->length.insns < wanted)
        warn(smp->launch.warnings,
             "the program ended early: %" PRIu64 " of the %" PRIu64 " instructions were measured",
             smp->length.insns, wanted);
}

/* Later passes may stop anywhere, so the first one speaks for the programs. */
static void end_first_pass(void *self)
{
    struct smp_sampler *sampler = self;
    struct smp *smp = sampler->smp;
    warn_of_short_run(smp);
    process_add_stats(smp_process(smp, 0), smp->stats);
    sampler->slept = smp->slept;
    sampler->stalled = smp->stalled;
    sampler->programs = xcalloc(smp->programs, sizeof *sampler->programs);
    for (unsigned i = 0; i < smp->programs; i++) {
        const struct process *process = smp_process(smp, i);
        int status = process_status(process);
        sampler->programs[i] = program_result_of(process);
        if (i == 0 || sampler->fate == FATE_EXITED)
            sampler->fate = fate_of(process);
        sampler->exit_status = sampler->exit_status ? sampler->exit_status : status;
    }
}

/* A race in the program, or a file that changed meanwhile, can lead a later pass astray. */
static void check_later_pass(const struct smp_sampler *sampler)
{
    for (unsigned i = 0; i < sampler->smp->programs && !smp_interrupted(sampler->smp); i++) {
        const struct process *process = smp_process(sampler->smp, i);
        if (!process_running(process) && process->exit_status != sampler->programs[i].exit_status)
            warn(sampler->smp->launch.warnings,
                 "in a later pass the program ended with status %d, not %d, so the results may be "
                 "wrong; it depends on its threads' timing, or its files have changed",
                 process->exit_status, sampler->programs[i].exit_status);
    }
}

/* How long every thread waits for a timer depends on how fast the others got there, which a first
 * pass with no detail in it does not know. So the last pass runs to its end, and says. */
static void finish_last_pass(struct smp_sampler *sampler)
{
    struct smp *smp = sampler->smp;
    while (smp_running(smp) || !smp->length_known)
        smp_run(smp, LEVEL_FAST, (struct span){0});
    if (smp_interrupted(smp))
        return;
    sampler->slept = smp->slept;
    sampler->stalled = smp->stalled;
}

static void conclude(struct estimator *estimator, struct smp *smp, uint64_t work, cycle_t slept,
                     cycle_t stalled)
{
    if (slept > 0)
        estimator_add_exact(estimator, smp_measure_sleep(smp, slept));
    if (stalled > 0)
        estimator_add_exact(estimator, smp_measure_stall(smp, stalled));
    estimator_conclude(estimator, max_u64(work, estimator->exact_length));
}

static void warn_of_no_units(const struct smp_sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    if (e->unit_count == 0 && e->exact_length < e->length)
        warn(sampler->smp->launch.warnings,
             "no unit was sampled, so the results do not describe the whole run%s",
             smp_interrupted(sampler->smp) ? "" : "; use -sample none for a run this short");
}

static void warn_of_calling_waits(const struct smp *smp)
{
    uint64_t estimated = smp->executed[LEVEL_FAST] + smp->executed[LEVEL_WARM];
    if (smp->calling_waits > estimated / CALLING_WAITS_NEGLIGIBLE)
        warn(smp->launch.warnings,
             "threads wait in a loop that calls a function of the program's own, which passes for "
             "work, so the run time may be off by more than any interval says; inline that "
             "function, or check with -validate");
}

static void validate(struct smp_sampler *sampler, struct results *results, double seconds_sampled)
{
    struct smp *smp = sampler->smp;
    struct estimator *whole = new_estimator(smp);
    double start = host_seconds();
    smp_restart(smp);
    estimator_add_exact(whole, smp_measure(smp, (struct span){0}, NULL));
    conclude(whole, smp, whole->exact_length, smp->slept, smp->stalled);
    double truth = stat_value(stats_find(smp->stats, "sim_cycle"), whole->total);
    results->validation = (struct validation){
        .done = !smp_interrupted(smp) && whole->exact_length > 0,
        .true_cpi = stat_value(stats_find(smp->stats, "sim_CPI"), whole->total),
        .true_cycles = truth,
        .error = results_find(results, "sim_cycle").value / truth - 1,
        .seconds_sampled = seconds_sampled,
        .seconds_detailed = host_seconds() - start,
    };
    estimator_destroy(whole);
    check_later_pass(sampler);
}

static const uint64_t *growth_in_sleep(void *smp, cycle_t cycles)
{
    return smp_measure_sleep(smp, cycles).counters;
}

static void evaluate_regions(const struct smp_sampler *sampler)
{
    struct sleep_model sleep = {growth_in_sleep, sampler->smp};
    regions_evaluate(sampler->smp->regions, sampler->estimator,
                     sampler->slept || sampler->stalled ? &sleep : NULL);
}

struct results smp_sampler_run(struct smp_sampler *sampler)
{
    const struct smp_policy *policy = chosen_policy(sampler->options);
    struct smp *smp = sampler->smp;
    double start = host_seconds();
    smp->first_pass_ended = (struct callback){end_first_pass, sampler};
    smp_start(smp);
    sampler->cancel = NULL;
    policy->run(sampler);
    finish_last_pass(sampler);
    check_later_pass(sampler);
    /* A pass that was measured whole needs no scaling to the first, which may be a little longer.
     */
    uint64_t work = sampler->measured_all ? sampler->estimator->exact_length : smp->length.work;
    conclude(sampler->estimator, smp, work, sampler->slept, sampler->stalled);
    warn_of_no_units(sampler);
    warn_of_calling_waits(smp);
    backlog_check(sampler->estimator, smp->launch.warnings);

    struct results results = {
        .stats = smp->stats,
        .regions = smp->regions,
        .exit_status = sampler->exit_status,
        .fate = sampler->fate,
        .policy = policy->name,
        .method = sampler->method,
        .estimator = sampler->estimator,
        .passes = smp->passes,
        .warmup = option_count(sampler->options, "warmup") ? smp->warmup : NULL,
        .threaded = {.cores = smp->cores,
                     .instructions = smp->length.insns,
                     .slept = sampler->slept,
                     .program = sampler->programs,
                     .programs = smp->programs,
                     .listing = sampler->listing},
    };
    memcpy(results.work, smp->executed, sizeof results.work);
    double seconds = host_seconds() - start;
    results_evaluate(&results, smp->length.insns, seconds);
    evaluate_regions(sampler);
    if (option_flag(sampler->options, "validate") && !smp_interrupted(smp))
        validate(sampler, &results, seconds);
    results.partial = smp_interrupted(smp);
    return results;
}
