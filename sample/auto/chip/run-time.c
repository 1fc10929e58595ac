/* The regression estimator of the run time. A unit's cycles are predicted by the timing model's
 * time for the same work, at its latest costs, plus a ridge regression of the difference on the
 * auxiliary variables (profile.c). That takes up what the turns get wrong in some code, such as the
 * contention for a lock. The prediction is known for the whole run, so it is a control variate. */
#include <math.h>
#include <stdlib.h>

#include "estimate/regression.h"
#include "sample/auto/chip/internal.h"
#include "util/alloc.h"

enum {
    FOLDS = 5,         /* each fold of the units is predicted from the others */
    FULL_AMOUNT = 4096 /* an auxiliary variable is scaled to this if it fills an average unit */
};

/* The ridge penalties to choose from. A coefficient is shrunk by half if the squares of its
 * variable over the units add up to this share of one full unit's. */
static const double PENALTIES[] = {1000, 1, 0.1, 0.01};
static const double GAIN_NEEDED = 0.85;
/* Beyond this, the calibration would extrapolate far outside the range of the sample. */
static const double WEIGHT_DISPERSION_MAX = 1;

static const struct segment_summary *summary_of(const struct chip_pass *pass, size_t unit)
{
    return &pass->units.drawn[pass->units.of_unit[unit]].summary;
}

/* What the regression starts from, and how it scales each variable. */
struct prior {
    double cost[AUXILIARIES], scale[AUXILIARIES];
    double rate; /* the cycles that those costs give the run, over its work */
};

static void find_prior(const struct chip_pass *pass, struct prior *prior)
{
    const struct chip_profile *profile = &pass->profile;
    *prior = (struct prior){0};
    memcpy(prior->cost + WARM_FEATURES, timing_model_costs(pass->model, true),
           TIMING_FEATURES_OF_WORK * sizeof(double));
    memcpy(prior->cost + FAST_FEATURES, timing_model_costs(pass->model, false),
           TIMING_BUCKETS * sizeof(double));
    prior->cost[UNTIMED_WORK] = profile->clock / (double)profile->position;
    double working_cores = profile->time > 0 ? profile->core_cycles / profile->time : 1;
    for (size_t i = 0; i < AUXILIARIES; i++) {
        prior->scale[i] = FULL_AMOUNT / (double)pass->unit * (i < PLAIN_WORK ? working_cores : 1);
        prior->rate += prior->cost[i] * profile->total[i] / profile->work;
    }
}

static double predict(const struct segment_summary *summary, const double *cost)
{
    double cycles = 0;
    for (size_t i = 0; i < summary->count; i++)
        cycles += cost[summary->auxiliary[i].index] * summary->auxiliary[i].amount;
    return cycles;
}

/* The unit and its segment may differ a little in length. */
static struct regression_row observe(const struct chip_pass *pass, const struct prior *prior,
                                     size_t unit)
{
    const struct estimator *e = pass->estimator;
    const struct segment_summary *summary = summary_of(pass, unit);
    struct feature *feature = xcalloc(summary->count, sizeof *feature);
    for (size_t i = 0; i < summary->count; i++) {
        struct auxiliary own = summary->auxiliary[i];
        double amount = round(own.amount * prior->scale[own.index]);
        feature[i] =
            (struct feature){(uint16_t)own.index, (uint16_t)fmin(fmax(amount, 0), UINT16_MAX)};
    }
    double cycles = estimator_row(e, unit)[counter_named(e->stats, "sim_cycle")];
    double longer = (double)e->unit[unit].length - summary->work;
    return (struct regression_row){feature, summary->count,
                                   cycles - predict(summary, prior->cost) - longer * prior->rate};
}

/* Gives each unit of the fold its predicted cycles, less those of as much work of the whole run. */
static void predict_fold(struct chip_pass *pass, const struct prior *prior,
                         const struct regression_row *row, unsigned fold)
{
    struct estimator *e = pass->estimator;
    AUTO_FREE struct regression_row *others = xcalloc(e->unit_count, sizeof *others);
    size_t count = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        if (i % FOLDS != fold)
            others[count++] = row[i];
    double cost[AUXILIARIES], total = 0;
    regression_fit(others, count, PENALTIES[pass->penalty] * FULL_AMOUNT * FULL_AMOUNT, AUXILIARIES,
                   cost);
    for (size_t i = 0; i < AUXILIARIES; i++) {
        cost[i] = prior->cost[i] + cost[i] * prior->scale[i];
        total += cost[i] * pass->profile.total[i];
    }
    for (size_t i = fold; i < e->unit_count; i += FOLDS) {
        const struct segment_summary *summary = summary_of(pass, i);
        e->unit[i].control_variate =
            predict(summary, cost) - total * summary->work / pass->profile.work;
    }
}

static void conclude_with_variates(struct chip_pass *pass, const struct prior *prior,
                                   const struct regression_row *row)
{
    for (unsigned fold = 0; fold < FOLDS; fold++)
        predict_fold(pass, prior, row, fold);
    estimator_conclude(pass->estimator, pass->sim->position);
}

/* Takes the penalty that leaves the least sampling error. A lower one must earn its place, as the
 * least of several noisy figures is too low. */
static void choose_penalty(struct chip_pass *pass, const struct prior *prior,
                           const struct regression_row *row)
{
    const struct estimator *e = pass->estimator;
    double least = INFINITY;
    size_t best = 0;
    for (pass->penalty = 0; pass->penalty < COUNT_OF(PENALTIES); pass->penalty++) {
        conclude_with_variates(pass, prior, row);
        struct estimate time = estimator_estimate(e, stats_find(e->stats, "sim_cycle"));
        if (time.margin < GAIN_NEEDED * least) {
            least = time.margin;
            best = pass->penalty;
        }
    }
    pass->penalty = best;
}

static void set_control_variates(struct chip_pass *pass, bool chooses_penalty)
{
    size_t count = pass->estimator->unit_count;
    AUTO_FREE struct prior *prior = xcalloc(1, sizeof *prior);
    AUTO_FREE struct regression_row *row = xcalloc(count, sizeof *row);
    find_prior(pass, prior);
    for (size_t i = 0; i < count; i++)
        row[i] = observe(pass, prior, i);
    if (chooses_penalty)
        choose_penalty(pass, prior, row);
    conclude_with_variates(pass, prior, row);
    for (size_t i = 0; i < count; i++)
        free((void *)row[i].feature);
}

/* The variance of final weight / weight, relative to its squared mean. */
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

double chip_estimate(struct chip_pass *pass, bool chooses_penalty)
{
    struct estimator *e = pass->estimator;
    uint64_t length = pass->sim->position;
    /* The units of a mix have another share of each program's code than the run has. */
    if (sim_is_mix(pass->sim) || e->unit_count == 0) {
        estimator_conclude(e, length);
        return 0;
    }
    set_control_variates(pass, chooses_penalty);
    AUTO_FREE struct unit *with_variates = xmemdup(e->unit, e->unit_count, sizeof *e->unit);
    if (weight_dispersion(e) > WEIGHT_DISPERSION_MAX) {
        for (size_t i = 0; i < e->unit_count; i++)
            e->unit[i].control_variate = 0;
        estimator_conclude(e, length);
    }
    double missed = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        missed -= e->final_weight[i] * with_variates[i].control_variate;
    return missed;
}
