/* The auto policy's first pass. It fast-forwards through the run and takes the census. On the way
 * it visits four cells each time the run doubles, which gives a rough estimate at any moment, and
 * lets the warm bits teach how long the tables take to warm.
 *
 * After the first billion instructions it also sends errands (sample/auto/async-tasks.h) to cells
 * between those, so that the sample of a long run is complete when the run ends. */
#ifndef SAMPLE_AUTO_PILOT_H
#define SAMPLE_AUTO_PILOT_H

#include "sample/auto/sample.h"
#include "sample/policy.h"

struct pilot_parameters {
    uint64_t lead;           /* as for visitor_create() */
    double tolerance;        /* for cold accesses, as a share of the cycles */
    double intervals, units; /* what a whole sample needs; with no cells, no errands are sent */
};

struct pilot_results {
    uint64_t warm_intervals; /* after so many, cold accesses cost no more than the tolerance */
    double mean_cpi_proxy;
    double units_in_interval; /* on average over the run */
    double even_visits;       /* visits at the pilot's widest spacing that would fill a long run */
};

/* The simulation must be `lead` instructions into the census's first cell, and still in detail. */
struct pilot_results pilot_run(struct sampler *sampler, struct phase_profile *phase_profile,
                               struct sample *sample, struct pilot_parameters pilot_parameters);

#endif
