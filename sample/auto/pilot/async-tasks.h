/* Sampled intervals that the pilot hands to workers, while it fast-forwards on. A task starts from
 * the pilot's position and tables, warms up to the drawn interval, and samples it. If the host has
 * no core to spare, the simulation runs the task itself and then restores the tables, so the result
 * does not depend on -j. */
#ifndef SAMPLE_AUTO_PILOT_ASYNC_TASKS_H
#define SAMPLE_AUTO_PILOT_ASYNC_TASKS_H

#include "sample/auto/first-stage.h"
#include "sample/auto/sample.h"

struct async_tasks;

/* The profile's block counters must be set in the simulation. */
struct async_tasks *async_tasks_create(struct sample *sample);
void async_tasks_destroy(struct async_tasks *async_tasks);

/* Starts a task. On return the simulation has profiled up to the end of the drawn interval. */
void async_tasks_start(struct async_tasks *async_tasks, struct drawn_interval drawn,
                       struct warm_lengths warm, double mean_proxy);
/* Waits for all the tasks, and adds their records to the sample in order. If the pilot has changed
 * the tables, it must call this before it starts another task. */
void async_tasks_collect(struct async_tasks *async_tasks);

#endif
