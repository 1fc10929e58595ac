/* Sizes the sample of a replay: the cheapest that should meet the error target. */
#ifndef SAMPLE_AUTO_REPLAY_PLAN_H
#define SAMPLE_AUTO_REPLAY_PLAN_H

#include "sample/auto/pilot/pilot.h"

enum {
    UNITS_MAX = 60000 /* in one replay; this limits the memory for their counters */
};

/* The warm-up is lengthened if the cold gap exceeds this share of the error target. */
static const double COLD_ACCEPTED = 1;

struct plan {
    struct planned_size size;
    double kept; /* the share of that which earlier replays have measured; zero for a new sample */
    /* The variance from the units, as a share of the goal squared, beyond which tasks add more
     * (unit-density.h); or zero if they may not. */
    double units_variance;
    double units_growth; /* the largest factor by which they may */
    struct warm_lengths warm;
    bool warm_given; /* -warm names a strategy, which is about that long */
};

/* The length of unit that measures most for its cost. */
uint64_t plan_best_unit(const struct sampling_frame *frame);

/* From the pilot's concluded sample. */
struct plan plan_after_pilot(struct sampler *sampler, const struct sample *sample,
                             const struct least_sample *least, struct warm_lengths warm);
/* Enlarges the plan after its sample has been concluded. Returns false if that met the target, or
 * if no affordable plan would come nearer. The next replay adds to the sample if that is cheaper
 * than a new one. */
bool plan_improve(struct plan *plan, struct sampler *sampler, const struct sample *sample);

/* That of the next replay, as in cost.h. */
double plan_cost(const struct plan *plan, const struct sampling_frame *frame);
double plan_cost_of_warming(const struct plan *plan, const struct sampling_frame *frame);

/* The rest is for the two planners, in first-plan.c and next-plan.c. */

/* They search through sizes in steps of this factor. */
static const double SIZE_STEP = 1.1;

/* Keeps a plan within what memory and the run allow, and makes warming continuous if that pays. */
void plan_limit(struct plan *plan, struct sampler *sampler, const struct sampling_frame *frame);
/* Sets `units_growth`, to at most `most`. */
void plan_limit_growth(struct plan *plan, const struct sampler *sampler,
                       const struct sampling_frame *frame, double most);

/* The variances of a sample's three stages, as shares of the goal squared. */
struct stage_variances {
    double clusters, units, references;
};

/* For a sample of this share of the intervals. */
struct stage_variances stage_variances_of(struct estimate goal, double share);
/* The variance of the goal that would meet the target, as a share of the goal squared. */
double variance_allowed(const struct sampler *sampler, double bias_bound);
/* Enlarges a plan that has these variances at the least cost, until their sum is `allowed`. */
void plan_enlarge(struct plan *plan, struct sampler *sampler, const struct sampling_frame *frame,
                  struct stage_variances variance, double allowed);

#endif
