/* What a process has of the guest's files: a table of descriptors, and a working directory with a
 * umask. clone() can make processes share either. */
#ifndef OS_PROCESS_DESCRIPTORS_H
#define OS_PROCESS_DESCRIPTORS_H

#include "os/fs/file.h"

struct fd_table {
    struct descriptor
        slot[GUEST_OPEN_MAX]; /* first, as record locks know a table by either address */
    unsigned references;
};

/* An empty table, and no working directory yet. */
void descriptors_create(struct thread_group *group);
void descriptors_inherit(struct thread_group *child, const struct thread_group *parent,
                         bool shares_table, bool shares_fs);
void descriptors_release(struct files *files, struct thread_group *group);

/* Makes them the ones that system calls use. */
void descriptors_select(struct files *files, const struct thread_group *group);
/* Gives the running process a table of its own, if it shares one. */
void descriptors_unshare(struct files *files);
void descriptors_close_on_exec(struct files *files);

/* Goes through the open file of every descriptor of every process. A file may come up often. */
#define FOR_EACH_OPEN_FILE(each, files)                                                            \
    FOR_EACH_GROUP (each##_group, (files)->process)                                                \
        for (unsigned each##_fd = 0; each##_group->fd_table && each##_fd < GUEST_OPEN_MAX;         \
             each##_fd++)                                                                          \
            for (struct file *each = each##_group->fd_table->slot[each##_fd].file; each;           \
                 each = NULL)

/* record-locks.c: fcntl()'s locks on ranges of a file. They are among the guest's own processes, as
 * a lock that is held on the host must not change the run. */

int64_t record_lock_command(struct request *r, struct file *file, int command);
/* Releases the locks that a table of descriptors, or an open file, has on the inode. Returns
 * whether there were any. */
bool record_locks_release(struct files *files, const void *owner, const struct inode *inode);
void record_locks_exchange(struct codec *c, struct files *files);

#endif
