/* Sampling policies. Each is one file that ends in PLUGIN(policy, ...). */
#ifndef SAMPLE_POLICY_H
#define SAMPLE_POLICY_H

#include "estimate/results.h"
#include "sample/warmup.h"
#include "util/plugin.h"

/* What a policy works with. */
struct sampler {
    const struct policy *policy;
    struct sim *sim;
    struct estimator *estimator; /* its lengths are in work */
    const struct options *options;
    double target;     /* -sample:error, as a share */
    bool wants_values; /* a study reports its designs' own values, so it takes a full sample */
    bool is_alone;     /* it measures one program of a mix, with the others absent */

    /* The policy may set these. */
    void *state;                 /* its own, from prepare() */
    void (*cancel)(void *state); /* frees that if nothing runs, as under -q */
    char *method;                /* through sampler_describe() */
    char *policy_lines;          /* whole lines to print before that; the sampler frees them */
    size_t units_trusted;        /* an interval from fewer gets a warning */
    bool estimates_sleep; /* it sets `slept`, below, which is otherwise that of its last pass */

    double began_at;                 /* the host's time when it began to run */
    bool measured_all;               /* sampler_measure_all() has replaced the sample */
    struct program_result *programs; /* how each ended the first pass */
    struct process_rows processes;   /* likewise, until the results take them over */
    cycle_t slept, stalled;          /* in the latest pass that reached the end */
};

/* The back ends (sim/sim.h) that a policy can work on. */
enum policy_cores {
    ONE_CORE,  /* it follows one stream of instructions, or needs every pass to be the same */
    ANY_CORES, /* it uses only what sim/sim.h offers on both */
    CHIP_ONLY, /* it uses sim/smp/smp.h, and gets a chip even for one core */
};

struct policy {
    const char *name;
    const char *heading;          /* over its options in --help */
    const struct option *options; /* named "NAME:..." */
    enum policy_cores cores;
    unsigned rules_out; /* features of a run (options/options.h), beyond full detail */
    bool one_pass;      /* it never calls sim_restart(), so no journal is needed */
    bool of_saved_run;  /* it starts the simulation itself if need be, and gives the idle time */
    bool takes_accelerator; /* it can follow a run that has one */
    bool of_regions;        /* it reads the -regions: options */

    void *state; /* optional: what sampler->state is at first */

    /* Optional. Refuses bad parameters and opens files, before the program runs. */
    void (*prepare)(struct sampler *sampler);
    /* Takes the simulation from the start of the window to its end, and leaves weighted units in
     * the estimator. It warns of any reason to distrust them, and frees its state. The sampler
     * then scales the units to the first pass's work, and adds any sleep and stalls. */
    void (*run)(struct sampler *sampler);
};

DECLARE_PLUGINS(policy);

/* -sample, -validate, -j and every policy's parameters. */
void policy_declare_options(struct options *options);

/* What -sample names. Fatal if there is no such policy, or if it cannot work on that back end. */
const struct policy *policy_chosen(const struct options *options, bool on_chip);

/* The option that calls for a chip: several cores or programs, a frequency schedule, or the policy.
 * Null if a single core will do. */
const struct option *chip_reason(const struct options *options);
/* For an option that serves only that back end. */
char *needs_single_core(const struct options *options, const struct need *need);

/* With no program, refuses what sampler_open() would of the options that all policies share. */
void sampler_check_options(const struct options *options, bool on_chip);

/* Loads the programs. Everything that can be refused is refused here. The designs must outlive the
 * sampler. On a single core it measures all of them, and if they have labels its results hold a
 * comparison. If any needs a chip, it measures the first alone; see study/chips.h. A null policy is
 * that of -sample. */
struct sampler sampler_open(const struct design *design, size_t count, const struct launch *launch,
                            const struct policy *policy);
/* The same on a simulation that has not started, which it takes over. It must be replayable. */
struct sampler sampler_open_on(struct sim *sim, const struct policy *policy);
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
double sampler_effort(const struct sampler *sampler, const char *option, double share);
/* An option that gives a length for each core, times the cores. */
uint64_t sampler_length(const struct sampler *sampler, const char *option);
/* Says what was measured, in a sentence for the closing summary. */
void sampler_describe(struct sampler *sampler, const char *format, ...) PRINTF_LIKE(2, 3);
/* Ends that sentence with the kind of warm-up, and warns of the tables that it left cold. The units
 * must have their weights. */
void sampler_report_warmup(struct sampler *sampler, const struct warmup *warmup);
/* Warns if the interval is wider than the target; `advice` says what would narrow it. */
void sampler_check_target(struct sampler *sampler, const char *advice);
/* Once the sample is complete, widens its intervals by the biases that it has on a chip. It does
 * nothing on a single core. */
void sampler_bound_chip_bias(struct sampler *sampler);
/* The two parts of that, in cycles, from a concluded estimator that has units: for an event that no
 * unit showed; and for waiting, from the CPI stack whose names have this prefix. */
double sampler_unseen_bias(const struct estimator *e);
double sampler_waiting_bias(const struct estimator *e, const char *prefix);

/* After that, measures how far other schedules of the threads differ, in reruns under this timing
 * model (or null) and these rules, and widens the intervals for it. The first pass must have ended.
 * Returns whether that is why the target is missed, of which it has then warned. */
struct timing_model;
struct turn_rules;
bool sampler_allow_for_schedules(struct sampler *sampler, struct timing_model *model,
                                 const struct turn_rules *rules);

/* The sampler itself calls this: it warns if the run was sampled, and some design depends heavily
 * on a prefetcher that learns from time, or has a predictor that can starve. */
void sampler_warn_of_learning(const struct sampler *sampler);
/* Replaces the sample with a pass in full detail, unless the user interrupts that. */
void sampler_measure_all(struct sampler *sampler);
/* The same with a note, unless the user has interrupted already. */
void sampler_measure_all_because(struct sampler *sampler, const char *reason);

#endif
