/* On SimpleScalar's machine nothing holds stores back. Misses to one set each wait for the fill of
 * the line that they evict, so a run of them queues without bound, and some later load may stall
 * for the whole queue. A sampling unit starts with empty queues, and does not see that stall. It
 * does see the queue grow, in the statistic store_backlog. */
#ifndef ESTIMATE_BIAS_STORE_BACKLOG_H
#define ESTIMATE_BIAS_STORE_BACKLOG_H

#include "estimate/estimator.h"
#include "sim/machine-set.h"
#include "util/error.h"

/* The note of a policy that gives up its sample. */
static const char BACKLOG_NEEDS_DETAIL[] =
    "store misses queue for longer than a sampling unit can see, so the whole run is simulated in "
    "detail; to sample it, bound the queue with -lsq:storebuf or -cache:dl1mshrs";

/* Whether the units of a concluded estimator left such a backlog in any design. `machines` is null
 * on a chip. */
bool backlog_found(const struct estimator *e, const struct machine_set *machines);
/* Warns of each such design, and adds the first one's backlog to the bias bound on the cycles. */
void backlog_check(struct estimator *e, const struct machine_set *machines,
                   struct warnings *warnings);

#endif
