/* Warnings that a limit of the host has reached the program, which may then have taken another path
 * than it would on another host. A later pass may need more memory than the first, so it warns too,
 * although it is otherwise silent. */
#ifndef OS_SYSCALL_HOST_LIMITS_H
#define OS_SYSCALL_HOST_LIMITS_H

#include "os/process.h"

/* Call it after each system call, with `errno` cleared before the call. */
void host_limits_check_call(struct process *process, int64_t result);

/* The program got less memory than its own limits allow. */
void host_limits_warn_of_memory(const struct process *process);
/* A file operation of the host failed with this errno value. Most values are no host limit. */
void host_limits_check_error(const struct files *files, int error);

#endif
