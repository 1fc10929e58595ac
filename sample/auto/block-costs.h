/* What the code explains of a threaded run's time. The units tell what each block costs in elapsed
 * cycles, and every block's work is counted at every level, so their product corrects the sample.
 * Serial code needs no special case: its blocks just cost more. */
#ifndef SAMPLE_AUTO_BLOCK_COSTS_H
#define SAMPLE_AUTO_BLOCK_COSTS_H

#include "estimate/estimator.h"
#include "sim/smp/smp.h"

struct costs;

/* Watches the simulation from here on. */
struct costs *costs_create(struct sim *sim);
void costs_destroy(struct costs *costs);

/* Call these round each stretch in which units are drawn. No unit helps to predict another of the
 * same visit. */
void costs_begin_visit(struct costs *costs);
void costs_end_visit(struct costs *costs);

/* Call these round each unit that goes into the estimator. */
void costs_begin_unit(struct costs *costs);
void costs_end_unit(struct costs *costs);

/* The work, since the last call, in blocks that no unit has shown. */
uint64_t costs_unseen_work(struct costs *costs);

/* The share of the visits' work that is in other blocks than their units would have it, beyond what
 * chance explains. Such work depends on the level, as in a wait that was not known for one. */
double costs_lack_of_fit(const struct costs *costs, const struct estimator *e);

/* Gives every unit its hint, and concludes the estimator over the run so far. */
void costs_conclude(struct costs *costs, struct estimator *e);

#endif
