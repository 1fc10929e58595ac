#include "estimate/estimator.h"

#include <stdlib.h>

#include "estimate/quantile.h"
#include "estimate/wrong-path-bias.h"
#include "util/alloc.h"

static const double ROUNDING = 1e-9; /* a smaller relative difference is none */

struct estimator *estimator_create(const struct stats *stats, double confidence)
{
    struct estimator *e = NEW(struct estimator, stats, confidence, .has_interval = true);
    e->exact = xcalloc(stats->counter_count, sizeof(double));
    e->total = xcalloc(stats->counter_count, sizeof(double));
    e->bias_below = xcalloc(stats->counter_count, sizeof(double));
    e->bias_above = xcalloc(stats->counter_count, sizeof(double));
    e->per_cycle = xcalloc(stats->counter_count, sizeof(double));
    estimator_drop_units(e);
    return e;
}

static struct notes copy_notes(struct notes notes)
{
    notes.data = notes.size > 0 ? xmemdup(notes.data, notes.size, 1) : NULL;
    return notes;
}

struct estimator *estimator_copy_exact(const struct estimator *e)
{
    struct estimator *copy = estimator_create(e->stats, e->confidence);
    memcpy(copy->exact, e->exact, e->stats->counter_count * sizeof(double));
    copy->wrong_path_bias = e->wrong_path_bias;
    copy->exact_length = e->exact_length;
    for (size_t i = 0; i < e->exact_note_count; i++)
        *APPEND(copy->exact_notes, copy->exact_note_count) = copy_notes(e->exact_notes[i]);
    return copy;
}

struct unit *estimator_copy_unit(struct estimator *part, const struct estimator *e, size_t unit,
                                 size_t first_counter)
{
    size_t width = part->stats->counter_count, i = part->unit_count;
    part->row = xgrow(part->row, i, width * sizeof *part->row);
    memcpy(part->row + i * width, estimator_row(e, unit) + first_counter, width * sizeof *e->row);
    *APPEND(part->unit, part->unit_count) = e->unit[unit];
    part->unit[i].notes = (struct notes){0};
    return &part->unit[i];
}

struct estimator *estimator_extract(const struct estimator *e, const struct stats *stats,
                                    size_t first_counter)
{
    struct estimator *part = estimator_create(stats, e->confidence);
    part->has_interval = e->has_interval;
    part->exact_length = e->exact_length;
    memcpy(part->exact, e->exact + first_counter, stats->counter_count * sizeof(double));
    for (size_t c = 1; c < e->cluster_count; c++)
        estimator_add_cluster(part, e->cluster[c].probability, e->cluster[c].stratum);
    for (size_t i = 0; i < e->unit_count; i++)
        estimator_copy_unit(part, e, i, first_counter);
    return part;
}

void estimator_destroy(struct estimator *e)
{
    estimator_drop_units(e);
    estimator_drop_exact(e);
    free(e->exact_notes);
    free(e->exact);
    free(e->total);
    free(e->bias_below);
    free(e->bias_above);
    free(e->per_cycle);
    free(e->unit);
    free(e->row);
    free(e->cluster);
    free(e->final_weight);
    free(e);
}

void estimator_drop_units(struct estimator *e)
{
    while (e->unit_count > 0)
        free((void *)e->unit[--e->unit_count].notes.data);
    e->cluster_count = 0;
    e->cycles_fewer = e->cycles_more = 0;
    free(e->cold_totals);
    e->cold_totals = NULL;
    estimator_add_cluster(e, 1, 0);
    memset(e->bias_below, 0, e->stats->counter_count * sizeof(double));
    memset(e->bias_above, 0, e->stats->counter_count * sizeof(double));
}

void estimator_drop_exact(struct estimator *e)
{
    e->exact_length = 0;
    while (e->exact_note_count > 0)
        free((void *)e->exact_notes[--e->exact_note_count].data);
    memset(e->exact, 0, e->stats->counter_count * sizeof(double));
}

void estimator_add_exact(struct estimator *e, struct measurement measured)
{
    for (size_t i = 0; i < e->stats->counter_count; i++)
        e->exact[i] += (double)measured.counters[i];
    e->exact_length += measured.length;
    if (measured.notes.size > 0)
        *APPEND(e->exact_notes, e->exact_note_count) = copy_notes(measured.notes);
}

