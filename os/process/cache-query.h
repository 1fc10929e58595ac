/* What a program is told about its caches. All designs must run the same instructions, so that
 * cannot follow the simulated machine: lines have 64 bytes, and sizes are unknown, as on a board
 * whose device tree gives none. */
#ifndef OS_PROCESS_CACHE_QUERY_H
#define OS_PROCESS_CACHE_QUERY_H

#include "os/process.h"

enum {
    ANNOUNCED_LINE_SIZE = 64
};

/* Whether the auxiliary vector of the program that is being loaded describes the caches. Without
 * those entries sysconf() fails, but with them every program takes more instructions to start. So
 * that its count stays comparable with release 0.1.0's, a program that this release could run gets
 * them only if it is seen to ask. */
bool cache_query_is_answered(const struct process *process);

#endif
