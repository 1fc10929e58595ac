#include "estimate/pairs.h"

#include <math.h>
#include <stdlib.h>

#include "bpred.h"
#include "estimate/bias/cold-start.h"
#include "estimate/bias/warm-counts.h"
#include "estimate/bias/wrong-path.h"
#include "util/alloc.h"

/* Two pipelines hide different parts of the same miss, so this share of a common bias is taken not
 * to cancel. */
static const double UNCANCELLED = 0.25;

static const struct design_instance *baseline_of(const struct machine_set *machines, size_t design)
{
    return &machines->instance[machines->instance[design].design.baseline];
}

struct bias_bound bias_bound_of_difference(struct bias_bound plus, struct bias_bound minus,
                                           bool one_cause)
{
    if (!one_cause)
        return (struct bias_bound){plus.below + minus.above, plus.above + minus.below};
    double both_low = minus.below - plus.below, both_high = plus.above - minus.above;
    double left = UNCANCELLED * (fmin(plus.below, minus.below) + fmin(plus.above, minus.above));
    return (struct bias_bound){left + fmax(-both_low, 0) + fmax(-both_high, 0),
                               left + fmax(both_low, 0) + fmax(both_high, 0)};
}

static struct bias_bound cold_share(const struct estimator *e,
                                    const struct design_instance *instance, enum table_kind kind)
{
    struct bias_bound bias_bound = cold_bias_bound(instance, e->cold_totals, kind);
    double cycles = e->total[instance->cycle_counter];
    return (struct bias_bound){bias_bound.below / cycles, bias_bound.above / cycles};
}

/* The bias bound for incomplete warm-up, as a share of the speed-up. */
static struct bias_bound cold_speedup_bias_bound(const struct estimator *e,
                                                 const struct design_instance *first,
                                                 const struct design_instance *other)
{
    struct bias_bound sum = {0};
    for (enum table_kind kind = 0; e->cold_totals && kind < TABLE_KINDS; kind++) {
        struct bias_bound bias_bound = bias_bound_of_difference(
            cold_share(e, first, kind), cold_share(e, other, kind), other->like_baseline[kind]);
        sum.below += bias_bound.below;
        sum.above += bias_bound.above;
    }
    return sum;
}

/* The bias bound for wrong paths, with any that was measured, as a share of the design's cycles. */
static struct bias_bound wrong_path_share(const struct estimator *e,
                                          const struct design_instance *instance)
{
    double sampled =
        wrong_path_cycles_unmeasured(e, instance->machine->stats, instance->first_counter);
    double share = sampled / e->total[instance->cycle_counter];
    struct bias_bound fixed_bias = wrong_path_bias(instance);
    return (struct bias_bound){fixed_bias.below * share + instance->measured_below,
                               fixed_bias.above * share + instance->measured_above};
}

/* The same shares of all the design's stalls for memory. */
static struct bias_bound stall_share(const struct estimator *e,
                                     const struct design_instance *instance)
{
    double stalls = memory_stall_cycles(e, instance->machine->stats, instance->first_counter);
    double share = stalls / e->total[instance->cycle_counter];
    struct bias_bound fixed_bias = wrong_path_bias(instance);
    return (struct bias_bound){fixed_bias.below * share, fixed_bias.above * share};
}

static struct bias_bound in_quadrature(struct bias_bound plus, struct bias_bound minus)
{
    return (struct bias_bound){hypot(plus.below, minus.above), hypot(plus.above, minus.below)};
}

/* Designs with the same predictor take the same wrong paths, so their biases mostly cancel.
 * Otherwise the two are independent, and so they are if the predictor's history lags, as each
 * pipeline's timing then changes what it learns. Prefetchers that learn from time err each in their
 * own way if the caches differ, but that reaches only the stalls for memory. */
struct bias_bound pairs_fixed_bias(const struct estimator *e, const struct machine_set *machines,
                                   size_t design)
{
    const struct design_instance *first = baseline_of(machines, design),
                                 *other = &machines->instance[design];
    struct bias_bound a = wrong_path_share(e, first), b = wrong_path_share(e, other);
    if (other == first)
        return a;
    bool is_timed = first->timed_warming || other->timed_warming;
    struct bias_bound apart = in_quadrature(a, b), common = bias_bound_of_difference(a, b, true);
    if (!other->like_baseline[TABLES_PREDICTOR] ||
        (is_timed && bpred_history_lags(other->machine->bpred)))
        return apart;
    if (!is_timed || other->like_baseline[TABLES_CACHES])
        return common;
    struct bias_bound stalls = in_quadrature(stall_share(e, first), stall_share(e, other));
    return (struct bias_bound){fmin(common.below + stalls.below, apart.below),
                               fmin(common.above + stalls.above, apart.above)};
}

