#include "tools/threaded.h"

#include <string.h>

#include "probe/progress.h"

void threaded_settle_options(struct options *options)
{
    size_t programs = 1 + option_length(options, "beside");
    if (programs == 1 || option_given(options, "cores"))
        return;
    char cores[32];
    snprintf(cores, sizeof cores, "%u", (unsigned)min_u64(programs, CORES_MAX));
    options_store(options, "cores", 0, cores);
}

void threaded_check_options(const struct options *options)
{
    FOR_EACH_PLUGIN (probe, probe) {
        const char *needy = (*probe)->needs_detail ? (*probe)->needs_detail(options) : NULL;
        if (needy)
            smp_refuse_option(options, needy);
        for (const struct option *o = (*probe)->options; o && o->name; o++)
            if (strcmp(o->name, "progress") != 0)
                smp_refuse_option(options, o->name);
    }
}

struct progress_line {
    const struct smp_sampler *sampler;
    struct meter *meter;
};

static void show_progress(void *self)
{
    const struct progress_line *line = self;
    const struct smp *smp = line->sampler->smp;
    struct gauge gauge = {smp->passes, 0, smp_process(smp, 0), line->sampler->estimator};
    for (unsigned core = 0; core < smp->cores; core++)
        gauge.icount += smp->core[core].insns;
    meter_tick(line->meter, &gauge);
}

struct results threaded_sample(const struct job *job, struct smp_sampler *sampler)
{
    struct progress_line line = {sampler, meter_open(job->options)};
    sampler->smp->tick = (struct callback){show_progress, &line};
    struct results results = smp_sampler_run(sampler);
    sampler->smp->tick = (struct callback){0};
    meter_close(line.meter);
    return results;
}

int threaded_run(struct job *job)
{
    threaded_check_options(job->options);
    struct smp_sampler sampler = smp_sampler_open(job->options, &job->launch);
    int status = 0;
    if (job_begin(job)) {
        struct results results = threaded_sample(job, &sampler);
        status = job_end(job, &results);
    }
    smp_sampler_close(&sampler);
    return status;
}
