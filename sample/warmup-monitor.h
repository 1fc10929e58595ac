/* Judges from the warm bits whether a machine's tables have warmed up (Khan, section 4.3).
 *
 * They have once each table's share of warm accesses, over a rolling window, reaches the threshold.
 * A table that is seldom reached, such as an L2 behind a quiet L1, may take for ever to get there
 * and yet hardly matter. So a table also passes if its cold accesses, each at its full penalty,
 * would cost no more cycles an instruction than the share that is allowed to be cold. */
#ifndef SAMPLE_WARMUP_MONITOR_H
#define SAMPLE_WARMUP_MONITOR_H

#include "sram.h"
#include "util/error.h"

struct warmup_monitor;

/* The threshold is a share, and the window a number of observations. */
struct warmup_monitor *warmup_monitor_create(const struct srams *srams, unsigned cores,
                                             double threshold, size_t window);
void warmup_monitor_destroy(struct warmup_monitor *monitor);

/* Begins a wait, with an empty window. Positions count the work of all cores. */
void warmup_monitor_begin(struct warmup_monitor *monitor, uint64_t position);
/* Adds what has happened since the last call to the window, and says whether all are warm. */
bool warmup_monitor_observe(struct warmup_monitor *monitor, uint64_t position);
/* Ends a wait in vain, and blames the tables that were cold at the last observation. */
void warmup_monitor_give_up(struct warmup_monitor *monitor);

/* Warns of each table that was to blame in a good part of the waits. */
void warmup_monitor_report(const struct warmup_monitor *monitor, struct warnings *warnings,
                           const char *advice);

#endif
