/* What the warm bits say about a chip: how long it takes to warm, and what doubt is left. Each cold
 * access is charged the most that it can cost its core, as in sample/cold.h. */
#ifndef SAMPLE_THREADED_AUTO_CHILL_H
#define SAMPLE_THREADED_AUTO_CHILL_H

#include "sample/estimator.h"
#include "sample/threaded/smp.h"

struct chill {
    const struct smp *smp;
    double tolerance;   /* the share of the time in doubt at which the tables count as warm */
    uint64_t needed;    /* the work that it takes to get there, as far as is known */
    bool waiting;       /* they have not got there since the warm bits were reset */
    bool skipped;       /* that reset followed a skip, and was not just an experiment */
    uint64_t reset_at;  /* in work */
    struct doubt share; /* of the time, in the stretch before the last look */

    /* As of the last look. */
    uint64_t looked_at;
    struct doubt cold_cycles;
    cycle_t working;
};

/* Marks every table cold. */
void chill_reset(struct chill *chill, bool skipped);

/* Judges what has run since the last call or reset, which must have warmed the tables. */
void chill_look(struct chill *chill);

#endif
