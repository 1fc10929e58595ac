/* The limits that control groups (version 1 or 2) put on this process, as in a container or a
 * cluster's job. The tightest of its own group and the groups above that counts. */
#ifndef UTIL_HOST_CGROUP_H
#define UTIL_HOST_CGROUP_H

#include "util/base.h"

/* UINT64_MAX stands for no limit. */
struct cgroup_limits {
    uint64_t cores;  /* the quota of processor time, rounded up to whole cores */
    uint64_t memory; /* bytes left under the limit, counting cached files as free */
};

/* `root` is the folder that holds proc/ and sys/: "" but in tests. */
struct cgroup_limits cgroup_limits(const char *root);

/* The number after `skipped` words of a file in /proc or /sys, counted from the word `key`, or else
 * from the start. It is UINT64_MAX for a missing file, and for "max" and -1, which mean no limit.
 */
uint64_t number_in_file(const char *folder, const char *name, const char *key, int skipped);

#endif
