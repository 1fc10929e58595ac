/* A linear model of a core's time outside detail, fitted to what has run in detail:
 *
 *     cycles = sum over blocks of (its CPI * its instructions + its exposure * its miss latency)
 *            + a penalty * mispredictions
 *
 * The latency of a stretch's misses, in all caches and TLBs, is shared among its blocks by their
 * instructions. A block's *exposure* is the part of that which stalls the core, and is low where
 * misses overlap. Only warming sees those events, so there is a second fit without them.
 *
 * Threads that run different code, or the same code on different data, thus advance at different
 * speeds, and reach a barrier about as far apart as they would in detail.
 *
 * The model is fitted to *observations*, each of one core for a few thousand cycles in detail. */
#ifndef SIM_SMP_TIMING_MODEL_H
#define SIM_SMP_TIMING_MODEL_H

#include "core/chip/chip.h"
#include "util/bytes.h"

enum {
    TIMING_BUCKETS = 512, /* blocks of work are hashed into these */
    /* Each bucket's instructions, then each bucket's miss latency, and then the mispredictions. */
    TIMING_FEATURES_OF_WORK = 2 * TIMING_BUCKETS + 1,
};

/* No block is given a lower CPI. */
static const double TIMING_CPI_LEAST = 0.1;

/* The instructions of one turn. */
struct turn_counts {
    uint64_t work, in_spin_loops, in_libraries;
};

struct turn_cycles {
    double working, spinning;
};

struct timing_model;

struct timing_model *timing_model_create(const struct chip *chip);
void timing_model_destroy(struct timing_model *model);

/* For the policy. */

/* The amount so far of each feature of work, at all levels; and the cycles that one of it costs. */
const double *timing_model_totals(const struct timing_model *model);
const double *timing_model_costs(const struct timing_model *model, bool with_events);
/* Forgets the observations; a worker does so before it makes its own. */
void timing_model_forget(struct timing_model *model);
void timing_model_write(const struct timing_model *model, struct bytes *bytes);
/* Adds the observations that another copy of the model wrote. */
void timing_model_read(struct timing_model *model, struct cursor *cursor);
/* Fits the model to the observations. Until the first fit, it only counts. */
void timing_model_fit(struct timing_model *model);

/* For the back end. Cycles are the core's own. */

bool timing_model_is_fitted(const struct timing_model *model);
/* The mean CPI of work, and of spin loops. */
double timing_model_work_cpi(const struct timing_model *model);
double timing_model_spin_cpi(const struct timing_model *model);

/* Where to count a block of work outside detail. */
uint64_t *timing_model_turn_counter(struct timing_model *model, addr_t last_pc);
/* The time of all that has been counted there since the last call, which this core ran. */
struct turn_cycles timing_model_time_turn(struct timing_model *model, unsigned core,
                                          struct turn_counts counts, bool with_events);

/* Where a core counts a block of work in detail, and any other block. */
uint64_t *timing_model_work_counter(struct timing_model *model, unsigned core, addr_t last_pc);
uint64_t *timing_model_waiting_counter(struct timing_model *model, unsigned core, bool in_library);
/* The core passes from work to such a block. */
void timing_model_note_wait(struct timing_model *model, unsigned core);
/* The core has had a thread for so many more cycles in detail, at this ratio of the clock. An
 * observation ends if it is long enough. */
void timing_model_observe(struct timing_model *model, unsigned core, cycle_t cycles, double clock);
/* Ends every core's observation. */
void timing_model_settle(struct timing_model *model);

#endif
