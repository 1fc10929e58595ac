/* Futexes. A word's queue is the threads that wait on it, in the order of their tickets. */
#ifndef OS_SYSCALL_FUTEX_H
#define OS_SYSCALL_FUTEX_H

#include "os/process.h"

/* For a thread that exits: marks its robust locks as orphaned, and wakes whoever joins it. */
void futex_abandon(struct process *process, const struct thread *thread);

#endif
