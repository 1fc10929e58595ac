/* -limit:inst, -limit:output and -limit:seconds. A limit that is passed interrupts the whole run,
 * as Ctrl-C does: it sets the flag of `launch.interrupted`, which every pass and every wait looks
 * at. */
#ifndef OS_WATCHDOG_H
#define OS_WATCHDOG_H

#include "os/process.h"

/* The flag's values, besides the numbers of signals. */
enum {
    OVER_INSTRUCTION_LIMIT = -1,
    OVER_TIME_LIMIT = -2,
    OVER_OUTPUT_LIMIT = -3,
};

enum {
    STATUS_OVER_LIMIT = 124,  /* as timeout(1) has it */
    STATUS_SIGNAL_BASE = 128, /* plus the signal */
};

/* The exit status of a run that the flag stopped. */
static inline int interruption_status(int flag)
{
    return flag < 0 ? STATUS_OVER_LIMIT : STATUS_SIGNAL_BASE + flag;
}

void watchdog_declare_options(struct options *options);

/* Starts to count -limit:seconds. A forked process does not inherit the timer. */
void watchdog_start_timer(const struct options *options, volatile sig_atomic_t *flag);

/* The icount that a process may reach but not pass, or UINT64_MAX. */
uint64_t watchdog_instruction_limit(const struct options *options);
/* Stops a process that is at that count and still running. */
void watchdog_check(struct process *process);

/* The bytes that a process may write, or UINT64_MAX. */
uint64_t watchdog_output_limit(const struct options *options);
/* Counts a write. False if the process has been stopped for writing too much. */
bool watchdog_count_output(struct process *process, uint64_t bytes);

#endif
