#include "sim/roi-stats.h"

#include <stdlib.h>

#include "sim/smp/smp.h"
#include "util/alloc.h"

enum {
    ROWS_BYTES_MAX = 256 << 20,
    JSON_BYTES = 160,      /* for a statistic's name and value, while the results are written */
    CLUSTERS_TRUSTED = 10, /* the fewest clusters that can show how a region varies */
};

/* By how much the weights of a region's units may miss its length, as a share. */
static const double WEIGHT_MISMATCH_MAX = 0.25;

struct roi_stats *roi_stats_create(const struct options *options, const struct stats *stats)
{
    if ((!option_flag(options, "roi") && !option_text(options, "roi:function")) ||
        option_count(options, "roi:list") == 0)
        return NULL;
    size_t row_bytes = sizeof(struct roi_row) + stats->counter_count * sizeof(double) +
                       stats->count * (sizeof(struct estimate) + JSON_BYTES);
    return NEW(struct roi_stats, .stats = stats,
               .limit = min_u64(option_count(options, "roi:list"), ROWS_BYTES_MAX / row_bytes));
}

void roi_stats_destroy(struct roi_stats *regions)
{
    if (!regions)
        return;
    for (size_t i = 0; i < regions->count; i++) {
        free(regions->row[i].counters);
        free(regions->row[i].estimate);
    }
    free(regions->row);
    free(regions);
}

/* Following a run */

void roi_stats_begin_pass(struct roi_stats *regions)
{
    if (!regions)
        return;
    regions->ends_known = regions->count > 0;
    regions->rows_entered = regions->number = 0;
    regions->reached = (struct window_offset){0};
}

void roi_stats_advance(struct roi_stats *regions, uint64_t number, struct window_offset distance)
{
    if (!regions || distance.instructions == 0)
        return;
    regions->reached.position += distance.position;
    regions->reached.instructions += distance.instructions;
    bool has_room = regions->ends_known ? regions->rows_entered < regions->count
                                        : regions->count <= regions->limit;
    if (number != regions->number && has_room)
        regions->rows_entered++;
    regions->number = number;
    if (regions->ends_known)
        return;
    if (regions->rows_entered > regions->count)
        APPEND(regions->row, regions->count)->first = number;
    regions->row[regions->count - 1].last = number;
    regions->row[regions->count - 1].end = regions->reached;
}

void roi_stats_record(struct roi_stats *regions, const uint64_t *grown, cycle_t slept)
{
    if (!regions || regions->rows_entered == 0)
        return;
    struct roi_row *row = &regions->row[regions->rows_entered - 1];
    if (!row->counters)
        row->counters = xcalloc(regions->stats->counter_count, sizeof *row->counters);
    for (size_t c = 0; c < regions->stats->counter_count; c++)
        row->counters[c] = (double)grown[c];
    row->measured = regions->reached;
    row->slept = slept;
    regions->rows_measured = regions->rows_entered;
}

/* Evaluation */

/* Gives the estimator the part of the row that had every instruction measured. */
static void add_measured_part(struct estimator *part, const struct roi_row *row,
                              const struct roi_row *before, struct sim *idle_chip)
{
    cycle_t slept = row->slept - before->slept;
    const uint64_t *asleep =
        slept > 0 && idle_chip ? smp_measure_sleep(idle_chip, slept).counters : NULL;
    for (size_t c = 0; c < part->stats->counter_count; c++)
        part->exact[c] = row->counters[c] - (before->counters ? before->counters[c] : 0) +
                         (asleep ? (double)asleep[c] : 0);
    part->exact_length = row->measured.position - before->measured.position;
}

/* Copies the units that lie between two positions, which makes a domain estimate (Cochran, section
 * 2.13). The strata are merged, as few units of each may be left, and that errs on the wide side.
 * Control variates are dropped, as their totals are known only for the whole run. */
