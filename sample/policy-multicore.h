/* Sampling policies for several cores. Each is one file that ends in PLUGIN(smp_policy, ...). */
#ifndef SAMPLE_POLICY_MULTICORE_H
#define SAMPLE_POLICY_MULTICORE_H

#include "estimate/results.h"
#include "sim/smp/smp.h"
#include "util/plugin.h"

struct smp_sampler {
    struct smp *smp;
    struct estimator *estimator; /* its lengths are in work */
    const struct options *options;
    double target; /* -sample:error, as a share */
    void *state;   /* the policy's own, from prepare() */
    /* Optional, from prepare(): frees the state if nothing runs, as under -q. */
    void (*cancel)(void *state);
    char *method;  /* set by smp_sampler_describe() */
    char *listing; /* optional: whole lines to print before that; the sampler frees them */
    bool measured_all;

    /* From the first pass. */
    int exit_status;
    enum fate fate;
    struct program_result *programs;
    cycle_t slept, stalled; /* or from the last, once that has ended */
};

struct smp_policy {
    const char *name;
    const char *heading; /* over its options in --help */
    const struct option *options;
    bool one_pass;   /* it never calls smp_restart() */
    bool of_regions; /* it reads the -regions: options */

    /* Optional. Refuses bad parameters and opens files, before the program runs. */
    void (*prepare)(struct smp_sampler *sampler);
    /* Takes the simulation from the start of the window to its end, and leaves weighted units in
     * the estimator. They are then scaled to the first pass's work, and the last pass's sleep
     * and stalls are added. */
    void (*run)(struct smp_sampler *sampler);
};

DECLARE_PLUGINS(smp_policy);

/* Every policy's parameters. */
void smp_policy_declare_options(struct options *options);
bool smp_policy_is_threaded_only(const struct smp_policy *policy);
/* Whether the options call for this sampler: several cores or programs, a frequency schedule, or
 * a policy that has no form for a single thread. */
bool smp_wanted(const struct options *options);
/* Which of those it is, for messages; or null. */
const char *smp_reason(const struct options *options);
/* Fatal if the user has changed this option, which serves only a single core. */
void smp_refuse_option(const struct options *options, const char *name);
/* Refuses what smp_sampler_open() would refuse of the options that all policies share. */
void smp_sampler_check_options(const struct options *options);

/* Loads the programs, for one design under -sample's policy. */
struct smp_sampler smp_sampler_open(const struct options *options, const struct launch *launch);
/* The same for a further design; see smp_create_rerun(). */
struct smp_sampler smp_sampler_open_rerun(const struct options *options, const struct smp *first);
/* The results point into the simulation, so free them first. */
struct results smp_sampler_run(struct smp_sampler *sampler);
void smp_sampler_close(struct smp_sampler *sampler);

/* For policies. */

/* Drops any units, and runs a further pass in full detail. */
void smp_sampler_measure_all(struct smp_sampler *sampler);

/* Says what was measured, in a sentence for the closing summary. */
void smp_sampler_describe(struct smp_sampler *sampler, const char *format, ...) PRINTF_LIKE(2, 3);

#endif
