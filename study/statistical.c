/* -statistical:read on one machine: a run with no program. */
#include "sample/synthetic/statistical.h"

#include <stdlib.h>
#include <strings.h>

#include "options/needs.h"
#include "sample/policy.h"
#include "tools/tool.h"
#include "util/host/host.h"

static const struct option NO_OPTIONS[] = {{0}};

static bool wanted(const struct options *options)
{
    return option_text(options, "statistical:read") != NULL;
}

static void check_options(const struct job *job)
{
    const struct options *options = job->options;
    const char *policy = option_text(options, "sample");
    sampler_check_options(options);
    if (option_changed(options, "sample") && strcasecmp(policy, "statistical") != 0)
        fatal("-statistical:read is for -sample statistical, not %s; drop one of the two", policy);
    if (job->launch.argv[0])
        fatal("-statistical:read needs no program, but '%s' follows the options; drop one of the "
              "two",
              job->launch.argv[0]);
    FOR_EACH_PLUGIN (probe, probe)
        if ((*probe)->needs_detail && (*probe)->needs_detail(options))
            fatal("-%s follows a program's own instructions, which a profile has lost; drop it",
                  (*probe)->needs_detail(options));
    statistical_check_options(options, false);
}

static int report_estimate(struct job *job, const struct sfg *sfg, struct machine *machine)
{
    double start = host_seconds();
    sfg_add_facts(sfg, machine->stats);
    struct estimator *estimator =
        estimator_create(machine->stats, option_real(job->options, "sample:confidence") / 100);
    struct results results = {
        .stats = machine->stats, .policy = "statistical", .estimator = estimator, .passes = 1};
    char *method = statistical_estimate(sfg, job->options, job->launch.seed, machine, estimator,
                                        &results.work[LEVEL_DETAIL]);
    results.method = method;
    estimator_conclude(estimator, sfg_length(sfg));
    results_evaluate(&results, sfg_length(sfg), host_seconds() - start);
    job->report.argv = sfg_command(sfg);
    int status = job_end(job, &results);
    estimator_destroy(estimator);
    free(method);
    return status;
}

static int run(struct job *job)
{
    check_options(job);
    struct machine *machine = machine_create(job->options, job->launch.seed);
    struct sfg *sfg = sfg_read(option_text(job->options, "statistical:read"));
    sfg_check_tables(sfg, job->options);
    sfg_warn_of_delay(sfg, job->options, machine, job->launch.warnings);
    statistical_warn_of_stores(job->options, job->launch.warnings);
    int status = job_begin(job) ? report_estimate(job, sfg, machine) : 0;
    sfg_destroy(sfg);
    machine_destroy(machine);
    return status;
}

static char *unmet_need(const struct options *options, const char *name, const char **part)
{
    return option_unmet_need_if(options, "sample", "statistical", name, part);
}

/* Of the lowest rank, as a comparison of designs reads the profile for itself. */
static const struct study saved_profile = {
    .heading = "Statistical simulation (-sample statistical)",
    .options = NO_OPTIONS,
    .wanted = wanted,
    .unmet_need = unmet_need,
    .run = run,
};
PLUGIN(study, saved_profile);
