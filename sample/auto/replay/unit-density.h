/* Under continuous warming, a replay that misses its target is costly to repeat. So each task looks
 * at the variance of its own units from time to time, and measures more of them from then on if
 * that is too high. An inclusion probability still depends only on what came before it, which keeps
 * the estimate unbiased. */
#ifndef SAMPLE_AUTO_REPLAY_UNIT_DENSITY_H
#define SAMPLE_AUTO_REPLAY_UNIT_DENSITY_H

#include "sample/auto/sample.h"

struct unit_density;

/* For a task that samples `intervals` adjoining intervals, and writes to `records`. `allowed` is
 * the variance from its units that it may leave, as a share of the square of its own estimate. The
 * factor is at most `most`. */
struct unit_density *unit_density_create(const struct sampling_frame *frame,
                                         const struct bytes *records, size_t intervals,
                                         double allowed, double most);
void unit_density_destroy(struct unit_density *density);

/* Call this before each interval. It returns the factor for the planned units. The first `complete`
 * bytes of the records must end with a cluster's. */
double unit_density_next(struct unit_density *density, size_t complete);

#endif
