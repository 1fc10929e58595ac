#include "sample/auto/control-variates.h"

#include "util/alloc.h"

/* Beyond this, the regression would extrapolate far outside the range of the sample. */
static const double WEIGHT_DISPERSION_MAX = 1;

/* Predicts the units of one fold from the units of the others, so that no unit helps to predict
 * itself. Returns the prediction for all the intervals of the fold. */
static double predict_fold(const struct sample *sample, double penalty, unsigned fold)
{
    AUTO_FREE struct regression_row *others = xcalloc(sample->count, sizeof *others);
    size_t count = 0;
    for (size_t i = 0; i < sample->count; i++)
        if (phase_profile_fold(sample->interval[i]) != fold)
            others[count++] = sample->observation[i];
    AUTO_FREE double *cost = xcalloc(FEATURES, sizeof *cost);
    regression_fit(others, count, penalty, FEATURES, cost);

    for (size_t i = 0; i < sample->count; i++)
        if (phase_profile_fold(sample->interval[i]) == fold)
            sample->estimator->unit[i].control_variate =
                regression_predict(&sample->observation[i], cost);
    double total = 0;
    for (size_t i = 0; i < FEATURES; i++)
        total += cost[i] * (double)sample->frame->profile->executed[fold][i];
    return total;
}

/* The variance of final weight / weight, relative to its squared mean. It is 1 if the mean control
 * variate of the sample is one standard deviation from that of the run. */
static double weight_dispersion(const struct estimator *e)
{
    double weight = 0, final_weight = 0, squares = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        weight += e->unit[i].weight;
        final_weight += e->final_weight[i];
        squares += e->final_weight[i] * e->final_weight[i] / e->unit[i].weight;
    }
    return squares * weight / (final_weight * final_weight) - 1;
}

void conclude_without_control_variates(struct estimator *e, uint64_t length)
{
    for (size_t i = 0; i < e->unit_count; i++)
        e->unit[i].control_variate = 0;
    estimator_conclude(e, length);
}

void conclude_with_control_variates(const struct sample *sample, double penalty)
{
    struct estimator *e = sample->estimator;
    double total = 0;
    for (unsigned fold = 0; fold < FOLDS; fold++)
        total += predict_fold(sample, penalty, fold);
    for (size_t i = 0; i < sample->count; i++)
        e->unit[i].control_variate -=
            total * (double)e->unit[i].length / (double)(e->length - e->exact_length);
    estimator_conclude(e, e->length);
    /* If only one fold has sampled some slow code, the other folds predict that cost for their
     * intervals, while none of their units confirms it. The weights then change too much. */
    if (weight_dispersion(e) > WEIGHT_DISPERSION_MAX)
        conclude_without_control_variates(e, e->length);
}
