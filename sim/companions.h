/* Further machines that follow the same instructions as those of a single core, so that a sample
 * can be compared with what other levels of detail would have given.
 *
 * A *shadow* is warmed while its design's own machine is in timed warming or in detail. It starts
 * from a copy of that machine's tables, so it counts the misses and mispredictions that functional
 * warming would have counted there. Such counts then exist for the units as for all that is warmed.
 *
 * A *reference* also starts from a copy, but stays in detail while the design's own machine changes
 * levels. In a later unit the two differ only in the length of their detailed warm-up. */
#ifndef SIM_COMPANIONS_H
#define SIM_COMPANIONS_H

#include "sim-fast.h"
#include "sim/machine-set.h"

struct companions;

/* A study whose tables would take too long to copy gets neither shadows nor references. The rest of
 * this interface works all the same. */
struct companions *companions_create(struct machine_set *machines, uint64_t seed);
/* With neither, for a caller that only wants the trace of what runs in detail. */
struct companions *companions_create_empty(struct machine_set *machines);
void companions_destroy(struct companions *c);
bool companions_exist(const struct companions *c);
/* The bytes that are copied for the shadows before each unit. */
size_t companions_copied_bytes(const struct companions *c);

/* Each of these goes with the function of the same name in sim/machine-set.h. */
void companions_attach(struct companions *c, struct process *process, struct fast *fast);
void companions_set_block_counters(struct companions *c,
                                   const struct block_counters *block_counters);

/* The shadows run from one of these calls to the next. If the references are running, the designs'
 * own machines then take the shadows' tables, so that one unit does not warm up the next. */
void companions_start_shadows(struct companions *c);
void companions_stop_shadows(struct companions *c);

/* The designs' own machines must be drained for the first of these. */
void companions_start_references(struct companions *c);
void companions_stop_references(struct companions *c);
/* The counters of the references, in the order of the designs' own. */
void companions_read_references(const struct companions *c, uint64_t *counters);

/* For each counter, a running total of what functional warming has counted or would have. */
void companions_read_warm_counts(const struct companions *c, uint64_t *counters);

/* Runs at most `count` instructions, and returns how many. Running shadows and the sink, which may
 * be null, get their trace. Running references are in detail, and the designs' own machines if
 * `in_detail` is set. */
uint64_t companions_run(struct companions *c, uint64_t count, bool in_detail,
                        const struct trace_sink *sink);
/* Drains the designs' own machines after such a run in detail. */
void companions_drain_and_settle(struct companions *c);
/* fast_cross_gap(), in which running companions are warmed like the designs' own machines. */
void companions_cross_gap(struct companions *c, const struct trace_sink *sink);

#endif
