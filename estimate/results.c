#include "estimate/results.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/comparison.h"
#include "util/alloc.h"

struct program_result program_result_of(const struct process *process)
{
    enum fate fate = process->state == PROCESS_EXITED   ? FATE_EXITED
                     : process->state == PROCESS_KILLED ? FATE_KILLED
                                                        : FATE_NEVER_EXITED;
    const struct hart *hart = process_final_hart(process);
    struct program_result result = {process->launch.argv, process_status(process), fate,
                                    .has_registers = hart != NULL};
    if (hart)
        result.registers = *hart;
    result.registers.vector.file = NULL;
    return result;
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
        [FATE_OUTPUT_LIMIT] = "over -limit:output",
        [FATE_TIME_LIMIT] = "over -limit:seconds",
    };
    return names[fate];
}

struct estimate *estimates_create(struct stats *stats, const struct estimator *estimator,
                                  uint64_t instructions, double seconds)
{
    /* Whole seconds, and at least one, as SimpleScalar gives them. */
    seconds = fmax(floor(seconds), 1);
    if (stats_find(stats, "sim_elapsed_time")) {
        stats_find(stats, "sim_elapsed_time")->constant = seconds;
        stats_find(stats, "sim_inst_rate")->constant = (double)instructions / seconds;
    }
    struct estimate *estimate = xcalloc(stats->count + 1, sizeof *estimate);
    for (size_t i = 0; i < stats->count; i++)
        estimate[i] = estimator ? estimator_estimate(estimator, &stats->entry[i])
                                : without_interval(stats_now(stats, stats->entry[i].name));
    return estimate;
}

void results_evaluate(struct results *results, double seconds)
{
    free(results->estimate);
    results->estimate =
        estimates_create(results->stats, results->estimator, results->instructions, seconds);
    for (size_t i = 0; i < results->given_count; i++)
        results->estimate[results->given[i].statistic] = results->given[i].estimate;
}

struct results results_create(struct stats *stats, const struct estimator *estimator,
                              const struct program_result *program, unsigned programs,
                              uint64_t instructions, double seconds)
{
    struct results results = {.stats = stats,
                              .estimator = estimator,
                              .instructions = instructions,
                              .program = program,
                              .programs = programs,
                              .fate = FATE_EXITED};
    for (unsigned i = 0; i < programs; i++) {
        results.exit_status = results.exit_status ?: program[i].exit_status;
        results.fate = results.fate == FATE_EXITED ? program[i].fate : results.fate;
    }
    results_evaluate(&results, seconds);
    return results;
}

void results_free(struct results *results)
{
    comparison_destroy(results->comparison);
    process_rows_free(&results->processes);
    free(results->estimate);
    free(results->given);
}

static size_t index_of(const struct results *results, const char *name)
{
    const struct statistic *statistic = stats_find(results->stats, name);
    if (!statistic)
        panic("no statistic is named %s", name);
    return (size_t)(statistic - results->stats->entry);
}

void results_set(struct results *results, const char *name, struct estimate estimate)
{
    size_t index = index_of(results, name);
    *APPEND(results->given, results->given_count) = (struct given_estimate){index, estimate};
    results->estimate[index] = estimate;
}

struct estimate results_find(const struct results *results, const char *name)
{
    return results->estimate[index_of(results, name)];
}

bool results_exact(const struct results *results)
{
    const struct estimator *e = results->estimator;
    return !e || e->exact_length == e->length;
}
