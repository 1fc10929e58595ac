/* The miss rates of a tool with no pipeline, over time: a curve for each cache, TLB and predictor.
 */
#ifndef PROBE_MISS_CURVES_H
#define PROBE_MISS_CURVES_H

#include "report/json.h"

struct miss_curves;

/* The counters must be zero when the run's window begins. */
struct miss_curves *miss_curves_create(const struct stats *stats);

/* Call it between steps, with the instructions so far. It returns how many may run before the next
 * call. */
uint64_t miss_curves_update(struct miss_curves *curves, uint64_t position);

/* Frees them, and returns an array with the "name" of each table, whether it "predicts", and its
 * "rows" of [from, to, accesses, misses]. */
json_t *miss_curves_finish(struct miss_curves *curves, uint64_t position);

#endif
