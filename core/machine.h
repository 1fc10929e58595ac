/* A machine: all timing state (pipeline, caches, predictor) and its counters. It holds nothing of
 * the guest, so one machine can follow any source, and several machines the same one. */
#ifndef CORE_MACHINE_H
#define CORE_MACHINE_H

#include "core/config.h"
#include "core/core.h"
#include "isa/trace.h"

struct port; /* cache.h */

struct machine {
    struct stats *stats;
    struct srams *srams;     /* every table, for the warm bits */
    size_t predictor_tables; /* these come first among them */
    size_t core_tables;      /* the index of the first that belongs to the core; those come last */
    struct hierarchy *hierarchy;
    struct bpred *bpred;
    struct core *core;
    struct warmer *warmer, *cache_warmer;
    struct activity *activity; /* null without -power */
    struct core_config config;
};

/* sim-outorder's machine options, in its order. */
void machine_declare_options(struct options *options);

/* Registers sim-outorder's statistics in its order; sim_elapsed_time and sim_inst_rate are
 * constants for the caller to fill in. An impossible machine is fatal. */
struct machine *machine_create(const struct options *options, uint64_t seed);
void machine_destroy(struct machine *machine);

/* One core of a chip (core/chip/chip.h), which runs its cycles. The shared cache is behind `port`.
 */
struct machine *machine_create_on_chip(const struct options *options, uint64_t seed,
                                       struct port *port);

/* The warm level: trains caches, TLBs and predictor. The pipeline must be empty. */
struct trace_sink machine_warmer(struct machine *machine);
/* The same for the caches and TLBs alone. The predictor and its counters stay as they are. */
struct trace_sink machine_cache_warmer(struct machine *machine);

/* The detail level: dispatches exactly `count` correct-path instructions, or fewer if the source
 * ends, and returns how many. It pauses in mid-cycle with the pipeline full, so that two calls
 * equal one of their sum in every counter, and cutting a run into units changes no timing. */
uint64_t machine_run(struct machine *machine, struct source *source, uint64_t count);

/* The cycles that have ended. */
cycle_t machine_now(const struct machine *machine);

/* Squashes what was fetched or is on a wrong path, and runs until the rest has committed. */
void machine_drain(struct machine *machine, struct source *source);

/* Before a change of level, after the drain: lets fills in flight and busy units finish without
 * counting cycles, since an unknown time will have passed when detail resumes. */
void machine_settle(struct machine *machine);

/* Returns a drained machine to its power-on state, but for the counters: from here on it behaves
 * as a new one would. */
void machine_reset(struct machine *machine);

#endif
