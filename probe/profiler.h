/* Watches the pipeline during each measurement, and leaves the costs by address in its notes.
 *
 * Watching slows the pipeline down. So unless it is `thorough`, it watches only a random share of
 * the measured instructions, and weighs them up. */
#ifndef PROBE_PROFILER_H
#define PROBE_PROFILER_H

#include "sim/sim.h"

struct profiler;

struct profiler *profiler_create(struct sim *sim, bool thorough);
void profiler_destroy(struct profiler *profiler);

/* The parts of a note taker. */
void profiler_begin(struct profiler *profiler);
uint64_t profiler_pace(struct profiler *profiler);
struct notes profiler_end(struct profiler *profiler);

#endif
