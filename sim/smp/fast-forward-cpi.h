/* The CPI that advances each core's time outside detail, estimated from what has run in detail:
 *
 *     CPI of work on core c = recent CPI of the program's work * factor of core c / clock ratio
 *
 * Spinning has a recent CPI of its own, and no factor. The factor is averaged over far longer than
 * the CPI: noise in it would spread the threads apart, and the next barrier would show an imbalance
 * that the program does not have. */
#ifndef SIM_SMP_FAST_FORWARD_CPI_H
#define SIM_SMP_FAST_FORWARD_CPI_H

#include "sim/smp/smp.h"

/* A ratio of two exponentially weighted sums. */
struct decaying_ratio {
    double numerator, denominator;
};

/* Zero is the state before anything is known, in which every instruction takes a cycle. */
struct cpi_estimates {
    struct decaying_ratio work, spin; /* the cores' own cycles, over instructions */
    struct decaying_ratio
        core[CORES_MAX]; /* cycles of work, over what the shared CPI would have given */
    bool unit_cpi;       /* see smp_use_unit_cpi() */
};

/* `grown` has what each core of the chip has just done in detail, at this ratio of the clock. The
 * program's cores begin at `first`. */
void cpi_estimates_update(struct cpi_estimates *estimates, const struct core_counts *grown,
                          unsigned first, unsigned cores, double clock);

/* Starts the CPI of work from a guess, which counts as much as a short stretch in detail. */
void cpi_estimates_guess(struct cpi_estimates *estimates, double cpi);

/* Nominal cycles for each instruction. */
double cpi_of_work(const struct cpi_estimates *estimates, unsigned core, double clock);
double cpi_of_spinning(const struct cpi_estimates *estimates, double clock);

#endif
