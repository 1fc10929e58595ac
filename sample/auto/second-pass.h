/* On a single core every pass repeats the same instructions, so the pilot can be followed by
 * replays that know the run's length and phases. Each takes a sample that is stratified by phase
 * and time and sized by the variance of the pass before, in tasks on all the host's cores.
 *
 * A replay is planned before it starts and uses no units of an earlier pass, so every inclusion
 * probability is known. The exception is the short replay for phases that a long pilot missed. */
#ifndef SAMPLE_AUTO_SECOND_PASS_H
#define SAMPLE_AUTO_SECOND_PASS_H

#include "sample/auto/pilot.h"

enum {
    UNITS_MAX = 60000 /* in one replay; this limits the memory for their counters */
};

/* Extends or replaces the pilot's concluded sample until it meets the target, or until more passes
 * would not help. Returns false if the run had better be simulated in full detail. */
bool second_pass_run(struct sampler *sampler, struct sample *sample,
                     const struct pilot_parameters *parameters, const struct pilot_results *pilot);

#endif
