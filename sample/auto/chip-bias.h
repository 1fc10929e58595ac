/* The bias bounds that a sample on a chip needs beyond that for incomplete warm-up. Outside detail
 * the threads advance at an estimated CPI, and no unit can undo what that has already decided. */
#ifndef SAMPLE_AUTO_CHIP_BIAS_H
#define SAMPLE_AUTO_CHIP_BIAS_H

#include "sample/auto/sample.h"
#include "sample/policy.h"

/* Adds those of sampler_bound_chip_bias(), one for lack of fit and one for programs side by side to
 * the concluded sample. Returns the bound for lack of fit, as a share of the cycles: it is large if
 * the units ran another mix of code than the simulation did outside detail. */
double chip_add_bias_bounds(struct sampler *sampler, const struct sample *sample);

#endif
