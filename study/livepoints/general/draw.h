/* Draws the points of a general library. The run is cut into *spans*, each long enough for the
 * units of one point. A stratum is some spans from one of auto's groups of intervals: those of a
 * phase, or those that are much slower or faster than their phases. Slow ones are drawn more often.
 */
#ifndef STUDY_LIVEPOINTS_GENERAL_DRAW_H
#define STUDY_LIVEPOINTS_GENERAL_DRAW_H

#include "sample/auto/phase-profile.h"
#include "study/livepoints/general/contents.h"
#include "util/random.h"

/* The least length for the intervals of the phase profile. Any multiple will do. */
uint64_t draw_interval_length(const struct point_layout *layout);

/* Fills in the strata, and `count` points or a few more. `g` must have its window and layout. It
 * raises some of the profile's scores. */
void draw_points(struct general_contents *g, struct phase_profile *profile, uint64_t interval,
                 size_t count, struct random *random);

#endif
