/* The two inputs of ROIperf's check: a selection, and counters for its regions and the whole run.
 * Each reader refuses a bad file with a fatal line. */
#ifndef STUDY_ROIPERF_H
#define STUDY_ROIPERF_H

#include "sample/sim.h"
#include "util/text.h"

struct chosen_region {
    uint64_t number;   /* of its interval or slice, from 0 */
    double weight;     /* its cluster's share of the instructions; they add up to 1 */
    double multiplier; /* how many times its counters count; NaN until that is known */
};

/* In order of number. Regions that weigh nothing are left out. */
struct choice {
    struct chosen_region *region;
    size_t count;
    bool uneven; /* they end at kernels or markers, and not at counts of instructions */
};

struct choice choice_from_simpoints(const char *points, const char *weights,
                                    struct warnings *warnings);
/* A table with the columns region, and multiplier or weight. */
struct choice choice_from_regions(const char *path, struct warnings *warnings);

struct reading {
    char *name;
    double whole;
    double *in_region; /* for each region of the choice */
};

struct readings {
    struct reading *counter;
    size_t count;
    struct reading instructions; /* its name is null if they were not counted */
    size_t intervals;            /* in the whole run, or zero if that is not known */
};

struct readings readings_from_file(const char *path, const struct choice *choice,
                                   struct warnings *warnings);
#define ROUGH_CYCLES "rough_cycles"

/* Warms through the window, in which region n begins at n times `interval`. A region that the run
 * never reaches has no instructions. The last reading, ROUGH_CYCLES, weighs the others by cost. */
struct readings readings_from_warming(struct sim *sim, const struct choice *choice,
                                      uint64_t interval);
/* Whether warming gives a reading of this name, should it count anything. */
bool warming_reads(const struct sim *sim, const char *name);
void readings_free(struct readings *readings);

#endif
