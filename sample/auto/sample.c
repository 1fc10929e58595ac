#include "sample/auto/sample.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/bias/cold-start.h"
#include "estimate/bias/warm-counts.h"
#include "estimate/calibration.h"
#include "estimate/pairs.h"
#include "estimate/variance.h"
#include "sample/auto/control-variates.h"
#include "util/alloc.h"

/* A sound sample seldom misjudges the score by more than its margin at this confidence. */
static const double SCORE_CONFIDENCE = 0.995;
/* A unit or a reference stretch is slow if it has over this many times the mean CPI. */
static const double SLOW_CPI = 2.5;

struct sample sample_open(const struct sampling_frame *frame, struct estimator *estimator)
{
    struct sample sample = {.frame = frame,
                            .estimator = estimator,
                            .totals = xcalloc(estimator->stats->counter_count, sizeof(double))};
    (void)APPEND(sample.cluster, sample.clusters);
    return sample;
}

static void free_parts(struct sampled_part *part, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(part[i].blocks);
        free(part[i].counters);
    }
    free(part);
}

void sample_close(struct sample *sample)
{
    free_parts(sample->unit, sample->units);
    free_parts(sample->cluster, sample->clusters);
    free(sample->reference);
    free(sample->totals);
}

/* Reading records */

static struct sampled_part read_part(struct cursor *records, size_t interval, size_t features)
{
    struct sampled_part part = {interval, xcalloc(features, sizeof *part.blocks),
                                .block_count = features};
    cursor_read(records, part.blocks, features * sizeof *part.blocks);
    return part;
}

static uint64_t *read_two_lists(const struct sample *sample, struct cursor *records)
{
    size_t numbers = 2 * sample->estimator->stats->counter_count;
    uint64_t *lists = xcalloc(numbers, sizeof *lists);
    get_numbers(records, lists, numbers);
    return lists;
}

static void add_unit(struct sample *sample, struct cursor *records)
{
    struct estimator *e = sample->estimator;
    struct unit_record record;
    cursor_read(records, &record, sizeof record);
    AUTO_FREE uint64_t *counters = read_two_lists(sample, records);
    *APPEND(sample->unit, sample->units) = read_part(records, record.interval, record.features);
    struct notes notes = {cursor_take(records, record.notes), record.notes,
                          record.notes_of_processes};

    /* Successive units are paired into strata (collapsed strata). A slow drift over the run then
     * adds nothing to the variance, just as it adds nothing to the error of evenly spread units. */
    struct measurement measured = {record.position, record.length, counters, notes};
    struct unit *unit = estimator_add(e, measured, (uint32_t)(e->unit_count / 2));
    unit->cluster = (uint32_t)e->cluster_count;
    unit->probability = record.probability;
    unit->weight = record.weight;
    estimator_set_unit_warm_counts(e, counters + e->stats->counter_count);
}

static void add_cluster(struct sample *sample, struct cursor *records)
{
    struct estimator *e = sample->estimator;
    struct cluster_record record;
    cursor_read(records, &record, sizeof record);
    AUTO_FREE uint64_t *counters = read_two_lists(sample, records);
    struct sampled_part *part = APPEND(sample->cluster, sample->clusters);
    *part = read_part(records, record.interval, record.features);
    estimator_add_cluster(e, record.probability, (uint32_t)record.stratum);
    estimator_set_cluster_warm_counts(e, record.length, counters + e->stats->counter_count);
    part->segments = record.segments;
    part->counters = xcalloc(e->stats->counter_count, sizeof *part->counters);
    for (size_t i = 0; i < e->stats->counter_count; i++)
        part->counters[i] = (float)counters[i];
    sample->intervals += record.intervals;
}

static void add_reference(struct sample *sample, struct cursor *records)
{
    struct estimator *e = sample->estimator;
    struct reference_record record;
    cursor_read(records, &record, sizeof record);
    AUTO_FREE uint64_t *own = read_two_lists(sample, records);
    sample->reference = xgrow(sample->reference, e->correction_count, sizeof *sample->reference);
    sample->reference[e->correction_count] =
        (struct sampled_reference){e->cluster_count, record.weight, record.length};
    struct correction *correction = estimator_add_correction(e);
    correction->cycles = (double)own[sample->frame->sim->machines->instance[0].cycle_counter];
    for (size_t i = 0, width = e->stats->counter_count; i < width; i++)
        correction->difference[i] = (double)own[width + i] - (double)own[i];
}