struct unit *estimator_add(struct estimator *e, struct measurement measured, uint32_t stratum)
{
    if (measured.length == 0)
        return NULL;
    size_t width = e->stats->counter_count;
    e->row = xgrow(e->row, e->unit_count, width * sizeof *e->row);
    for (size_t i = 0; i < width; i++)
        e->row[e->unit_count * width + i] = (float)measured.counters[i];
    struct unit *unit = APPEND(e->unit, e->unit_count);
    *unit = (struct unit){.position = measured.position,
                          .length = measured.length,
                          .weight = 1,
                          .stratum = stratum,
                          .phase = NO_PHASE,
                          .notes = copy_notes(measured.notes)};
    return unit;
}

uint32_t estimator_add_cluster(struct estimator *e, double probability, uint32_t stratum)
{
    *APPEND(e->cluster, e->cluster_count) = (struct cluster){probability, stratum};
    return (uint32_t)e->cluster_count - 1;
}

bool estimator_weigh(struct estimator *e, uint32_t stratum, double length)
{
    double measured = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        if (e->unit[i].stratum == stratum)
            measured += (double)e->unit[i].length;
    for (size_t i = 0; i < e->unit_count; i++) {
        if (e->unit[i].stratum == stratum) {
            e->unit[i].weight = length / measured;
            e->unit[i].probability = fmin(1, measured / length);
        }
    }
    return measured > 0;
}

/* The weighted moments of x, the control variate per instruction, for a least-squares line through
 * it. With weight w and length n, each unit counts w * n times. */
struct moments {
    double length;               /* sum of w * n */
    double mean_control_variate; /* the mean of x */
    double sum_of_squares;       /* sum of w * n * (x - mean)^2; zero with no control variate */
};

static double centred_control_variate(const struct unit *unit, const struct moments *m)
{
    return unit->control_variate / (double)unit->length - m->mean_control_variate;
}

static struct moments moments(const struct estimator *e)
{
    struct moments m = {0};
    for (size_t i = 0; i < e->unit_count; i++) {
        m.length += e->unit[i].weight * (double)e->unit[i].length;
        m.mean_control_variate += e->unit[i].weight * e->unit[i].control_variate;
    }
    m.mean_control_variate /= m.length;
    for (size_t i = 0; i < e->unit_count; i++) {
        double control_variate = centred_control_variate(&e->unit[i], &m);
        m.sum_of_squares +=
            e->unit[i].weight * (double)e->unit[i].length * control_variate * control_variate;
    }
    /* If x is the same in every unit, that sum is rounding error, and must not be divided by. */
    if (sqrt(m.sum_of_squares / m.length) < ROUNDING * fabs(m.mean_control_variate))
        m.sum_of_squares = 0;
    return m;
}

/* Linear calibration (Deville and Sarndal): the smallest change of the weights after which the
 * sample reproduces the two known totals, `length` instructions and a control variate of zero:
 *
 *     final weight = w * (1 - mean * (x - mean) / variance of x) * length / sum of w * n
 *
 * This equals the regression estimator. One set of weights serves all counters, so statistics that
 * add up in every unit also add up in the estimate. */
static void calibrate(struct estimator *e, double length)
{
    struct moments m = moments(e);
    double slope = m.sum_of_squares > 0 ? -m.mean_control_variate * m.length / m.sum_of_squares : 0;
    e->final_weight = xrealloc(e->final_weight, e->unit_count, sizeof(double));
    for (size_t i = 0; i < e->unit_count; i++) {
        double correction = 1 + slope * centred_control_variate(&e->unit[i], &m);
        e->final_weight[i] = e->unit[i].weight * correction * length / m.length;
    }
}

double estimator_value(const struct estimator *e, const char *name)
{
    return stat_value(stats_find(e->stats, name), e->total);
}

static double spinning_share(const struct estimator *e)
{
    if (!stats_find(e->stats, "spin_insn"))
        return 0;
    return estimator_value(e, "spin_insn") / fmax(estimator_value(e, "sim_num_insn"), 1);
}

