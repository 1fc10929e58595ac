/* Warms the usual kind of hierarchy faster than core/warm.c's general way: one with both TLBs and
 * split first levels, where all is LRU and nothing is added. The counts, the contents and the order
 * within each set come out the same, but times of use cannot be compared between sets. */
#ifndef CORE_WARM_SIEVE_H
#define CORE_WARM_SIEVE_H

#include "core/hierarchy.h"
#include "isa/trace.h"

bool sieve_suits(const struct hierarchy *hierarchy, const struct trace *trace);

/* Returns the number of instructions. */
uint64_t sieve_warm(const struct hierarchy *hierarchy, const struct trace *trace);

#endif
