#include "estimate/estimator.h"

#include <stdlib.h>

#include "estimate/bias/wrong-path.h"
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
    if (e->warm_row) {
        part->warm_row = xgrow(part->warm_row, i, width * sizeof *part->warm_row);
        memcpy(part->warm_row + i * width,
               e->warm_row + unit * e->stats->counter_count + first_counter,
               width * sizeof *e->warm_row);
    }
    *APPEND(part->unit, part->unit_count) = e->unit[unit];
    part->unit[i].notes = (struct notes){0};
    return &part->unit[i];
}

void estimator_copy_clusters(struct estimator *part, const struct estimator *e,
                             size_t first_counter)
{
    size_t width = part->stats->counter_count;
    for (const struct cluster *from = e->cluster + 1; from < e->cluster + e->cluster_count;
         from++) {
        struct cluster *to = APPEND(part->cluster, part->cluster_count);
        *to = *from;
        if (from->warm_counts)
            to->warm_counts = xmemdup(from->warm_counts + first_counter, width, sizeof(double));
    }
    part->withheld = e->withheld;
    for (size_t i = 0; i < e->correction_count; i++) {
        struct correction *to = APPEND(part->correction, part->correction_count);
        *to = e->correction[i];
        to->difference = xmemdup(to->difference + first_counter, width, sizeof(double));
    }
}

struct estimator *estimator_extract(const struct estimator *e, const struct stats *stats,
                                    size_t first_counter)
{
    struct estimator *part = estimator_create(stats, e->confidence);
    part->has_interval = e->has_interval;
    part->rebuilt_share = e->rebuilt_share;
    part->unmeasured_share = e->unmeasured_share;
    part->exact_length = e->exact_length;
    memcpy(part->exact, e->exact + first_counter, stats->counter_count * sizeof(double));
    estimator_copy_clusters(part, e, first_counter);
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
    free(e->correction);
    free(e->final_weight);
    free(e);
}

void estimator_drop_units(struct estimator *e)
{
    while (e->unit_count > 0)
        free((void *)e->unit[--e->unit_count].notes.data);
    while (e->cluster_count > 0)
        free(e->cluster[--e->cluster_count].warm_counts);
    while (e->correction_count > 0)
        free(e->correction[--e->correction_count].difference);
    free(e->warm_row);
    e->warm_row = NULL;
    e->cycles_fewer = e->cycles_more = 0;
    e->rebuilt_share = e->unmeasured_share = 0;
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
    *APPEND(e->cluster, e->cluster_count) =
        (struct cluster){.probability = probability, .stratum = stratum};
    return (uint32_t)e->cluster_count - 1;
}

void estimator_set_unit_warm_counts(struct estimator *e, const uint64_t *counts)
{
    size_t width = e->stats->counter_count, unit = e->unit_count - 1;
    e->warm_row = xgrow(e->warm_row, unit, width * sizeof *e->warm_row);
    for (size_t i = 0; i < width; i++)
        e->warm_row[unit * width + i] = (float)counts[i];
}

void estimator_set_cluster_warm_counts(struct estimator *e, uint64_t length, const uint64_t *counts)
{
    struct cluster *cluster = &e->cluster[e->cluster_count - 1];
    cluster->length = length;
    cluster->warm_counts = xcalloc(e->stats->counter_count, sizeof *cluster->warm_counts);
    for (size_t i = 0; i < e->stats->counter_count; i++)
        cluster->warm_counts[i] = (double)counts[i];
}

struct correction *estimator_add_correction(struct estimator *e)
{
    struct correction *correction = APPEND(e->correction, e->correction_count);
    *correction =
        (struct correction){.difference = xcalloc(e->stats->counter_count, sizeof(double))};
    return correction;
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

struct draw *estimator_unit_draws(const struct estimator *e)
{
    struct draw *draw = xcalloc(e->unit_count, sizeof *draw);
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct unit *unit = &e->unit[i];
        /* Only a sample with warm counts draws its slow units with near certainty. */
        double fit_weight = e->warm_row ? fmax(unit->weight - 1, 0) : 1;
        draw[i] =
            (struct draw){unit->weight, (double)unit->length, unit->control_variate, fit_weight};
    }
    return draw;
}

