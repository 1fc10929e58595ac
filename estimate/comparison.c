#include "estimate/comparison.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/bias/cold-start.h"
#include "estimate/bias/warm-counts.h"
#include "estimate/bias/wrong-path.h"
#include "estimate/pairs.h"
#include "estimate/ranking.h"
#include "estimate/unpaired.h"
#include "util/alloc.h"

static const char PREDICTOR_PREFIX[] = "bpred_";
static const double ROUNDING = 1e-12; /* a smaller relative change is rounding error */

enum speedup_verdict judge_speedup(struct estimate speedup, bool exact)
{
    if ((exact ? speedup.value : speedup.low) > 1)
        return VERDICT_FASTER;
    if ((exact ? speedup.value : speedup.high) < 1)
        return VERDICT_SLOWER;
    return VERDICT_NOT_DISTINGUISHABLE;
}

const char *verdict_name(enum speedup_verdict verdict)
{
    static const char *const names[] = {[VERDICT_NOT_DISTINGUISHABLE] = "not distinguishable",
                                        [VERDICT_FASTER] = "faster",
                                        [VERDICT_SLOWER] = "slower",
                                        [VERDICT_NOT_COMPARED] = "not compared"};
    return names[verdict];
}

void comparison_declare(struct stats *first, size_t designs)
{
    if (designs == 2)
        stats_constant(first, "speedup", "the first design's cycles over the second's", FORMAT_REAL,
                       NAN);
}

/* Estimates from the design's own counters alone, as a separate run would. */
static struct estimate *evaluate_design(const struct results *first,
                                        const struct design_instance *instance)
{
    const struct estimator *all = first->estimator;
    struct estimator *own =
        estimator_extract(all, instance->machine->stats, instance->first_counter);
    own->wrong_path_bias = wrong_path_bias(instance);
    estimator_conclude(own, all->length);
    if (all->cold_totals)
        cold_add_design_bias_bound(own, instance, all->cold_totals);
    lasting_add_bias_bounds(own, instance->machine);
    own->cycles_fewer += instance->measured_below * all->total[instance->cycle_counter];
    own->cycles_more += instance->measured_above * all->total[instance->cycle_counter];
    struct estimate *estimate = estimates_create(instance->machine->stats, own, all->length,
                                                 results_find(first, "sim_elapsed_time").value);
    estimator_destroy(own);
    return estimate;
}

/* A predictor's statistics carry its kind in their names, and match whatever the kinds are. */
static bool same_subject(const char *a, const char *b)
{
    bool predictors = starts_with(a, PREDICTOR_PREFIX) && strchr(a, '.') &&
                      starts_with(b, PREDICTOR_PREFIX) && strchr(b, '.');
    return predictors ? strcmp(strchr(a, '.'), strchr(b, '.')) == 0 : strcmp(a, b) == 0;
}

struct statistic *comparison_find(const struct stats *stats, const char *name)
{
    for (size_t i = 0; i < stats->count; i++)
        if (same_subject(name, stats->entry[i].name))
            return &stats->entry[i];
    return NULL;
}

struct estimate design_estimate(const struct design_results *design, const char *name)
{
    const struct statistic *statistic = comparison_find(design->stats, name);
    return statistic ? design->estimate[statistic - design->stats->entry] : without_interval(NAN);
}

bool comparison_exact(const struct results *first)
{
    const struct comparison *comparison = first->comparison;
    for (size_t i = 0; comparison && i < comparison->count; i++) {
        const struct separate_run *run = comparison->design[i].run;
        if (run && run->comparable && !run->exact)
            return false;
    }
    return results_exact(first);
}

bool design_comparable(const struct design_results *design)
{
    return !design->run || design->run->comparable;
}

/* Where the estimates came from. `machines` is null if they are from a statistical model or from
 * separate runs. */
struct evidence {
    const struct comparison *comparison;
    const struct machine_set *machines;
    const struct estimator *estimator;
    bool sampled_apart; /* they are separate runs', and not all exact */
};

/* To be compared with a sampled run, an exact one gets an interval of zero width. */
static struct estimate separate_estimate(const struct evidence *evidence, size_t index,
                                         const char *name)
{
    const struct design_results *design = &evidence->comparison->design[index];
    struct estimate estimate = design_estimate(design, name);
    if (!design->run->comparable)
        return without_interval(NAN);
    if (evidence->sampled_apart && design->run->exact)
        estimate.low = estimate.high = estimate.value;
    return estimate;
}

