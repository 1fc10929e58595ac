#include "sample/auto/control-variates.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/pairs.h"
#include "sample/auto/units/cpi-proxy.h"
#include "util/alloc.h"

enum {
    TRAINING_ROWS_MAX = 1500, /* more would take long, and add little */
    /* A warm count is a feature if it counts fewer events than one in this many instructions. */
    EVENT_RARITY = 8,

    /* There are too few clusters for a feature for each bucket. */
    FOLDED_BUCKETS = 256,
    FOLDED_VECTOR_FEATURE = FOLDED_BUCKETS,
    FIRST_BURST_FEATURE,
    CLUSTER_FEATURES = FIRST_BURST_FEATURE + BURST_EVENTS,
};

/* A ridge penalty is the variance of a row's noise over that of a coefficient. The first is for
 * each instruction of a unit. */
static const double UNIT_PENALTY = 30, CLUSTER_PENALTY = 4e9;
/* An event counts as some instructions, so that its coefficient may be that much larger: a miss as
 * MISS_SCALE for each cycle of its penalty, and any other event as EVENT_SCALE. */
static const double MISS_SCALE = 4, EVENT_SCALE = 3;
/* The standard deviation of a unit's cycles grows with this power of them. Unweighted, a few very
 * slow units would spoil the fit to all the others. */
static const double NOISE_POWER = 1.25;
/* The units account for a feature's total up to this many standard errors above their estimate. */
static const double UNSEEN_DEVIATIONS = 3;
/* Beyond this, a regression would extrapolate far outside the range of the sample. */
static const double WEIGHT_DISPERSION_MAX = 1;

/* Rows, each in a fold, and for each fold the coefficients that the other folds give. */
struct model {
    struct regression_row *row;
    unsigned *fold;
    size_t rows, width;
    double *coefficient[FOLDS];
};

static struct model model_create(size_t rows, size_t width)
{
    return (struct model){xcalloc(rows, sizeof(struct regression_row)),
                          xcalloc(rows, sizeof(unsigned)), rows, .width = width};
}

static void model_free(struct model *model)
{
    for (size_t i = 0; i < model->rows; i++)
        free((void *)model->row[i].feature);
    for (unsigned fold = 0; fold < FOLDS; fold++)
        free(model->coefficient[fold]);
    free(model->row);
    free(model->fold);
}

static void model_fit(struct model *model, double penalty)
{
    AUTO_FREE struct regression_row *others = xcalloc(model->rows, sizeof *others);
    for (unsigned fold = 0; fold < FOLDS; fold++) {
        size_t count = 0;
        for (size_t i = 0; i < model->rows; i++)
            if (model->fold[i] != fold)
                others[count++] = model->row[i];
        size_t kept = min_u64(count, TRAINING_ROWS_MAX);
        for (size_t i = 0; i < kept; i++)
            others[i] = others[i * count / kept];
        model->coefficient[fold] = xcalloc(model->width, sizeof(double));
        regression_fit(others, kept, penalty, model->width, model->coefficient[fold]);
    }
}

static double model_predict(const struct model *model, size_t row)
{
    return regression_predict(&model->row[row], model->coefficient[model->fold[row]]);
}

/* The second stage */

/* What is predicted: a unit's cycles - mean CPI * its length. In a study it is a baseline's cycles
 * - speed-up * the other's, for the least certain speed-up. */
struct goal {
    const struct design_instance *own, *other;
    double ratio;
};

static struct goal goal_of(const struct estimator *e, const struct machine_set *machines)
{
    const struct design_instance *other = &machines->instance[pairs_least_certain(e, machines)];
    const struct design_instance *own = &machines->instance[other->design.baseline];
    double divisor = own == other ? (double)e->length : e->total[other->cycle_counter];
    return (struct goal){own, other, e->total[own->cycle_counter] / divisor};
}

static double value_of(const struct estimator *e, struct goal goal, size_t unit)
{
    const float *row = estimator_row(e, unit);
    double scale =
        goal.own == goal.other ? (double)e->unit[unit].length : row[goal.other->cycle_counter];
    return row[goal.own->cycle_counter] - goal.ratio * scale;
}

/* A warm count that serves as a feature. */
struct event_feature {
    size_t counter;
    double rate; /* its mean for each instruction */
    double scale;
};

