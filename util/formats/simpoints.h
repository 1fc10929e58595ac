/* Simulation points, the weighted intervals that stand for a run, and the files that list them:
 * SimPoint's .simpoints and .weights, and the region lists of PinPoints and XS-GEM5. Any fault in a
 * file is fatal. */
#ifndef UTIL_FORMATS_SIMPOINTS_H
#define UTIL_FORMATS_SIMPOINTS_H

#include "util/error.h"

enum {
    SIMPOINT_FILE_BYTES_MAX = 1 << 24,
    SIMPOINT_WARMUP_MIN = 5000000,
};

struct simpoint {
    uint64_t interval, cluster;
    double weight;          /* NaN if the file gives none */
    uint64_t start, length; /* in instructions; both zero until the points are placed */
};

/* In the order of the run, with weights that add up to 1. The caller frees `point`. */
struct simpoints {
    struct simpoint *point;
    size_t count;
};

/* Pairs the two files by cluster, or by line where they name none. The weights' path may be null.
 * Weights that do not add up to 1 are scaled, with a warning. */
struct simpoints simpoints_read(const char *points_path, const char *weights_path,
                                struct warnings *warnings);
/* Sets each point's start and length, given the instructions in an interval. */
void simpoints_place(struct simpoints *points, uint64_t interval);

/* The instructions that warm the tables before a point, unless the user says otherwise. */
static inline uint64_t simpoint_warmup(uint64_t length)
{
    return max_u64(length, SIMPOINT_WARMUP_MIN);
}

/* A region list, and what the user said about it. */
struct region_list {
    const char *path;
    const char *prefix;   /* of the options PREFIX:interval and PREFIX:workload, for messages */
    uint64_t interval;    /* zero if it was not given */
    const char *workload; /* which one of an XS-GEM5 list; may be null if there is only one */
};

/* Whether the file is one of those, and not a .simpoints file. */
bool is_region_list(const char *path);
/* Tells the format by the contents. The points come back placed, and do not overlap. */
struct simpoints region_list_read(const struct region_list *list, struct warnings *warnings);

/* For the readers. */

/* A number of zero or more, in decimal only: a zero-padded interval is not octal. */
bool simpoints_parse_field(const char *word, bool whole, double *value);
void simpoints_normalise(struct simpoints *points, const char *path, struct warnings *warnings);

#endif
