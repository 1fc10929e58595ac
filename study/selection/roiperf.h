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

enum edge {
    EDGE_START,
    EDGE_END,
    EDGES
};

struct chosen_region {
    uint64_t number;   /* of its interval or slice, from 0 */
    double weight;     /* its cluster's share of the instructions; they add up to 1 */
    double multiplier; /* how many times its counters count; NaN until that is known */
    struct saved_marker marker[EDGES]; /* if it lies between markers */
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

/* Whether a counter of this name counts instructions. */
bool counts_instructions(const char *name);

struct perf_files {
    const char *samples; /* the output of perf script */
    const char *stat;    /* that of perf stat; if it is null, the samples stand for the whole run */
    double interval;
};

struct counter_set counters_from_perf(struct perf_files files, const struct selection *selection,
                                      struct warnings *warnings);

#define PERF_SAMPLES_FILE "roiperf.samples"
#define PERF_STAT_FILE "roiperf.stat"

/* Prints two lines for a shell, which write those two files. The program may have no words. */
void perf_print_commands(const char *events, uint64_t interval, char *const *program);

#define ROUGH_CYCLES "rough_cycles"

/* What the warm level counts, all zero: the events, then ROUGH_CYCLES, which weighs them by cost,
 * and on a chip the elapsed cycles, were every instruction to take one. A chip's instructions are
 * those of work. */
struct counter_set counters_of_warming(const struct sim *sim, const struct selection *selection);
/* Fills those in by warming through the window. On a single core region n begins at n times
 * `interval`, and one that the run never reaches has no instructions. On a chip the regions lie
 * between markers, and a marker that does not come is fatal. */
void counters_count_by_warming(struct counter_set *counters, struct sim *sim,
                               const struct selection *selection, uint64_t interval);
void counters_free(struct counter_set *counters);

#endif
