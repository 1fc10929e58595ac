/* The RISC-V to x86-64 translator. It gives exactly the interpreter's results. */
#ifndef JIT_JIT_H
#define JIT_JIT_H

#include "isa/interp.h"

struct jit;

/* False in a build for a host that the translator does not know. */
extern const bool jit_is_built;

/* Null where this build or host has no translator, and then `why_not` gives the reason. */
struct jit *jit_create(const struct memory *memory, struct blocks *blocks, const char **why_not);
void jit_destroy(struct jit *jit);

/* With these a short test can reach what a real program takes millions of instructions to. */
struct jit_tuning {
    unsigned threshold; /* runs in the interpreter before a block is translated: 1 to 1000 */
    unsigned shrink;    /* the code cache is this many times smaller than usual */
};

struct jit *jit_create_tuned(const struct memory *memory, struct blocks *blocks,
                             struct jit_tuning tuning);

struct jit_counts {
    uint64_t interpreter_calls; /* instructions that translated code had the interpreter do */
    uint64_t block_records;     /* made for blocks that were not cold */
    uint64_t translated_insns;  /* put into the code cache */
    uint64_t code_prefetches;   /* put there too */
    uint64_t flushes;           /* of the whole code cache, when it held any code */
};

struct jit_counts jit_counts(const struct jit *jit);

/* Runs whole blocks, at most `budget` instructions of them, and returns how many it completed.
 *
 * It never traps. It stops, with the hart exact, at whatever it leaves to the interpreter: the last
 * few instructions of the budget, an instruction that would trap, or code that is still too cold to
 * be worth translating. The caller then calls jit_interpret(), and this again. After some progress
 * it may also call again at once.
 *
 * With a trace it appends blocks and references; there is room for `budget` of each. With block
 * counters it counts instructions by block, and may ask for a counter before the block runs. It
 * notices by itself when blocks_generation() has moved. */
uint64_t jit_run(struct jit *jit, struct hart *hart, uint64_t budget, struct trace *trace,
                 const struct block_counters *block_counters);

/* As interp_run(), but it profiles the blocks, which is how the translator learns where branches
 * go. It runs at least one, and stops early where jit_run() may have something to do. */
struct executed jit_interpret(struct jit *jit, struct interp *interp, struct hart *hart,
                              uint64_t enough, uint64_t limit, struct trace *trace);

/* Forgets the counters' addresses, before the block counters are replaced. The translations stay,
 * and also serve runs without counters until new ones are given. */
void jit_forget_block_counters(struct jit *jit);

/* Follows blocks_set_memory(). The translations stay if both bases are zero, or neither is. */
void jit_set_memory(struct jit *jit, const struct memory *memory);

#endif
