/* A control variate from basic-block counts. The profile says how many instructions the whole run
 * has in each block, and a ridge regression on the units gives each block's cycles per instruction
 * above the mean. A unit's control variate is its predicted excess of cycles, less the run's
 * predicted excess per instruction times its length, so its total is zero. The estimator then
 * removes the part of the variance that the mix of code explains.
 *
 * The regression is cross-fitted: each fold is predicted from the units of the other folds. A poor
 * fit therefore gives a wider confidence interval, and not a biased estimate. */
#ifndef SAMPLE_AUTO_CONTROL_VARIATES_H
#define SAMPLE_AUTO_CONTROL_VARIATES_H

#include "sample/auto/sample.h"

void conclude_without_control_variates(struct estimator *e, uint64_t length);
/* The estimator must first have been concluded without control variates, and the observations must
 * have their values. `penalty` is for regression_fit(). */
void conclude_with_control_variates(const struct sample *sample, double penalty);

#endif
