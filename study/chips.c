#include "study/chips.h"

#include <stdlib.h>

#include "sim/smp/clock.h"
#include "study/reruns.h"
#include "util/alloc.h"
#include "util/host/host.h"

void chips_check(const struct options *options)
{
    size_t programs = 1 + option_length(options, "beside");
    if (option_count(options, "cores") < programs)
        fatal("%zu programs need a core each, and a design has fewer; raise its -cores", programs);
    free(clock_schedule_read(options).change);
    chip_destroy(chip_create(options, 1));
}

/* A design on which the program failed would otherwise look like the fastest. */
static void check_ending(const struct job *job, struct separate_run *run, size_t design)
{
    if (run[design].exit_status == run[0].exit_status)
        return;
    warn(job->launch.warnings,
         "on design %zu (%s) the program ended with status %d, not %d, so it is not compared; run "
         "that design alone to see why",
         design + 1, job->design[design].label, run[design].exit_status, run[0].exit_status);
    run[design].comparable = false;
}

int chips_finish(struct job *job, struct sampler *sampler, struct results *first)
{
    if (first->partial)
        return job_end(job, first);
    struct separate_run *run = xcalloc(job->design_count, sizeof *run);
    run[0] = separate_run_of(first);
    reruns_make(sampler, job->design, run, job->design_count);
    first->partial = sim_interrupted(sampler->sim);
    for (size_t i = 1; i < job->design_count; i++)
        if (run[i].comparable)
            check_ending(job, run, i);
    first->comparison = comparison_of_runs(first, job->design, run, job->design_count,
                                           host_seconds() - sampler->began_at);
    int status = job_end(job, first);
    for (size_t i = 1; i < job->design_count; i++)
        stats_destroy(run[i].stats);
    free(run);
    return status;
}
