/* The pilot is the first pass of the auto policy. It fast-forwards through the run, builds the
 * phase profile, and takes a sample without knowing how long the run will be.
 *
 * It divides the run into *periods*, and draws one interval at random from each. Periods lengthen
 * as the run grows, so that there is a usable estimate whenever it ends. Twice in each doubling of
 * the run, the pilot also *calibrates* the warm-up (warm-length.h), and the spacing of its sample.
 * Intervals that are drawn between calibrations go to asynchronous tasks (async-tasks.h).
 *
 * There are only calibrations for the first billion instructions, since a replay samples a short
 * run more cheaply. */
#ifndef SAMPLE_AUTO_PILOT_PILOT_H
#define SAMPLE_AUTO_PILOT_PILOT_H

#include "sample/auto/sample.h"
#include "sample/policy.h"

/* These are shares of the error target. The warm-up is sized for a cold gap (warm-length.h) of
 * COLD_PLANNED. A sample is sized for MARGIN_PLANNED of the margin that the bias bounds leave,
 * because its variance is only an estimate. */
static const double COLD_PLANNED = 0.8, MARGIN_PLANNED = 0.75;

/* What every complete sample must have. */
struct least_sample {
    double intervals, units;
    double references; /* stretches; zero if there can be none */
    bool is_given;     /* the user has set its size, so none is added for safety's sake */
    bool warm_given;   /* -warm names a strategy, which replaces the calibrated warm-up */
};

struct pilot_results {
    struct warm_lengths warm;
    double mean_proxy; /* see cpi_proxy_mean() */
};

/* The simulation must be at the start of the profile's first interval, and have companions. */
struct pilot_results pilot_run(struct sampler *sampler, struct sample *sample,
                               const struct least_sample *least);

#endif
