/* Finds how much functional warming a sampled interval needs.
 *
 * Each table entry has a *warm bit*, which a fast-forward clears and a use sets (sram.h). From
 * these comes the *cold gap*: the range of cycles that the accesses to entries not yet warm leave
 * open (estimate/bias/cold-start.h). A *gap curve* records how that falls with each interval of
 * warming. The warm-up is the length at which the mean of the curves is tolerable. */
#ifndef SAMPLE_AUTO_PILOT_WARM_LENGTH_H
#define SAMPLE_AUTO_PILOT_WARM_LENGTH_H

#include "util/base.h"

/* The curves of one kind of table. Zero is the empty set. */
struct gap_curves {
    struct gap_curve *curve;
    size_t count;
};

void gap_curves_free(struct gap_curves *curves);

/* Begins a curve that represents `weight` intervals. */
void gap_curves_begin(struct gap_curves *curves, double weight);
/* Gives the latest curve the cold gap of its next interval, in cycles. */
void gap_curves_extend(struct gap_curves *curves, double gap);

/* The gap of an interval, in cycles, after so many intervals of warming. */
double gap_curves_mean(const struct gap_curves *curves, size_t age);
/* The fewest intervals of warming after which the gap of an interval is within `allowed` cycles;
 * but not many more than `most`. */
size_t gap_curves_length(const struct gap_curves *curves, double allowed, size_t most);

#endif
