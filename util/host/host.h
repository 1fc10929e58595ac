/* Facts about the computer that the simulator runs on. None may reach a simulated result. */
#ifndef UTIL_HOST_HOST_H
#define UTIL_HOST_HOST_H

#include <sys/types.h>

#include "util/base.h"

/* From an arbitrary start. */
double host_seconds(void);
/* For a resumed run: the clock goes on from this reading. */
void host_set_seconds(double seconds);

/* What -j means. Zero stands for all the cores that this process may run on, and its control group
 * bounds any number. */
uint64_t host_cores_or(uint64_t asked);

/* In bytes: what could be had without swapping or passing the control group's limit, and the most
 * that this process has held. */
uint64_t host_memory_available(void);
uint64_t host_memory_peak(void);

/* Whether `ulimit -v` or `ulimit -d` is set, so that even memory which is never touched counts. */
bool host_limits_mappings(void);

/* How many processes as large as this one has been would fit in half the available memory. */
uint64_t host_room_for_workers(void);

/* For tasks that the simulator only waits for: the number of workers to share them, given -j. It is
 * zero if the simulator would do as well alone. */
size_t host_workers(uint64_t asked, size_t tasks);

/* In a new child: asks for this signal when its parent ends, and exits if that has happened. */
void host_end_with_parent(pid_t parent, int signal);

#endif
