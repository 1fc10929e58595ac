/* The *scout* finds the live state of points: the lines that their stretches of the run touch
 * (live-memory.h). It runs in a forked process, so the one that saves the points is still at the
 * start of the first when it has the answer. Stretches may overlap, and one pass serves them all.
 */
#ifndef STUDY_LIVEPOINTS_GENERAL_SCOUT_H
#define STUDY_LIVEPOINTS_GENERAL_SCOUT_H

#include "sim/sim.h"

struct scout;

struct scout *scout_create(struct sim *sim);
/* The simulation must not be beyond `start`. */
void scout_add_stretch(struct scout *scout, uint64_t start, uint64_t end);

/* Runs to a position, as sim_warm_through() with this sink, or at the fast level if it is null. */
void scout_run_to(struct scout *scout, const struct trace_sink *sink, uint64_t position);

/* Runs to the end of every stretch, and frees the scout. It writes what it found in each, in the
 * order in which they were added, by put_bytes(). That is nothing if the stretch crossed a gap
 * between regions, which has no trace. Otherwise it is hart_fingerprint() at the end, or 0, in 8
 * bytes; and then a `struct key_value` for each page, with a bit for each line that is live. */
void scout_finish(struct scout *scout, struct bytes *result);

#endif