struct events {
    struct event_feature *event;
    size_t count;
};

static double scale_of_event(const struct machine *machine, size_t counter)
{
    const struct stats *stats = machine->stats;
    for (const struct statistic *s = stats->entry; s < stats->entry + stats->count; s++)
        if (s->kind == STAT_COUNTER && s->numerator.term[0].counter == counter &&
            s->roles & (ROLE_MISSES | ROLE_DEMAND_MISSES))
            return fmax(MISS_SCALE * cpi_proxy_penalty(machine, s), EVENT_SCALE);
    return EVENT_SCALE;
}

static void add_events_of(struct events *events, const struct estimator *e,
                          const struct design_instance *instance)
{
    for (size_t own = 0; own < instance->machine->stats->counter_count; own++) {
        size_t counter = instance->first_counter + own;
        double rate = 0;
        for (size_t c = 1; c < e->cluster_count; c++)
            rate += e->cluster[c].final_weight * e->cluster[c].warm_counts[counter];
        rate /= (double)(e->length - e->exact_length);
        if (rate > 0 && rate * EVENT_RARITY < 1)
            *APPEND(events->event, events->count) =
                (struct event_feature){counter, rate, scale_of_event(instance->machine, own)};
    }
}

/* The row of a unit or a cluster, times a factor. Its events are centred, which makes the fit
 * converge sooner. */
static struct regression_row row_of(const struct sampled_part *part, uint64_t length,
                                    const double *warm_counts, const struct events *events,
                                    double factor)
{
    size_t count = part->block_count + events->count;
    struct feature *feature = xcalloc(count, sizeof *feature);
    for (size_t i = 0; i < part->block_count; i++)
        feature[i] =
            (struct feature){part->blocks[i].index, (float)(factor * part->blocks[i].amount)};
    for (uint32_t i = 0; i < events->count; i++) {
        const struct event_feature *event = &events->event[i];
        double excess = warm_counts[event->counter] - event->rate * (double)length;
        feature[part->block_count + i] =
            (struct feature){FEATURES + i, (float)(factor * event->scale * excess)};
    }
    return (struct regression_row){feature, count, 0};
}

/* Relative to that of a unit with the mean CPI. */
static double noise_of_unit(const struct estimator *e, struct goal goal, size_t unit)
{
    size_t cycles = goal.own->cycle_counter;
    double usual = e->total[cycles] / (double)e->length * (double)e->unit[unit].length;
    return pow(fmax(estimator_row(e, unit)[cycles], 1) / usual, NOISE_POWER);
}

/* Each row is divided by its noise. */
static struct model model_of_units(const struct sample *sample, struct goal goal,
                                   const struct events *events)
{
    const struct estimator *e = sample->estimator;
    size_t width = e->stats->counter_count;
    AUTO_FREE double *warm_counts = xcalloc(width, sizeof *warm_counts);
    struct model model = model_create(e->unit_count, FEATURES + events->count);
    for (size_t i = 0; i < e->unit_count; i++) {
        for (size_t c = 0; c < width; c++)
            warm_counts[c] = e->warm_row[i * width + c];
        double factor = 1 / noise_of_unit(e, goal, i);
        model.row[i] = row_of(&sample->unit[i], e->unit[i].length, warm_counts, events, factor);
        model.row[i].value = factor * value_of(e, goal, i);
        model.fold[i] = e->unit[i].cluster % FOLDS;
    }
    model_fit(&model, UNIT_PENALTY * (double)sample->frame->unit);
    return model;
}

/* What the clusters and the units say of a feature's total. */
struct feature_total {
    double in_clusters;
    double in_units, variance;
};

static void add_cluster_row(struct feature_total *total, const struct regression_row *row,
                            double weight)
{
    for (const struct feature *f = row->feature; f < row->feature + row->count; f++)
        total[f->index].in_clusters += weight * f->amount;
}

static void add_unit_row(struct feature_total *total, const struct regression_row *row,
                         double noise, double weight)
{
    for (const struct feature *f = row->feature; f < row->feature + row->count; f++) {
        double amount = noise * f->amount;
        total[f->index].in_units += weight * amount;
        total[f->index].variance += weight * fmax(weight - 1, 0) * amount * amount;
    }
}

