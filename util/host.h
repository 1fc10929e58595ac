/* Facts about the computer that the simulator runs on. None may reach a simulated result. */
#ifndef UTIL_HOST_H
#define UTIL_HOST_H

#include "util/base.h"

/* From an arbitrary start. */
double host_seconds(void);

/* The cores that this process may run on. */
unsigned host_cores(void);

/* What -j means, where zero stands for all of them. */
static inline uint64_t host_cores_or(uint64_t asked)
{
    return asked ? asked : host_cores();
}

/* In bytes: what could be had without swapping, and the most that this process has held. */
uint64_t host_memory_available(void);
uint64_t host_memory_peak(void);

#endif
