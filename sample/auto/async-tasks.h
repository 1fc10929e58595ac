/* The visits that a long run's pilot hands to other cores, while it fast-forwards on.
 *
 * An errand starts from the tables as the pilot has them, warms for some cells and visits the next.
 * A worker does that if a core is free, and otherwise the simulation itself, which then puts the
 * tables back. Either way the survey, the census and the tables end up the same. */
#ifndef SAMPLE_AUTO_ASYNC_TASKS_H
#define SAMPLE_AUTO_ASYNC_TASKS_H

#include "sample/auto/sample.h"

struct async_tasks;

/* The census's tally must be set. `lead` is as for visitor_create(). */
struct async_tasks *async_tasks_create(struct sim *sim, struct phase_profile *phase_profile,
                                       struct sample *sample, uint64_t lead);
void async_tasks_destroy(struct async_tasks *async_tasks);

/* Warming starts here, at the start of a cell. On return the drawn cell has run. */
void async_tasks_send(struct async_tasks *async_tasks, struct drawn_interval drawn,
                      double mean_cpi_proxy);
/* Waits for all that were sent, and adds them to the survey in order. If the pilot has changed the
 * tables, this must come before it sends another. */
void async_tasks_gather(struct async_tasks *async_tasks);

#endif
