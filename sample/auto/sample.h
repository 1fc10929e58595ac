/* Gathers what the visits of one pass found, and turns it into an estimate with an interval. */
#ifndef SAMPLE_AUTO_SAMPLE_H
#define SAMPLE_AUTO_SAMPLE_H

#include "estimate/estimator.h"
#include "estimate/regression.h"
#include "sample/auto/interval-sampler.h"

struct sample {
    const struct sim *sim;
    struct estimator *estimator;
    struct observation *observation; /* one for each unit */
    size_t *interval;                /* likewise */
    size_t count;
    double *totals;  /* whole-run values of the counters, from all that ran in the visited cells */
    double cold_gap; /* as a share of the goal; set by sample_conclude() */
};

/* The estimator must have no units yet. */
struct sample sample_open(const struct sim *sim, struct estimator *estimator);
void sample_close(struct sample *sample);

/* Reads one visit. */
void sample_add(struct sample *sample, const struct drawn_interval *drawn,
                struct result_buffer *result);

/* At the end of the pass, and again if more visits are added. */
void sample_conclude(struct sample *sample, const struct phase_profile *phase_profile,
                     uint64_t length);

/* How far the units from number `first` on differ from the average CPI, all told and with their
 * weights, as a share of the cycles. Of several designs, the most. It must be concluded. */
double sample_influence(const struct sample *sample, size_t first);

#endif
