#include "sample/auto/plan.h"

#include <math.h>

#include "estimate/pairs.h"
#include "estimate/quantile.h"
#include "estimate/wrong-path-bias.h"
#include "sample/auto/cost.h"
#include "sample/auto/reference-stretch.h"

enum {
    /* The pilot's variance at a stage is not used if it has fewer draws than this. Its regressions
     * would then explain far less than those of a complete sample. */
    PILOT_UNITS_USED = 300,
    PILOT_CLUSTERS_USED = 50,
    PILOT_FREEDOM_USED = 10,
    WARM_GROWTH = 8,
    REFERENCES_FEW = 5,
    REFERENCES_MAX = 2000,
};

/* The variance is not known well before the first replay, and another must fast-forward or record
 * again. So where a larger sample adds little to the time, it is taken: units for this share of the
 * time of warming, and intervals that add this share to a record's time, or bring warming to this
 * many times that of fast-forwarding. */
static const double SPARE_FOR_UNITS = 0.1, SPARE_FOR_INTERVALS = 0.25, SPARE_FOR_WARMING = 1.5;
static const double SIZE_STEP = 1.1;
/* Strata leave about this share of the variance between the pilot's intervals. */
static const double STRATIFIED_VARIANCE = 0.35;
/* Each phase adds about this many intervals to a sample, as even the rarest is drawn. */
static const double DRAWS_FOR_PHASE = 1.2;
/* After a missed target, a new sample gets a longer warm-up if the cold gap was over this share of
 * it. */
static const double COLD_EXCESSIVE = 0.9;
/* A sample that comes near the target is kept, with a warning, if the next replay would be costly.
 * These are factors on the target, and on the cost of the sample. */
static const struct near_miss {
    double error, cost;
} NEAR_MISSES[] = {{1.2, 0.99}, {1.5, 2}};
/* An addition to a sample is at least this share of it, and aims at this share of the target. It
 * leaves the sample with at most this share of the intervals. */
static const double ADDITION_LEAST = 0.25, ADDITION_AIM = 0.9, ADDITION_SHARE_MAX = 0.7;
/* The bias bounds and the noise of reference stretches grow with the bound for wrong paths, which
 * the pilot knows. Together they take about this many times that bound from the target. */
static const double WRONG_PATH_TAKES = 1.5;
/* The usual number of reference stretches is for a bound of this share of the target. They are in
 * proportion to it, within limits. */
static const double WRONG_PATH_USUAL = 0.15, REFERENCES_SCALE_LEAST = 0.7,
                    REFERENCES_SCALE_MOST = 1.6;
/* The least margin that the units may leave before a task adds more, as a share of the target. */
static const double UNITS_MARGIN_LEAST = 0.4;
/* The most by which it may multiply them, in the first replay and in a later one. */
static const double UNITS_GROWTH_MAX = 8, UNITS_GROWTH_AGAIN = 1.5;
/* In a short run, these shares of the time of full detail limit the reference stretches, and the
 * sample to which tasks may add. */
static const double REFERENCES_COST_MAX = 0.15, SHORT_RUN_COST = 0.7;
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

static double intervals_in(const struct sampling_frame *frame)
{
    return (double)max_u64(frame->profile->intervals - frame->profile->first, 1);
}

/* No warm-up reaches back beyond the sampled interval before it. */
static double cost_of_warming(const struct plan *plan, const struct sampling_frame *frame)
{
    double intervals = intervals_in(frame), drawn = plan->size.share * intervals;
    drawn = plan->kept > 0
                ? drawn * (1 - plan->kept)
                : fmin(drawn + DRAWS_FOR_PHASE * frame->profile->phases->count, intervals);
    size_t between = (size_t)ceil(intervals / drawn) - 1;
    return fmin(drawn * cost_of_interval(warm_lengths_within(plan->warm, between)),
                COST_WARM * INTERVAL * intervals);
}

