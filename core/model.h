/* A core model: one kind of pipeline, chosen with -pipeline NAME.
 *
 * A model is a folder of core/ whose main file ends in PLUGIN(core_model, ...). Its headers are
 * private to that folder. What the models share is the library in core/common/, which they call:
 * the ring of instructions in flight, fetch, execution through the source, functional units, the
 * store buffer, memory ordering, counters and observers. core/fivestage/ is a short example. */
#ifndef CORE_MODEL_H
#define CORE_MODEL_H

#include "core/config.h"
#include "core/core.h"
#include "core/observer.h"
#include "util/plugin.h"

struct entry;      /* core/common/state.h */
struct part_owner; /* power/parts.h */
struct srams;      /* sram.h */

/* A row of the textbook's table of instruction status. A step that has not been reached is 0. */
struct status_row {
    addr_t pc;
    char text[INSN_TEXT_MAX];
    cycle_t issue, start, complete, write, commit;
};

/* How the pipeline views show a model. A step with no name is not shown. */
struct stage_names {
    const char *brief[STEP_COUNT]; /* of the stage that each step begins, in up to three letters */
    const char *title[STEP_COUNT]; /* what each stands for, in a word or two */
    bool splits_memory;            /* a load or store is two operations: address, then access */
    bool numbers_units;            /* EX of a long operation is A1, A2...; M1, M2...; or DIV */
};

/* Members that are marked optional may be null. */
struct core_model {
    const char *name;

    /* Optional: options of its own, which are refused under any other model (or noted, if it has
     * the decoupled front end). */
    const struct option *options;
    /* Optional. For one of the common options (core/config.c): why it has no effect on this model,
     * in the words of a struct need; or null if it has one. */
    char *(*ignores)(const struct options *options, const char *name);
    /* Optional. Corrects what the common options gave, where the model fixes a parameter. */
    void (*configure)(struct core_config *config, const struct options *options);
    /* A few words for the summary on the terminal. */
    void (*describe)(FILE *stream, const struct options *options);

    /* The size of its state: a struct whose last member is `struct core core`. */
    size_t size;
    /* The common part is ready, and the rest is zero. Bad options are fatal. */
    void (*init)(struct core *core, const struct options *options, struct srams *srams);

    /* Runs cycles until dispatch pauses: the budget is spent, or the source has ended. */
    void (*run)(struct core *core);
    /* Runs to the end of this cycle unless dispatch pauses first, or resumes a paused cycle. With
     * `may_skip` it may also pass over the idle cycles that follow. */
    void (*step)(struct core *core, bool may_skip);
    chip_step_fn *step_on_chip;
    /* Squashes all that follows the mispredicted branch. A drain is this, and then steps. */
    void (*squash)(struct core *core);
    /* Optional. Frees whatever a drained pipeline still holds for a time, such as a divider. */
    void (*settle)(struct core *core);

    /* Its own statistics, which follow sim_IPB. */
    void (*register_stats)(struct core *core, struct stats *stats);
    /* Optional. Adds its own structures to the energy model, which already has the caches, the
     * predictor, the fetch queue, the register files, the units and the clock. */
    void (*add_energy_parts)(const struct part_owner *owner);

    struct stage_names stages;
    /* Optional. For observers: the instruction whose result an operand still awaits, or null. */
    const struct entry *(*producer)(const struct core *core, const struct entry *entry,
                                    unsigned operand);
    /* Optional, all four or none: the textbook's status tables, as they stand at the end of a
     * cycle. The first prints those of the units or stations and of the registers, and the second
     * the instruction status of the latest `rows` instructions, and of any older ones in flight.
     * The third gives up to `most` of the latest rows as numbers, and returns how many. The fourth
     * gives the core's cycle that the tables count from. */
    void (*print_status)(const struct core *core, FILE *stream);
    void (*print_instructions)(const struct core *core, FILE *stream, unsigned rows);
    size_t (*list_instructions)(const struct core *core, struct status_row *row, size_t most);
    cycle_t (*cycle_zero)(const struct core *core);
    /* Branches wait in a window before they train the predictor, as warm/timed.h imitates. */
    bool needs_timed_warming;
    /* It fetches through core/frontend/frontend.h, and not through core/common/fetch.h. */
    bool decoupled_front_end;
};

DECLARE_PLUGINS(core_model);

/* The one that -pipeline names. An unknown name is fatal. */
const struct core_model *core_model_chosen(const struct options *options);

#endif
