/* A run's costs by function and by source line, from the notes that its measurements carry. A
 * function's costs are its own, without its callees'. They are summed over the watched cores, and
 * programs that run side by side have separate rows. */
#ifndef PROBE_PROFILE_H
#define PROBE_PROFILE_H

#include <jansson.h>
#include <stdio.h>

#include "estimate/estimator.h"
#include "os/debug/source-lines.h"
#include "probe/costs.h"

struct hot_spot {
    struct cost cost;
    struct source_location location; /* for a function or a line, that of its first instruction */
};

struct hot_spots {
    struct hot_spot *spot;
    size_t count;
};

struct profile {
    struct debug_info *debug_info[CORES_MAX]; /* by program */
    unsigned programs;
    int core;                          /* the only one that was watched, of several; else -1 */
    unsigned causes;                   /* the first so many of enum cause, as a chip has more */
    struct hot_spots instructions;     /* by address */
    struct hot_spots functions, lines; /* most cycles first */
    struct cost total;
    uint64_t observed;
    bool exact;
};

/* The estimator must be concluded, and the simulation's processes must outlive the profile. A map
 * takes the place of their symbols. `thorough` is as the profiler was given it. */
struct profile profile_gather(const struct estimator *e, const struct sim *sim,
                              const struct source_map *map, bool thorough);
void profile_free(struct profile *profile);

/* The `top` functions and lines, which report/profile.c renders. */
json_t *profile_json(const struct profile *profile, size_t top);

/* Every instruction, for KCachegrind and callgrind_annotate. */
void profile_write_callgrind(FILE *stream, const struct profile *profile, char *const *argv);

#endif
