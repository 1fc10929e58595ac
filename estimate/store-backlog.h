/* On SimpleScalar's machine nothing holds stores back. Misses to one set each wait for the fill of
 * the line that they evict, so a run of them queues without bound, and some later load may pay for
 * the whole queue. A sampling unit starts with empty queues, and does not see that payment. */
#ifndef ESTIMATE_STORE_BACKLOG_H
#define ESTIMATE_STORE_BACKLOG_H

#include "estimate/estimator.h"
#include "sim/machine-set.h"
#include "util/error.h"

/* If the units of a concluded estimator left such a backlog, warns, and widens the intervals by as
 * many cycles. */
void backlog_check(struct estimator *e, struct warnings *warnings);
/* The same for a fleet's estimator. Designs after the first get the warning alone. */
void backlog_check_machine_set(struct estimator *e, const struct machine_set *machines,
                               struct warnings *warnings);

#endif
