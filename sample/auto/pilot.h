/* The pilot is the first pass of the auto policy. It fast-forwards through the run, builds the
 * phase profile, and takes a sample without knowing how long the run will be.
 *
 * It divides the run into *periods*, and draws one interval at random from each. Periods lengthen
 * as the run grows, so that there is a usable estimate whenever it ends. Four times in each
 * doubling of the run, the pilot also *calibrates* the warm-up. Each table entry has a *warm bit*,
 * which a fast-forward clears and a use sets (sram.h). From these comes the *cold gap*: the range
 * of cycles that the accesses to entries not yet warm leave open (estimate/cold-start-bias.h). The
 * pilot records how that falls with each interval of warming, and sets the warm-up to the length at
 * which it is tolerable. Intervals that are drawn between calibrations go to asynchronous tasks
 * (async-tasks.h).
 *
 * On a single core there are only calibrations for the first billion instructions, since a replay
 * samples a short run more cheaply. On a chip, single-pass.h plans the periods. */
#ifndef SAMPLE_AUTO_PILOT_H
#define SAMPLE_AUTO_PILOT_H

#include "sample/auto/single-pass.h"

/* The cold gap that the warm-up is sized for, as a share of the error target. */
static const double COLD_PLANNED = 0.45;

struct pilot_parameters {
    double tolerance;                /* the cold gap to aim for, as a share of the cycles */
    bool warm_given;                 /* -warm names a strategy, which replaces the calibrated one */
    double intervals, units;         /* on a single core, the minimum size of a complete sample */
    struct single_pass *single_pass; /* on a chip; otherwise null */
};

struct pilot_results {
    uint64_t warm;              /* the length of functional warming that an interval needs */
    double mean_proxy;          /* see interval_sampler_mean_proxy() */
    double units_in_interval;   /* on average over the run */
    double effective_intervals; /* the run's length over its longest period; 0 for a short run */
};

/* The simulation must be at the start of the profile's first interval, and still in detail. */
struct pilot_results pilot_run(struct sample *sample, const struct pilot_parameters *parameters);

#endif
