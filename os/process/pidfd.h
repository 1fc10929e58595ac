/* Descriptors that stand for a process. One becomes readable when its process has ended. */
#ifndef OS_PROCESS_PIDFD_H
#define OS_PROCESS_PIDFD_H

#include "os/process.h"

extern const struct file_type pidfd_type;

/* Gives the caller a descriptor, or minus an error number. */
int64_t pidfd_create(struct process *process, const struct thread_group *group, int flags);

struct pidfd_target {
    bool is_pidfd, never_blocks;
    struct thread_group *group; /* null once it has been waited for */
};

struct pidfd_target pidfd_target(const struct process *process, int32_t fd);

#endif
