#include "sample/auto/plan.h"

#include <math.h>

#include "estimate/quantile.h"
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

/* The variance is not known well before the first replay, and to repeat one is costly. So where a
 * larger sample adds little to the time, it is taken: units for this share of the time of
 * warming, and intervals that add this share to it, or bring it to this many times that of
 * fast-forwarding. */
static const double SPARE_FOR_UNITS = 0.1, SPARE_FOR_INTERVALS = 0.25, SPARE_FOR_WARMING = 4;
static const double SHARE_STEP = 1.1;
/* After a missed target, the warm-up grows if the cold gap was over this share of it. */
static const double COLD_EXCESSIVE = 0.7;
/* A sample that comes within this factor of the target is kept, with a warning, if a better one
 * would cost this many times as much, or if it is not the first replay's. */
static const double NEAR_MISS = 1.5, NEAR_MISS_COST = 2;
/* The margin that the units may leave before a task adds more, as a share of the target. */
static const double UNITS_MARGIN = 0.5, UNITS_GROWTH_MAX = 8;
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
    size_t between = (size_t)ceil(1 / fmin(plan->share, 1)) - 1;
    double each = cost_of_interval(warm_lengths_within(plan->warm, between));
    return fmin(plan->share * each, COST_WARM * INTERVAL) * intervals_in(frame);
}

double plan_cost(const struct plan *plan, const struct sampling_frame *frame)
{
    return cost_of_warming(plan, frame) + plan->units * cost_of_unit(frame) +
           plan->references * reference_cost(frame);
}

/* Keeps a plan within what memory and the run allow, and makes warming continuous if that pays. */
static void limit_plan(struct plan *plan, struct sampler *sampler,
                       const struct sampling_frame *frame)
{
    double intervals = intervals_in(frame), most = sampler_affordable(sampler, UNITS_MAX);
    plan->units = fmin(plan->units, most);
    plan->share = fmax(plan->share, 2 * plan->units / SEGMENTS / intervals);
    double from =
        plan->warm.record > plan->warm.caches ? CONTINUOUS_FROM_WITH_RECORD : CONTINUOUS_FROM;
    if (cost_of_warming(plan, frame) > from * COST_WARM * INTERVAL * intervals)
        plan->share = 1;
    /* Each cluster takes memory, but under continuous warming they are few. */
    plan->share = plan->share >= 1 ? 1 : fmin(plan->share, most / 2 / intervals);
    plan->references = fmin(fmin(plan->references, REFERENCES_MAX), ceil(plan->share * intervals));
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
    double *size[] = {&plan->share, &plan->units, &plan->references};
    double v[] = {variance.clusters, variance.units, variance.references};
    double cost[] = {cost_of_warming(plan, frame), plan->units * cost_of_unit(frame),
                     plan->references * reference_cost(frame)};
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
    if (plan->share < 1 || before.share == 1)
        return;
    *plan = before;
    plan->share = 1;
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
        .clusters = pilot.clusters * clusters / intervals * (1 / plan->share - 1),
        .units = units < PILOT_UNITS_USED ? 0 : pilot.units * units / plan->units};
}

static void draw_spare_intervals(struct plan *plan, const struct sampling_frame *frame)
{
    double allowed = fmax(SPARE_FOR_WARMING * COST_FAST * INTERVAL * intervals_in(frame),
                          (1 + SPARE_FOR_INTERVALS) * cost_of_warming(plan, frame));
    struct plan more = *plan;
    while (more.share < 1 && cost_of_warming(&more, frame) <= allowed) {
        plan->share = more.share;
        more.share *= SHARE_STEP;
    }
}

static void limit_growth(struct plan *plan, const struct sampler *sampler,
                         const struct sampling_frame *frame)
{
    double room = SHORT_RUN_COST * INTERVAL * intervals_in(frame) - plan_cost(plan, frame);
    double by_time = 1 + fmax(room, 0) / (plan->units * cost_of_unit(frame));
    double by_memory = sampler_affordable(sampler, UNITS_MAX) / plan->units;
    plan->units_growth = fmin(fmin(by_time, by_memory), UNITS_GROWTH_MAX);
}

struct plan plan_after_pilot(struct sampler *sampler, const struct sample *sample,
                             const struct least_sample *least, struct warm_lengths warm)
{
    const struct sampling_frame *frame = sample->frame;
    double intervals = intervals_in(frame);
    double affordable = REFERENCES_COST_MAX * INTERVAL * intervals / reference_cost(frame);
    struct plan plan = {.share = least->intervals / intervals,
                        .units = least->units,
                        .references = fmin(least->references, fmax(affordable, REFERENCES_FEW)),
                        .warm = warm,
                        .warm_given = least->warm_given};
    if (!pilot_variance_is_sound(sampler, sample) && !least->is_given)
        draw_spare_intervals(&plan, frame);
    limit_plan(&plan, sampler, frame);
    if (!least->is_given)
        plan.units =
            fmax(plan.units, SPARE_FOR_UNITS * cost_of_warming(&plan, frame) / cost_of_unit(frame));
    double bias_bound = (plan.share < 1 ? COLD_PLANNED / 2 : 0) * sampler->target;
    enlarge(&plan, sampler, frame, variances_from_pilot(&plan, sampler, sample),
            variance_allowed(sampler, bias_bound));
    double deviation =
        UNITS_MARGIN * sampler->target / normal_critical(sampler->estimator->confidence);
    plan.units_variance = least->is_given ? 0 : deviation * deviation;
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

bool plan_improve(struct plan *plan, struct sampler *sampler, const struct sample *sample)
{
    /* Tasks and slow stretches may have added units. */
    double paired =
        (double)sample->estimator->correction_count * reference_shape_of(sample->frame).pairs;
    plan->units = fmin(fmax(plan->units, (double)sample->units - paired),
                       sampler_affordable(sampler, UNITS_MAX));
    struct plan before = *plan;
    struct estimate goal = sampler_goal(sampler);
    double target = sampler->target, margin = goal.margin / fabs(goal.value);
    double bias_bound = estimate_error(goal) - margin;
    if (estimate_error(goal) <= target && sample->cold_gap <= COLD_ACCEPTED * target)
        return false;
    if (sample->cold_gap > COLD_EXCESSIVE * target && !plan->warm_given) {
        struct warm_lengths longer = {WARM_GROWTH * plan->warm.record,
                                      WARM_GROWTH * plan->warm.caches,
                                      WARM_GROWTH * plan->warm.predictor};
        plan->warm = warm_lengths_within(longer, sample->frame->profile->intervals);
        bias_bound -= sample->cold_gap / 2;
    }
    /* A warm-up that the user has set stays, but sampled intervals also warm each other. */
    if (sample->cold_gap > COLD_EXCESSIVE * target && plan->warm_given)
        plan->share *= WARM_GROWTH;
    if (is_worth_enlarging(sampler, goal, bias_bound))
        enlarge(plan, sampler, sample->frame, stage_variances_of(goal, before.share),
                variance_allowed(sampler, bias_bound));
    limit_plan(plan, sampler, sample->frame);
    limit_growth(plan, sampler, sample->frame);
    bool is_costly =
        plan_cost(plan, sample->frame) > NEAR_MISS_COST * plan_cost(&before, sample->frame);
    if (estimate_error(goal) < NEAR_MISS * target && (is_costly || sampler->sim->passes > 2))
        return false;
    return plan->warm.predictor > before.warm.predictor || plan->share > before.share ||
           plan->units > before.units || plan->references > before.references;
}
