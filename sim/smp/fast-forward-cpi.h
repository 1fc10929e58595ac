/* How long instructions take outside detail, as learnt from what has run in detail.
 *
 * A program's cores share a recent CPI for work and another for spinning. Each has a factor of its
 * own, learnt over far longer: noise in it would spread the threads apart, and the next barrier
 * would show an imbalance that the program does not have. */
#ifndef SIM_SMP_FAST_FORWARD_CPI_H
#define SIM_SMP_FAST_FORWARD_CPI_H

#include "sim/smp/smp.h"

/* A ratio of two sums, in which older terms fade. */
struct fading {
    double above, below;
};

/* Zero is the state before anything is known, in which every instruction takes a cycle. */
struct paces {
    struct fading work, spin;      /* the cores' own cycles, over instructions */
    struct fading core[CORES_MAX]; /* cycles of work, over what the shared CPI would have given */
    double fixed[CORES_MAX];       /* by a policy; or zero */
};

/* `grown` has what each core of the chip has just done in detail, at this ratio of the clock. The
 * program's cores begin at `first`. */
void paces_learn(struct paces *paces, const struct core_counts *grown, unsigned first,
                 unsigned cores, double clock);

/* Nominal cycles for each instruction. */
double pace_of_work(const struct paces *paces, unsigned core, double clock);
double pace_of_spinning(const struct paces *paces, unsigned core, double clock);

#endif
