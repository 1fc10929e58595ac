#include "estimate/results.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/comparison.h"
#include "util/alloc.h"

enum fate fate_of(const struct process *process)
{
    return process->state == PROCESS_EXITED   ? FATE_EXITED
           : process->state == PROCESS_KILLED ? FATE_KILLED
                                              : FATE_NEVER_EXITED;
}

struct program_result program_result_of(const struct process *process)
{
    return (struct program_result){process->launch.argv, process_status(process), fate_of(process)};
}

const char *fate_name(enum fate fate)
{
    static const char *const names[] = {
        [FATE_NOT_RUN] = "not run",
        [FATE_EXITED] = "exited",
        [FATE_KILLED] = "killed",
        [FATE_NEVER_EXITED] = "never exited",
        [FATE_INTERRUPTED] = "interrupted",
        [FATE_INSTRUCTION_LIMIT] = "over -limit:inst",
        [FATE_TIME_LIMIT] = "over -limit:seconds",
    };
    return names[fate];
}

void results_evaluate(struct results *results, uint64_t instructions, double seconds)
{
    struct stats *stats = results->stats;
    /* Whole seconds, and at least one, as SimpleScalar gives them. */
    seconds = fmax(floor(seconds), 1);
    stats_find(stats, "sim_elapsed_time")->constant = seconds;
    stats_find(stats, "sim_inst_rate")->constant = (double)instructions / seconds;

    results->estimate = xrealloc(results->estimate, stats->count, sizeof *results->estimate);
    for (size_t i = 0; i < stats->count; i++) {
        const struct statistic *statistic = &stats->entry[i];
        if (results->estimator)
            results->estimate[i] = estimator_estimate(results->estimator, statistic);
        else
            results->estimate[i] = (struct estimate){
                .value = stats_now(stats, statistic->name), .low = NAN, .high = NAN};
    }
}

void results_free(struct results *results)
{
    comparison_destroy(results->comparison);
    free(results->estimate);
}

struct estimate results_find(const struct results *results, const char *name)
{
    const struct statistic *statistic = stats_find(results->stats, name);
    if (!statistic)
        panic("no statistic is named %s", name);
    return results->estimate[statistic - results->stats->entry];
}

uint64_t results_length(const struct results *results)
{
    return results->threaded.cores ? results->threaded.instructions : results->estimator->length;
}

struct estimate results_goal(const struct results *results)
{
    return results_find(results, results->threaded.cores ? "sim_cycle" : "sim_CPI");
}

bool results_exact(const struct results *results)
{
    const struct estimator *e = results->estimator;
    return !e || e->exact_length == e->length;
}