/* Says how a bias in the cycles carries over to each counter. Most counters are taken to change in
 * proportion to the cycles. Instruction counts are fixed by the program, except for their share of
 * spinning. Any one part of the CPI stack might take the whole difference. */
static void relate_to_cycles(struct estimator *e)
{
    double cycles = estimator_value(e, "sim_cycle");
    for (size_t c = 0; c < e->stats->counter_count; c++)
        e->per_cycle[c] = cycles > 0 ? e->total[c] / cycles : 0;
    double spinning = spinning_share(e) / fmax(cycles, 1);
    for (size_t i = 0; i < e->stats->count; i++) {
        const struct statistic *statistic = &e->stats->entry[i];
        for (size_t t = 0; t < statistic->numerator.count; t++) {
            const struct term *term = &statistic->numerator.term[t];
            if (statistic->roles & ROLE_INSN_COUNT)
                e->per_cycle[term->counter] = spinning * e->total[term->counter];
            else if (statistic->roles & ROLE_WORK)
                e->per_cycle[term->counter] = 0;
            else if (statistic->roles & ROLE_CPI_PART)
                e->per_cycle[term->counter] =
                    1 / (term->weight * (double)statistic->numerator.count);
        }
    }
    double sampled = wrong_path_cycles(e, e->stats, 0);
    e->wrong_path_bound =
        (struct bias_bound){e->wrong_path_bias.below * sampled, e->wrong_path_bias.above * sampled};
}

static void estimate_totals(struct estimator *e, uint64_t length)
{
    size_t width = e->stats->counter_count;
    bool stretched = e->unit_count == 0 && e->exact_length > 0;
    double scale = stretched ? (double)length / (double)e->exact_length : 1;
    for (size_t c = 0; c < width; c++)
        e->total[c] = scale * e->exact[c];
    if (e->unit_count > 0)
        calibrate(e, (double)(length - e->exact_length));
    for (size_t i = 0; i < e->unit_count; i++)
        for (size_t c = 0; c < width; c++)
            e->total[c] += e->final_weight[i] * estimator_row(e, i)[c];
}

static bool shares_are_possible(const struct estimator *e)
{
    for (const struct statistic *s = e->stats->entry; s < e->stats->entry + e->stats->count; s++) {
        double value = s->is_share ? stat_value(s, e->total) : 0;
        if (value < -ROUNDING || value > 1 + ROUNDING)
            return false;
    }
    return true;
}

static bool has_negative_weight(const struct estimator *e)
{
    for (size_t i = 0; i < e->unit_count; i++)
        if (e->final_weight[i] < 0)
            return true;
    return false;
}

void estimator_conclude(struct estimator *e, uint64_t length)
{
    estimate_totals(e, length);
    /* Calibration can make a weight negative, and so put a share outside 0 to 1. Without the
     * control variate every weight is positive, and a bound that holds in each unit holds in the
     * estimate. */
    if (has_negative_weight(e) && !shares_are_possible(e)) {
        for (size_t i = 0; i < e->unit_count; i++)
            e->unit[i].control_variate = 0;
        estimate_totals(e, length);
    }
    e->length = length;
    relate_to_cycles(e);
}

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

/* One unit's or one cluster's contribution to the error of a total. */
struct error_term {
    double error;
    /* The finite-population correction, 1 - probability. A unit's is multiplied by its cluster's
     * probability, because the variance between clusters already holds the rest of it. */
    double scale;
    uint32_t stratum;
};

/* Each unit's error is its final weight times its residual from the regression on length and
 * control variate. */
static void find_unit_errors(const struct estimator *e, const struct sum *slope,
                             struct error_term *draw)
{
    struct moments m = moments(e);
    double mean = 0, fit = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        double value = 0;
        for (size_t t = 0; t < slope->count; t++)
            value += slope->term[t].weight * estimator_row(e, i)[slope->term[t].counter];
        draw[i].error = value;
        mean += e->unit[i].weight * value / m.length;
        if (m.sum_of_squares > 0)
            fit += e->unit[i].weight * value * centred_control_variate(&e->unit[i], &m) /
                   m.sum_of_squares;
    }
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct unit *unit = &e->unit[i];
        double expected = (mean + fit * centred_control_variate(unit, &m)) * (double)unit->length;
        draw[i].error = e->final_weight[i] * (draw[i].error - expected);
        draw[i].scale = (1 - unit->probability) * e->cluster[unit->cluster].probability;
        draw[i].stratum = unit->stratum;
    }
}

