/* What the events of a synthetic trace cost on one machine. The machine's caches are not used, but
 * their latencies, MSHRs and memory bandwidth are, as cache.c would apply them. */
#ifndef SAMPLE_SYNTHETIC_MISS_TIMING_H
#define SAMPLE_SYNTHETIC_MISS_TIMING_H

#include "mem/hierarchy.h"
#include "sample/synthetic/statistical.h"

struct event_timer;

struct event_timer *event_timer_create(const struct synthetic *trace,
                                       const struct hierarchy *hierarchy);
void event_timer_destroy(struct event_timer *timer);

/* The cycles until fetch has an instruction with this event; 0 if it need not wait. */
uint32_t event_timer_fetch(const struct event_timer *timer, uint8_t event);

/* The data access of the trace's instruction `index`. A wrong path is the trace itself, and would
 * prefetch perfectly. A real one does so only at times, so half of its misses start no fill. */
struct access event_timer_access(struct event_timer *timer, size_t index, cycle_t now,
                                 bool wrong_path);

/* A line of a wide access other than its principal one. It waits for no earlier access, and on a
 * wrong path it starts no fill. */
struct access event_timer_other_line(struct event_timer *timer, size_t index, uint8_t event,
                                     cycle_t now, bool wrong_path);

#endif
