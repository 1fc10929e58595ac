/* Resource limits. They start the same on every host, but for the two that options set. */
#ifndef OS_SYSCALL_RLIMIT_H
#define OS_SYSCALL_RLIMIT_H

#include "os/process.h"

void limits_start(struct process *process);

/* Gives the address space the limit that the options and the guest's own settings add up to. */
void limits_apply(struct process *process);

#endif
