/* Timers that send signals: the three of setitimer(), and those of timer_create(). */
#ifndef OS_SIGNAL_TIMER_H
#define OS_SIGNAL_TIMER_H

#include "os/process.h"

/* Sends the signals of those that have expired. */
void timer_fire(struct process *process);

/* No timer expires in fewer nanoseconds than this; FOREVER if none is running. */
uint64_t timer_time_left(const struct process *process);

/* While no thread runs: the clock_now() at which a timer will wake one, or FOREVER. */
uint64_t timer_first_waking(const struct process *process);
/* The earliest that any timer can expire while this many CPUs are busy, or FOREVER. */
uint64_t timer_first_due(const struct process *process, unsigned busy);

#endif