static struct estimated estimated_in(const struct evidence *evidence, size_t index,
                                     const char *name)
{
    const struct design_results *design = &evidence->comparison->design[index];
    return (struct estimated){evidence->machines ? &evidence->machines->instance[index] : NULL,
                              comparison_find(design->stats, name), design_estimate(design, name)};
}

/* The second's value less the first's; NaN if it has none. */
static struct estimate difference_in(const struct evidence *evidence, const char *name,
                                     size_t first, size_t second)
{
    if (evidence->comparison->design[first].run && evidence->comparison->design[second].run)
        return unpaired_difference(separate_estimate(evidence, second, name),
                                   separate_estimate(evidence, first, name));
    struct estimated from = estimated_in(evidence, first, name),
                     to = estimated_in(evidence, second, name);
    if (!evidence->machines || !to.statistic)
        return without_interval(to.estimate.value - from.estimate.value);
    return pairs_difference(evidence->estimator, from, to);
}

static void compare_pair(struct comparison *comparison, struct results *first,
                         const struct evidence *evidence)
{
    const struct stats *stats = first->stats;
    comparison->difference = xcalloc(stats->count, sizeof *comparison->difference);
    for (size_t i = 0; i < stats->count; i++) {
        const char *name = stats->entry[i].name;
        struct estimate change = difference_in(evidence, name, 0, 1);
        comparison->difference[i] =
            (struct difference){fabs(change.value) > ROUNDING * fabs(first->estimate[i].value),
                                design_estimate(&comparison->design[1], name).value, change};
    }
    first->estimate[stats_find(stats, "speedup") - stats->entry] = comparison->design[1].speedup;
}

static void rank(struct comparison *comparison, const struct evidence *evidence)
{
    struct criterion criterion =
        ranking_criterion(comparison->design[0].design->options, comparison->design[0].stats);
    struct ranking *ranking = comparison->ranking = ranking_create(comparison, criterion);
    for (size_t i = 0; i < ranking->count; i++) {
        struct estimate gap = difference_in(evidence, criterion.statistic, ranking->place[0].design,
                                            ranking->place[i].design);
        if (i == 0 && !isnan(gap.low))
            gap = (struct estimate){0};
        ranking_set_gap(ranking, &ranking->place[i], gap);
    }
}

static struct comparison *comparison_for(size_t designs)
{
    return NEW(struct comparison, xcalloc(designs, sizeof(struct design_results)),
               .count = designs);
}

/* Once every design has its estimates and its speed-up. */
static struct comparison *complete(struct comparison *comparison, struct results *first,
                                   const struct evidence *evidence)
{
    if (comparison->count == 2)
        compare_pair(comparison, first, evidence);
    if (comparison->modelled || ranking_wanted(comparison->design[0].design->options))
        rank(comparison, evidence);
    return comparison;
}

struct comparison *comparison_create(struct results *first, const struct machine_set *machines,
                                     const struct estimator *truth)
{
    struct comparison *comparison = comparison_for(machines->count);
    comparison->warmed = machines->leader_count;
    for (size_t i = 0; i < machines->count; i++) {
        const struct design_instance *instance = &machines->instance[i];
        struct estimate speedup = pairs_speedup(first->estimator, machines, i);
        comparison->design[i] = (struct design_results){
            .design = &instance->design,
            .stats = instance->machine->stats,
            .estimate = i == 0 ? first->estimate : evaluate_design(first, instance),
            .speedup = speedup,
            .verdict = judge_speedup(speedup, results_exact(first)),
            .true_speedup = truth ? pairs_speedup(truth, machines, i).value : NAN,
        };
    }
    return complete(comparison, first,
                    &(struct evidence){comparison, machines, first->estimator, false});
}

struct comparison *comparison_of_models(struct results *first, const struct design *design,
                                        struct stats *const *stats, size_t count, double seconds)
{
    struct comparison *comparison = comparison_for(count);
    comparison->modelled = true;
    comparison_declare(stats[0], count);
    results_evaluate(first, seconds);
    for (size_t i = 0; i < count; i++) {
        comparison->design[i] = (struct design_results){
            .design = &design[i],
            .stats = stats[i],
            .estimate = i == 0 ? first->estimate
                               : estimates_create(stats[i], NULL, first->instructions, seconds),
            .true_speedup = NAN};
        comparison->design[i].speedup = without_interval(
            design_estimate(&comparison->design[design[i].baseline], "sim_cycle").value /
            design_estimate(&comparison->design[i], "sim_cycle").value);
    }
    return complete(comparison, first, &(struct evidence){.comparison = comparison});
}

