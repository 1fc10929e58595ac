/* Simulates a library's points in order, with a worker pool doing later ones meanwhile. */
#ifndef STUDY_LIVEPOINTS_WORKERS_H
#define STUDY_LIVEPOINTS_WORKERS_H

#include "study/livepoints/simulator.h"

/* `cores` is as -j gives it. */
struct point_workers *point_workers_start(struct point_simulator *simulator,
                                          const struct launch *launch, uint64_t cores);
/* Leaves the next point's result in the simulator, or is false as the user has interrupted. A point
 * that is not sound is fatal. */
bool point_workers_next(struct point_workers *workers);
/* Drops whatever was done ahead. */
void point_workers_stop(struct point_workers *workers);

#endif
