/* What a run found, from which report/results-model.h makes the model that the reports render. */
#ifndef ESTIMATE_RESULTS_H
#define ESTIMATE_RESULTS_H

#include "estimate/estimator.h"
#include "estimate/processes.h"

/* From -validate. */
struct validation {
    bool done;
    double true_cpi;
    double true_cycles; /* on several cores, where the error is that of the run time */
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
    FATE_OUTPUT_LIMIT,
    FATE_TIME_LIMIT,
};

/* As JSON and CSV give it. */
const char *fate_name(enum fate fate);

struct program_result {
    char *const *argv;
    int exit_status;
    enum fate fate;
    bool has_registers;
    struct hart registers; /* as it left them, without the vector registers */
};

/* Of a process that will run no further. job_end() overrules it if the run was interrupted. */
struct program_result program_result_of(const struct process *process);

/* How a run with a pipeline was measured. Zero in other runs. */
struct sampling {
    const char *policy;
    const char *method;       /* a sentence on what was measured, or null */
    const char *policy_lines; /* whole lines to print before that, or null */
    unsigned passes;
    uint64_t warmed, detailed; /* instructions, in all passes */
    const uint64_t *warmup;    /* each counter's growth during -warmup, or null */
    unsigned cores;            /* of a chip, where the estimator's lengths are in work; else 0 */
    cycle_t slept;             /* the cycles in which all its threads slept */
};

struct results {
    struct stats *stats;
    const struct estimator *estimator; /* null without a pipeline */
    struct estimate *estimate;         /* one for each statistic */
    uint64_t instructions;             /* in the window; on a chip, in its first pass */
    const struct program_result *program;
    unsigned programs;
    int exit_status; /* these two are those of the first program that did not exit with status 0 */
    enum fate fate;

    /* The caller adds those of these that it has. */
    bool partial; /* the user or a limit interrupted it */
    struct sampling sampling;
    const struct roi_stats *regions; /* sim/roi-stats.h */
    struct process_rows processes;   /* the results own them */
    struct validation validation;
    struct comparison *comparison; /* estimate/comparison.h */

    struct given_estimate { /* from results_set() */
        size_t statistic;
        struct estimate estimate;
    } * given;
    size_t given_count;
};

/* Every kind of run makes its results here. They point to the arguments. */
struct results results_create(struct stats *stats, const struct estimator *estimator,
                              const struct program_result *program, unsigned programs,
                              uint64_t instructions, double seconds);
void results_free(struct results *results);

/* Fills in the host's speed, and evaluates every statistic: by the estimator if there is one, and
 * otherwise as the counters stand. The caller frees the estimates. */
struct estimate *estimates_create(struct stats *stats, const struct estimator *estimator,
                                  uint64_t instructions, double seconds);
/* Does that again for the results, once statistics have been added or more time has passed. */
void results_evaluate(struct results *results, double seconds);

/* Gives a statistic an estimate that the estimator cannot make. It outlasts a new evaluation. */
void results_set(struct results *results, const char *name, struct estimate estimate);

/* A statistic that must exist. */
struct estimate results_find(const struct results *results, const char *name);

/* Whether every instruction of the window was measured. */
bool results_exact(const struct results *results);

#endif
