/* The bias bound for wrong paths. Functional warming follows none, and so leaves the tables a
 * little different from what the pipeline would. Warm bits cannot detect that and more units do not
 * remove it, so every interval is widened by a share of the cycles that wrong paths affect. That
 * share is fitted (estimate/calibration.h), and is smaller where the sample has measured the bias.
 */
#ifndef ESTIMATE_BIAS_WRONG_PATH_H
#define ESTIMATE_BIAS_WRONG_PATH_H

#include "estimate/calibration.h"
#include "estimate/estimator.h"

enum {
    CORRECTIONS_TRUSTED = 4 /* fewer reference stretches do not narrow the bound */
};

/* The cycles that wrong paths affect, in the sampled part of the run:
 *
 *     misprediction cycles + 0.5 * memory stall cycles * share of loads on wrong paths
 *
 * The statistics are one design's, and its counters begin at `first_counter` in the estimator,
 * which must have its totals. */
double wrong_path_cycles(const struct estimator *e, const struct stats *stats,
                         size_t first_counter);

/* The memory stall cycles of that formula; and the same from one measurement's counters. */
double memory_stall_cycles(const struct estimator *e, const struct stats *stats,
                           size_t first_counter);
uint64_t memory_stalls_in(const struct stats *stats, const uint64_t *counters);

/* The part of wrong_path_cycles() which the estimator's corrections have not measured. */
double wrong_path_cycles_unmeasured(const struct estimator *e, const struct stats *stats,
                                    size_t first_counter);

/* The shares, below and above. */
static inline struct bias_bound wrong_path_shares(bool history_lags)
{
    return (struct bias_bound){history_lags ? WRONG_PATH_BELOW_LAGGING : WRONG_PATH_BELOW,
                               WRONG_PATH_ABOVE};
}

static inline struct bias_bound wrong_path_bias(const struct design_instance *instance)
{
    struct bias_bound shares = wrong_path_shares(instance->timed_warming != NULL);
    double left = instance->has_references ? WRONG_PATH_UNMEASURED : 1;
    return (struct bias_bound){left * shares.below + instance->more_below,
                               left * shares.above + instance->more_above};
}
/* That part's share, in a sample with so many corrections. */
double wrong_path_share_unmeasured(size_t corrections);

#endif
