/* Removes from an estimate what the code explains. It is known how often each block ran in the
 * whole program, and the units tell what a block costs. A unit's hint is what its blocks should
 * cost above the average. */
#ifndef SAMPLE_AUTO_CONTROL_VARIATES_H
#define SAMPLE_AUTO_CONTROL_VARIATES_H

#include "estimate/estimator.h"
#include "estimate/regression.h"
#include "sample/auto/phase-profile.h"

struct control_variate_source {
    const struct observation *observation; /* for each unit: its blocks, and its excess of cycles */
    const unsigned *fold_of;
    size_t count;
    const uint64_t (*executed)[FEATURES]; /* in all of each fold */
    double penalty;                       /* for regression_fit() */
};

void conclude_without_control_variates(struct estimator *e, uint64_t length);
/* The estimator must have been concluded without them. */
void conclude_with_control_variates(struct estimator *e,
                                    const struct control_variate_source *source);

#endif
