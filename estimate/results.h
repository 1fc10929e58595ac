/* What a run found, as the reports read it. */
#ifndef ESTIMATE_RESULTS_H
#define ESTIMATE_RESULTS_H

#include "estimate/estimator.h"

/* From -validate. */
struct validation {
    bool done;
    double true_cpi;
    double true_cycles; /* on several cores, where the error is that of the run time */
    double error;       /* of the estimate, as a share of the truth */
    double seconds_sampled, seconds_detailed;
};

/* What became of the program. */
enum fate {
    FATE_NOT_RUN, /* the results come from a file, such as a library of live points */
    FATE_EXITED,
    FATE_KILLED,       /* by a signal of its own, or a deadlock */
    FATE_NEVER_EXITED, /* -max:inst, the debugger or the end of a recording stopped it */
    /* With these the results are partial. */
    FATE_INTERRUPTED,
    FATE_INSTRUCTION_LIMIT,
    FATE_TIME_LIMIT,
};

/* Of a process that will run no further. job_end() overrules it if the run was interrupted. */
enum fate fate_of(const struct process *process);
/* As JSON and CSV give it. */
const char *fate_name(enum fate fate);

struct program_result {
    char *const *argv;
    int exit_status;
    enum fate fate;
};

struct program_result program_result_of(const struct process *process);

/* From sample/threaded/, where the estimator's lengths are in work. Zero in other runs. */
struct threaded_results {
    unsigned cores, programs;
    const struct program_result *program;
    uint64_t instructions; /* in the first pass */
    cycle_t slept;
    const char *listing; /* the policy's own lines, or null */
};

struct comparison; /* estimate/comparison.h */

struct results {
    struct stats *stats;
    struct estimate *estimate;     /* one for each statistic */
    const struct regions *regions; /* sim/roi-stats.h; null without -roi */
    int exit_status;
    enum fate fate;
    bool partial; /* the user or a limit interrupted it */

    /* The rest is for runs with a pipeline; `policy` is null in others. */
    const char *policy;
    const char *method; /* a sentence on what was measured, or null */
    const struct estimator *estimator;
    uint64_t work[LEVEL_COUNT];
    unsigned passes;
    const uint64_t *warmup; /* each counter's growth during -warmup, or null */
    struct validation validation;
    struct threaded_results threaded;
    struct comparison *comparison; /* null unless it is a study */
};

/* Fills in the host's speed, and evaluates every statistic: by the estimator if there is one, and
 * otherwise as the counters stand. */
void results_evaluate(struct results *results, uint64_t instructions, double seconds);
void results_free(struct results *results);

/* A statistic that must exist. */
struct estimate results_find(const struct results *results, const char *name);

/* The instructions in the window. */
uint64_t results_length(const struct results *results);
/* What the run set out to estimate: its CPI, or on several cores its cycles. */
struct estimate results_goal(const struct results *results);

/* Whether every instruction of the window was measured. */
bool results_exact(const struct results *results);

#endif
