/* What the warm bits say about a chip: how long it takes to warm, and what doubt is left. Each cold
 * access is charged the most that it can cost its core, as in estimate/cold-start-bias.h.
 *
 * One warm-up can look finished just before a phase that touches other data, so the length comes
 * from the mean over many, by *age*: the work since the warm bits were reset. */
#ifndef SAMPLE_AUTO_COLD_START_H
#define SAMPLE_AUTO_COLD_START_H

#include "estimate/estimator.h"
#include "sim/smp/smp.h"

enum {
    AGE_BINS = 96
};

/* Cycles, summed over the cores. */
struct exposure {
    double cold, working;
};

/* Cold accesses. */
struct table_cold_start {
    uint64_t counted, latest; /* as of the last look; in the stretch before it */
    double in_run;
};

struct cold_start {
    const struct sim *sim;
    double tolerance;        /* the share of the time in doubt at which the tables count as warm */
    bool known;              /* they have been seen to get there, */
    uint64_t needed;         /* at this age; otherwise it is the greatest age seen */
    bool skipped;            /* the last reset followed a skip, and was not just an experiment */
    uint64_t reset_at;       /* in work */
    struct bias_bound share; /* of the time, in the stretch before the last look */
    struct exposure by_age[AGE_BINS];
    struct table_cold_start *table; /* for each of the chip's */

    /* As of the last look. */
    uint64_t looked_at;
    struct bias_bound cold_cycles;
    cycle_t working;
};

struct cold_start cold_start_open(const struct sim *sim, double tolerance);
/* Widens the intervals of the tables' own counts by the stretches that were kept. */
void cold_start_close(struct cold_start *cold_start, struct estimator *e);

/* Marks every table cold. */
void cold_start_reset(struct cold_start *cold_start, bool skipped);

/* Judges what has run since the last call or reset, which must have warmed the tables. */
void cold_start_look(struct cold_start *cold_start);

/* Says that the stretch before the last look stands for so many like it. */
void cold_start_keep(struct cold_start *cold_start, double stands_for);

/* Whether warming has gone on for so long that only a reset would teach more. */
bool cold_start_is_stale(const struct cold_start *cold_start);

#endif
