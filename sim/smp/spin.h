/* Tells work from waiting, by the code alone, so that every level and every machine agree.
 *
 * A block is not work if it lies on a spin loop: a short cycle that changes nothing but a counter,
 * and that can leave on a value which only another thread could change. Nor is it if it lies in a
 * synchronisation library (spin-library.c), where the path taken depends on who came first. */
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
    /* A spin loop but for its calls to pure leaves (spin-leaf.c), which pass for work. */
    CODE_CALLING_LOOP,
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

static inline bool code_is_work(struct code_kinds *kinds, const struct address_space *space,
                                addr_t last_pc)
{
    return code_kind_of(kinds, space, last_pc) == CODE_WORK;
}

/* Whether a spin loop may hold the instruction, and whether it may keep count with it. */
bool spin_may_hold(const struct insn *insn);
bool spin_counts_with(const struct insn *insn);

/* spin-leaf.c */

/* Sets of registers, a bit each. */
struct leaf {
    uint64_t inputs, results;
};

/* True if the function is short, calls nothing and has no lasting effect on memory. A second call
 * with the same inputs then does as the first did, until another thread writes. */
bool leaf_is_pure(const struct address_space *space, addr_t entry, struct leaf *leaf);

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
/* Whether the instruction begins an atomic update in an OpenMP runtime. The order of those decides
 * which thread gets which task, and that can leave one idle for a whole phase. */
bool is_openmp_atomic(const struct address_space *space, addr_t pc, uint32_t word);

#endif
