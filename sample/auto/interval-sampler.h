/* One visit of the auto policy: warms its way through a cell, and measures units in it.
 *
 * A cell is cut into slices, and a slice gets a unit with a chance that is settled before the slice
 * begins. The chance rises where misses and divides have just shown the program to be slow, so a
 * short slow stretch gets units in proportion to its cycles. The weights undo that. */
#ifndef SAMPLE_AUTO_INTERVAL_SAMPLER_H
#define SAMPLE_AUTO_INTERVAL_SAMPLER_H

#include "sample/auto/phase-profile.h"
#include "sample/workers.h"
#include "util/random.h"

enum {
    VISIT_UNIT = 1024,
    VISIT_SLICE = 16 * VISIT_UNIT,
    SLICES_IN_INTERVAL = INTERVAL_LENGTH / VISIT_SLICE,
};

/* What a visit writes: for each unit this, its counters, features and notes; then a record of no
 * length, and how the counters grew over the whole cell. */
struct unit_record {
    uint64_t position, length;
    double probability;
    uint32_t draws; /* how often the slice was drawn */
    uint32_t features;
    size_t notes; /* bytes */
};

struct visitor;

/* `blocks` are the running counters of a tally that is set in detail. Units are `lead` instructions
 * later than the cell's bounds, and that much is rehearsed or run in detail before each.
 * `mean_cpi_proxy` is from visitor_mean_cpi_proxy(), or zero if it is not known. */
struct visitor *visitor_create(struct sim *sim, const uint64_t *blocks, uint64_t lead,
                               double mean_cpi_proxy, struct random random);
void visitor_destroy(struct visitor *visitor);

/* The simulation must have reached the cell. `units` is the number expected where it is not slow.
 */
void visit_interval(struct visitor *visitor, size_t interval, double units,
                    struct result_buffer *result);

/* A rough CPI from what warming alone can see, over the cells visited. */
double visitor_mean_cpi_proxy(const struct visitor *visitor);

#endif
