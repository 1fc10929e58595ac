/* The bias bound for incomplete warm-up. An access is cold if it reads an entry that has not been
 * touched since the last fast-forward (sram.h). Had the table been kept warm, a cold miss might
 * have hit and a cold hit might have missed. So, summed over the tables, the true cycles lie
 * between
 *
 *     estimate - cold misses * penalty   and   estimate + cold hits * penalty,
 *
 * where the penalty is the most that one miss can cost. The *cold gap* is the distance between the
 * two. */
#ifndef ESTIMATE_BIAS_COLD_START_H
#define ESTIMATE_BIAS_COLD_START_H

#include "estimate/estimator.h"

/* The cold gap in cycles of all the cold accesses that these tables have counted so far. */
double cold_cycles(const struct srams *srams);

/* The same for one kind of table on a single core. With several designs it is the widest of their
 * gaps. */
double cold_cycles_of_kind(const struct machine_set *machines, enum table_kind kind);

/* The mean number of cores at work, and at least 1, from a concluded estimator. The cores' stalls
 * overlap, so their sum is divided by this to give elapsed cycles. */
double working_cores(const struct estimator *e, const struct sim *sim);

/* Below, `totals` has whole-run values for the simulation's counters, of which only the cold
 * accesses are read. */

/* The bias bound that one kind of table puts on a design's cycles. */
struct bias_bound cold_bias_bound(const struct design_instance *instance, const double *totals,
                                  enum table_kind kind);

/* Sets the bias bounds in the simulation's concluded estimator, and returns the cold gap as a share
 * of the first design's cycles. */
double cold_add_bias_bound(struct estimator *e, const struct sim *sim, const double *totals);
/* The same for an estimator of one design's counters. */
double cold_add_design_bias_bound(struct estimator *e, const struct design_instance *instance,
                                  const double *totals);

/* The name of the table that contributes most to the cold gap. */
const char *coldest_table(const struct sim *sim, const double *totals);

#endif
