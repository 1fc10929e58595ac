#include "estimate/pairs.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/cold-start-bias.h"
#include "estimate/wrong-path-bias.h"
#include "util/alloc.h"

/* Two pipelines hide different parts of the same miss, so a shared error never cancels in full. */
static const double UNCANCELLED = 0.25;

struct doubt doubt_of_difference(struct doubt plus, struct doubt minus, bool one_cause)
{
    if (!one_cause)
        return (struct doubt){plus.below + minus.above, plus.above + minus.below};
    double both_low = minus.below - plus.below, both_high = plus.above - minus.above;
    double left = UNCANCELLED * (fmin(plus.below, minus.below) + fmin(plus.above, minus.above));
    return (struct doubt){left + fmax(-both_low, 0) + fmax(-both_high, 0),
                          left + fmax(both_low, 0) + fmax(both_high, 0)};
}

static struct doubt cold_share(const struct estimator *e, const struct member *member,
                               enum table_kind kind)
{
    struct doubt doubt = cold_doubt(member, e->cold_totals, kind);
    double cycles = e->total[member->cycle_counter];
    return (struct doubt){doubt.below / cycles, doubt.above / cycles};
}

/* As a share of the speed-up. */
static struct doubt cold_speedup_doubt(const struct estimator *e, const struct member *first,
                                       const struct member *other)
{
    struct doubt sum = {0};
    for (enum table_kind kind = 0; e->cold_totals && kind < TABLE_KINDS; kind++) {
        struct doubt doubt = doubt_of_difference(
            cold_share(e, first, kind), cold_share(e, other, kind), other->like_first[kind]);
        sum.below += doubt.below;
        sum.above += doubt.above;
    }
    return sum;
}

/* As a share of the design's cycles. */
static struct doubt allowed_share(const struct estimator *e, const struct member *member)
{
    double sampled = wrong_path_cycles(e, member->machine->stats, member->first_counter);
    double share = sampled / e->total[member->cycle_counter];
    struct doubt allowance = wrong_path_allowance(member);
    return (struct doubt){allowance.below * share, allowance.above * share};
}

/* The same predictor takes the same wrong paths, unless the pipeline changes what it learns.
 * Otherwise the two allowances are for errors that have nothing to do with each other. */
struct doubt pairs_allowance(const struct estimator *e, const struct fleet *fleet, size_t design)
{
    const struct member *first = &fleet->member[0], *other = &fleet->member[design];
    struct doubt a = allowed_share(e, first), b = allowed_share(e, other);
    if (design == 0)
        return a;
    if (!other->like_first[TABLES_PREDICTOR] || first->rehearsal || other->rehearsal)
        return (struct doubt){hypot(a.below, b.above), hypot(a.above, b.below)};
    return doubt_of_difference(a, b, true);
}

/* Designs that agree in every unit may still differ in rare misses. As a share of the cycles. */
static double unseen_share(const struct estimator *e, const struct member *member)
{
    const struct srams *srams = member->machine->srams;
    cycle_t dearest = 1;
    for (size_t i = 0; i < srams->count; i++)
        dearest = max_u64(dearest, srams->table[i]->penalty);
    return estimator_unseen_events(e) * (double)dearest / e->total[member->cycle_counter];
}

struct estimate pairs_speedup(const struct estimator *e, const struct fleet *fleet, size_t design)
{
    const struct member *first = &fleet->member[0], *other = &fleet->member[design];
    struct term top = {first->cycle_counter, 1}, bottom = {other->cycle_counter, 1};
    struct statistic ratio = {
        .kind = STAT_FORMULA, .numerator = {&top, 1}, .denominator = {&bottom, 1}};
    struct estimate out = estimator_compare(e, &ratio, NULL);
    if (isnan(out.low))
        return out;
    if (design == 0)
        return (struct estimate){.value = 1, .low = 1, .high = 1};
    struct doubt cold = cold_speedup_doubt(e, first, other);
    struct doubt allowance = pairs_allowance(e, fleet, design);
    out.margin = fmax(out.margin, out.value * fmax(unseen_share(e, first), unseen_share(e, other)));
    out.low = fmax(out.value * (1 - cold.below - allowance.below) - out.margin, 0);
    out.high = out.value * (1 + cold.above + allowance.above) + out.margin;
    return out;
}

size_t pairs_least_certain(const struct estimator *e, const struct fleet *fleet)
{
    size_t worst = 0;
    double widest = -1;
    for (size_t design = 1; design < fleet->count; design++) {
        double error = estimate_error(pairs_speedup(e, fleet, design));
        if (error > widest || worst == 0) {
            widest = error;
            worst = design;
        }
    }
    return worst;
}

double pairs_cold_gap(const struct estimator *e, const struct fleet *fleet)
{
    double widest = 0;
    for (size_t design = 1; design < fleet->count; design++) {
        struct doubt doubt = cold_speedup_doubt(e, &fleet->member[0], &fleet->member[design]);
        widest = fmax(widest, doubt.below + doubt.above);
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

/* The statistic over the fleet's counters; free it with forget(). */
static struct statistic in_fleet(struct estimated own)
{
    struct statistic statistic = *own.statistic;
    statistic.numerator = shifted(&statistic.numerator, own.member->first_counter);
    statistic.denominator = shifted(&statistic.denominator, own.member->first_counter);
    statistic.factor = shifted(&statistic.factor, own.member->first_counter);
    statistic.undecided = shifted(&statistic.undecided, own.member->first_counter);
    return statistic;
}

static void forget(struct statistic *statistic)
{
    free(statistic->numerator.term);
    free(statistic->denominator.term);
    free(statistic->factor.term);
    free(statistic->undecided.term);
}

struct estimate pairs_difference(const struct estimator *e, struct estimated first,
                                 struct estimated other)
{
    struct statistic plus = in_fleet(other), minus = in_fleet(first);
    struct estimate out = estimator_compare(e, &plus, &minus);
    forget(&plus);
    forget(&minus);

    const struct member *keeper = other.member->keeper;
    bool one_cause = keeper == first.member->keeper && !keeper->rehearses;
    struct doubt doubt =
        doubt_of_difference(doubt_in(other.estimate), doubt_in(first.estimate), one_cause);
    out.low -= doubt.below;
    out.high += doubt.above;
    return out;
}
