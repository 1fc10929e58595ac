/* Tells work from waiting, block by block.
 *
 * A block is not work if it lies on a spin loop: a short cycle that changes nothing but a counter,
 * and that can leave on a value which only another thread could change. Nor is it if it lies in a
 * synchronisation library (spin-library.c), where the path taken depends on who came first. Those
 * two follow from the code alone, so every level and every machine agree on them. Any other busy
 * wait is work until a trial (spin-trial.c) has met it. */
#ifndef SIM_SMP_SPIN_H
#define SIM_SMP_SPIN_H

#include "isa/block.h"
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
    CODE_BUSY_WAIT,   /* a trial has found it in a busy wait */
    CODE_PROVEN_WORK, /* a trial has found it making progress, so it never becomes a busy wait */
};

/* The kinds of one address space's blocks, as far as they have been classified. Zero is an empty
 * one. */
struct code_kinds {
    struct hashmap kind;
    uint64_t code_epoch;
};

void code_kinds_free(struct code_kinds *kinds);
/* What the block that ends there is. */
enum code_kind code_kind_of(struct code_kinds *kinds, const struct address_space *space,
                            addr_t last_pc);

/* Takes in what a trial has found of a block, whose kind must have been asked for. */
void code_kinds_learn(struct code_kinds *kinds, addr_t last_pc, bool waits);

static inline bool kind_is_work(enum code_kind kind)
{
    return kind == CODE_WORK || kind == CODE_PROVEN_WORK;
}

static inline bool code_is_work(struct code_kinds *kinds, const struct address_space *space,
                                addr_t last_pc)
{
    return kind_is_work(code_kind_of(kinds, space, last_pc));
}

/* Whether a spin loop may hold the instruction, and whether it may keep count with it. */
bool spin_may_hold(const struct insn *insn);
bool spin_counts_with(const struct insn *insn);
bool spin_writes_atomically(const struct insn *insn);
/* Given a branch's operands in two successive iterations: whether they are coming together. */
bool spin_operands_approach(const uint64_t first[2], const uint64_t second[2]);

/* spin-trial.c */

enum trial_verdict {
    TRIAL_UNDECIDED,
    TRIAL_WORKS,
    TRIAL_WAITS,
};

struct trial_result {
    enum trial_verdict verdict;
    bool reclassified;  /* some block has become work, or has ceased to be */
    bool waits_in_work; /* the wait runs code that does work elsewhere, and so counts as work */
};

/* Finds whether the thread with these registers is in a busy wait, and updates the kinds. Nothing
 * of the process changes. */
struct trial_result spin_trial(struct code_kinds *kinds, const struct address_space *space,
                               struct blocks *blocks, const struct hart *hart);

/* spin-library.c */

/* Whether the name, without its leading underscores, matches a pattern of the null-terminated list.
 * The name may be null. */
bool function_matches(const char *function, const char *const *pattern);
/* Whether the block that ends there lies in a synchronisation library, or is the linker's stub that
 * leads to one. */
bool is_in_sync_library(const struct address_space *space, addr_t last_pc);
/* Whether the function or stub there only reads, tries a lock or yields, as one in a spin loop
 * does. */
bool is_polling_function(const struct address_space *space, addr_t entry);
/* Whether the instruction there belongs to an OpenMP runtime. */
bool is_in_openmp(const struct address_space *space, addr_t pc);

#endif