void sample_add(struct sample *sample, struct cursor *records)
{
    static void (*const add[])(struct sample * sample,
                               struct cursor * records) = {[RECORD_UNIT] = add_unit,
                                                           [RECORD_CLUSTER] = add_cluster,
                                                           [RECORD_REFERENCE] = add_reference};
    while (cursor_left(records) > 0)
        add[get_at_most(records, RECORD_REFERENCE)](sample, records);
}

/* The factor by which the weights within a cluster change. */
static double reweighting(const struct cluster *cluster, const struct strata *strata)
{
    return cluster->probability / stratum_probability(&strata->stratum[cluster->stratum]);
}

void sample_take_probabilities(struct sample *sample, const struct strata *strata)
{
    struct estimator *e = sample->estimator;
    for (size_t i = 0; i < e->unit_count; i++)
        e->unit[i].weight *= reweighting(&e->cluster[e->unit[i].cluster], strata);
    for (size_t i = 0; i < e->correction_count; i++)
        sample->reference[i].weight *=
            reweighting(&e->cluster[sample->reference[i].cluster], strata);
    for (size_t c = 1; c < e->cluster_count; c++)
        e->cluster[c].probability = stratum_probability(&strata->stratum[e->cluster[c].stratum]);
}

/* Concluding */

static void add_up_clusters(struct sample *sample)
{
    const struct estimator *e = sample->estimator;
    memset(sample->totals, 0, e->stats->counter_count * sizeof *sample->totals);
    for (size_t c = 1; c < sample->clusters; c++)
        for (size_t i = 0; i < e->stats->counter_count; i++)
            sample->totals[i] += sample->cluster[c].counters[i] / e->cluster[c].probability;
}

/* The share of the run's time, by the CPI proxy, in segments that are slower than any with a unit.
 * A burst of one segment is over before it can raise the probability of a unit, and the regression
 * would price it with no unit to check that against. */
static double unmeasured_slow_share(const struct sample *sample)
{
    uint64_t slowest = 0;
    for (size_t c = 1; c < sample->clusters; c++)
        slowest = max_u64(slowest, sample->cluster[c].segments.slowest_measured);
    double all = 0, unmeasured = 0;
    for (size_t c = 1; c < sample->clusters; c++) {
        for (size_t rank = 0; rank < SLOWNESS_CLASSES; rank++) {
            double time = sample->cluster[c].segments.usual_lengths[rank] /
                          sample->estimator->cluster[c].probability;
            all += time;
            unmeasured += rank > slowest ? time : 0;
        }
    }
    return all > 0 ? BURST_PROXY_AT_STAKE * unmeasured / all : 0;
}

static bool is_slow(const struct estimator *e, size_t counter, double cycles, uint64_t length)
{
    return cycles / (double)length > SLOW_CPI * e->total[counter] / (double)e->length;
}

/* The share of the sampled cycles that are in slow units. */
static double slow_share(const struct estimator *e, size_t counter)
{
    double all = 0, slow = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        double cycles = estimator_row(e, i)[counter];
        all += e->unit[i].weight * cycles;
        slow += is_slow(e, counter, cycles, e->unit[i].length) ? e->unit[i].weight * cycles : 0;
    }
    return slow / all;
}

/* Scales the corrections to the sampled cycles. A reference stretch that happens to run into a rare
 * slow stretch would outweigh all the others, so the slow ones together get the share of the cycles
 * that the units found for their kind (post-stratification). */
static void weigh_corrections(const struct sample *sample, size_t counter)
{
    struct estimator *e = sample->estimator;
    double represented[2] = {0};
    for (size_t i = 0; i < e->correction_count; i++) {
        double cycles = e->correction[i].cycles;
        represented[is_slow(e, counter, cycles, sample->reference[i].length)] +=
            sample->reference[i].weight * cycles;
    }
    double slow = represented[true] == 0 ? 0 : represented[false] == 0 ? 1 : slow_share(e, counter);
    for (size_t i = 0; i < e->correction_count; i++) {
        bool kind = is_slow(e, counter, e->correction[i].cycles, sample->reference[i].length);
        double cycles = (kind ? slow : 1 - slow) * (e->total[counter] - e->exact[counter]);
        e->correction[i].weight = sample->reference[i].weight * cycles / fmax(represented[kind], 1);
    }
}

/* The corrections can be far noisier than any likely bias, as when a prefetcher happens to decide
 * otherwise in a reference. They are therefore shrunk (empirical Bayes): with a variance v, and b^2
 * for the square of the bias, the share b^2 / (b^2 + v) is applied. b is the usual size, or if it
 * is more, what they show beyond twice their variance, which one stretch alone cannot. All designs
 * get the mean of their shares. */
