/* Collects the units of one pass, weights them, and turns them into an estimate with its bias
 * bounds. */
#ifndef SAMPLE_AUTO_SAMPLE_H
#define SAMPLE_AUTO_SAMPLE_H

#include "estimate/estimator.h"
#include "estimate/regression.h"
#include "sample/auto/interval-sampler.h"

struct sample {
    const struct sampling_frame *frame;
    struct estimator *estimator;
    struct regression_row *observation; /* the block counts of each unit */
    size_t *interval;                   /* the interval of each unit */
    size_t count;
    size_t intervals;    /* that were sampled */
    bool seen[FEATURES]; /* the buckets of blocks that some unit has run */
    /* The counters' totals, estimated from the whole of each sampled interval and not just from its
     * units. They give the number of cold accesses. */
    double *totals;
    double cold_gap; /* as a share of sampler_goal(); set by sample_conclude() */
};

/* The estimator must have no units yet. */
struct sample sample_open(const struct sampling_frame *frame, struct estimator *estimator);
void sample_close(struct sample *sample);

/* Adds the units that interval_sampler_run() wrote for the intervals of this cluster. */
void sample_add(struct sample *sample, const struct drawn_interval *drawn, struct cursor *result);

/* Forms the estimates and bias bounds for a run of this length. Call it at the end of the pass, and
 * again if more intervals are added. */
void sample_conclude(struct sample *sample, uint64_t length);

/* The influence of the units from number `first` on: the sum of weight * |cycles - mean CPI *
 * length|, as a share of all cycles. With several designs it is the largest. The sample must have
 * been concluded. */
double sample_influence(const struct sample *sample, size_t first);

#endif
