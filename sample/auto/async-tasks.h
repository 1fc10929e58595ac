/* Sampled intervals that the pilot of a long run hands to workers, while it fast-forwards on.
 *
 * A task starts from the tables as the pilot has them, warms for some intervals, and samples the
 * next. A worker does that if the host has a core for it. Otherwise the simulation does it, and
 * then restores the tables. The sample, the phase profile and the tables end up the same either
 * way. */
#ifndef SAMPLE_AUTO_ASYNC_TASKS_H
#define SAMPLE_AUTO_ASYNC_TASKS_H

#include "sample/auto/sample.h"

struct async_tasks;

/* The profile's block counters must be set in the simulation. `detailed_warmup` is as for
 * interval_sampler_create(). */
struct async_tasks *async_tasks_create(struct sim *sim, struct phase_profile *profile,
                                       struct sample *sample, uint64_t detailed_warmup);
void async_tasks_destroy(struct async_tasks *async_tasks);

/* Starts a task whose warming begins at the present position. On return the simulation is at the
 * end of the drawn interval. */
void async_tasks_start(struct async_tasks *async_tasks, struct drawn_interval drawn,
                       double mean_proxy);
/* Waits for all the tasks, and adds their units to the sample in order. If the pilot has changed
 * the tables, it must call this before it starts another task. */
void async_tasks_collect(struct async_tasks *async_tasks);

#endif
