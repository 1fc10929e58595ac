/* What the code explains of a threaded run's time. The units tell what each block costs in elapsed
 * cycles, and every block's work is counted at every level, so their product corrects the sample.
 * Serial code needs no special case: its blocks just cost more. */
#ifndef SAMPLE_THREADED_AUTO_COSTS_H
#define SAMPLE_THREADED_AUTO_COSTS_H

#include "sample/estimator.h"
#include "sample/threaded/smp.h"

struct costs;

/* Watches the simulation from here on. */
struct costs *costs_create(struct smp *smp);
void costs_destroy(struct costs *costs);

/* The run is cut into periods. No unit helps to predict another of the same period. */
void costs_next_period(struct costs *costs);

/* Call these round each unit that goes into the estimator. */
void costs_begin_unit(struct costs *costs);
void costs_end_unit(struct costs *costs);

/* The work, since the last call, in blocks that no unit has shown. */
uint64_t costs_unseen_work(struct costs *costs);

/* The share of the work that is in other blocks than the units would have it, beyond what chance
 * explains. Such work depends on the level, as in a wait that was not known for one. It leaves the
 * estimator without hints. */
double costs_misfit(struct costs *costs, struct estimator *e);

/* Gives every unit its hint, and concludes the estimator over the run so far. */
void costs_conclude(struct costs *costs, struct estimator *e);

#endif
