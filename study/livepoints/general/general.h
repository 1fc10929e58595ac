/* Writing and reading a general library (contents.h). */
#ifndef STUDY_LIVEPOINTS_GENERAL_GENERAL_H
#define STUDY_LIVEPOINTS_GENERAL_GENERAL_H

#include <jansson.h>

#include "sample/policy.h"
#include "study/livepoints/library.h"

/* Runs the program once to find its length and phases, and then by replay to save the points. The
 * library is finished, unless the user has interrupted. */
void general_write(struct sampler *sampler, struct point_library *library);

/* Makes a launch replay the library's run, which the simulation that reads it needs. */
void general_prepare_launch(const struct point_library *library, struct launch *launch);

/* Adds rounds to the sample until -sample:error is met, or only the fewest if `briefly`. Returns
 * what the JSON results give under "points". */
json_t *general_read(struct sampler *sampler, const struct point_library *library, bool briefly);

#endif
