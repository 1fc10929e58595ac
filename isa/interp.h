/* The block interpreter: the portable functional engine, and the translator's fallback. */
#ifndef ISA_INTERP_H
#define ISA_INTERP_H

#include "isa/trace.h"

struct interp;

struct interp *interp_create(const struct memory *memory, struct blocks *blocks);
void interp_destroy(struct interp *interp);

/* Counts instructions by block from now on, or stops if null. `block_counters` must not move. */
void interp_set_block_counters(struct interp *interp, const struct block_counters *block_counters);

struct executed {
    uint64_t count; /* instructions completed */
    enum trap trap; /* of the one after them */
};

/* Runs blocks until `enough` instructions have completed or one traps, but never goes past `limit`,
 * where it cuts a block short. Both are at least 1. It stops before a watched block.
 *
 * A trace needs room for enough + BLOCK_MAX more entries of each kind. If it ends with a block that
 * was cut short, by the limit or a trap, it must be consumed before the next call. */
struct executed interp_run(struct interp *interp, struct hart *hart, uint64_t enough,
                           uint64_t limit, struct trace *trace);

/* Where the interpreter hands over to the translator. A block with no `block_info` is handed over
 * once it has run `cold_runs` times, or if it has vector instructions; with ALWAYS_COLD, never.
 * For one with a `block_info`, `wants` decides before each run. */
struct handover {
    unsigned cold_runs;
    bool (*wants)(void *self, struct block_info *info);
    void *self;
};

/* The same for the translator, whose profile it adds each block's run to. After the first block it
 * also stops before any that is to be handed over. */
struct executed interp_run_cold(struct interp *interp, struct hart *hart, uint64_t enough,
                                uint64_t limit, struct trace *trace,
                                const struct handover *handover);

enum {
    PROFILE_RUNS_MAX = 1024, /* the counts are halved here, so that they follow recent behaviour */
    ALWAYS_COLD = PROFILE_RUNS_MAX,
};

#endif
