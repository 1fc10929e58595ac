/* The table of the files that procfs.c serves, and what each holds. A file in the folder of a
 * process or a thread describes the request's subject. */
#ifndef OS_PROCFS_NODES_H
#define OS_PROCFS_NODES_H

#include "os/fs/file.h"

/* In the table, it stands for the folder of any process. */
#define SELF "/proc/1000"

/* A '#' in the path stands for each number that `has` accepts, which is also what a file holds
 * if it has no other contents. */
struct procfs_node {
    const char *path;
    mode_t mode;
    const char *text;                                  /* fixed contents, or a link's target */
    void (*print)(const struct request *r, FILE *out); /* contents that vary */
    bool (*has)(const struct request *r, uint64_t number);
    const struct file_type *device;
    uint64_t revision; /* the first KERNEL_REVISION that has it */
};

extern const struct procfs_node procfs_nodes[];
extern const size_t procfs_node_count;

/* That of the subject's thread, if it has one, or else of its process. */
int32_t subject_id(const struct request *r);
struct file *subject_descriptor(const struct request *r, uint64_t number); /* or null */

/* The nodes with these functions get special treatment: fd/#, task/# and comm. */
bool subject_has_descriptor(const struct request *r, uint64_t number);
bool subject_has_thread(const struct request *r, uint64_t number);
void subject_print_name(const struct request *r, FILE *out);

#endif