struct draw *estimator_cluster_draws(const struct estimator *e)
{
    struct draw *draw = xcalloc(e->cluster_count, sizeof *draw);
    for (size_t c = 0; c < e->cluster_count; c++) {
        const struct cluster *cluster = &e->cluster[c];
        if (cluster->warm_counts && cluster->probability < 1)
            draw[c] = (struct draw){1 / cluster->probability, (double)cluster->length,
                                    cluster->control_variate, 1};
    }
    return draw;
}

/* A cluster that was certain to be drawn stands for itself, and the others for the rest. */
static void calibrate_clusters(struct estimator *e, double length)
{
    AUTO_FREE struct draw *draw = estimator_cluster_draws(e);
    AUTO_FREE double *weight = xcalloc(e->cluster_count, sizeof *weight);
    double certain = 0;
    bool all_certain = true;
    for (size_t c = 0; c < e->cluster_count; c++) {
        certain += draw[c].weight == 0 ? (double)e->cluster[c].length : 0;
        all_certain &= draw[c].weight == 0;
    }
    draws_calibrate(draw, e->cluster_count, fmax(length - certain, 0), weight);
    for (size_t c = 0; c < e->cluster_count; c++) {
        double own = all_certain && certain > 0 ? length / certain : 1;
        e->cluster[c].final_weight = draw[c].weight > 0     ? weight[c]
                                     : e->cluster[c].length ? own
                                                            : 0;
    }
}

static void calibrate(struct estimator *e, double length)
{
    AUTO_FREE struct draw *draw = estimator_unit_draws(e);
    e->final_weight = xrealloc(e->final_weight, e->unit_count, sizeof(double));
    draws_calibrate(draw, e->unit_count, length, e->final_weight);
    calibrate_clusters(e, length);
}

double estimator_value(const struct estimator *e, const char *name)
{
    return stat_value(stats_find(e->stats, name), e->total);
}

double estimator_sampled_part(const struct estimator *e, const struct stats *stats,
                              size_t first_counter, const char *name)
{
    const struct statistic *statistic = stats_find(stats, name);
    if (!statistic)
        return 0;
    return sum_value(&statistic->numerator, e->total + first_counter) -
           sum_value(&statistic->numerator, e->exact + first_counter);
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
    double sampled = wrong_path_cycles_unmeasured(e, e->stats, 0);
    e->wrong_path_bound =
        (struct bias_bound){e->wrong_path_bias.below * sampled, e->wrong_path_bias.above * sampled};
}

static void add_to_totals(struct estimator *e, const double *counters, double weight)
{
    for (size_t c = 0; counters && c < e->stats->counter_count; c++)
        e->total[c] += weight * counters[c];
}

static void estimate_totals(struct estimator *e, uint64_t length)
{
    size_t width = e->stats->counter_count;
    bool stretched = e->unit_count == 0 && e->exact_length > 0;
    double scale = stretched ? (double)length / (double)e->exact_length : 1;
    for (size_t c = 0; c < width; c++)
        e->total[c] = scale * e->exact[c];
    if (e->unit_count == 0)
        return;
    calibrate(e, (double)(length - e->exact_length));
    for (size_t i = 0; i < e->unit_count; i++)
        for (size_t c = 0; c < width; c++)
            e->total[c] += e->final_weight[i] * estimator_excess(e, i, c);
    for (size_t i = 0; i < e->cluster_count; i++)
        add_to_totals(e, e->cluster[i].warm_counts, e->cluster[i].final_weight);
    for (size_t i = 0; i < e->correction_count; i++)
        add_to_totals(e, e->correction[i].difference, e->correction[i].weight * (1 - e->withheld));
    /* Differences can take the estimate of a rare event below what was counted exactly. */
    for (size_t c = 0; e->warm_row && c < width; c++)
        e->total[c] = fmax(e->total[c], e->exact[c]);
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
    if (!e->warm_row && has_negative_weight(e) && !shares_are_possible(e)) {
        for (size_t i = 0; i < e->unit_count; i++)
            e->unit[i].control_variate = 0;
        estimate_totals(e, length);
    }
    e->length = length;
    relate_to_cycles(e);
}

double estimator_weighted_sum(const struct estimator *e, size_t counter)
{
    double total = 0;
    for (size_t i = 0; i < e->unit_count; i++)
        total += e->unit[i].weight * estimator_row(e, i)[counter];
    return total;
}
