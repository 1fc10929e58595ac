/* -statistical:read on one machine: a run with no program. */
#include "sample/synthetic/statistical.h"

#include <stdlib.h>

#include "sample/policy.h"
#include "tools/tool.h"
#include "util/host/host.h"

static const struct option NO_OPTIONS[] = {{0}};

static bool wanted(const struct options *options)
{
    return option_text(options, "statistical:read") != NULL;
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
    sampler_check_options(job->options, false);
    statistical_check_options(job->options);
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

/* Of the lowest rank, as a comparison of designs reads the profile for itself. */
static const struct study saved_profile = {
    .heading = "Statistical simulation (-sample statistical)",
    .options = NO_OPTIONS,
    .wanted = wanted,
    .policy = "statistical",
    .run = run,
};
PLUGIN(study, saved_profile);
