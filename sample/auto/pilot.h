/* The pilot is the first pass of the auto policy. It fast-forwards through the run, builds the
 * phase profile, and takes a sample without knowing how long the run will be.
 *
 * It divides the run into *periods*, and draws one interval at random from each. Periods lengthen
 * as the run grows, so that there is a usable estimate whenever it ends. Four times in each
 * doubling of the run, the pilot also *calibrates* the warm-up: it warms for twice the present
 * length, and records from the warm bits how the cost of cold accesses falls.
 *
 * After about a billion instructions it draws further intervals between those, and samples them in
 * asynchronous tasks (async-tasks.h). The sample of a long run is then complete when the run
 * ends. */
#ifndef SAMPLE_AUTO_PILOT_H
#define SAMPLE_AUTO_PILOT_H

#include "sample/auto/sample.h"
#include "sample/policy.h"

struct pilot_parameters {
    uint64_t detailed_warmup; /* as for interval_sampler_create() */
    double tolerance;         /* the cold gap to aim for, as a share of the cycles */
    /* The minimum size of a complete sample. With no intervals, the pilot only calibrates. */
    double intervals, units;
};

struct pilot_results {
    uint64_t warm_intervals; /* the functional warming that keeps the cold gap within tolerance */
    double mean_proxy;
    double units_in_interval;   /* on average over the run */
    double effective_intervals; /* the run's length over its longest period; 0 for a short run */
};

/* The simulation must be `detailed_warmup` instructions into the first interval of the profile, and
 * still in detail. */
struct pilot_results pilot_run(struct sampler *sampler, struct phase_profile *profile,
                               struct sample *sample, struct pilot_parameters parameters);

#endif
