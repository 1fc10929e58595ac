/* Warming follows no wrong paths, and so leaves the tables a little different from what the
 * pipeline would. Warm bits cannot see that, and more units do not remove it, so every interval is
 * widened by a share of the cycles that wrong paths affect. docs/sampling.md gives the measurements
 * behind the figures. */
#ifndef ESTIMATE_WRONG_PATH_BIAS_H
#define ESTIMATE_WRONG_PATH_BIAS_H

#include "estimate/estimator.h"

/* Those cycles, in the sampled part of the run. The statistics are one design's, and its counters
 * begin at `first_counter` in the estimator, which must have its totals. */
double wrong_path_cycles(const struct estimator *e, const struct stats *stats,
                         size_t first_counter);

/* The shares. Wrong paths mostly help, so the estimate errs on the high side, and the more where a
 * predictor's history lags. */
static inline struct bias_bound wrong_path_shares(bool history_lags)
{
    return (struct bias_bound){history_lags ? 0.04 : 0.03, 0.01};
}

static inline struct bias_bound wrong_path_bias(const struct member *member)
{
    struct bias_bound shares = wrong_path_shares(member->timed_warming != NULL);
    return (struct bias_bound){shares.below + member->more_below,
                               shares.above + member->more_above};
}

#endif
