/* -points:share: several runs of one command, on any hosts, divide the reading of a library among
 * them through a folder. The unit of work is a *piece*: one round, for one part of the designs.
 * Each run still adds every round to its own sample, in order, so each ends with the result of a
 * run on its own. None depends on another: a killed run's piece falls to the next. */
#ifndef STUDY_LIVEPOINTS_GENERAL_SHARED_ROUNDS_H
#define STUDY_LIVEPOINTS_GENERAL_SHARED_ROUNDS_H

#include "study/livepoints/general/rounds.h"

enum {
    /* At least. Each piece repeats the warming and the first design, so smaller ones waste more. */
    DESIGNS_IN_A_PART = 8
};

/* What decides a round's result, as a hash: the simulator, the library and the designs. */
uint64_t shared_rounds_key(const struct sim *sim, const struct point_library *library);

/* As round_measure(), but for the pieces that the folder has. While other runs are measuring the
 * rest, this one measures pieces of later rounds, below `rounds`. */
void shared_round_obtain(struct sim *sim, const struct point_library *library, uint64_t key,
                         size_t round, size_t rounds, struct bytes *result);

/* Joins two results of one round, which were measured with different designs idle. This relies on a
 * result being a list of numbers, in which those of an idle design are zeros. False unless the two
 * have as many numbers, and agree wherever neither has a zero. */
bool shared_round_merge(struct cursor one, struct cursor other, struct bytes *merged);

#endif