/* The bias bound for rebuilt caches, as a share of the speed-up. */
static struct bias_bound rebuilt_bias(const struct estimator *e,
                                      const struct design_instance *first,
                                      const struct design_instance *other)
{
    struct bias_bound bound[2];
    for (size_t i = 0; i < COUNT_OF(bound); i++) {
        const struct design_instance *d = i == 0 ? first : other;
        bound[i].below = bound[i].above =
            lasting_rebuilt_cycles(e, d->machine->stats, d->first_counter) /
            e->total[d->cycle_counter];
    }
    return bias_bound_of_difference(bound[0], bound[1], other->like_baseline[TABLES_CACHES]);
}

/* Designs that agree in every unit may still differ in misses too rare for any unit to contain.
 * This is the most that those can cost, as a share of the cycles. */
static double unseen_share(const struct estimator *e, const struct design_instance *instance)
{
    const struct srams *srams = instance->machine->srams;
    cycle_t largest_penalty = 1;
    for (size_t i = 0; i < srams->count; i++)
        largest_penalty = max_u64(largest_penalty, srams->table[i]->penalty);
    return estimator_unseen_events(e) * (double)largest_penalty / e->total[instance->cycle_counter];
}

struct estimate pairs_speedup(const struct estimator *e, const struct machine_set *machines,
                              size_t design)
{
    const struct design_instance *first = baseline_of(machines, design),
                                 *other = &machines->instance[design];
    struct term top = {first->cycle_counter, 1}, bottom = {other->cycle_counter, 1};
    struct statistic ratio = {
        .kind = STAT_FORMULA, .numerator = {&top, 1}, .denominator = {&bottom, 1}};
    struct estimate out = estimator_compare(e, &ratio, NULL);
    if (isnan(out.low))
        return out;
    if (other == first)
        return (struct estimate){.value = 1, .low = 1, .high = 1};
    struct bias_bound cold = cold_speedup_bias_bound(e, first, other);
    struct bias_bound fixed_bias = pairs_fixed_bias(e, machines, design);
    struct bias_bound rebuilt = rebuilt_bias(e, first, other);
    struct bias_bound of_sample = bias_bound_in(out);
    of_sample.below += out.value * estimator_unseen_units_share(e, out);
    of_sample.above += out.value * estimator_unseen_units_share(e, out);
    out.margin = fmax(out.margin, out.value * fmax(unseen_share(e, first), unseen_share(e, other)));
    out.low = fmax(out.value * (1 - cold.below - fixed_bias.below - rebuilt.below) -
                       of_sample.below - out.margin,
                   0);
    out.high = out.value * (1 + cold.above + fixed_bias.above + rebuilt.above) + of_sample.above +
               out.margin;
    return out;
}

size_t pairs_least_certain(const struct estimator *e, const struct machine_set *machines)
{
    size_t worst = 0;
    double widest = -1;
    for (size_t design = 1; design < machines->count; design++) {
        if (machines->instance[design].design.baseline == design)
            continue;
        double error = estimate_error(pairs_speedup(e, machines, design));
        if (error > widest || worst == 0) {
            widest = error;
            worst = design;
        }
    }
    return worst;
}

double pairs_cold_gap(const struct estimator *e, const struct machine_set *machines)
{
    double widest = 0;
    for (size_t design = 1; design < machines->count; design++) {
        if (machines->instance[design].design.baseline == design)
            continue;
        struct bias_bound bias_bound =
            cold_speedup_bias_bound(e, baseline_of(machines, design), &machines->instance[design]);
        widest = fmax(widest, bias_bound.below + bias_bound.above);
    }
    return widest;
}

static struct sum shifted(const struct sum *sum, size_t offset)
{
    struct sum copy = {xcalloc(sum->count, sizeof *sum->term), sum->count};
    for (size_t i = 0; i < sum->count; i++)
        copy.term[i] = (struct term){sum->term[i].counter + offset, sum->term[i].weight};
    return copy;
}

/* The same statistic over the machine set's counters. Free it with free_sums(). */
static struct statistic in_machine_set(struct estimated own)
{
    struct statistic statistic = *own.statistic;
    statistic.numerator = shifted(&statistic.numerator, own.instance->first_counter);
    statistic.denominator = shifted(&statistic.denominator, own.instance->first_counter);
    statistic.factor = shifted(&statistic.factor, own.instance->first_counter);
    statistic.undecided = shifted(&statistic.undecided, own.instance->first_counter);
    return statistic;
}

static void free_sums(struct statistic *statistic)
{
    free(statistic->numerator.term);
    free(statistic->denominator.term);
    free(statistic->factor.term);
    free(statistic->undecided.term);
}

struct estimate pairs_difference(const struct estimator *e, struct estimated first,
                                 struct estimated other)
{
    struct statistic plus = in_machine_set(other), minus = in_machine_set(first);
    struct estimate out = estimator_compare(e, &plus, &minus);
    free_sums(&plus);
    free_sums(&minus);

    const struct design_instance *leader = other.instance->leader;
    bool one_cause = leader == first.instance->leader && !leader->warms_timed;
    struct bias_bound bias_bound = bias_bound_of_difference(
        bias_bound_in(other.estimate), bias_bound_in(first.estimate), one_cause);
    out.low -= bias_bound.below;
    out.high += bias_bound.above;
    return out;
}