static double share_to_withhold(const struct estimator *e, const struct machine_set *machines)
{
    if (e->correction_count < 2)
        return 1;
    double sum = 0;
    for (size_t i = 0; i < machines->count; i++) {
        size_t cycles = machines->instance[i].cycle_counter;
        struct noisy_value found = estimator_correction(e, cycles);
        double bias_squared = fmax(pow(USUAL_WARM_UP_BIAS * e->total[cycles], 2),
                                   found.value * found.value - 2 * found.variance);
        sum += found.variance / (bias_squared + found.variance);
    }
    return sum / (double)machines->count;
}

void sample_conclude(struct sample *sample, uint64_t length)
{
    const struct sim *sim = sample->frame->sim;
    const struct phase_profile *profile = sample->frame->profile;
    struct estimator *e = sample->estimator;
    memset(e->bias_below, 0, e->stats->counter_count * sizeof *e->bias_below);
    memset(e->bias_above, 0, e->stats->counter_count * sizeof *e->bias_above);
    add_up_clusters(sample);
    for (size_t i = 0; i < e->correction_count; i++)
        e->correction[i].weight = 0;
    conclude_without_control_variates(e, length);
    if (sample->units == 0)
        return;
    for (size_t i = 0; i < sample->units; i++)
        e->unit[i].phase =
            profile->phase[min_u64(sample->unit[i].interval, profile->intervals - 1)];
    e->unmeasured_share = unmeasured_slow_share(sample);
    conclude_with_control_variates(sample);
    weigh_corrections(sample, sim->machines->instance[0].cycle_counter);
    e->withheld = share_to_withhold(e, sim->machines);
    estimator_conclude(e, length);
    sample->cold_gap = cold_add_bias_bound(e, sim, sample->totals);
    lasting_add_bias_bounds(e, sim->machine);
    if (sim->machines->count > 1)
        sample->cold_gap = pairs_cold_gap(e, sim->machines);
}

/* Judging */

double sample_influence(const struct sample *sample, size_t first)
{
    const struct estimator *e = sample->estimator;
    const struct machine_set *machines = sample->frame->sim->machines;
    double most = 0;
    for (size_t design = 0; design < machines->count; design++) {
        size_t cycles = machines->instance[design].cycle_counter;
        double cpi = e->total[cycles] / (double)e->length, influence = 0;
        for (size_t i = first; i < e->unit_count; i++)
            influence += e->unit[i].weight *
                         fabs(estimator_row(e, i)[cycles] - cpi * (double)e->unit[i].length);
        most = fmax(most, influence / e->total[cycles]);
    }
    return most;
}

static double represented_length(const struct cluster *cluster)
{
    return (double)cluster->length / cluster->probability;
}

double sample_effective_clusters(const struct sample *sample)
{
    double sum = 0, squares = 0;
    for (size_t c = 1; c < sample->clusters; c++) {
        double length = represented_length(&sample->estimator->cluster[c]);
        sum += length;
        squares += length * length;
    }
    return squares > 0 ? sum * sum / squares : 0;
}

double sample_misjudged_score(const struct sample *sample)
{
    const struct phase_profile *profile = sample->frame->profile;
    const struct cluster *cluster = sample->estimator->cluster;
    double length = 0, score = 0;
    for (size_t c = 1; c < sample->clusters; c++) {
        length += represented_length(&cluster[c]);
        score += represented_length(&cluster[c]) *
                 phase_profile_score(profile, sample->cluster[c].interval);
    }
    AUTO_FREE struct error_term *term = xcalloc(sample->clusters, sizeof *term);
    for (size_t c = 1; c < sample->clusters; c++) {
        double residual =
            phase_profile_score(profile, sample->cluster[c].interval) - score / length;
        term[c] = (struct error_term){represented_length(&cluster[c]) / length * residual,
                                      1 - cluster[c].probability, cluster[c].stratum};
    }
    struct variance variance = {0};
    variance_add(&variance, term + 1, sample->clusters - 1);
    double truth = phase_profile_mean_score(profile);
    return fmax(fabs(score / length - truth) - variance_margin(&variance, SCORE_CONFIDENCE), 0) /
           truth;
}

double *sample_block_totals(const struct sample *sample)
{
    double *totals = xcalloc(FEATURES, sizeof *totals);
    for (size_t c = 1; c < sample->clusters; c++) {
        const struct sampled_part *part = &sample->cluster[c];
        for (size_t i = 0; i < part->block_count; i++)
            totals[part->blocks[i].index] +=
                part->blocks[i].amount / sample->estimator->cluster[c].probability;
    }
    return totals;
}