struct variance {
    double sum;
    double squares; /* the sum of the squares of the draws' parts in `sum` */
    double degrees_of_freedom;
};

/* Adds the stratified variance of these draws, and returns it. A stratum of n draws gives n / (n -
 * 1) * sum of scale * (error - mean error)^2, with n - 1 degrees of freedom. */
static double add_variance(struct variance *variance, const struct error_term *draw, size_t count)
{
    size_t strata = 0;
    for (size_t i = 0; i < count; i++)
        strata = max_u64(strata, (size_t)draw[i].stratum + 1);
    struct {
        double sum, count;
    } *stratum = xcalloc(strata, sizeof *stratum);
    for (size_t i = 0; i < count; i++) {
        stratum[draw[i].stratum].sum += draw[i].error;
        stratum[draw[i].stratum].count++;
    }
    double added = 0;
    for (size_t i = 0; i < count; i++) {
        double n = stratum[draw[i].stratum].count;
        /* A stratum with one draw is compared with the overall mean of zero, which overestimates
         * its variance. */
        double deviation = draw[i].error - (n > 1 ? stratum[draw[i].stratum].sum / n : 0);
        double part = draw[i].scale * deviation * deviation * (n > 1 ? n / (n - 1) : 1);
        added += part;
        variance->squares += part * part;
        variance->degrees_of_freedom += draw[i].scale > 0 && n > 1 ? (n - 1) / n : 0;
    }
    free(stratum);
    variance->sum += added;
    return added;
}

/* Fills in the variances and the margin. */
static void find_margin(const struct estimator *e, const struct sum *slope, struct estimate *out)
{
    AUTO_FREE struct error_term *unit = xcalloc(e->unit_count, sizeof *unit);
    AUTO_FREE struct error_term *cluster = xcalloc(e->cluster_count, sizeof *cluster);
    find_unit_errors(e, slope, unit);
    for (size_t c = 0; c < e->cluster_count; c++)
        cluster[c] = (struct error_term){0, 1 - e->cluster[c].probability, e->cluster[c].stratum};
    for (size_t i = 0; i < e->unit_count; i++)
        cluster[e->unit[i].cluster].error += unit[i].error;

    struct variance variance = {0};
    out->between = add_variance(&variance, cluster + 1, e->cluster_count - 1);
    out->within = add_variance(&variance, unit, e->unit_count);
    if (variance.sum == 0)
        return;
    /* If a few slow units make most of the variance, its estimate is only as good as that from a
     * sample of those few. Satterthwaite's approximation gives the effective degrees of freedom: 2
     * * variance^2 / sum of the squared parts. */
    double degrees_of_freedom =
        fmin(variance.degrees_of_freedom, 2 * variance.sum * variance.sum / variance.squares);
    out->margin = student_critical(e->confidence, fmax(degrees_of_freedom, 1)) * sqrt(variance.sum);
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

/* The upper margin that such events give a statistic whose numerator is zero in every unit. */
static double unseen_margin(const struct estimator *e, const struct statistic *statistic)
{
    const struct sum *top = &statistic->numerator;
    for (size_t i = 0; i < e->unit_count; i++)
        for (size_t t = 0; t < top->count; t++)
            if (estimator_row(e, i)[top->term[t].counter] != 0)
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
    out.low = value - out.margin;
    out.high = value + out.margin;
    return out;
}

static struct estimate linear_estimate(const struct estimator *e, const struct statistic *statistic)
{
    struct estimate out = without_interval(stat_value(statistic, e->total));
    if (!allows_interval(e, statistic, out.value))
        return out;

    struct sum slope = linearise(e, statistic, 1, (struct sum){0});
    find_margin(e, &slope, &out);
    out.low = out.value - out.margin;
    out.high = out.value + out.margin + unseen_margin(e, statistic);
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

double estimator_weighted_sum(const struct estimator *e, size_t counter)
{
    double total = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        total += e->unit[i].weight * estimator_row(e, i)[counter];
    return total;
}
