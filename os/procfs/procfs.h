/* The guest's /proc, /sys and /dev, and the files in /etc that name its user and host. They
 * describe the guest, and nothing in them is the host's. */
#ifndef OS_PROCFS_PROCFS_H
#define OS_PROCFS_PROCFS_H

#include "os/fs/file.h"
#include "util/text.h"

bool procfs_covers(const char *path);
/* Whether it covers this one file in a folder that is otherwise the host's, as with /etc/passwd. */
bool procfs_replaces(const char *path);
/* The size that stat reports. As on Linux, it is zero in /proc. The path may be null. */
int64_t procfs_size(const char *path);
/* Null if there is none. Otherwise sets its mode and its inode number. */
const struct procfs_node *procfs_find(const struct request *r, const char *path, mode_t *mode,
                                      uint64_t *number);

int64_t procfs_read_link(const struct request *r, const struct lookup *lookup, char text[PATH_MAX]);
/* The open file behind /proc/self/fd/N; null for any other link. */
struct file *procfs_linked_file(const struct request *r, const struct lookup *lookup);
int64_t procfs_open(struct request *r, const struct lookup *lookup, int flags, struct file **file);

/* Appends the names in a directory. */
void procfs_list(const struct request *r, const char *path, struct words *names);

#endif
