/* Skips the iterations of a spin loop, with exactly the result of running them.
 *
 * An iteration that leaves memory as it was, and only adds a constant to some registers, will be
 * followed by others just like it until another thread changes what it reads or a counter runs out.
 */
#ifndef SIM_SMP_SPIN_ITERATIONS_H
#define SIM_SMP_SPIN_ITERATIONS_H

#include "isa/block.h"
#include "sim/smp/spin/spin.h"

struct polled {
    addr_t address;
    uint64_t value;
    unsigned size;
};

struct iteration_counter {
    unsigned reg;
    uint64_t step;
};

struct spin_iterations {
    uint64_t left;   /* that are sure to be alike */
    unsigned length; /* instructions in each */
    bool endless;    /* no counter decides when they end */
    uint64_t code_epoch;
    unsigned polled_count, counter_count;
    struct polled polled[SPIN_LOOP_MAX];
    struct iteration_counter counter[SPIN_LOOP_MAX];
};

/* False unless the hart is in such a loop. Nothing of the process changes. */
bool iterations_find(struct spin_iterations *iterations, const struct hart *hart,
                     const struct address_space *space, struct blocks *blocks,
                     struct code_kinds *kinds);

/* Whether all that they read is still as it was. */
bool iterations_still_valid(const struct spin_iterations *iterations, const struct memory *memory);

/* Skips `count` iterations, which must be no more than are left. */
void iterations_skip(struct spin_iterations *iterations, struct hart *hart, uint64_t count);

#endif
