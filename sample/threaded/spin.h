/* Tells work from waiting, by the code alone, so that every level and every machine agree.
 *
 * A block is not work if it lies on a spin loop: a short cycle that changes nothing but a counter,
 * and that can leave on a value which only another thread could change. Nor is it if the symbols
 * put it in a synchronisation library, where the path taken depends on who came first. */
#ifndef SAMPLE_THREADED_SPIN_H
#define SAMPLE_THREADED_SPIN_H

#include "os/process.h"
#include "util/addrmap.h"

/* The verdicts so far on one process's code. Zero is an empty one. */
struct spins {
    struct addrmap verdict;
    uint64_t code_epoch;
};

void spins_free(struct spins *spins);
bool spins_is_work(struct spins *spins, const struct process *process, addr_t last_pc);

/* Whether the instruction lies on a spin loop. */
bool spin_loop_holds(const struct memory *memory, addr_t pc);
/* Whether a function of this name is part of a synchronisation library. */
bool spin_names_library(const char *function);

#endif