static void add_units(struct estimator *part, const struct estimator *whole, uint64_t start,
                      uint64_t end)
{
    size_t width = whole->stats->counter_count;
    AUTO_FREE uint32_t *cluster = xcalloc(whole->cluster_count, sizeof *cluster);
    AUTO_FREE uint64_t *counters = xcalloc(width, sizeof *counters);
    for (size_t i = 0; i < whole->unit_count; i++) {
        const struct unit *unit = &whole->unit[i];
        if (unit->position < start || unit->position + unit->length > end)
            continue;
        if (unit->cluster > 0 && !cluster[unit->cluster])
            cluster[unit->cluster] =
                estimator_add_cluster(part, whole->cluster[unit->cluster].probability, 0);
        for (size_t c = 0; c < width; c++)
            counters[c] = (uint64_t)estimator_row(whole, i)[c];
        struct measurement measured = {
            .position = unit->position, .length = unit->length, .counters = counters};
        struct unit *copy = estimator_add(part, measured, 0);
        copy->weight = unit->weight;
        copy->probability = unit->probability;
        copy->cluster = cluster[unit->cluster];
    }
}

/* The bias might all lie in one region, so each region gets the whole run's bias bounds. */
static void add_bias_bound(struct estimator *part, const struct estimator *whole)
{
    size_t bytes = whole->stats->counter_count * sizeof(double);
    memcpy(part->bias_below, whole->bias_below, bytes);
    memcpy(part->bias_above, whole->bias_above, bytes);
    part->cycles_fewer = whole->cycles_fewer;
    part->cycles_more = whole->cycles_more;
    part->wrong_path_bias = whole->wrong_path_bias;
}

/* Whether the units are many, come from enough clusters, and stand for about this length. Where the
 * last does not hold, the policy chose them to stand for other parts of the run. */
static bool sample_suffices(const struct estimator *part, uint64_t length)
{
    double represented = 0;
    bool skips_clusters = false;
    for (size_t i = 0; i < part->unit_count; i++) {
        represented += part->unit[i].weight * (double)part->unit[i].length;
        skips_clusters |= part->cluster[part->unit[i].cluster].probability < 1;
    }
    return part->unit_count >= UNITS_TRUSTED &&
           (!skips_clusters || part->cluster_count > CLUSTERS_TRUSTED) &&
           fabs(represented / (double)length - 1) <= WEIGHT_MISMATCH_MAX;
}

static void estimate_row(struct roi_row *row, struct estimator *part, uint64_t length)
{
    const struct stats *stats = part->stats;
    if (row->basis == ROI_SAMPLED)
        estimator_conclude(part, length);
    row->estimate = xcalloc(stats->count, sizeof *row->estimate);
    for (size_t i = 0; i < stats->count; i++)
        row->estimate[i] = row->basis == ROI_SAMPLED
                               ? estimator_estimate(part, &stats->entry[i])
                               : without_interval(stat_value(&stats->entry[i], part->exact));
}

static void evaluate_row(struct roi_stats *regions, size_t index, const struct estimator *whole,
                         struct sim *idle_chip)
{
    struct roi_row *row = &regions->row[index];
    const struct roi_row *before = index > 0 ? row - 1 : &(struct roi_row){0};
    struct estimator *part = estimator_create(regions->stats, whole ? whole->confidence : 0);
    bool measured = index < regions->rows_measured;
    if (measured)
        add_measured_part(part, row, before, idle_chip);

    uint64_t length = row->end.position - before->end.position;
    row->instructions = row->end.instructions - before->end.instructions;
    bool all_exact = !whole || whole->exact_length == whole->length;
    if (measured && (all_exact || row->measured.position >= row->end.position)) {
        row->basis = ROI_EXACT;
        row->instructions = row->measured.instructions - before->measured.instructions;
    } else if (!all_exact) {
        add_units(part, whole, before->end.position + part->exact_length, row->end.position);
        add_bias_bound(part, whole);
        row->units = part->unit_count;
        if (whole->has_interval && !idle_chip && sample_suffices(part, length - part->exact_length))
            row->basis = ROI_SAMPLED;
    }
    if (row->basis != ROI_UNMEASURED)
        estimate_row(row, part, length);
    estimator_destroy(part);
}

void roi_stats_evaluate(struct roi_stats *regions, const struct estimator *estimator,
                        struct sim *idle_chip)
{
    for (size_t i = 0; regions && i < regions->count; i++)
        evaluate_row(regions, i, estimator, idle_chip);
}
