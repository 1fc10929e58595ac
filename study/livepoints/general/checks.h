/* The checks that measure the bias of a general library. A checked round is run again:
 *
 * - with *reduced warming*, which is half of each point's functional warming. On a chip it also has
 *   half of each detailed warm-up;
 * - on a single core, as a *reference*, which stays in detail from one spacing before each point's
 *   first unit. Like auto's reference stretches, it shows what warming leaves out for lack of wrong
 *   paths and of time.
 *
 * Each gives a change in the cycles of the same units. The change in the stalls for memory is kept
 * apart from the rest, as it is far noisier. */
#ifndef STUDY_LIVEPOINTS_GENERAL_CHECKS_H
#define STUDY_LIVEPOINTS_GENERAL_CHECKS_H

#include "estimate/estimator.h"

enum round_pass {
    PASS_USUAL,
    PASS_REDUCED,
    PASS_REFERENCE,
    ROUND_PASSES,
};

/* The cycles of one point's units, on one design in one pass. */
struct point_cycles {
    uint64_t all, memory_stalls;
};

/* Of the points' weighted changes. */
struct change_sums {
    double sum, squares;
};

struct check_changes {
    struct change_sums in_stalls, in_rest;
};

/* One design's, over all the checked points. Zero is that of none. */
struct design_checks {
    size_t points;
    double cycles; /* weighted, in the usual pass */
    struct check_changes own[ROUND_PASSES];

    /* Set this if the design's baseline has the same predictor. They then share most of their bias
     * and much of their noise, so only what the design has beyond the baseline's is judged. */
    const struct design_checks *baseline;
    struct check_changes beyond_baseline[ROUND_PASSES];
};

/* The lists have an element for each of the first `passes` passes. */
void checks_add_point(struct design_checks *checks, const struct point_cycles *own,
                      const struct point_cycles *baselines, size_t passes, double weight);

/* The share of the cycles that reduced warming adds. */
double checks_warming_loss(const struct design_checks *checks);
/* The bias bound from both checks, as shares of the cycles. */
struct bias_bound checks_bias_bound(const struct design_checks *checks);

#endif
