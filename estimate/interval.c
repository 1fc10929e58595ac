/* The confidence intervals of a concluded estimator (estimate/estimator.h). */
#include <stdlib.h>

#include "estimate/calibration.h"
#include "estimate/estimator.h"
#include "estimate/variance.h"
#include "util/alloc.h"

static void add_scaled(struct sum *slope, const struct sum *sum, double scale)
{
    for (size_t i = 0; i < sum->count; i++)
        sum_merge(slope, (struct term){sum->term[i].counter, scale * sum->term[i].weight});
}

/* Adds to `slope` the gradient of sign * numerator * factor / divisor with respect to the totals,
 * at their estimates (the delta method). Applied to a unit's counters, it gives that unit's
 * contribution to the statistic, with the covariances of the counters accounted for. */
static struct sum linearise(const struct estimator *e, const struct statistic *statistic,
                            double sign, struct sum slope)
{
    const struct sum *bottom = &statistic->denominator, *factor = &statistic->factor;
    double top = sum_value(&statistic->numerator, e->total);
    double divisor = stat_divisor(statistic, e->total);
    double multiplier = factor->count ? sum_value(factor, e->total) : 1;
    add_scaled(&slope, &statistic->numerator, sign * multiplier / divisor);
    add_scaled(&slope, factor, sign * top / divisor);
    double per_divisor = -sign * (top * multiplier / divisor) / divisor;
    add_scaled(&slope, bottom, per_divisor);
    if (sum_value(&statistic->undecided, e->total) > 0)
        add_scaled(&slope, &statistic->undecided, per_divisor);
    return slope;
}

/* A linearised statistic's value in a unit, less what warming counted there. */
static double value_in_unit(const struct estimator *e, const struct sum *slope, size_t unit)
{
    double value = 0;
    for (size_t t = 0; t < slope->count; t++)
        value += slope->term[t].weight * estimator_excess(e, unit, slope->term[t].counter);
    return value;
}

/* Each unit's error is its final weight times its residual from the regression on length and
 * control variate. Returns the coefficient of the control variate. */
static double find_unit_errors(const struct estimator *e, const struct sum *slope,
                               struct error_term *term)
{
    AUTO_FREE struct draw *draw = estimator_unit_draws(e);
    AUTO_FREE double *residual = xcalloc(e->unit_count, sizeof *residual);
    for (size_t i = 0; i < e->unit_count; i++)
        residual[i] = value_in_unit(e, slope, i);
    double coefficient = draws_remove_fit(draw, e->unit_count, residual);
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct unit *unit = &e->unit[i];
        term[i] = (struct error_term){
            e->final_weight[i] * residual[i],
            (1 - unit->probability) * e->cluster[unit->cluster].probability, unit->stratum};
    }
    return coefficient;
}

/* A cluster's error is that of its units, plus the residual of what is known of the whole cluster:
 * its warm counts, and the total of its units' control variate. */
static void find_cluster_errors(const struct estimator *e, const struct sum *slope,
                                double unit_coefficient, const struct error_term *unit,
                                struct error_term *term)
{
    AUTO_FREE struct draw *draw = estimator_cluster_draws(e);
    AUTO_FREE double *residual = xcalloc(e->cluster_count, sizeof *residual);
    for (size_t c = 0; c < e->cluster_count; c++)
        if (draw[c].weight > 0)
            residual[c] = sum_value(slope, e->cluster[c].warm_counts) +
                          unit_coefficient * e->cluster[c].variate_of_units;
    draws_remove_fit(draw, e->cluster_count, residual);
    for (size_t c = 0; c < e->cluster_count; c++)
        term[c] = (struct error_term){e->cluster[c].final_weight * residual[c],
                                      1 - e->cluster[c].probability, e->cluster[c].stratum};
    for (size_t i = 0; i < e->unit_count; i++)
        term[e->unit[i].cluster].error += unit[i].error;
}

