/* What the parts of flex points share. The head of flex.c describes the method. */
#ifndef SAMPLE_FLEX_INTERNAL_H
#define SAMPLE_FLEX_INTERNAL_H

#include "util/base.h"

enum {
    STEPS = 10 /* each detailed warm-up is measured in this many steps */
};

struct sim;

/* timeline.c */

/* The functional run's work at even steps of its time. */
struct timeline {
    uint64_t *work;
    size_t count;
    uint64_t step;
    double length; /* in cycles, without stalls */
};

/* Fast-forwards to the end. The step grows if the run is long. The caller frees `work`. */
struct timeline timeline_record(struct sim *sim, uint64_t step);
uint64_t timeline_work_at(const struct timeline *timeline, double time);
/* The functional time of the work from one position to another. */
double timeline_between(const struct timeline *timeline, uint64_t from, uint64_t to);

/* pilot.c */

/* A stretch that ran in detail, and its time in the functional run. */
struct flex_stretch {
    double work, cycles, time;
};

struct flex_point {
    struct flex_stretch step[STEPS], unit;
};

/* The points of the preliminary sample, in order of time. Zero is the empty one. */
struct flex_pilot {
    struct flex_point *point;
    size_t count;
};

/* A point that follows closely on another has only part of a warm-up, and is left out. */
void flex_pilot_add(struct flex_pilot *pilot, const struct flex_point *point);
/* The steps of warm-up that are needed, or more than STEPS if those were too few. A drift of less
 * than `negligible`, as a share of the work a cycle, does not count. */
unsigned flex_pilot_steps_needed(const struct flex_pilot *pilot, double confidence,
                                 double negligible);
/* The variance of one point's estimate of the run time, relative to its square, if the unit were
 * the last so many steps of the warm-up. It needs four points. */
double flex_pilot_variance(const struct flex_pilot *pilot, unsigned steps);

#endif
