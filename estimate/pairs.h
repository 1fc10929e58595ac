/* Matched pairs: estimates that compare a design with the first, from units measured on both.
 *
 * The speed-up is a ratio estimator (Luo and John). A unit that is slow on one machine is slow on
 * the other, so its interval is far narrower than those of the two CPIs. All of these take the
 * fleet's concluded estimator, whose rows hold the counters of every design. */
#ifndef ESTIMATE_PAIRS_H
#define ESTIMATE_PAIRS_H

#include "estimate/estimator.h"

/* The first design's cycles over this one's. */
struct estimate pairs_speedup(const struct estimator *e, const struct machine_set *machines,
                              size_t design);

/* The design whose speed-up has the widest interval, for its size; 0 if there is only the first. */
size_t pairs_least_certain(const struct estimator *e, const struct machine_set *machines);

/* The widest gap that cold state leaves in a speed-up, as a share of it. */
double pairs_cold_gap(const struct estimator *e, const struct machine_set *machines);

/* What estimate/wrong-path-bias.h adds to a design's speed-up, or for the first to its CPI, as a
 * share. */
struct bias_bound pairs_fixed_bias(const struct estimator *e, const struct machine_set *machines,
                                   size_t design);

/* A statistic of one design, and what that design's own estimator makes of it. */
struct estimated {
    const struct member *member;
    const struct statistic *statistic;
    struct estimate estimate;
};

/* The other design's value less the first's; that may be any design. */
struct estimate pairs_difference(const struct estimator *e, struct estimated first,
                                 struct estimated other);

/* The doubt in a difference, from those in its two terms. If they have one cause, both terms err
 * the same way, and most of it cancels. */
struct bias_bound bias_bound_of_difference(struct bias_bound plus, struct bias_bound minus,
                                           bool one_cause);

#endif
