/* Screening: many designs on synthetic traces, a few machines at a time.
 *
 * A machine lives only while its trace runs. What is left of a design is a registry of constants:
 * the values of its statistics, or in a large study of its main ones. */
#ifndef STUDY_SCREENING_H
#define STUDY_SCREENING_H

#include "sample/synthetic/statistical.h"
#include "study/designs.h"

struct screening {
    const struct designs *designs;
    const struct launch *launch;
    struct stats **stats;  /* of each design; the values are NaN until it has run */
    size_t *group;         /* of each design: those in one have the same caches and predictor */
    struct design *leader; /* the first design of each group */
    size_t groups;
    uint64_t trace_length; /* of the latest trace */
    uint64_t detailed;     /* instructions, over all designs */
    size_t done;           /* designs */
};

/* Builds every machine once, so that an impossible one is fatal before the program runs. */
struct screening screening_open(const struct designs *designs, const struct launch *launch);
void screening_close(struct screening *screening);

/* Draws one trace from the group's profile, and runs all its designs on that, on -j cores. It
 * stops early if the user interrupts. */
void screening_run(struct screening *screening, size_t group, const struct sfg *sfg,
                   const struct options *options);

#endif
