/* Functional warming follows no wrong paths and has nothing in flight, so it leaves the tables a
 * little different from what the pipeline would. Warm bits cannot see that, and more units do not
 * remove it. A *reference stretch* measures it: the references (sim/companions.h) run in detail
 * from its start, and in its last part they measure the same units as the designs' own machines.
 *
 *     references:  dddddddddddddddddddddddddddddddUUddddddUUddddddUU
 *     own:         ~~~~~~~~~~~~~~~~~~~~~~~~~~~~dddUU~~~dddUU~~~dddUU
 *
 * The difference within such a matched pair varies far less than either of its units. */
#ifndef SAMPLE_AUTO_UNITS_REFERENCE_STRETCH_H
#define SAMPLE_AUTO_UNITS_REFERENCE_STRETCH_H

#include "sample/auto/frame.h"

/* A stretch lies within one interval. Its lengths are in segments. */
struct reference_shape {
    unsigned warm_up; /* the references' alone */
    unsigned pairs;
    unsigned stride; /* from one pair to the next */
};

struct reference_shape reference_shape_of(const struct sampling_frame *frame);

static inline unsigned reference_segments(struct reference_shape shape)
{
    return shape.warm_up + shape.pairs * shape.stride;
}

/* Of one stretch, as in cost.h. */
double reference_cost(const struct sampling_frame *frame);

struct reference_stretch;

/* Leaves detail, and starts the references. */
struct reference_stretch *reference_stretch_begin(struct sim *sim);
/* As sim_measure(), for both members of a pair. */
struct measurement reference_stretch_measure(struct reference_stretch *stretch, uint64_t length);
/* Stops the references, writes a RECORD_REFERENCE if there were pairs, and frees the stretch. */
void reference_stretch_end(struct reference_stretch *stretch, double weight, struct bytes *result);

#endif
