/* Matched-pair comparison: estimates that compare a design with its baseline, from units that were
 * measured on both.
 *
 * The speed-up is a ratio estimator (Luo and John). A unit that is slow on one machine is slow on
 * the other, so the interval of the ratio is far narrower than those of the two CPIs. These
 * functions take the concluded estimator of a machine set, whose rows hold the counters of every
 * design. */
#ifndef ESTIMATE_PAIRS_H
#define ESTIMATE_PAIRS_H

#include "estimate/estimator.h"

/* The baseline's cycles over this one's. */
struct estimate pairs_speedup(const struct estimator *e, const struct machine_set *machines,
                              size_t design);

/* The design whose speed-up has the widest relative interval; 0 if there is only one design. */
size_t pairs_least_certain(const struct estimator *e, const struct machine_set *machines);

/* The widest cold gap (estimate/bias/cold-start.h) of any speed-up, as a share of that speed-up. */
double pairs_cold_gap(const struct estimator *e, const struct machine_set *machines);

/* The wrong-path bias bound (estimate/bias/wrong-path.h) of a design's speed-up, or for the first
 * design of its CPI, as a share. Neither more units nor more warming reduces it. */
struct bias_bound pairs_fixed_bias(const struct estimator *e, const struct machine_set *machines,
                                   size_t design);

/* A statistic of one design, with its estimate from that design's own counters. */
struct estimated {
    const struct design_instance *instance;
    const struct statistic *statistic;
    struct estimate estimate;
};

/* The value in `other` less that in `first`, which may be any design. */
struct estimate pairs_difference(const struct estimator *e, struct estimated first,
                                 struct estimated other);

/* The bias bound of plus - minus, from those of its two terms. If the biases have one cause, both
 * terms err in the same direction, and most of the bound cancels. */
struct bias_bound bias_bound_of_difference(struct bias_bound plus, struct bias_bound minus,
                                           bool one_cause);

#endif
