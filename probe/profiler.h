/* Observes the pipeline during each measurement, and leaves the costs by address in its notes.
 *
 * Observing slows the pipeline down. So unless it is `thorough` it uses bursty sampling: it
 * observes each burst of instructions with a probability p, and gives what it sees the weight 1/p.
 */
#ifndef PROBE_PROFILER_H
#define PROBE_PROFILER_H

#include "sim/sim.h"

struct pipeline_profiler;

struct pipeline_profiler *profiler_create(struct sim *sim, bool thorough);
void profiler_destroy(struct pipeline_profiler *profiler);

/* For a struct sim_observer. */
void profiler_begin(struct pipeline_profiler *profiler);
uint64_t profiler_max_step(struct pipeline_profiler *profiler);
struct notes profiler_end(struct pipeline_profiler *profiler);

#endif