double plan_cost(const struct plan *plan, const struct sampling_frame *frame)
{
    return cost_of_warming(plan, frame) +
           (1 - plan->kept) * (plan->size.units * cost_of_unit(frame) +
                               plan->size.references * reference_cost(frame));
}

/* Keeps a plan within what memory and the run allow, and makes warming continuous if that pays. */
static void limit_plan(struct plan *plan, struct sampler *sampler,
                       const struct sampling_frame *frame)
{
    double intervals = intervals_in(frame), most = sampler_affordable(sampler, UNITS_MAX);
    plan->size.units = fmin(plan->size.units, most);
    plan->size.share = fmax(plan->size.share, 2 * plan->size.units / SEGMENTS / intervals);
    double from =
        plan->warm.record > plan->warm.caches ? CONTINUOUS_FROM_WITH_RECORD : CONTINUOUS_FROM;
    if (cost_of_warming(plan, frame) > from * COST_WARM * INTERVAL * intervals)
        plan->size.share = 1;
    /* Each cluster takes memory, but under continuous warming they are few. */
    plan->size.share = plan->size.share >= 1 ? 1 : fmin(plan->size.share, most / 2 / intervals);
    plan->size.references =
        fmin(fmin(plan->size.references, REFERENCES_MAX), ceil(plan->size.share * intervals));
}

/* The variance of the goal that would meet the target, as a share of the goal squared. */
static double variance_allowed(const struct sampler *sampler, double bias_bound)
{
    double margin = MARGIN_PLANNED * fmax(sampler->target - bias_bound, sampler->target / 2);
    return pow(margin / normal_critical(sampler->estimator->confidence), 2);
}

/* The variances of a sample's three stages, as shares of the goal squared. */
struct stage_variances {
    double clusters, units, references;
};

/* Of the variance from the units, the estimator finds only the share that is its clusters'
 * probability. The rest shows between the clusters. */
