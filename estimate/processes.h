/* The results of each of the guest's processes.
 *
 * Instructions are counted at every level, so they are exact. Cycles are exact for what was
 * measured exactly. The rest of a process's instructions are multiplied by its CPI in the sample,
 * which is the ratio estimator sum(w * cycles) / sum(w * instructions) over the units; then all
 * those products are scaled by one factor, so that the processes add up to the run. */
#ifndef ESTIMATE_PROCESSES_H
#define ESTIMATE_PROCESSES_H

#include "estimate/estimator.h"

/* Where a row's cycles come from. */
enum process_basis {
    BASIS_NONE, /* the run had no pipeline */
    BASIS_EXACT,
    BASIS_OWN_UNITS,
    BASIS_PROGRAM, /* no unit fell in it, so it has the CPI of all processes that ran its program */
    BASIS_RUN,     /* nor in any of those, so it has the CPI of the run */
};

struct process_row {
    unsigned beside; /* the number of the program of -beside that it belongs to, or 0 */
    struct process_record record;
    double cycles; /* for which it had a core, summed over its threads */
    size_t units;  /* in which it ran */
    enum process_basis basis;
};

struct process_rows {
    struct process_row *row; /* in order of creation */
    size_t count;
};

/* When the first pass has ended. There are no rows unless some program has forked or called exec.
 */
struct process_rows process_rows_create(const struct sim *sim);
/* `cycles` is what all processes took together. */
void process_rows_estimate(struct process_rows rows, const struct estimator *estimator,
                           double cycles);
void process_rows_free(struct process_rows *rows);

#endif
