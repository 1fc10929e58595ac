/* A core of any model, as the machine and the chip drive it. Its state is private: core/model.h
 * says what a model provides, and core/common/core.c has these functions. */
#ifndef CORE_CORE_H
#define CORE_CORE_H

#include "core/cause.h"
#include "options/options.h"
#include "stats.h"

#define NEVER UINT64_MAX

struct core;
struct machine;  /* core/machine.h */
struct observer; /* core/observer.h */
struct source;   /* core/source.h */

struct mix {
    uint64_t insns, loads, stores, branches;
};

/* What every model counts. */
struct core_counters {
    struct mix path[2];                     /* the correct path, then wrong paths */
    uint64_t slots[CHIP_CAUSE_COUNT];       /* commit slots: the CPI stack */
    uint64_t vector_insns, vector_elements; /* on the correct path */
};

/* Builds the core that machine->config describes, on that machine's caches and predictor. Its
 * memory belongs to the machine's tables. */
struct core *core_create(const struct machine *machine, const struct options *options);

/* sim-outorder's statistics that come before the predictor's, and those after the caches'. */
void core_register_stats(struct core *core, struct stats *stats);
void core_register_late_stats(struct core *core, struct stats *stats);
/* For statistics that others derive. core_cycles() counts the cycles that have ended. */
struct core_counters *core_counters(struct core *core);
cycle_t *core_cycles(struct core *core);

/* Reports to the observer from now on, about instructions yet to be fetched. It joins any others,
 * and is not copied. Call neither function from an observer. */
void core_add_observer(struct core *core, const struct observer *observer);
void core_remove_observer(struct core *core, const struct observer *observer);

/* A core on its own. The first two are machine_run() and machine_drain(). */

uint64_t core_run(struct core *core, struct source *source, uint64_t count);
void core_drain(struct core *core, struct source *source);
/* Runs to the end of the current cycle and returns true, unless it pauses as core_run() does
 * because *budget, which counts the instructions down, has reached zero. While the source has
 * nothing to run, time still passes. */
bool core_step(struct core *core, struct source *source, uint64_t *budget);
/* For a drained core: frees its units and its store buffer, and has fetch forget what it knows of
 * the code and the caches. */
void core_settle(struct core *core);

/* A core on a chip, which runs the cycles of all its cores in lockstep. */

struct step_result {
    uint64_t budget; /* what is left of it */
    cycle_t due;     /* the next cycle in which it has work, or NEVER if it is now empty */
};

/* Runs one cycle of a core that is not empty, and any idle ones after it. It pauses in mid-cycle if
 * it dispatches `budget` correct-path instructions. */
typedef struct step_result chip_step_fn(struct core *core, uint64_t budget);

void core_attach(struct core *core, struct source *source);
/* Call it before each series of steps, as the source may have freed code since the last. */
chip_step_fn *core_begin_steps(struct core *core);
/* It has nothing to fetch and nothing in flight. */
bool core_is_empty(const struct core *core);
/* Lets the time up to `cycle` pass, if the core is empty. */
void core_sleep_until(struct core *core, cycle_t cycle);
/* Starts fetch wherever the source is, unless it is running. False if the source has nothing. */
bool core_start_fetch(struct core *core);
/* Stops fetch, and squashes what was fetched or is on a wrong path. */
void core_stop(struct core *core);

#endif
