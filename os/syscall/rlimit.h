/* Resource limits. They start the same on every host, but for the two that options set. */
#ifndef OS_SYSCALL_RLIMIT_H
#define OS_SYSCALL_RLIMIT_H

#include "os/process.h"

void limits_start(struct process *process);

/* The limit on a process's memory that the options and its own settings add up to. */
uint64_t limits_on_memory(const struct process *process, const struct thread_group *group);
/* Gives its address space that limit. */
void limits_apply(struct process *process, const struct thread_group *group);
/* The size of the stack that the running process gets for a new program. */
uint64_t limits_stack_for_exec(const struct process *process);

/* Stores a struct rusage. Gives 0 or -EFAULT. */
int64_t usage_store(struct process *process, addr_t to, struct resource_usage usage);

#endif