static bool are_most_misses(const struct event_feature *event, double amount, double length)
{
    return event->scale > EVENT_SCALE && amount > event->scale * event->rate * length / 2;
}

/* The cycles at stake in what the clusters have far more of than the units can account for. Such
 * events come in bursts that no unit held, so the model's price for them has not been tested. If
 * they are most of a table's misses, that price may be zero, and the whole penalty is at stake. A
 * cache counts each miss twice, as a miss and as a demand miss. */
static double extrapolated_cycles(const struct model *model, const struct events *events,
                                  const struct feature_total *total, double length)
{
    double of_misses = 0, of_others = 0;
    for (size_t i = 0; i < model->width; i++) {
        double unseen = total[i].in_clusters - total[i].in_units, price = 0;
        /* The variance of a block's count grows with its true total, as a Poisson count's does. */
        double growth =
            i < FEATURES && total[i].in_units > 0 ? total[i].in_clusters / total[i].in_units : 1;
        if (unseen <= UNSEEN_DEVIATIONS * sqrt(growth * total[i].variance))
            continue;
        for (unsigned fold = 0; fold < FOLDS; fold++)
            price += model->coefficient[fold][i] / FOLDS;
        if (i >= FEATURES && are_most_misses(&events->event[i - FEATURES], unseen, length))
            of_misses += unseen * fmax(fabs(price), 1 / MISS_SCALE / 2);
        else
            of_others += unseen * price;
    }
    return of_misses + fabs(of_others);
}

static void predict_from_warming(const struct sample *sample)
{
    struct estimator *e = sample->estimator;
    const struct machine_set *machines = sample->frame->sim->machines;
    struct goal goal = goal_of(e, machines);
    struct events events = {0};
    add_events_of(&events, e, goal.own);
    if (goal.other->leader != goal.own->leader)
        add_events_of(&events, e, goal.other);

    struct model model = model_of_units(sample, goal, &events);
    AUTO_FREE struct feature_total *total = xcalloc(model.width, sizeof *total);
    for (size_t i = 0; i < e->unit_count; i++) {
        double noise = noise_of_unit(e, goal, i);
        e->unit[i].control_variate = noise * model_predict(&model, i);
        add_unit_row(total, &model.row[i], noise, e->unit[i].weight);
    }
    for (size_t c = 1; c < e->cluster_count; c++) {
        struct cluster *cluster = &e->cluster[c];
        struct regression_row row =
            row_of(&sample->cluster[c], cluster->length, cluster->warm_counts, &events, 1);
        cluster->variate_of_units = regression_predict(&row, model.coefficient[c % FOLDS]);
        add_cluster_row(total, &row, 1 / cluster->probability);
        free((void *)row.feature);
    }
    double extrapolated =
        extrapolated_cycles(&model, &events, total, (double)(e->length - e->exact_length)) /
        e->total[goal.own->cycle_counter];
    e->unmeasured_share = fmax(e->unmeasured_share, extrapolated);
    model_free(&model);
    free(events.event);
}

/* Shifts the units' control variate so that the clusters estimate its total as zero. */
static void centre_on_clusters(struct estimator *e)
{
    double mean = 0;
    for (size_t c = 1; c < e->cluster_count; c++)
        mean += e->cluster[c].final_weight * e->cluster[c].variate_of_units;
    mean /= (double)(e->length - e->exact_length);
    for (size_t i = 0; i < e->unit_count; i++)
        e->unit[i].control_variate -= mean * (double)e->unit[i].length;
    for (size_t c = 1; c < e->cluster_count; c++)
        e->cluster[c].variate_of_units -= mean * (double)e->cluster[c].length;
}

/* The first stage */

static size_t folded(size_t feature)
{
    return feature == VECTOR_FEATURE ? FOLDED_VECTOR_FEATURE : feature % FOLDED_BUCKETS;
}

