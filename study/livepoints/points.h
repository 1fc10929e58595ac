/* Live points as a sampling policy: its sample is a library, which it may first have to write. */
#ifndef STUDY_LIVEPOINTS_POINTS_H
#define STUDY_LIVEPOINTS_POINTS_H

#include <jansson.h>

#include "sample/policy.h"
#include "study/livepoints/simulator.h"

/* shared.c: what both kinds of library do alike. */

/* After the first pass: gives the library its length, constants and regions. An empty run is fatal.
 */
void points_note_run(const struct sim *sim, struct point_library *library);
/* Looks up where the code at these addresses came from, finishes the library, and says so. */
void points_finish(const struct sim *sim, struct point_library *library,
                   const struct hashmap *code);
/* The smallest block of any design's last data cache. */
unsigned points_last_block_size(const struct sim *sim);

/* Whether more points could hardly meet the target; and whether reading can stop. */
bool points_bias_dominates(struct estimate estimate, double target);
bool points_are_enough(struct estimate estimate, double target);

/* Shows the estimate as it converges. Set the first two fields, and zero the last. */
struct points_progress {
    size_t in_library;
    const char *goal; /* from points_goal_name() */
    size_t shown;
};

const char *points_goal_name(const struct sim *sim);
void points_show(struct points_progress *progress, size_t read, struct estimate estimate);
void points_end_showing(const struct points_progress *progress);

/* Lets the regions of interest, if any, be estimated from the concluded sample. */
void points_prepare_regions(const struct sampler *sampler);

/* writer.c and reader.c, for compact libraries. */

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
