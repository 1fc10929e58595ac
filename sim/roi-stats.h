/* The statistics of each region of interest by itself.
 *
 * A run tells this module where the regions end in the window and, for as long as it measures every
 * instruction, what the counters were there. Those regions are exact. Under a sampling policy, any
 * other region is estimated from the units that fell in it, if there are enough of them.
 *
 * Only the first -roi:list regions have a row each, and one more row sums up the rest. Memory
 * therefore does not grow with the number of regions. */
#ifndef SIM_ROI_STATS_H
#define SIM_ROI_STATS_H

#include "estimate/estimator.h"

enum roi_basis {
    ROI_UNMEASURED, /* only its instructions are known */
    ROI_SAMPLED,
    ROI_EXACT,
};

/* How far a run has come through the window. */
struct window_offset {
    uint64_t position; /* as units count it, which on several cores is in work */
    uint64_t instructions;
};

struct roi_row {
    uint64_t first, last; /* the regions' numbers, from 1; they differ only in the last row */
    struct window_offset end;

    /* The part of the window up to `measured` had every instruction measured. */
    struct window_offset measured;
    double *counters; /* their growth up to there */
    cycle_t slept;    /* on several cores, the cycles up to there in which every thread slept */

    /* Set by roi_stats_evaluate(). */
    enum roi_basis basis;
    uint64_t instructions;
    size_t units;
    struct estimate *estimate; /* one for each statistic; null if it is unmeasured */
};

struct roi_stats {
    const struct stats *stats;
    struct roi_row *row;
    size_t count, limit;

    /* The pass under way. */
    size_t rows_entered, rows_measured;
    uint64_t number;
    struct window_offset reached;
    bool ends_known; /* an earlier pass found where the regions end */
};

/* Null unless the options ask for regions. All the functions below accept null. */
struct roi_stats *roi_stats_create(const struct options *options, const struct stats *stats);
void roi_stats_destroy(struct roi_stats *regions);

/* What is skipped before the window is not followed. A pass begins at the start of the window. */
void roi_stats_begin_pass(struct roi_stats *regions);
/* The pass has gone this much further, in the region with this number. */
void roi_stats_advance(struct roi_stats *regions, uint64_t number, struct window_offset distance);
/* The pass has measured all of the window so far, in which the counters grew by `grown`. */
void roi_stats_record(struct roi_stats *regions, const uint64_t *grown, cycle_t slept);

/* Fills in the rows, once all statistics are registered; later passes then change nothing that it
 * set. The estimator is concluded, or null for a tool that measures everything. `idle_chip` is the
 * simulation if its window holds sleep or stalls, which units do not sample, and otherwise null. */
void roi_stats_evaluate(struct roi_stats *regions, const struct estimator *estimator,
                        struct sim *idle_chip);

#endif
