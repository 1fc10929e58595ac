/* What sim.c asks of a back end, and offers to it. sim.c has the window, the passes, the regions
 * and the measurements. A back end has the machines and the programs, and runs them a step at a
 * time. Its state is a struct whose first member is the struct sim. */
#ifndef SIM_BACKEND_H
#define SIM_BACKEND_H

#include "sim/sim.h"

#define UNLIMITED ((struct amount){UINT64_MAX, UINT64_MAX, UINT64_MAX, 0})

struct backend {
    /* Frees all that sim_release() does not, but for the struct itself. */
    void (*destroy)(struct sim *sim);
    /* Takes the programs back to their start, and makes the machines as new. */
    void (*rewind)(struct sim *sim);
    /* Takes the only program to a saved state, after so much work. The tables may be kept. */
    void (*resume)(struct sim *sim, const struct saved_point *state, uint64_t work,
                   bool keeps_tables);
    /* Fills in sim->periods from a fast pass, and takes the programs back to their start. */
    void (*look_ahead)(struct sim *sim);

    /* All that this pass has run. It need not count the gaps between regions. */
    struct amount (*total)(const struct sim *sim);

    /* Changes sim->level to another. */
    void (*set_level)(struct sim *sim, enum level level);
    /* Runs part of the way towards `limit` at that level, and no further than the region's end.
     * The caller will change level after `to_level_change`. Neither has a zero limit. */
    void (*step)(struct sim *sim, struct amount limit, struct amount to_level_change);
    /* Runs up to the next region, for a caller at `level`. The growth of the counters since
     * sim->before must not show this. */
    void (*cross_gap)(struct sim *sim, enum level level);
    /* Brings the counters and tables up to date after a series of steps. */
    void (*settle)(struct sim *sim);
    /* Optional. Called in the window before each step and after each run. */
    void (*follow_position)(struct sim *sim);

    void (*set_block_counters)(struct sim *sim, const struct block_counters *block_counters);

    /* The rest are for a mix alone. */

    /* Sets each program off on its -fastfwd, its -warmup or its window, as the level says. The
     * stage lasts until sim->programs_left is zero. */
    void (*begin_stage)(struct sim *sim, enum level stage);
    /* Called before each run in detail in the window. */
    void (*plan_detail)(struct sim *sim, struct amount limit, enum detail_purpose purpose);
    /* Called after a measurement of this length. It completes sim->grown, and may run further. */
    void (*finish_measurement)(struct sim *sim, uint64_t length);
};

/* A back end calls the first on its zeroed struct, and the second once sim->stats is complete. */
void sim_init(struct sim *sim, const struct backend *backend, const struct options *options,
              const struct launch *launch);
void sim_init_counters(struct sim *sim);
/* Frees what those made. */
void sim_release(struct sim *sim);

void sim_set_level(struct sim *sim, enum level level);
/* Whether a program has yet to end or, in a mix, to finish its stage; and the user has not
 * interrupted. */
bool sim_can_go_on(const struct sim *sim);
/* Brings sim->elapsed and sim->position up to the back end's total. */
void sim_update_position(struct sim *sim);
/* Gives how much each counter has grown since sim->before. */
void sim_read_growth(const struct sim *sim, uint64_t *grown);

#endif
