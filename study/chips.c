#include "study/chips.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/ranking.h"
#include "sim/smp/clock.h"
#include "study/reruns.h"
#include "tools/threaded.h"
#include "util/alloc.h"
#include "util/host/host.h"

static void check_chip(const struct options *options)
{
    size_t programs = 1 + option_length(options, "beside");
    if (option_count(options, "cores") < programs)
        fatal("%zu programs need a core each, and a design has fewer; raise its -cores", programs);
    free(clock_schedule_read(options).change);
    chip_destroy(chip_create(options, 1));
}

void chips_check(const struct design *design, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        threaded_check_options(design[i].options);
        smp_sampler_check_options(design[i].options);
        check_chip(design[i].options);
    }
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

static int compare_with_the_rest(struct job *job, struct smp_sampler *sampler,
                                 struct results *first, double start)
{
    struct separate_run *run = xcalloc(job->design_count, sizeof *run);
    run[0] = separate_run_of(first);
    reruns_make(sampler, job->design, run, job->design_count);
    first->partial = smp_interrupted(sampler->smp);
    for (size_t i = 1; i < job->design_count; i++)
        if (run[i].comparable)
            check_ending(job, run, i);
    first->comparison =
        comparison_of_runs(first, job->design, run, job->design_count, host_seconds() - start);
    int status = job_end(job, first);
    for (size_t i = 1; i < job->design_count; i++)
        stats_destroy(run[i].stats);
    free(run);
    return status;
}

int chips_run(struct job *job)
{
    chips_check(job->design, job->design_count);
    job->launch.replayable |= job->design_count > 1;
    struct smp_sampler sampler = smp_sampler_open(job->options, &job->launch);
    ranking_prepare(sampler.smp->stats, job->options);
    /* The target is for a speed-up, in which two errors meet. */
    if (job->design_count > 1)
        sampler.target *= M_SQRT1_2;
    int status = 0;
    if (job_begin(job)) {
        double start = host_seconds();
        struct results first = threaded_sample(job, &sampler);
        status = first.partial ? job_end(job, &first)
                               : compare_with_the_rest(job, &sampler, &first, start);
    }
    smp_sampler_close(&sampler);
    return status;
}