static struct stage_variances stage_variances_of(struct estimate goal, double share)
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
    double cost[] = {cost_of_warming(plan, frame), plan->size.units * cost_of_unit(frame),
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
static void enlarge(struct plan *plan, struct sampler *sampler, const struct sampling_frame *frame,
                    struct stage_variances variance, double allowed)
{
    struct plan before = *plan;
    variance.references = fmin(variance.references, allowed);
    allocate(plan, frame, variance, allowed);
    limit_plan(plan, sampler, frame);
    if (plan->size.share < 1 || before.size.share == 1)
        return;
    *plan = before;
    plan->size.share = 1;
    variance.clusters = 0;
    allocate(plan, frame, variance, allowed);
    limit_plan(plan, sampler, frame);
}

/* It is not if a few clusters make most of it, as they do in a slow stretch that strata would take
 * out. Student's t is then far above the normal quantile. */
static bool pilot_variance_is_sound(struct sampler *sampler, const struct sample *sample)
{
    struct estimate goal = sampler_goal(sampler);
    double deviation = sqrt(goal.between + goal.within + goal.of_correction);
    return sample_effective_clusters(sample) >= PILOT_CLUSTERS_USED &&
           goal.margin <=
               student_critical(sampler->estimator->confidence, PILOT_FREEDOM_USED) * deviation;
}

/* The variances that the plan would have, from those of the pilot. */
static struct stage_variances variances_from_pilot(const struct plan *plan, struct sampler *sampler,
                                                   const struct sample *sample)
{
    double clusters = sample_effective_clusters(sample), intervals = intervals_in(sample->frame);
    double units = clusters * (double)sample->units / (double)max_u64(sample->intervals, 1);
    struct stage_variances pilot = stage_variances_of(sampler_goal(sampler), clusters / intervals);
    if (!pilot_variance_is_sound(sampler, sample))
        return (struct stage_variances){0};
    return (struct stage_variances){
        .clusters = STRATIFIED_VARIANCE * pilot.clusters * clusters / intervals *
                    (1 / plan->size.share - 1),
        .units = units < PILOT_UNITS_USED ? 0 : pilot.units * units / plan->size.units};
}

static void draw_spare_intervals(struct plan *plan, const struct sampling_frame *frame)
{
    double allowed = SPARE_FOR_WARMING * COST_FAST * INTERVAL * intervals_in(frame);
    if (plan->warm.record > plan->warm.caches)
        allowed = fmax(allowed, (1 + SPARE_FOR_INTERVALS) * cost_of_warming(plan, frame));
    struct plan more = *plan;
    while (more.size.share < 1 && cost_of_warming(&more, frame) <= allowed) {
        plan->size.share = more.size.share;
        more.size.share *= SIZE_STEP;
    }
}

static void limit_growth(struct plan *plan, const struct sampler *sampler,
                         const struct sampling_frame *frame)
{
    double room = SHORT_RUN_COST * INTERVAL * intervals_in(frame) - plan_cost(plan, frame);
    double by_time = 1 + fmax(room, 0) / (plan->size.units * cost_of_unit(frame));
    double by_memory = sampler_affordable(sampler, UNITS_MAX) / plan->size.units;
    plan->units_growth = fmin(fmin(by_time, by_memory), UNITS_GROWTH_MAX);
}

/* What the bound for wrong paths will add to the half-width, as a share of the goal. */
static double expected_wrong_path_bound(const struct sample *sample, double references)
{
    const struct estimator *e = sample->estimator;
    const struct machine_set *machines = sample->frame->sim->machines;
    struct bias_bound now = pairs_fixed_bias(e, machines, pairs_least_certain(e, machines));
    return (now.below + now.above) / 2 * wrong_path_share_unmeasured((size_t)references) /
           wrong_path_share_unmeasured(e->correction_count);
}

struct plan plan_after_pilot(struct sampler *sampler, const struct sample *sample,
                             const struct least_sample *least, struct warm_lengths warm)
{
    const struct sampling_frame *frame = sample->frame;
    double intervals = intervals_in(frame), target = sampler->target;
    double wrong_paths = expected_wrong_path_bound(sample, least->references);
    double references = least->references * fmin(fmax(wrong_paths / (WRONG_PATH_USUAL * target),
                                                      REFERENCES_SCALE_LEAST),
                                                 REFERENCES_SCALE_MOST);
    double affordable = REFERENCES_COST_MAX * INTERVAL * intervals / reference_cost(frame);
    struct plan plan = {.size = {least->intervals / intervals, least->units,
                                 fmin(references, fmax(affordable, REFERENCES_FEW))},
                        .warm = warm,
                        .warm_given = least->warm_given};
    if (!pilot_variance_is_sound(sampler, sample) && !least->is_given)
        draw_spare_intervals(&plan, frame);
    limit_plan(&plan, sampler, frame);
    if (!least->is_given && plan.size.share < 1)
        plan.size.units = fmax(plan.size.units, SPARE_FOR_UNITS * cost_of_warming(&plan, frame) /
                                                    cost_of_unit(frame));
    double bias_bound = (plan.size.share < 1 ? COLD_PLANNED / 2 : 0) * target;
    enlarge(&plan, sampler, frame, variances_from_pilot(&plan, sampler, sample),
            variance_allowed(sampler, bias_bound));
    double margin =
        fmax(MARGIN_PLANNED * target - WRONG_PATH_TAKES * wrong_paths, UNITS_MARGIN_LEAST * target);
    plan.units_variance =
        least->is_given ? 0 : pow(margin / normal_critical(sampler->estimator->confidence), 2);
    limit_growth(&plan, sampler, frame);
    return plan;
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
    struct estimate goal = sampler_goal(sampler);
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
        enlarge(&plan, sampler, sample->frame, variance, variance_allowed(sampler, bias_bound));
    limit_plan(&plan, sampler, sample->frame);
    limit_growth(&plan, sampler, sample->frame);
    plan.units_growth = fmin(plan.units_growth, UNITS_GROWTH_AGAIN);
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
    struct estimate goal = sampler_goal(sampler);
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
    struct estimate goal = sampler_goal(sampler);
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
