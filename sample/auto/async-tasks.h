/* Sampled intervals that the pilot hands to workers, while it fast-forwards on. A task starts from
 * the pilot's position and tables, warms up to the drawn interval, and samples it. The result does
 * not depend on -j.
 *
 * On a single core, the simulation runs the task itself if the host has no core to spare, and then
 * restores the tables. On a chip that would change how its threads interleave from then on, so
 * every task is forked, even with -j 1. */
#ifndef SAMPLE_AUTO_ASYNC_TASKS_H
#define SAMPLE_AUTO_ASYNC_TASKS_H

#include "sample/auto/sample.h"

struct async_tasks;

/* The profile's block counters must be set in the simulation. */
struct async_tasks *async_tasks_create(struct sample *sample);
void async_tasks_destroy(struct async_tasks *async_tasks);

/* Starts a task. On return a single core is at the end of the drawn interval. A chip has not moved,
 * because the next warm-up may begin before that end; the caller must pass it before any other
 * call. */
void async_tasks_start(struct async_tasks *async_tasks, struct drawn_interval drawn,
                       double mean_proxy);
/* Waits until -j leaves a host core for the simulation. */
void async_tasks_make_room(struct async_tasks *async_tasks);
/* Waits for all the tasks, and adds their units to the sample in order. If the pilot has changed
 * the tables, it must call this before it starts another task. */
void async_tasks_collect(struct async_tasks *async_tasks);

#endif
