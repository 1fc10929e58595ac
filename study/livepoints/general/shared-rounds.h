/* -points:share: several runs of one command, on any hosts, divide a library's rounds among them
 * through a folder. Each still adds every round to its own sample, in order, so each ends with the
 * result of a run on its own. None depends on another: a killed run's round falls to the next. */
#ifndef STUDY_LIVEPOINTS_GENERAL_SHARED_ROUNDS_H
#define STUDY_LIVEPOINTS_GENERAL_SHARED_ROUNDS_H

#include "study/livepoints/general/rounds.h"

/* What decides a round's result, as a hash: the simulator, the library and the designs. */
uint64_t shared_rounds_key(const struct sim *sim, const struct point_library *library);

/* As round_measure(), unless the folder has the round. While another run is measuring it, this one
 * measures later ones, below `rounds`. */
void shared_round_obtain(struct sim *sim, const struct point_library *library, uint64_t key,
                         size_t round, size_t rounds, struct bytes *result);

#endif