/* The corrections make a ratio estimate from a sample of one stratum. */
static void find_correction_errors(const struct estimator *e, const struct sum *slope,
                                   struct error_term *term)
{
    AUTO_FREE struct draw *draw = xcalloc(e->correction_count, sizeof *draw);
    AUTO_FREE double *residual = xcalloc(e->correction_count, sizeof *residual);
    for (size_t i = 0; i < e->correction_count; i++) {
        draw[i] = (struct draw){e->correction[i].weight, e->correction[i].cycles, 0, 1};
        residual[i] = sum_value(slope, e->correction[i].difference);
    }
    draws_remove_fit(draw, e->correction_count, residual);
    for (size_t i = 0; i < e->correction_count; i++)
        term[i] = (struct error_term){draw[i].weight * residual[i], 1 - e->withheld, 0};
}

static double correction_of(const struct estimator *e, const struct sum *slope)
{
    double sum = 0;
    for (size_t i = 0; i < e->correction_count; i++)
        sum += e->correction[i].weight * sum_value(slope, e->correction[i].difference);
    return sum;
}

/* Fills in the variances, the margin, and an interval of that and of what the corrections leave
 * out. */
static void find_margin(const struct estimator *e, const struct sum *slope, struct estimate *out)
{
    AUTO_FREE struct error_term *unit = xcalloc(e->unit_count, sizeof *unit);
    AUTO_FREE struct error_term *cluster = xcalloc(e->cluster_count, sizeof *cluster);
    AUTO_FREE struct error_term *correction = xcalloc(e->correction_count, sizeof *correction);
    find_cluster_errors(e, slope, find_unit_errors(e, slope, unit), unit, cluster);
    find_correction_errors(e, slope, correction);

    struct variance variance = {0};
    out->within = variance_add(&variance, unit, e->unit_count);
    out->within_noise = sqrt(variance.squares);
    out->between = variance_add(&variance, cluster + 1, e->cluster_count - 1);
    out->of_correction = variance_add(&variance, correction, e->correction_count);
    out->margin = variance_margin(&variance, e->confidence);
    double withheld = e->withheld * correction_of(e, slope);
    out->low = out->value - out->margin + fmin(withheld, 0);
    out->high = out->value + out->margin + fmax(withheld, 0);
}

struct noisy_value estimator_correction(const struct estimator *e, size_t counter)
{
    const struct sum slope = {&(struct term){counter, 1}, 1};
    AUTO_FREE struct error_term *term = xcalloc(e->correction_count, sizeof *term);
    find_correction_errors(e, &slope, term);
    for (size_t i = 0; i < e->correction_count; i++)
        term[i].scale = 1;
    return (struct noisy_value){correction_of(e, &slope),
                                variance_add(&(struct variance){0}, term, e->correction_count)};
}

/* If a Poisson count was 0, its mean is below -ln(1 - confidence), which is 3 at 95% (the rule of
 * three). That is scaled from the measured units to the unmeasured ones. */
double estimator_unseen_events(const struct estimator *e)
{
    double unmeasured = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        unmeasured += fmax(e->final_weight[i] - 1, 0);
    return -log1p(-e->confidence) * unmeasured / (double)e->unit_count;
}

/* Units that all agree have no variance, yet about three in each sample's worth may be of a kind
 * that none showed. The control variates account for most of what those cost. */
double estimator_unseen_units_share(const struct estimator *e, struct estimate estimate)
{
    if (!e->warm_row)
        return 0;
    /* To miss a burst is a sampling error, so its bound adds to the margin in quadrature. */
    double margin = estimate.margin / fabs(estimate.value);
    return hypot(e->unmeasured_share, margin) - margin +
           UNSEEN_UNIT_ERROR * estimator_unseen_events(e) * (double)e->unit[0].length /
               (double)e->length;
}

/* The margin that unseen events give a statistic whose numerator is in every unit what warming
 * counted there, which is zero if there are no warm counts. */
static double unseen_margin(const struct estimator *e, const struct statistic *statistic)
{
    const struct sum *top = &statistic->numerator;
    for (size_t i = 0; i < e->unit_count; i++)
        for (size_t t = 0; t < top->count; t++)
            if (estimator_excess(e, i, top->term[t].counter) != 0)
                return 0;
    double divisor = stat_divisor(statistic, e->total);
    double event = top->count ? fabs(top->term[0].weight) : 0;
    return estimator_unseen_events(e) * event / divisor;
}

