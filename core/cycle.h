/* A pipeline as a whole: making one, and running its clock. */
#ifndef CORE_CYCLE_H
#define CORE_CYCLE_H

#include "core/core.h"

/* Its memory belongs to `srams`. */
struct core *core_create(const struct core_config *config, struct srams *srams);

/* sim-outorder's statistics that come before the predictor's, and those after the caches'. */
void core_register_stats(struct core *core, struct stats *stats);
void core_register_late_stats(struct core *core, struct stats *stats);

/* Runs until dispatch pauses: the budget is spent, or the source has ended. */
void core_run(struct core *core);
/* Runs to the end of this cycle, unless dispatch pauses first. */
void core_step(struct core *core);
/* The same on a chip, but it may also skip idle cycles, and pauses only when the budget is spent.
 * Call core_choose_step() first, and again after a change of source or observer. */
void core_step_on_chip(struct core *core);
void core_choose_step(struct core *core);
/* For an empty core: lets the time up to `cycle` pass. */
void core_sleep_until(struct core *core, cycle_t cycle);
/* Squashes what was fetched or is on a wrong path. A drain also runs until the rest commits. */
void core_stop(struct core *core);
void core_drain(struct core *core);
/* Frees the units and the store buffer. */
void core_settle(struct core *core);

#endif
