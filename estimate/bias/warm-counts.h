/* Bias bounds for what lasts in the tables for longer than a reference stretch
 * (sample/auto/units/reference-stretch.h), in a sample with warm counts (estimate/estimator.h).
 *
 * A wrong path, or a prefetch that it sets off, misses in a unit. The block then stays for as long
 * as its table remembers, and saves a later miss that warming has counted. A reference stretch sees
 * that only in a small table. So where detail misses more than warming in a large table, the truth
 * may be as low as the warm count. */
#ifndef ESTIMATE_BIAS_WARM_COUNTS_H
#define ESTIMATE_BIAS_WARM_COUNTS_H

#include "estimate/estimator.h"

/* The cycles that such later savings could come to, beyond the first level. The arguments are those
 * of lasting_add_bias_bounds(). */
double lasting_cycles_at_stake(const struct estimator *e, const struct machine *machine);

/* A timestamp record rebuilds the large caches only nearly. This is the bound that it puts on a
 * design's cycles, either way. The arguments are those of estimator_sampled_part(). */
double lasting_rebuilt_cycles(const struct estimator *e, const struct stats *stats,
                              size_t first_counter);

/* Adds all of these bounds, and that of estimator_unseen_units_share(). The concluded estimator's
 * counters must begin with those of this machine. It does nothing if there are no warm counts. */
void lasting_add_bias_bounds(struct estimator *e, const struct machine *machine);

#endif
