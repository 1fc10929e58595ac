/* The bias bound for wrong paths. Functional warming follows none, and so leaves the tables a
 * little different from what the pipeline would. Warm bits cannot detect that and more units do not
 * remove it, so every interval is widened by a fixed share of the cycles that wrong paths affect.
 * The shares are empirical, not worst cases; the manual gives the measurements behind them. */
#ifndef ESTIMATE_WRONG_PATH_BIAS_H
#define ESTIMATE_WRONG_PATH_BIAS_H

#include "estimate/estimator.h"

/* The cycles that wrong paths affect, in the sampled part of the run:
 *
 *     misprediction cycles + 0.5 * memory stall cycles * share of loads on wrong paths
 *
 * The statistics are one design's, and its counters begin at `first_counter` in the estimator,
 * which must have its totals. */
double wrong_path_cycles(const struct estimator *e, const struct stats *stats,
                         size_t first_counter);

/* The shares, below and above. Wrong paths mostly help, by prefetching, so the true cycles are more
 * often below the estimate. The error is larger if the predictor's history is updated late. */
static inline struct bias_bound wrong_path_shares(bool history_lags)
{
    return (struct bias_bound){history_lags ? 0.04 : 0.03, 0.01};
}

static inline struct bias_bound wrong_path_bias(const struct design_instance *instance)
{
    struct bias_bound shares = wrong_path_shares(instance->timed_warming != NULL);
    return (struct bias_bound){shares.below + instance->more_below,
                               shares.above + instance->more_above};
}

#endif
