#include "sample/auto/replay/plan.h"

#include <math.h>

#include "estimate/quantile.h"
#include "sample/auto/cost.h"
#include "sample/auto/units/reference-stretch.h"

enum {
    REFERENCES_MAX = 2000
};

/* Each phase adds about this many intervals to a sample, as even the rarest is drawn. */
static const double DRAWS_FOR_PHASE = 1.2;
/* In a short run, tasks may add to the sample up to this share of the time of full detail. */
static const double SHORT_RUN_COST = 0.7;
/* If this share of the cost of continuous warming is spent anyway, every interval is drawn. That
 * removes the variance between intervals, and most of the cold gap. It also removes the bias of a
 * timestamp record. */
static const double CONTINUOUS_FROM = 0.75, CONTINUOUS_FROM_WITH_RECORD = 0.5;

/* A unit's variance falls about in proportion to its length, down to a part that neighbouring
 * instructions share. It pays to make it about as costly as the way to it. */
uint64_t plan_best_unit(const struct sampling_frame *frame)
{
    uint64_t unit = UNIT_MIN;
    while (unit < SEGMENT && COST_DETAIL * (double)unit < cost_of_reaching_unit(frame))
        unit *= 2;
    return unit;
}

/* No warm-up reaches back beyond the sampled interval before it. */
double plan_cost_of_warming(const struct plan *plan, const struct sampling_frame *frame)
{
    double intervals = frame_intervals(frame), drawn = plan->size.share * intervals;
    drawn = plan->kept > 0
                ? drawn * (1 - plan->kept)
                : fmin(drawn + DRAWS_FOR_PHASE * frame->profile->phases->count, intervals);
    size_t between = (size_t)ceil(intervals / drawn) - 1;
    return fmin(drawn * cost_of_interval(frame, warm_lengths_within(plan->warm, between)),
                cost_of_warmed_interval(frame) * intervals);
}

double plan_cost(const struct plan *plan, const struct sampling_frame *frame)
{
    return plan_cost_of_warming(plan, frame) +
           (1 - plan->kept) * (plan->size.units * cost_of_unit(frame) +
                               plan->size.references * reference_cost(frame));
}

void plan_limit(struct plan *plan, struct sampler *sampler, const struct sampling_frame *frame)
{
    double intervals = frame_intervals(frame), most = sampler_affordable(sampler, UNITS_MAX);
    plan->size.units = fmin(plan->size.units, most);
    plan->size.share = fmax(plan->size.share, 2 * plan->size.units / SEGMENTS / intervals);
    double from =
        plan->warm.record > plan->warm.caches ? CONTINUOUS_FROM_WITH_RECORD : CONTINUOUS_FROM;
    if (plan_cost_of_warming(plan, frame) > from * cost_of_warmed_interval(frame) * intervals)
        plan->size.share = 1;
    /* Each cluster takes memory, but under continuous warming they are few. */
    plan->size.share = plan->size.share >= 1 ? 1 : fmin(plan->size.share, most / 2 / intervals);
    plan->size.references =
        fmin(fmin(plan->size.references, REFERENCES_MAX), ceil(plan->size.share * intervals));
}

void plan_limit_growth(struct plan *plan, const struct sampler *sampler,
                       const struct sampling_frame *frame, double most)
{
    double room = SHORT_RUN_COST * INTERVAL * frame_intervals(frame) - plan_cost(plan, frame);
    double by_time = 1 + fmax(room, 0) / (plan->size.units * cost_of_unit(frame));
    double by_memory = sampler_affordable(sampler, UNITS_MAX) / plan->size.units;
    plan->units_growth = fmin(fmin(by_time, by_memory), most);
}

double variance_allowed(const struct sampler *sampler, double bias_bound)
{
    double margin = MARGIN_PLANNED * fmax(sampler->target - bias_bound, sampler->target / 2);
    return pow(margin / normal_critical(sampler->estimator->confidence), 2);
}

/* Of the variance from the units, the estimator finds only the share that is its clusters'
 * probability. The rest shows between the clusters. */
struct stage_variances stage_variances_of(struct estimate goal, double share)
{
    double both = goal.between + goal.within, units = fmin(goal.within / share, both);
    double scale = 1 / (goal.value * goal.value);
    return (struct stage_variances){(both - units) * scale, units * scale,
                                    goal.of_correction * scale};
}

/* Neyman allocation. A stage of variance V and cost C that grows by g gets the variance V / g. The
 * least cost for a given sum of those has g in proportion to sqrt(V / C). */
static void allocate(struct plan *plan, const struct sampling_frame *frame,
                     struct stage_variances variance, double allowed)
{
    double *size[] = {&plan->size.share, &plan->size.units, &plan->size.references};
    double v[] = {variance.clusters, variance.units, variance.references};
    double cost[] = {plan_cost_of_warming(plan, frame), plan->size.units * cost_of_unit(frame),
                     plan->size.references * reference_cost(frame)};
    double sum = 0;
    for (size_t i = 0; i < COUNT_OF(size); i++)
        sum += sqrt(v[i] * cost[i]);
    for (size_t i = 0; i < COUNT_OF(size); i++)
        if (cost[i] > 0)
            *size[i] *= fmax(sqrt(v[i] / cost[i]) * sum / allowed, 1);
}

/* If the intervals then become continuous, the other stages may take their share of the variance.
 * References are not added for the noise of their own rare outliers, which falls only slowly. */
void plan_enlarge(struct plan *plan, struct sampler *sampler, const struct sampling_frame *frame,
                  struct stage_variances variance, double allowed)
{
    struct plan before = *plan;
    variance.references = fmin(variance.references, allowed);
    allocate(plan, frame, variance, allowed);
    plan_limit(plan, sampler, frame);
    if (plan->size.share < 1 || before.size.share == 1)
        return;
    *plan = before;
    plan->size.share = 1;
    variance.clusters = 0;
    allocate(plan, frame, variance, allowed);
    plan_limit(plan, sampler, frame);
}
