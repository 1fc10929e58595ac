/* Each stage of the sample gets a control variate, from a ridge regression on what is known of more
 * than that stage has drawn.
 *
 * - A unit's cycles are predicted from its block counts and its warm counts of misses and
 *   mispredictions, which are known for the whole of every cluster.
 * - That prediction for a whole cluster is in turn predicted from its block counts and bursts,
 * which are known for the whole run.
 *
 * The estimator then removes the variance that the predictions explain. Both regressions are
 * cross-fitted: each fold is predicted from the other folds. A poor fit therefore gives a wider
 * confidence interval, and not a biased estimate. */
#ifndef SAMPLE_AUTO_CONTROL_VARIATES_H
#define SAMPLE_AUTO_CONTROL_VARIATES_H

#include "sample/auto/sample.h"

void conclude_without_control_variates(struct estimator *e, uint64_t length);
/* That must have been called first. */
void conclude_with_control_variates(const struct sample *sample);

#endif
