/* -points:read: estimates a run from its library, and reports it. */
#ifndef STUDY_LIVEPOINTS_READER_H
#define STUDY_LIVEPOINTS_READER_H

#include "study/livepoints/simulator.h"
#include "tools/tool.h"

/* Stops once -sample:error is met, unless `to_the_end`. Returns the simulator's exit status. */
int points_read(struct job *job, struct point_simulator *simulator, bool to_the_end,
                const struct program_result *program);

#endif
