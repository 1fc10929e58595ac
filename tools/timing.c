/* The tools with a pipeline: sim-sample, and sim-outorder, which samples only if asked. */
#include <strings.h>

#include "options/needs.h"
#include "os/roi/roi.h"
#include "sample/policy.h"
#include "sim/smp/smp.h"
#include "tools/tool.h"
#include "util/alloc.h"

static void declare_sample(struct options *options)
{
    presets_declare_options(options);
    machine_declare_options(options);
    smp_declare_options(options);
    policy_declare_options(options);
    FOR_EACH_PLUGIN (probe, probe)
        options_declare(options, (*probe)->heading, (*probe)->options, ABOUT_STUDY);
    /* Where SimpleScalar lists them. */
    options_move(options, "ptrace", "fastfwd");
    options_move(options, "pcstat", "res:fpmult");
}

/* -beside brings the cores that it needs, unless -cores is given. */
static void settle_cores(struct options *options)
{
    size_t programs = 1 + option_length(options, "beside");
    if (programs == 1 || option_given(options, "cores"))
        return;
    options_store(options, "cores", 0, SPRINTF("%u", (unsigned)min_u64(programs, CORES_MAX)));
}

static void settle_sampling(struct options *options)
{
    settle_cores(options);
    bool needs_detail =
        option_requiring(options, RUN_FULL_DETAIL) || timebase_cycles_asked(options);
    if (needs_detail && !option_given(options, "sample"))
        options_set_default(options, "sample", "none");
    else if (has_accelerator(options) && list_has("auto", option_text(options, "sample")))
        options_set_default(options, "sample", "xpu");
}

static void declare_outorder(struct options *options)
{
    declare_sample(options);
    options_set_default(options, "sample", "none");
}

struct open_probe {
    const struct probe *probe;
    void *state;
};

static int run_timing(struct job *job)
{
    const struct design *design = job->design ?: &(struct design){.options = job->options};
    size_t designs = max_u64(job->design_count, 1);
    job->launch.in_full_detail =
        !job->policy && strcasecmp(option_text(job->options, "sample"), "none") == 0;
    FOR_EACH_PLUGIN (probe, probe)
        job->launch.replayable |= (*probe)->replays && (*probe)->replays(job->options);
    struct sampler sampler = sampler_open(design, designs, &job->launch, job->policy);
    /* A look-ahead replaces the process, of which a probe that follows every instruction takes
     * hold. */
    bool begins_early = option_requiring(job->options, RUN_FULL_DETAIL) &&
                        roi_looks_ahead(sampler.sim->process->roi);
    bool ran = begins_early && job_begin(job);
    if (ran)
        sim_look_ahead(sampler.sim);
    AUTO_FREE struct open_probe *open = NULL;
    size_t count = 0;
    FOR_EACH_PLUGIN (probe, probe)
        *APPEND(open, count) = (struct open_probe){*probe, (*probe)->open(job, &sampler)};

    if (!begins_early)
        ran = job_begin(job);
    struct results results = ran ? sampler_run(&sampler) : (struct results){0};
    for (size_t i = 0; i < count; i++)
        if (open[i].state)
            open[i].probe->close(open[i].state, ran ? &results : NULL);
    int status = !ran          ? 0
                 : job->finish ? job->finish(job, &sampler, &results)
                               : job_end(job, &results);
    sampler_close(&sampler);
    return status;
}

static const struct tool sim_sample = {
    .name = "sim-sample",
    .purpose = "Estimates a RISC-V Linux program's CPI on a modelled processor, by sampling.",
    .has_studies = true,
    .declare_options = declare_sample,
    .settle_options = settle_sampling,
    .run = run_timing,
};
PLUGIN(tool, sim_sample);

static const struct tool sim_outorder = {
    .name = "sim-outorder",
    .purpose = "Runs a RISC-V Linux program on an out-of-order pipeline, cycle by cycle.",
    .mode = "performance simulation",
    .has_studies = true,
    .declare_options = declare_outorder,
    .settle_options = settle_cores,
    .run = run_timing,
};
PLUGIN(tool, sim_outorder);
