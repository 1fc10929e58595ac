/* Ending a process. If something went wrong, the user is told what, where, and what may help. */
#ifndef OS_TERMINATION_H
#define OS_TERMINATION_H

#include "os/process.h"

/* These end one process: the running one, and the thread's. */
void termination_exit(struct process *process, int status);
void termination_signal(struct process *process, const struct thread *thread,
                        const struct guest_siginfo *info);
/* Ends all that are left, with a status as wait() gives it. */
void termination_end_run(struct process *process, int32_t status);
/* "SIGSEGV", or "signal 40" if it has no name. The caller frees it. */
char *termination_signal_name(int number);
/* For a fault, a colon and what went wrong; otherwise an empty text. The caller frees it. */
char *termination_cause(const struct process *process, const struct thread *thread,
                        const struct guest_siginfo *info);

/* Every thread waits for something that cannot happen. The status is that of SIGKILL, unless
 * the first process has ended. */
void termination_deadlock(struct process *process);

#endif