struct separate_run separate_run_of(const struct results *results)
{
    const struct validation *validation = &results->validation;
    return (struct separate_run){.stats = results->stats,
                                 .estimate = results->estimate,
                                 .exact = results_exact(results),
                                 .comparable = true,
                                 .exit_status = results->exit_status,
                                 .fate = results->fate,
                                 .true_cycles = validation->done ? validation->true_cycles : NAN};
}

/* The host's time is that of the whole study, so it is the same for every design. */
static void copy_host_statistics(const struct design_results *design, const struct results *first)
{
    for (size_t i = 0; i < first->stats->count; i++) {
        const struct statistic *own = &first->stats->entry[i];
        const struct statistic *statistic =
            own->roles & ROLE_HOST ? stats_find(design->stats, own->name) : NULL;
        if (statistic)
            design->estimate[statistic - design->stats->entry] = first->estimate[i];
    }
}

static struct estimate separate_speedup(const struct evidence *evidence, size_t design,
                                        const char *cycles)
{
    size_t baseline = evidence->comparison->design[design].design->baseline;
    struct estimate speedup = unpaired_ratio(separate_estimate(evidence, baseline, cycles),
                                             separate_estimate(evidence, design, cycles));
    if (!(speedup.value > 0 && isfinite(speedup.value)))
        return without_interval(NAN);
    return design == baseline && !isnan(speedup.low)
               ? (struct estimate){.value = 1, .low = 1, .high = 1}
               : speedup;
}

/* The programs share their units, so the ends of the mean are the means of their ends. */
static void compare_programs(const struct evidence *evidence, size_t design, unsigned programs)
{
    struct design_results *own = &evidence->comparison->design[design];
    struct estimate *mean = &own->mix_speedup;
    own->program_speedup = xcalloc(programs, sizeof *own->program_speedup);
    *mean = (struct estimate){.value = 1, .low = 1, .high = 1};
    for (unsigned i = 0; i < programs; i++) {
        struct estimate speedup =
            separate_speedup(evidence, design, SPRINTF("program%u.cycles", i));
        own->program_speedup[i] = speedup;
        mean->value *= pow(speedup.value, 1.0 / programs);
        mean->low *= pow(speedup.low, 1.0 / programs);
        mean->high *= pow(speedup.high, 1.0 / programs);
    }
}

struct comparison *comparison_of_runs(struct results *first, const struct design *design,
                                      struct separate_run *run, size_t count, double seconds)
{
    struct comparison *comparison = first->comparison = comparison_for(count);
    comparison_declare(first->stats, count);
    results_evaluate(first, seconds);
    run[0].estimate = first->estimate;
    for (size_t i = 0; i < count; i++) {
        comparison->design[i] = (struct design_results){
            .design = &design[i],
            .stats = run[i].stats,
            .estimate = run[i].estimate,
            .true_speedup =
                run[i].comparable ? run[design[i].baseline].true_cycles / run[i].true_cycles : NAN,
            .run = &run[i]};
        copy_host_statistics(&comparison->design[i], first);
    }
    struct evidence evidence = {.comparison = comparison,
                                .sampled_apart = !comparison_exact(first)};
    for (size_t i = 0; i < count; i++) {
        struct design_results *own = &comparison->design[i];
        own->speedup = separate_speedup(&evidence, i, "sim_cycle");
        if (first->programs > 1)
            compare_programs(&evidence, i, first->programs);
        own->verdict = run[i].comparable && run[design[i].baseline].comparable
                           ? judge_speedup(own->speedup, !evidence.sampled_apart)
                           : VERDICT_NOT_COMPARED;
    }
    return complete(comparison, first, &evidence);
}

void comparison_destroy(struct comparison *comparison)
{
    if (!comparison)
        return;
    for (size_t i = 1; i < comparison->count; i++)
        free(comparison->design[i].estimate);
    for (size_t i = 0; i < comparison->count; i++)
        free(comparison->design[i].program_speedup);
    free(comparison->design);
    free(comparison->difference);
    ranking_destroy(comparison->ranking);
    free(comparison);
}
