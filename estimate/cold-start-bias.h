/* Cold state as error. Had the tables been kept warm, an access that was cold and missed might have
 * hit, and one that hit might have missed. Charging each the most that it can cost bounds both. */
#ifndef ESTIMATE_COLD_START_BIAS_H
#define ESTIMATE_COLD_START_BIAS_H

#include "estimate/estimator.h"

/* The gap between the two bounds, in cycles, over all the cold accesses counted so far. Of several
 * designs, the widest. */
double cold_cycles(const struct sim *sim);

/* Lets each of the table's counts be off by so many, either way. On a chip that is every core's. */
void cold_bias_outcomes(struct estimator *e, const struct sram *table, double accesses);

/* Below, `totals` has whole-run values for the fleet's counters. Only cold accesses are read. */

/* The doubt that one kind of table leaves in a design's cycles. */
struct bias_bound cold_bias_bound(const struct member *member, const double *totals,
                                  enum table_kind kind);

/* Widens every interval of the fleet's concluded estimator, and returns the gap as a share of the
 * first design's cycles. */
double cold_add_bias_bound(struct estimator *e, const struct sim *sim, const double *totals);
/* The same for an estimator of one design's counters. */
double cold_add_design_bias_bound(struct estimator *e, const struct member *member,
                                  const double *totals);

/* The table that has the largest part in that gap. */
const char *coldest_table(const struct sim *sim, const double *totals);

#endif
