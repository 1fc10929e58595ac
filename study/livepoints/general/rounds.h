/* Measures the rounds of a general library, one at a time.
 *
 * A round's result depends only on the library, the designs and the round's number. So rounds may
 * be measured in any order, by any processes on any hosts with the same build. Adding their results
 * in order of number then gives the sample of a single host. */
#ifndef STUDY_LIVEPOINTS_GENERAL_ROUNDS_H
#define STUDY_LIVEPOINTS_GENERAL_ROUNDS_H

#include "study/livepoints/general/checks.h"
#include "study/livepoints/library.h"

/* Set the first three fields, and zero the rest. */
struct round_totals {
    const struct point_library *library;
    struct estimator *estimator;
    struct design_checks *checks; /* for each design; one on a chip */
    size_t rounds, points;
    uint64_t warmed, detailed; /* instructions */
};

/* The simulation must have been launched by general_prepare_launch(), or have written the library.
 * Afterwards it is of use only for other rounds. If the user interrupts, the result is empty. */
void round_measure(struct sim *sim, const struct point_library *library, size_t round,
                   struct bytes *result);

/* Returns false if the result is not a whole one of the same designs. */
bool round_add(struct round_totals *totals, const struct sim *sim, struct cursor *result);

/* The number of designs that the simulation measures. */
size_t round_designs(const struct sim *sim);

#endif
