/* -guest:clock: whether the time of a process on one core follows instructions or cycles.
 *
 * Under `cycles` the process reads the pipeline's cycle count only at points that its own state
 * decides: each system call and counter read, each change of thread, and ever more often as a timer
 * nears. Its time stands still in between. Each reading goes into the journal, so a replay sees the
 * same times and runs the same instructions, at any level and on any machine.
 *
 * An instruction that runs outside the pipeline counts as one cycle. On several CPUs the time is
 * what their driver says (os/cpus.h). */
#ifndef OS_TIMEBASE_H
#define OS_TIMEBASE_H

#include "options/options.h"

struct process;

/* A pipeline's count of cycles. */
struct cycle_counter {
    uint64_t (*read)(const void *self);
    const void *self;
};

/* What the first pass needs to tell the time. What the guest has seen is in struct kernel. */
struct timebase {
    bool in_detail;
    struct cycle_counter counter; /* while in detail on one core */
    uint64_t offset;              /* cycles so far, less the counter or the icount */
    bool noted;                   /* the user has been told that a reading was not simulated */
};

/* Whether the user gave -guest:clock cycles. A word that names no clock is fatal. */
bool timebase_cycles_asked(const struct options *options);
/* Chooses the clock as the process is built. A recording keeps its own. */
void timebase_choose(struct process *process);

/* The process runs in a pipeline from now on, or no longer; a repeated call changes nothing.
 * Several CPUs need no counter. */
void timebase_enter_detail(struct process *process, struct cycle_counter counter);
void timebase_leave_detail(struct process *process);

/* The pipeline's cycles so far, with one for each instruction outside it, whatever the guest sees.
 */
uint64_t timebase_cycles(const struct process *process);
/* Nanoseconds for which threads have run on the one core. */
uint64_t timebase_time_used(const struct process *process);
/* Brings that up to date. A replay must call it at the same points as the first pass did. */
void timebase_update(struct process *process);
/* The icount at which to read the time again, if something is due in `left` nanoseconds. */
uint64_t timebase_deadline(const struct process *process, uint64_t left);

/* The guest has read a clock. Leaves a note if that did not show simulated cycles. */
void timebase_note_reading(struct process *process);

#endif
