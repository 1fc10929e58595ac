/* The functional loop: runs a process for an exact number of instructions, without time. */
#ifndef SIM_FAST_H
#define SIM_FAST_H

#include "isa/trace.h"
#include "os/roi/periods.h"

enum engine {
    ENGINE_JIT, /* falls back on the interpreter where there is no translator */
    ENGINE_INTERP,
};

struct fast;

struct fast *fast_create(struct process *process, enum engine engine);
/* As fast_create(), for another pass or run of the same programs. It takes over the decoded and
 * translated code of `earlier` and destroys that, unless it is null. Its process may have gone. */
struct fast *fast_create_after(struct fast *earlier, struct process *process, enum engine engine);
void fast_destroy(struct fast *fast);

/* The instructions that have been translated, by these engines and those that they took over. */
uint64_t fast_translated_insns(const struct fast *fast);

/* Completes exactly `count` instructions, or fewer if the process ends, and returns how many. With
 * a sink this is the warm level: on return the sink has consumed a trace of them all. Under -roi it
 * first skips to a region, unless it is in one, and stops where that ends. Under a debugger it also
 * stops after each signal. */
uint64_t fast_run(struct fast *fast, uint64_t count, const struct trace_sink *sink);

/* Under -roi, runs up to the next region, the end or an interruption. No block is counted. The
 * sink, if any, sees what roi_warms_gaps() picks, and the counters of `stats` are then put back. */
void fast_cross_gap(struct fast *fast, const struct trace_sink *sink, const struct stats *stats);

/* Makes the plan of gem5's periods in a fast pass. It destroys the process, and returns a replay
 * that follows the plan. */
struct process *fast_look_ahead(struct process *process, enum engine engine,
                                struct period_plan *plan);

/* For several CPUs, whose driver decides who runs and what the time is. It runs the selected thread
 * to the end of the block that completes `enough` instructions, or up to a trap, and never past
 * `limit`. It may stop sooner to flush a full trace, and an instruction that -roi watches runs by
 * itself. Returns how many it completed. */
uint64_t fast_turn(struct fast *fast, uint64_t enough, uint64_t limit,
                   const struct trace_sink *sink, enum trap *trap);
/* Then hands the trap to the process, and any instruction that this completes to the same sink. */
void fast_service(struct fast *fast, enum trap trap);
/* A turn also stops before each instruction that these pick, unless that is its first. Set them
 * before anything runs, and again whenever an answer changes. */
struct stops {
    bool (*picks)(void *self, const struct address_space *space, addr_t pc, uint32_t word);
    void *self;
};

void fast_set_stops(struct fast *fast, struct stops stops);
bool fast_at_stop(const struct fast *fast);

/* From now on counts instructions by block as well; null stops that. The struct is copied.
 * Turns ask for the counters again whenever the code has changed. */
void fast_set_block_counters(struct fast *fast, const struct block_counters *block_counters);

/* The decoded blocks of an address space, for the pipeline to share. They last as long as it does.
 */
struct blocks *fast_blocks(struct fast *fast, const struct address_space *space);

#endif
