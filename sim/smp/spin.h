/* Tells work from waiting, by the code alone, so that every level and every machine agree.
 *
 * A block is not work if it lies on a spin loop: a short cycle that changes nothing but a counter,
 * and that can leave on a value which only another thread could change. Nor is it if it lies in a
 * synchronisation library (spin-library.h), where the path taken depends on who came first. */
#ifndef SIM_SMP_SPIN_H
#define SIM_SMP_SPIN_H

#include "isa/insn.h"
#include "os/process.h"
#include "util/hashmap.h"

enum {
    SPIN_LOOP_MAX = 32 /* instructions; unoptimised code needs most of them */
};

enum code_kind {
    CODE_UNKNOWN,
    CODE_WORK,
    CODE_SPIN_LOOP,
    CODE_LIBRARY,
    CODE_CALLING_LOOP, /* a spin loop but for its calls (spin-leaf.h), whose callee passes for work
                        */
};

/* The verdicts so far on one process's code. Zero is an empty one. */
struct spins {
    struct hashmap verdict;
    uint64_t code_epoch;
};

void spins_free(struct spins *spins);
/* What the block that ends there is. */
enum code_kind spins_judge(struct spins *spins, const struct process *process, addr_t last_pc);

static inline bool spins_is_work(struct spins *spins, const struct process *process, addr_t last_pc)
{
    return spins_judge(spins, process, last_pc) == CODE_WORK;
}

/* Whether a spin loop may hold the instruction, and whether it may keep count with it. */
bool spin_may_hold(const struct insn *insn);
bool spin_counts_with(const struct insn *insn);

#endif
