/* Sampling policies. Each is one file that ends in PLUGIN(policy, ...). */
#ifndef SAMPLE_POLICY_H
#define SAMPLE_POLICY_H

#include "estimate/results.h"
#include "util/plugin.h"

/* What a policy works with. */
struct sampler {
    struct sim *sim;
    struct estimator *estimator;
    const struct options *options;
    double target; /* -sample:error, as a share */
    void *state;   /* the policy's own, from prepare() */
    /* Optional, from prepare(): frees the state if nothing runs, as under -q. */
    void (*cancel)(void *state);
    int exit_status;
    enum fate fate;
    char *method; /* set by sampler_describe() */
};

struct policy {
    const char *name;
    const char *heading;          /* over its options in --help */
    const struct option *options; /* named "NAME:..." */
    bool one_pass;                /* it never calls sim_restart(), so no journal is needed */

    /* Optional. Refuses bad parameters and opens files, before the program runs. */
    void (*prepare)(struct sampler *sampler);
    /* Takes the simulation from the start of the window to its end, and leaves weighted units in
     * the estimator. It warns of any reason to distrust them, and frees its state. */
    void (*run)(struct sampler *sampler);
};

DECLARE_PLUGINS(policy);

/* -sample, -validate, -j and every policy's parameters. */
void policy_declare_options(struct options *options);

/* Loads the program. Everything that can be refused is refused here. */
struct sampler sampler_open(const struct options *options, const struct launch *launch);
/* The same for a study, whose results hold a comparison. The designs must outlive the sampler. */
struct sampler sampler_open_study(const struct design *design, size_t count,
                                  const struct launch *launch);
/* The same on a simulation that has not started, which it takes over. It must be replayable. */
struct sampler sampler_open_on(struct sim *sim);
/* Refuses what those would refuse of the options that all policies share, with no program. */
void sampler_check_options(const struct options *options);
/* A part of that: a lone machine has no interconnect and takes no turns. */
void refuse_chip_options(const struct options *options);
/* The results point into the simulation, so free them first. */
struct results sampler_run(struct sampler *sampler);
void sampler_close(struct sampler *sampler);

/* For policies. */

/* The estimate that the error target is about, over the run so far; after the first pass, over
 * all of it. It is the CPI, or with several designs the least certain speed-up. */
struct estimate sampler_goal(struct sampler *sampler);
/* The half-width that the goal's interval has however much is warmed and measured, as a share. */
double sampler_fixed_bias(struct sampler *sampler);
/* `units`, or fewer if the rows of so many designs would take too much memory. */
double sampler_affordable(const struct sampler *sampler, double units);
/* An option that says how much to sample for a CPI. A speed-up needs only `share` of the default.
 */
double sampler_amount(const struct sampler *sampler, const char *option, double share);
/* Says what was measured, in a sentence for the closing summary. */
void sampler_describe(struct sampler *sampler, const char *format, ...) PRINTF_LIKE(2, 3);
/* Warns if the interval is wider than the target; `advice` says what would narrow it. */
void sampler_check_target(struct sampler *sampler, const char *advice);
/* After the first pass: warns if the program ended before the window did. */
void sampler_warn_of_short_run(const struct sim *sim);
/* Replaces the sample with a pass in full detail, unless the user interrupts that. */
void sampler_measure_all(struct sampler *sampler);

#endif
