/* What a policy does with a run that turns out too short to sample. */
#ifndef SAMPLE_SHORT_H
#define SAMPLE_SHORT_H

#include "sample/policy.h"

enum {
    SHORT_RUN = 1000000 /* instructions: a fraction of a second in full detail */
};

/* Call after the first pass. If the run is short, or the policy found too few units in it, replaces
 * the sample with a pass in full detail and returns true. */
static inline bool measure_if_short(struct sampler *sampler, bool too_few_units)
{
    if (sim_interrupted(sampler->sim) || (sampler->sim->limit > SHORT_RUN && !too_few_units))
        return false;
    if (sampler->sim->limit > 0)
        sampler_measure_all(sampler);
    return sampler->sim->limit == 0 || sampler->measured_all;
}

#endif
