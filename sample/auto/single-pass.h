/* Sizes the sample on a chip, where the pilot is the only pass.
 *
 * On a chip the units feed back into the run: they set each core's CPI outside detail, and so how
 * the threads interleave and how long they wait. A replay would be a different run, and one made
 * mostly of fast-forwarding would be a less accurate one. The sample must therefore be complete
 * whenever the program ends, and its length is not known in advance.
 *
 * So the spacing of the units is kept at 1 / n of the work so far, and that of the sampled
 * intervals at 1 / m. That takes n units and m intervals each time the run grows by a factor of e,
 * and has the variance of 2n and 2m spread evenly. After each calibration, n and m are set to what
 * would hold the sampling error at its target, within limits that -auto:effort scales.
 *
 * There are no strata by phase to catch a rare phase. Instead, when a notable time has gone by in
 * code that no unit has contained, the next few intervals are all sampled. */
#ifndef SAMPLE_AUTO_SINGLE_PASS_H
#define SAMPLE_AUTO_SINGLE_PASS_H

#include "sample/auto/sample.h"
#include "sample/policy.h"

/* A stretch of the run that consists of `clusters` equal parts, of which the pilot draws one. */
struct period {
    size_t clusters;
    size_t cluster_length; /* in intervals */
    double units;          /* expected in each interval of the cluster that is drawn */
    bool async;            /* that cluster is for an asynchronous task */
};

struct single_pass;

/* The sample must outlive it. */
struct single_pass *single_pass_create(struct sampler *sampler, const struct sample *sample);
void single_pass_destroy(struct single_pass *s);

/* How many intervals to run in full detail first. Until then, units at the least spacing and their
 * detailed warm-up would fill the run. */
size_t single_pass_exact_intervals(const struct single_pass *s);

/* Plans the period that begins at interval `start`, for a warm-up of `warm` intervals. The next
 * `async_room` intervals may go to asynchronous tasks. */
struct period single_pass_plan_period(struct single_pass *s, size_t start, size_t warm,
                                      size_t async_room);
/* Call this after each interval that is not sampled. If it returns true, the present period must be
 * abandoned and a new one planned. */
bool single_pass_meets_new_code(struct single_pass *s);
/* Sets n and m anew. The sample must have been concluded over the run so far. */
void single_pass_resize(struct single_pass *s, size_t warm);

/* Once the sample of the whole run is concluded: adds the bias bounds of chip-bias.h. */
void single_pass_conclude(struct single_pass *s);
/* After that: warns if the confidence interval is wider than the target, and says what to do. */
void single_pass_check_target(const struct single_pass *s);

#endif
