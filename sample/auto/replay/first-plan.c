/* The plan of the first replay, from what the pilot found. */
#include <math.h>

#include "estimate/bias/wrong-path.h"
#include "estimate/pairs.h"
#include "estimate/quantile.h"
#include "sample/auto/cost.h"
#include "sample/auto/replay/plan.h"
#include "sample/auto/units/reference-stretch.h"

enum {
    /* The pilot's variance at a stage is not used if it has fewer draws than this. Its regressions
     * would then explain far less than those of a complete sample. */
    PILOT_UNITS_USED = 300,
    PILOT_CLUSTERS_USED = 50,
    PILOT_FREEDOM_USED = 10,
    REFERENCES_FEW = 5,
};

/* The variance is not known well before the first replay, and another must fast-forward or record
 * again. So where a larger sample adds little to the time, it is taken: units for this share of the
 * time of warming, and intervals that add this share to a record's time, or bring warming to this
 * many times that of fast-forwarding. */
static const double SPARE_FOR_UNITS = 0.1, SPARE_FOR_INTERVALS = 0.25, SPARE_FOR_WARMING = 1.5;
/* Strata leave about this share of the variance between the pilot's intervals. */
static const double STRATIFIED_VARIANCE = 0.35;
/* The bias bounds and the noise of reference stretches grow with the bound for wrong paths, which
 * the pilot knows. Together they take about this many times that bound from the target. */
static const double WRONG_PATH_TAKES = 1.5;
/* The usual number of reference stretches is for a bound of this share of the target. They are in
 * proportion to it, within limits. */
static const double WRONG_PATH_USUAL = 0.15, REFERENCES_SCALE_LEAST = 0.7,
                    REFERENCES_SCALE_MOST = 1.6;
/* In a short run they take at most this share of the time of full detail. */
static const double REFERENCES_COST_MAX = 0.15;
/* The least margin that the units may leave before a task adds more, as a share of the target, and
 * the most by which it may multiply them. */
static const double UNITS_MARGIN_LEAST = 0.4, UNITS_GROWTH_MAX = 8;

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
    double clusters = sample_effective_clusters(sample), intervals = frame_intervals(sample->frame);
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
    double allowed = SPARE_FOR_WARMING * cost_of_skipped_interval(frame) * frame_intervals(frame);
    if (plan->warm.record > plan->warm.caches)
        allowed = fmax(allowed, (1 + SPARE_FOR_INTERVALS) * plan_cost_of_warming(plan, frame));
    struct plan more = *plan;
    while (more.size.share < 1 && plan_cost_of_warming(&more, frame) <= allowed) {
        plan->size.share = more.size.share;
        more.size.share *= SIZE_STEP;
    }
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

static double references_for(const struct sampling_frame *frame, double usual,
                             double wrong_path_share)
{
    double scale = fmin(fmax(wrong_path_share / WRONG_PATH_USUAL, REFERENCES_SCALE_LEAST),
                        REFERENCES_SCALE_MOST);
    double affordable =
        REFERENCES_COST_MAX * INTERVAL * frame_intervals(frame) / reference_cost(frame);
    return fmin(scale * usual, fmax(affordable, REFERENCES_FEW));
}

struct plan plan_after_pilot(struct sampler *sampler, const struct sample *sample,
                             const struct least_sample *least, struct warm_lengths warm)
{
    const struct sampling_frame *frame = sample->frame;
    double intervals = frame_intervals(frame), target = sampler->target;
    double wrong_paths = expected_wrong_path_bound(sample, least->references);
    struct plan plan = {.size = {least->intervals / intervals, least->units,
                                 references_for(frame, least->references, wrong_paths / target)},
                        .warm = warm,
                        .warm_given = least->warm_given};
    if (!pilot_variance_is_sound(sampler, sample) && !least->is_given)
        draw_spare_intervals(&plan, frame);
    plan_limit(&plan, sampler, frame);
    if (!least->is_given && plan.size.share < 1)
        plan.size.units =
            fmax(plan.size.units,
                 SPARE_FOR_UNITS * plan_cost_of_warming(&plan, frame) / cost_of_unit(frame));
    double bias_bound = (plan.size.share < 1 ? COLD_PLANNED / 2 : 0) * target;
    plan_enlarge(&plan, sampler, frame, variances_from_pilot(&plan, sampler, sample),
                 variance_allowed(sampler, bias_bound));
    double margin =
        fmax(MARGIN_PLANNED * target - WRONG_PATH_TAKES * wrong_paths, UNITS_MARGIN_LEAST * target);
    plan.units_variance =
        least->is_given ? 0 : pow(margin / normal_critical(sampler->estimator->confidence), 2);
    plan_limit_growth(&plan, sampler, frame, UNITS_GROWTH_MAX);
    return plan;
}
