/* The second stage of the sample: warms through one sampled interval, and measures units in it.
 *
 * Each segment of the interval is drawn with an inclusion probability that is fixed before it
 * begins, and if drawn gets one unit at a random offset. The probability rises after a segment that
 * was slow, so a short slow stretch gets units in proportion to its cycles (importance sampling). A
 * unit's weight is the inverse of its probability, which keeps the estimate unbiased. */
#ifndef SAMPLE_AUTO_INTERVAL_SAMPLER_H
#define SAMPLE_AUTO_INTERVAL_SAMPLER_H

#include "sample/auto/frame.h"
#include "sample/workers.h"
#include "util/random.h"

/* interval_sampler_run() writes this for each unit, followed by its counters, block counts and
 * notes. Then comes a record of zero length, and the growth of the counters over the whole
 * interval. */
struct unit_record {
    uint64_t position, length;
    double probability;               /* the inclusion probability of its segment */
    uint32_t draws;                   /* how often the segment was drawn */
    uint32_t features;                /* the number of block counts */
    size_t notes, notes_of_processes; /* the bytes of each struct notes (sim/sim.h) */
};

struct interval_sampler;

/* The simulation must count into the blocks of the profile, at least in detail. `mean_proxy` is
 * from an earlier interval_sampler_mean_proxy(), or zero if there was none. */
struct interval_sampler *interval_sampler_create(const struct sampling_frame *frame,
                                                 double mean_proxy, struct random random);
void interval_sampler_destroy(struct interval_sampler *s);

/* The simulation must be at the start of the interval. `units` is the expected number of units if
 * no part of the interval is slow. */
void interval_sampler_run(struct interval_sampler *s, size_t interval, double units,
                          struct bytes *result);

/* The mean *CPI proxy* of the intervals sampled so far. On a single core it is a rough CPI from the
 * events that functional warming sees: misses, mispredictions and divisions. A chip keeps time at
 * every level, so there it is the elapsed cycles per instruction of work, which are high in serial
 * code. */
double interval_sampler_mean_proxy(const struct interval_sampler *s);

#endif
