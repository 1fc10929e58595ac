/* Ending a process. If something went wrong, the user is told what, where, and what may help. */
#ifndef OS_TERMINATION_H
#define OS_TERMINATION_H

#include "os/process.h"

void termination_exit(struct process *process, int status);
void termination_signal(struct process *process, const struct thread *thread,
                        const struct guest_siginfo *info);
/* "SIGSEGV", or "signal 40" if it has no name. The caller frees it. */
char *termination_signal_name(int number);

/* Every thread waits for something that cannot happen. The status is that of SIGKILL. */
void termination_deadlock(struct process *process);

#endif
