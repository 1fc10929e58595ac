/* The two inputs of ROIperf's check: a selection, and counters for its regions and the whole run.
 * Each reader refuses a bad file with a fatal line. */
#ifndef STUDY_SELECTION_ROIPERF_H
#define STUDY_SELECTION_ROIPERF_H

#include <limits.h>

#include "sim/smp/smp.h"
#include "util/text.h"

/* The Nth time that a control transfer runs, as -regions:write gives it. */
struct saved_marker {
    unsigned program;
    char image[NAME_MAX + 1]; /* the file that holds it; if this is empty, `offset` is an address */
    addr_t offset;
    uint64_t count; /* zero for the start or the end of the run */
};

struct chosen_region {
    uint64_t number;               /* of its interval or slice, from 0 */
    double weight;                 /* its cluster's share of the instructions; they add up to 1 */
    double multiplier;             /* how many times its counters count; NaN until that is known */
    struct saved_marker marker[2]; /* its start and end, if it lies between markers */
};

/* Where regions end. */
enum region_ends {
    AT_INTERVALS,
    AT_KERNELS,
    AT_MARKERS
};

/* In order of number. Regions that weigh nothing are left out. */
struct selection {
    struct chosen_region *region;
    size_t count;
    enum region_ends ends;
};

struct selection selection_from_simpoints(const char *points, const char *weights,
                                          struct warnings *warnings);
/* A table with the columns region, and multiplier or weight. Markers are read only if they
 * are needed, since a spreadsheet may have mangled them. */
struct selection selection_from_regions(const char *path, bool needs_markers,
                                        struct warnings *warnings);

struct counter_values {
    char *name;
    double whole;
    double *in_region; /* for each region of the selection */
};

struct counter_set {
    struct counter_values *counter;
    size_t count;
    struct counter_values instructions; /* its name is null if they were not counted */
    size_t intervals;                   /* in the whole run, or zero if that is not known */
};

struct counter_set counters_from_file(const char *path, const struct selection *selection,
                                      struct warnings *warnings);

#define ROUGH_CYCLES "rough_cycles"
#define ELAPSED "elapsed" /* cycles on a chip, were every instruction to take one */

/* Warms through the window, in which region n begins at n times `interval`. A region that the run
 * never reaches has no instructions. The last counter, ROUGH_CYCLES, weighs the others by cost. */
struct counter_set counters_from_warming(struct sim *sim, const struct selection *selection,
                                         uint64_t interval);
/* The same on a chip, where the instructions are those of work. A marker that does not come is
 * fatal. */
struct counter_set counters_between_markers(struct sim *sim, const struct selection *selection);
/* Whether warming gives a counter of this name, should it count anything. */
bool warming_reads(const struct stats *stats, const char *name);
void counters_free(struct counter_set *counters);

/* What those two share. */

/* The machine from which the cost of each kind of miss is taken. */
struct miss_costs {
    const struct options *options;
    const struct stats *stats;
    const struct machine *machine;
    const struct chip *chip; /* null for a lone machine */
};

struct counter_values counter_values_create(const char *name, const struct selection *selection);
/* All zero: the instructions, and the events that warming counts. */
struct counter_set counters_of_events(const struct stats *stats, const struct selection *selection);
/* `steps` is the run's length in instructions, one after another. */
void counters_add_rough_cycles(struct counter_set *counters, const struct counter_values *steps,
                               const struct miss_costs *costs, const struct selection *selection);

#endif
