/* The second stage of the sample: warms through sampled intervals, and measures units in them.
 *
 * Each segment of an interval is drawn with an inclusion probability that is fixed before it
 * begins, and if drawn gets one unit at a random offset. The probability rises after a segment that
 * was slow (cpi-proxy.h), so a short slow stretch gets units in proportion to its cycles
 * (importance sampling). A unit's weight is the inverse of its probability, which keeps the
 * estimate unbiased. */
#ifndef SAMPLE_AUTO_UNITS_INTERVAL_SAMPLER_H
#define SAMPLE_AUTO_UNITS_INTERVAL_SAMPLER_H

#include "sample/auto/first-stage.h"
#include "sample/auto/frame.h"

struct interval_sampler;

/* The simulation must have companions, and count into the blocks of the profile. `mean_proxy` is
 * for cpi_proxy_create(). What is measured goes to `result`, as in records.h. */
struct interval_sampler *interval_sampler_create(const struct sampling_frame *frame,
                                                 double mean_proxy, struct random random,
                                                 struct bytes *result);
/* Returns the mean CPI proxy. */
double interval_sampler_destroy(struct interval_sampler *s);

/* The simulation must be at the start of the interval, or have just sampled the one before. */
void interval_sampler_run(struct interval_sampler *s, const struct drawn_interval *drawn);
/* Unless the very next interval is sampled too, this must follow. It goes on to frame_end_of(). */
void interval_sampler_finish(struct interval_sampler *s);
/* The size of the result when the latest cluster had been written; or zero. */
size_t interval_sampler_complete(const struct interval_sampler *s);

#endif
