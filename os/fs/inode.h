/* The guest's view of the host's file system: directory entries and inodes, as in Linux's VFS.
 *
 * They hold what the guest has seen of the host's files, with its own changes applied. The live
 * pass makes each change on the host too. At each use it compares them with the host, and journals
 * any difference: a file that it sees for the first time, or one that another program has changed.
 * Any other pass applies those differences from the journal, and changes only its own view. */
#ifndef OS_FS_INODE_H
#define OS_FS_INODE_H

#include <sys/types.h>

#include "os/linux.h"
#include "util/hashmap.h"
#include "util/text.h"

struct codec;
struct file;
struct files;
struct request;
struct stat;

/* What the host says of a file. It is stored in recordings as it stands. */
struct host_status {
    uint64_t mode, links;
    uint64_t device, number; /* zero for a file of the guest's that has not been compared yet */
    uint64_t size, stamp;    /* zero unless it is a regular file or a link; see file_stamp() */
};

struct inode {
    unsigned references;
    struct host_status status; /* with the guest's changes, but for the stamp */
    char *target;              /* of a symbolic link */

    /* The contents are the first `host_size` bytes of the host's file, as it was at that stamp,
     * then zeros; and on top of both, what the guest has written. */
    uint64_t host_size;
    bool changed;
    void *extents;      /* a tsearch() tree of the written ranges, if they are kept */
    uint64_t read_back; /* bytes that were read while it had changes that were not kept */
    bool keeps_writes;  /* although `files` does not */
    bool denies_writes; /* it has been mapped on the host, as a library */

    /* For map.c: its shared mappings, by their pages in the file; and how many of them are of files
     * that were opened for writing, and how many are copies, with no shared pages. */
    struct interval *mappings;
    size_t mapping_count, writable_mappings, copied_mappings;

    /* What the guest is told, instead of what would differ between hosts. */
    uint64_t number; /* zero until inode_number() */
    struct guest_timespec accessed, modified;
    int permissions; /* as the guest set them, or -1 */
};

/* All directory entries, by number. Zero is the empty one. */
struct dentry_cache {
    struct dentry *dentry;
    size_t count;
    struct hashmap by_name; /* from a directory and a name to the entry's number */
    struct hashmap inodes;  /* from a host's device and inode number to a struct inode */
};

/* inode.c. Paths are as in path.h. */

void dentry_cache_free(struct files *files);
struct inode *inode_hold(struct inode *inode);
void inode_release(struct files *files, struct inode *inode);
/* The guest's number for it. They are given out in order of first use. */
uint64_t inode_number(struct files *files, struct inode *inode);
void inode_touch(const struct request *r, struct inode *inode);

/* Finds what is at the path, which the host knows as `name` in `folder`, as for fstatat(). Gives 0
 * or an error; -ENODATA if a recording does not say. */
int64_t inode_lookup(struct files *files, const char *path, int folder, const char *name,
                     struct inode **inode);
/* Brings an open file's inode up to date. For a file that has none yet, makes one. */
void inode_revalidate(struct files *files, struct file *file);
/* Whether the host's file has been changed since the run began. */
bool changed_during_run(const struct files *files, const struct stat *status);
/* Appends the names that the guest has seen in a directory. */
void inode_list(struct files *files, const char *path, struct words *names);

/* These follow changes that have succeeded. A new inode has no name, and one reference. */
struct inode *inode_create(struct request *r, mode_t mode, const char *target);
/* Gives the path another inode, or with null removes it. */
void inode_link(struct files *files, const char *path, struct inode *inode);
/* Exchanges what is at the two paths, with all below them. */
void inode_swap(struct files *files, const char *path, const char *other);

/* contents.c: the bytes of regular files. These give a count or minus an error number. */

uint64_t contents_size(struct files *files, struct file *file);
int64_t contents_read(struct files *files, struct file *file, void *data, size_t size,
                      uint64_t offset);
int64_t contents_write(struct files *files, struct file *file, const void *data, size_t size,
                       uint64_t offset);
int64_t contents_resize(struct files *files, struct file *file, uint64_t size);
/* Reads a range inside the file from the journal and the extents, asking no question that counts.
 */
int64_t contents_read_kept(struct files *files, struct file *file, void *data, size_t size,
                           uint64_t offset);
/* Whether it is a large file of the sysroot, in a run that is not recorded. All passes agree. */
bool contents_are_library(const struct files *files, const struct file *file);
/* A host's descriptor for such a file, or -1. It asks no question that counts. */
int contents_library_descriptor(struct files *files, struct file *file);
/* Must come before the guest changes the file's contents or times on the host. */
void contents_prepare_change(struct files *files, const struct inode *inode);
/* Forgets what the guest has written from `start` to `end`. */
void contents_discard(struct files *files, struct inode *inode, uint64_t start, uint64_t end);

/* For checkpoints. */
void dentry_cache_exchange(struct codec *c, struct files *files);
void inode_exchange(struct codec *c, struct files *files, struct inode **pointer);
void contents_exchange(struct codec *c, struct files *files, struct inode *inode);

#endif
