/* Bias bounds for the counts of a sample with warm counts (estimate/estimator.h).
 *
 * A wrong path, or a prefetch that it sets off, misses in a unit. The block then stays for as long
 * as its table remembers, and saves a later miss that warming has counted. A reference stretch sees
 * that only in a small table. So where detail misses more than warming in a large table, the truth
 * may be as low as the warm count. */
#ifndef ESTIMATE_LASTING_BIAS_H
#define ESTIMATE_LASTING_BIAS_H

#include "estimate/estimator.h"

/* The concluded estimator's counters must begin with those of this machine. It does nothing if
 * there are no warm counts. */
void lasting_add_bias_bounds(struct estimator *e, const struct machine *machine);

#endif
