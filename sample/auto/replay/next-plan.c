/* The plan of a further replay, after a sample has missed its target. It either adds intervals to
 * that sample or replaces it, whichever costs less. */
#include <math.h>

#include "estimate/quantile.h"
#include "sample/auto/replay/plan.h"
#include "sample/auto/units/reference-stretch.h"

enum {
    WARM_GROWTH = 8
};

/* A new sample's warm-up is WARM_GROWTH times as long if the cold gap was over this share of the
 * target. */
static const double COLD_EXCESSIVE = 0.9;
/* The bound for bursts vanishes once a unit holds one, so no more than this share of the target is
 * planned for. */
static const double BURSTS_PLANNED_FOR = 1.5;
/* The variance is known by now, so tasks may multiply their units by little. */
static const double UNITS_GROWTH_MAX = 1.5;
/* An addition to a sample is at least this share of it, and aims at this share of the target. It
 * leaves the sample with at most this share of the intervals. */
static const double ADDITION_LEAST = 0.25, ADDITION_AIM = 0.9, ADDITION_SHARE_MAX = 0.7;
/* A sample that comes near the target is kept, with a warning, if the next replay would be costly.
 * These are factors on the target, and on the cost of the sample. */
static const struct near_miss {
    double error, cost;
} NEAR_MISSES[] = {{1.2, 0.6}, {1.5, 2}};

/* More units would meet the bursts that these have missed, so here their bound counts as sampling
 * error. */
static struct estimate goal_with_bursts(struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    struct estimate goal = sampler_goal(sampler);
    double bound = e->unmeasured_share * fabs(goal.value);
    goal.margin = hypot(goal.margin, bound);
    bound = fmin(bound, BURSTS_PLANNED_FOR * sampler->target * fabs(goal.value));
    goal.within += pow(bound / normal_critical(e->confidence), 2);
    return goal;
}

/* Whether a larger sample could meet the target, or at least come much nearer. */
static bool is_worth_enlarging(const struct sampler *sampler, struct estimate goal,
                               double bias_bound)
{
    double of_sample = normal_critical(sampler->estimator->confidence) *
                       sqrt(goal.between + goal.within) / fabs(goal.value);
    if (bias_bound > sampler->target / 2)
        return of_sample > fmax(sampler->target / 2, bias_bound);
    return goal.margin / fabs(goal.value) > sampler->target - bias_bound;
}

/* If warming is continuous, the gap comes from the records with which tasks begin. */
static bool can_warm_longer(const struct plan *plan)
{
    return !plan->warm_given && (plan->size.share < 1 || plan->warm.record == plan->warm.caches);
}

/* The plan for a new sample, in which each stage may grow by its own factor. */
static struct plan plan_afresh(struct plan plan, struct sampler *sampler,
                               const struct sample *sample)
{
    struct estimate goal = goal_with_bursts(sampler);
    double bias_bound = estimate_error(goal) - goal.margin / fabs(goal.value);
    struct stage_variances variance = stage_variances_of(goal, plan.size.share);
    plan.kept = 0;
    if (sample->cold_gap > COLD_EXCESSIVE * sampler->target && can_warm_longer(&plan)) {
        plan.warm = warm_lengths_within(warm_lengths_times(plan.warm, WARM_GROWTH),
                                        sample->frame->profile->intervals);
        bias_bound -= sample->cold_gap / 2;
    }
    /* A warm-up that the user has set stays, but sampled intervals also warm each other. */
    if (sample->cold_gap > COLD_EXCESSIVE * sampler->target && plan.warm_given)
        plan.size.share *= WARM_GROWTH;
    if (is_worth_enlarging(sampler, goal, bias_bound))
        plan_enlarge(&plan, sampler, sample->frame, variance,
                     variance_allowed(sampler, bias_bound));
    plan_limit(&plan, sampler, sample->frame);
    plan_limit_growth(&plan, sampler, sample->frame, UNITS_GROWTH_MAX);
    return plan;
}

/* Whether the sample would meet the target with `added` times as much again, whose warm-up is
 * `longer` times as long. The cold gap of the new part is taken to fall in proportion. */
static bool addition_suffices(const struct sampler *sampler, struct estimate goal, double cold_gap,
                              double added, size_t longer)
{
    double margin = goal.margin / fabs(goal.value), aim = ADDITION_AIM * sampler->target;
    double fixed = estimate_error(goal) - margin - cold_gap / 2;
    double gap = cold_gap * (1 + added / (double)longer) / (1 + added);
    return margin / sqrt(1 + added) + gap / 2 + fixed <= aim && gap <= COLD_ACCEPTED * aim;
}

/* Changes `best` to the cheapest plan that adds to the sample, if that costs less. */
static void consider_additions(struct plan *best, struct plan present, struct sampler *sampler,
                               const struct sample *sample)
{
    struct estimate goal = goal_with_bursts(sampler);
    double room = fmin(ADDITION_SHARE_MAX / present.size.share,
                       sampler_affordable(sampler, UNITS_MAX) / present.size.units);
    for (size_t longer = 1; longer <= (present.warm_given ? 1 : WARM_GROWTH); longer *= 2) {
        double added = ADDITION_LEAST;
        while (1 + added <= room &&
               !addition_suffices(sampler, goal, sample->cold_gap, added, longer))
            added *= SIZE_STEP;
        struct plan plan = present;
        plan.size = planned_size_times(present.size, 1 + added);
        plan.kept = 1 / (1 + added);
        plan.warm = warm_lengths_times(present.warm, longer);
        if (1 + added <= room && plan_cost(&plan, sample->frame) < plan_cost(best, sample->frame))
            *best = plan;
    }
}

static bool is_larger(const struct plan *plan, const struct plan *other)
{
    return plan->warm.predictor > other->warm.predictor || plan->size.share > other->size.share ||
           plan->size.units > other->size.units || plan->size.references > other->size.references;
}

/* Whether bias bounds put the target out of reach, and a replay would not even halve the error. */
static bool is_futile(const struct plan *plan, struct sampler *sampler, const struct sample *sample)
{
    struct estimate goal = goal_with_bursts(sampler);
    double error = estimate_error(goal), margin = goal.margin / fabs(goal.value);
    bool gap_can_fall = plan->size.share < 1 || can_warm_longer(plan);
    double fixed = error - margin - (gap_can_fall ? sample->cold_gap / 2 : 0);
    return fixed > ADDITION_AIM * sampler->target &&
           error < 2 * (fixed + fmin(margin, sampler->target / 2));
}

bool plan_improve(struct plan *plan, struct sampler *sampler, const struct sample *sample)
{
    const struct sampling_frame *frame = sample->frame;
    double error = estimate_error(sampler_goal(sampler));
    if (error <= sampler->target && sample->cold_gap <= COLD_ACCEPTED * sampler->target)
        return false;
    if (is_futile(plan, sampler, sample))
        return false;
    /* Tasks and slow stretches may have added units. */
    double paired = (double)sample->estimator->correction_count * reference_shape_of(frame).pairs;
    struct plan present = *plan;
    present.kept = 0;
    present.size.units = fmin(fmax(present.size.units, (double)sample->units - paired),
                              sampler_affordable(sampler, UNITS_MAX));
    *plan = plan_afresh(present, sampler, sample);
    consider_additions(plan, present, sampler, sample);
    for (size_t i = 0; i < COUNT_OF(NEAR_MISSES) && error > sampler->target; i++)
        if (error < NEAR_MISSES[i].error * sampler->target &&
            plan_cost(plan, frame) > NEAR_MISSES[i].cost * plan_cost(&present, frame))
            return false;
    return is_larger(plan, &present);
}
