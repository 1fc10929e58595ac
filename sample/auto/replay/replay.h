/* Measures drawn intervals in a pass after the first, in tasks on all the host's cores. */
#ifndef SAMPLE_AUTO_REPLAY_REPLAY_H
#define SAMPLE_AUTO_REPLAY_REPLAY_H

#include "sample/auto/first-stage.h"
#include "sample/auto/replay/plan.h"

/* Restarts the simulation, and adds the intervals to the sample, with the plan's warm-up.
 * `mean_proxy` is for cpi_proxy_create(). Returns false if the user interrupted it. */
bool replay_sample(struct sample *sample, const struct plan *plan, struct drawn_intervals list,
                   double mean_proxy);

#endif
