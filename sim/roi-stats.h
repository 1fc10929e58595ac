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

enum region_basis {
    REGION_UNMEASURED, /* only its instructions are known */
    REGION_SAMPLED,
    REGION_EXACT,
};

/* How far a run has come through the window. */
struct window_place {
    uint64_t position; /* as units count it, which on several cores is in work */
    uint64_t instructions;
};

struct region_row {
    uint64_t first, last; /* the regions' numbers, from 1; they differ only in the last row */
    struct window_place end;

    /* The part of the window up to `measured` had every instruction measured. */
    struct window_place measured;
    double *counters; /* their growth up to there */
    cycle_t slept;    /* on several cores, the cycles up to there in which every thread slept */

    /* Set by regions_evaluate(). */
    enum region_basis basis;
    uint64_t instructions;
    size_t units;
    struct estimate *estimate; /* one for each statistic; null if it is unmeasured */
};

struct regions {
    const struct stats *stats;
    struct region_row *row;
    size_t count, limit;

    /* The pass under way. */
    bool in_window;
    size_t rows_entered, rows_measured;
    uint64_t number;
    struct window_place place;
    bool ends_known; /* an earlier pass found where the regions end */
};

/* Null unless the options ask for regions. All the functions below accept null. */
struct regions *regions_create(const struct options *options, const struct stats *stats);
void regions_destroy(struct regions *regions);

/* What is skipped before the window is not followed. A pass begins at the start of the window. */
void regions_leave_window(struct regions *regions);
void regions_begin_pass(struct regions *regions);
/* The pass has gone this much further, in the region with this number. */
void regions_advance(struct regions *regions, uint64_t number, struct window_place distance);
/* The pass has measured all of the window so far, in which the counters grew by `grown`. */
void regions_record(struct regions *regions, const uint64_t *grown, cycle_t slept);

/* How regions_evaluate() learns what the counters of a chip do while it sleeps. */
struct sleep_model {
    const uint64_t *(*growth)(void *self, cycle_t cycles);
    void *self;
};

/* Fills in the rows, once all statistics are registered; later passes then change nothing that it
 * set. The estimator is concluded, or null for a tool that measures everything. `sleep` is null
 * unless the window holds time that units do not sample. */
void regions_evaluate(struct regions *regions, const struct estimator *estimator,
                      const struct sleep_model *sleep);

#endif
