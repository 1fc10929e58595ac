/* Futexes. A word's queue is the threads that wait on it, by their `queue_order`. A word is known
 * by its physical address, so one in shared memory is the same in every process. */
#ifndef OS_SYSCALL_FUTEX_H
#define OS_SYSCALL_FUTEX_H

#include "os/process.h"

/* For a thread that exits: sets FUTEX_OWNER_DIED in its robust locks, and wakes whoever joins it.
 */
void futex_exit(struct process *process, const struct thread *thread);

#endif
