/* Every pass repeats the same instructions, so the pilot can be followed by replays that know the
 * run's length and phases. Each takes a sample that is stratified by phase and time.
 *
 * A replay is planned before it starts (plan.h). It takes a new sample, or draws more from the
 * strata of the last replay, so every inclusion probability is known. The exception is the short
 * replay for phases that a long pilot missed. */
#ifndef SAMPLE_AUTO_REPLAY_SECOND_PASS_H
#define SAMPLE_AUTO_REPLAY_SECOND_PASS_H

#include "sample/auto/pilot/pilot.h"

/* Extends or replaces the pilot's concluded sample until it meets the target, or until more passes
 * would not help. Returns false if a sample that met it would take about as long as full detail. */
bool second_pass_run(struct sampler *sampler, struct sample *sample,
                     const struct least_sample *least, const struct pilot_results *pilot);

#endif
