/* Live points as a sampling policy: its sample is a library, which it may first have to write. */
#ifndef STUDY_LIVEPOINTS_POINTS_H
#define STUDY_LIVEPOINTS_POINTS_H

#include <jansson.h>

#include "sample/policy.h"
#include "study/livepoints/simulator.h"

/* Runs the first pass at the fast level. Returns a hash of the registers at some positions on the
 * way, which tells this run from another of the same program. */
uint64_t points_first_pass(struct sim *sim);

/* Runs the program once to count its instructions, and then by replay to save points for the caches
 * of `machine`. The library is finished, unless the user has interrupted. */
void points_write(struct sampler *sampler, struct point_simulator *simulator,
                  struct point_library *library, const struct options *options,
                  struct machine *machine);

/* Adds the points to the sample until -sample:error is met, or all if `to_the_end`. Returns what
 * the JSON results give under "points". */
json_t *points_read(struct sampler *sampler, struct point_simulator *simulator, bool to_the_end);

#endif
