/* sim-cache and sim-bpred: the warm level, with only the caches or only the predictor. */
#include "probe/stepper/stepper.h"
#include "tools/functional.h"
#include "tools/watch.h"

static void declare_cache(struct options *options)
{
    static const struct option page_options[] = {STEPPER_RANGE_OPTION, {0}};
    presets_declare_options(options);
    hierarchy_declare_untimed_options(options);
    options_declare(options, "The page", page_options, ABOUT_STUDY);
    watch_declare_pcstat(options);
}

static int run_cache(struct job *job)
{
    struct srams *srams = srams_create();
    struct hierarchy *hierarchy = hierarchy_create(job->options, srams, job->launch.seed, NULL);
    struct functional run;
    job->launch.tracks_pages = mmu_needs_page_states(job->options);
    functional_open(&run, job);
    run.warmer.hierarchy = hierarchy;
    hierarchy_register_stats(hierarchy, run.stats, false);
    int status = functional_finish(&run);
    srams_destroy(srams);
    return status;
}

static const struct tool sim_cache = {
    .name = "sim-cache",
    .purpose = "Runs a RISC-V Linux program through caches and TLBs, without time.",
    .mode = "functional simulation w/ caches",
    .declare_options = declare_cache,
    .run = run_cache,
};
PLUGIN(tool, sim_cache);

static void declare_bpred(struct options *options)
{
    presets_declare_options(options);
    bpred_declare_options(options);
    watch_declare_pcstat(options);
}

static int run_bpred(struct job *job)
{
    struct srams *srams = srams_create();
    struct bpred *bpred = bpred_create(job->options, srams, 1);
    if (bpred_is_perfect(bpred))
        fatal("-bpred perfect has no misses to count; choose another, or use sim-outorder");
    struct functional run;
    functional_open(&run, job);
    run.warmer.bpred = bpred;
    run.omits_image = true;
    stats_counter(run.stats, "sim_num_branches", "branches and jumps executed",
                  &run.warmer.branches);
    stats_formula(run.stats, "sim_IPB", "instructions per branch", FORMAT_REAL,
                  SUM(&run.warmer.insns), SUM(&run.warmer.branches));
    bpred_register_stats(bpred, run.stats);
    int status = functional_finish(&run);
    srams_destroy(srams);
    return status;
}

static const struct tool sim_bpred = {
    .name = "sim-bpred",
    .purpose = "Runs a RISC-V Linux program through a branch predictor, without time.",
    .mode = "functional simulation w/ predictors",
    .declare_options = declare_bpred,
    .run = run_bpred,
};
PLUGIN(tool, sim_bpred);
