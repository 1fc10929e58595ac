/* The scheduler: round robin on one core, in guest time alone. */
#ifndef OS_SCHEDULE_H
#define OS_SCHEDULE_H

#include "os/process.h"

/* Does all that is due, until a thread is ready for its next instruction or the process has ended.
 * If nothing is due it changes nothing, so an extra call has no effect on the guest. */
void schedule(struct process *process);

/* The icount at which something next falls due. */
uint64_t schedule_deadline(const struct process *process);

/* Charges the running process for the time since the last call, before another runs. */
void schedule_charge(struct process *process);

/* These serve several CPUs too. */

/* Fires timers, wakes the threads that have timed out or have a signal to take, and removes those
 * that have exited and have no CPU. */
void schedule_wake_threads(struct process *process);
/* The earliest time that a blocked thread waits for, or FOREVER. */
uint64_t schedule_first_timeout(const struct process *process);
uint64_t schedule_draw_time_slice(struct process *process);

#endif