static bool allows_interval(const struct estimator *e, const struct statistic *statistic,
                            double value)
{
    return statistic->kind != STAT_CONSTANT && !statistic->biased && e->has_interval &&
           e->unit_count >= 2 && !isnan(value);
}

struct estimate estimator_compare(const struct estimator *e, const struct statistic *plus,
                                  const struct statistic *minus)
{
    double value = stat_value(plus, e->total) - (minus ? stat_value(minus, e->total) : 0);
    struct estimate out = without_interval(value);
    if (!allows_interval(e, plus, value) || (minus && minus->biased))
        return out;
    struct sum slope = linearise(e, plus, 1, (struct sum){0});
    if (minus)
        slope = linearise(e, minus, -1, slope);
    find_margin(e, &slope, &out);
    free(slope.term);
    return out;
}

/* Warm counts and corrections are added to each counter by itself, which can take a difference or a
 * ratio of rare events out of its range. */
static double value_in_range(const struct estimator *e, const struct statistic *statistic)
{
    double value = stat_value(statistic, e->total);
    if (!e->warm_row || statistic->kind == STAT_CONSTANT)
        return value;
    return value < 0 && !statistic->may_be_negative ? 0
           : value > 1 && statistic->is_share       ? 1
                                                    : value;
}

static struct estimate linear_estimate(const struct estimator *e, const struct statistic *statistic)
{
    struct estimate out = without_interval(value_in_range(e, statistic));
    if (e->bounds_exact_values && statistic->kind != STAT_CONSTANT)
        out.low = out.high = out.value;
    if (!allows_interval(e, statistic, out.value))
        return out;

    struct sum slope = linearise(e, statistic, 1, (struct sum){0});
    find_margin(e, &slope, &out);
    double unseen = unseen_margin(e, statistic);
    out.low -= e->warm_row ? unseen : 0;
    out.high += unseen;
    for (size_t t = 0; t < slope.count; t++) {
        double weight = slope.term[t].weight;
        size_t c = slope.term[t].counter;
        double below =
            e->bias_below[c] + e->per_cycle[c] * (e->cycles_fewer + e->wrong_path_bound.below);
        double above =
            e->bias_above[c] + e->per_cycle[c] * (e->cycles_more + e->wrong_path_bound.above);
        out.low -= fabs(weight) * (weight > 0 ? below : above);
        out.high += fabs(weight) * (weight > 0 ? above : below);
    }
    free(slope.term);
    if (!statistic->may_be_negative)
        out.low = fmax(out.low, fmin(out.value, 0));
    if (statistic->is_share)
        out.high = fmin(out.high, fmax(out.value, 1));
    return out;
}

static bool is_instructions_per_event(const struct estimator *e, const struct statistic *statistic)
{
    const struct statistic *instructions = stats_find(e->stats, "sim_num_insn");
    return instructions && statistic->denominator.count > 0 && statistic->numerator.count == 1 &&
           statistic->numerator.term[0].counter == instructions->numerator.term[0].counter;
}

/* The number of instructions is known, so all the error of IPC is in its divisor, and a linear
 * approximation of 1 / x fits badly. Its bounds are therefore the reciprocals of those of CPI, and
 * the two intervals always hold or miss together. */
struct estimate estimator_estimate(const struct estimator *e, const struct statistic *statistic)
{
    struct estimate out = linear_estimate(e, statistic);
    if (isnan(out.low) || !is_instructions_per_event(e, statistic))
        return out;
    struct statistic reciprocal = {.kind = STAT_FORMULA,
                                   .numerator = statistic->denominator,
                                   .denominator = statistic->numerator};
    struct estimate inverse = linear_estimate(e, &reciprocal);
    out.low = inverse.low > 0 ? 1 / inverse.high : NAN;
    out.high = inverse.low > 0 ? 1 / inverse.low : NAN;
    return out;
}

double estimate_error(struct estimate estimate)
{
    if (isnan(estimate.low))
        return INFINITY;
    return (estimate.high - estimate.low) / 2 / fabs(estimate.value);
}

bool estimate_holds(struct estimate estimate, double truth)
{
    return estimate.low <= truth && truth <= estimate.high;
}
