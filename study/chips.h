/* -vs and -sweep on several cores, where run times are compared.
 *
 * Threads spin for longer on one design than on another, and take their work in another order, so
 * no two designs run the same instructions and none can share a sample. Each has a run of its own.
 * The first is the real one; the others are silent reruns, each in a worker process. */
#ifndef STUDY_CHIPS_H
#define STUDY_CHIPS_H

#include "tools/tool.h"

/* Fatal if a design's chip is impossible. */
void chips_check(const struct options *options);

/* As job->finish: runs the job's other designs once the sampler has run the first. */
int chips_finish(struct job *job, struct sampler *sampler, struct results *first);

#endif