static struct regression_row row_of_cluster(const struct sample *sample, size_t c)
{
    const struct phase_profile *profile = sample->frame->profile;
    const struct sampled_part *part = &sample->cluster[c];
    const struct cluster *cluster = &sample->estimator->cluster[c];
    struct feature *feature = xcalloc(CLUSTER_FEATURES, sizeof *feature);
    for (uint32_t i = 0; i < CLUSTER_FEATURES; i++)
        feature[i].index = i;
    for (size_t i = 0; i < part->block_count; i++)
        feature[folded(part->blocks[i].index)].amount += part->blocks[i].amount;
    const float *cpi = profile->stalls[min_u64(part->interval, profile->intervals - 1)].cpi;
    for (size_t i = 0; i < BURST_EVENTS; i++)
        feature[FIRST_BURST_FEATURE + i].amount = cpi[i] * (float)cluster->length;
    return (struct regression_row){feature, CLUSTER_FEATURES, cluster->variate_of_units};
}

static double predict_whole_run(const struct model *model, const struct phase_profile *profile,
                                uint64_t length)
{
    double total = 0;
    for (unsigned fold = 0; fold < FOLDS; fold++)
        for (size_t i = 0; i < FEATURES; i++)
            total += model->coefficient[fold][folded(i)] * (double)profile->executed[fold][i];
    double each = (double)length / (double)(profile->intervals - profile->first);
    for (size_t interval = profile->first; interval < profile->intervals; interval++)
        for (size_t i = 0; i < BURST_EVENTS; i++)
            total += model->coefficient[phase_profile_fold(interval)][FIRST_BURST_FEATURE + i] *
                     profile->stalls[interval].cpi[i] * each;
    return total;
}

static void predict_from_profile(const struct sample *sample)
{
    struct estimator *e = sample->estimator;
    struct model model = model_create(e->cluster_count - 1, CLUSTER_FEATURES);
    for (size_t c = 1; c < e->cluster_count; c++) {
        model.row[c - 1] = row_of_cluster(sample, c);
        model.fold[c - 1] = phase_profile_fold(sample->cluster[c].interval);
    }
    model_fit(&model, CLUSTER_PENALTY);

    /* The clusters that were certain to be drawn are no part of what the others stand for. */
    double length = (double)(e->length - e->exact_length);
    double total = predict_whole_run(&model, sample->frame->profile, e->length - e->exact_length);
    for (size_t c = 1; c < e->cluster_count; c++) {
        total -= e->cluster[c].probability < 1 ? 0 : model_predict(&model, c - 1);
        length -= e->cluster[c].probability < 1 ? 0 : (double)e->cluster[c].length;
    }
    for (size_t c = 1; c < e->cluster_count && length > 0; c++)
        e->cluster[c].control_variate =
            model_predict(&model, c - 1) - total * (double)e->cluster[c].length / length;
    model_free(&model);
}

/* Both */

static void drop_variate_of_clusters(struct estimator *e)
{
    for (size_t c = 0; c < e->cluster_count; c++)
        e->cluster[c].control_variate = 0;
}

void conclude_without_control_variates(struct estimator *e, uint64_t length)
{
    for (size_t i = 0; i < e->unit_count; i++)
        e->unit[i].control_variate = 0;
    for (size_t c = 0; c < e->cluster_count; c++)
        e->cluster[c].variate_of_units = 0;
    drop_variate_of_clusters(e);
    estimator_conclude(e, length);
}

static bool any_cluster_by_chance(const struct estimator *e)
{
    for (size_t c = 0; c < e->cluster_count; c++)
        if (e->cluster[c].probability < 1)
            return true;
    return false;
}

/* If only one fold has sampled some slow code, the other folds predict that cost for their share of
 * the run, while none of their draws confirms it. The weights would then change too much. */
static bool extrapolates(struct draw *draws, size_t count)
{
    AUTO_FREE struct draw *draw = draws;
    return draws_weight_dispersion(draw, count) > WEIGHT_DISPERSION_MAX;
}

void conclude_with_control_variates(const struct sample *sample)
{
    struct estimator *e = sample->estimator;
    predict_from_warming(sample);
    if (any_cluster_by_chance(e)) {
        predict_from_profile(sample);
        if (extrapolates(estimator_cluster_draws(e), e->cluster_count))
            drop_variate_of_clusters(e);
        estimator_conclude(e, e->length);
    }
    centre_on_clusters(e);
    if (extrapolates(estimator_unit_draws(e), e->unit_count))
        conclude_without_control_variates(e, e->length);
    else
        estimator_conclude(e, e->length);
}
