/* The second stage of the sample: warms through one sampled interval, and measures units in it.
 *
 * The interval is divided into *segments*. Each segment is drawn with an inclusion probability that
 * is fixed before it begins, and if drawn gets one unit at a random offset. The probability rises
 * after a segment that was slow, so a short slow stretch gets units in proportion to its cycles
 * (importance sampling). A unit's weight is the inverse of its probability, which keeps the
 * estimate unbiased. */
#ifndef SAMPLE_AUTO_INTERVAL_SAMPLER_H
#define SAMPLE_AUTO_INTERVAL_SAMPLER_H

#include "sample/auto/phase-profile.h"
#include "sample/workers.h"
#include "util/random.h"

enum {
    UNIT_LENGTH = 1024,
    SEGMENT_LENGTH = 16 * UNIT_LENGTH,
    SEGMENTS_IN_INTERVAL = INTERVAL_LENGTH / SEGMENT_LENGTH,
};

/* interval_sampler_run() writes this for each unit, followed by its counters, block counts and
 * notes. Then comes a record of zero length, and the growth of the counters over the whole
 * interval. */
struct unit_record {
    uint64_t position, length;
    double probability; /* the inclusion probability of its segment */
    uint32_t draws;     /* how often the segment was drawn */
    uint32_t features;  /* the number of block counts */
    size_t notes;       /* bytes */
};

struct interval_sampler;

/* `blocks` are block counters that the simulation updates, at least in detail.
 *
 * `detailed_warmup` instructions run before each unit: first the timed warming, if the machine
 * needs it, and then the pipeline. So that they always fit, the units of interval i cover the
 * instructions from i * INTERVAL_LENGTH + detailed_warmup on. The intervals of the phase profile
 * are shifted likewise.
 *
 * `mean_proxy` is from an earlier interval_sampler_mean_proxy(), or zero if there was none. */
struct interval_sampler *interval_sampler_create(struct sim *sim, const uint64_t *blocks,
                                                 uint64_t detailed_warmup, double mean_proxy,
                                                 struct random random);
void interval_sampler_destroy(struct interval_sampler *s);

/* The simulation must be at the start of the interval. `units` is the expected number of units if
 * no part of the interval is slow. */
void interval_sampler_run(struct interval_sampler *s, size_t interval, double units,
                          struct bytes *result);

/* The mean *CPI proxy* of the intervals sampled so far. It is a rough CPI from the events that
 * functional warming sees: misses, mispredictions and divisions. */
double interval_sampler_mean_proxy(const struct interval_sampler *s);

#endif
