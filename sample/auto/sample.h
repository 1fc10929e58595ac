/* Gathers what the visits of one pass found, and turns it into an estimate with an interval. */
#ifndef SAMPLE_AUTO_SAMPLE_H
#define SAMPLE_AUTO_SAMPLE_H

#include "estimate/estimator.h"
#include "estimate/regression.h"
#include "sample/auto/interval-sampler.h"

struct survey {
    const struct sim *sim;
    struct estimator *estimator;
    struct observation *observation; /* one for each unit */
    size_t *cell;                    /* likewise */
    size_t count;
    double *totals;  /* whole-run values of the counters, from all that ran in the visited cells */
    double cold_gap; /* as a share of the goal; set by survey_conclude() */
};

/* The estimator must have no units yet. */
struct survey survey_open(const struct sim *sim, struct estimator *estimator);
void survey_close(struct survey *survey);

/* Reads one visit. */
void survey_add(struct survey *survey, const struct drawn_cell *drawn,
                struct result_buffer *result);

/* At the end of the pass, and again if more visits are added. */
void survey_conclude(struct survey *survey, const struct census *census, uint64_t length);

/* How far the units from number `first` on differ from the average CPI, all told and with their
 * weights, as a share of the cycles. Of several designs, the most. It must be concluded. */
double survey_sway(const struct survey *survey, size_t first);

#endif
