/* What a task measures, as a stream of bytes that a worker can send. Each record is a byte for its
 * kind, its struct, and then the lists that the struct's comment names. A list of counters is in
 * LEB128. A cluster's record follows those of its units. */
#ifndef SAMPLE_AUTO_RECORDS_H
#define SAMPLE_AUTO_RECORDS_H

#include "util/base.h"

enum record_kind {
    RECORD_UNIT,
    RECORD_CLUSTER,
    RECORD_REFERENCE,
};

/* Then its counters, warm counts, block counts (struct feature) and notes. */
struct unit_record {
    uint64_t position, length;
    size_t interval;
    double probability;               /* its inclusion probability, given its interval */
    double weight;                    /* the units of the run that it represents */
    size_t features;                  /* the number of block counts */
    size_t notes, notes_of_processes; /* the bytes of each struct notes (sim/sim.h) */
};

enum {
    SLOWNESS_CLASSES = 8
};

/* A segment is in class c if its CPI proxy (cpi-proxy.h) is from 2^c times the mean to twice that.
 * The first and the last class are open-ended. */
struct slow_segments {
    float usual_lengths[SLOWNESS_CLASSES]; /* instructions at the mean proxy that would take as long
                                            */
    uint64_t slowest_measured;             /* the highest class that had a unit */
};

/* Then its counters, of which only the cold accesses are used, warm counts and block counts. */
struct cluster_record {
    uint64_t length;
    size_t interval, intervals; /* the first, and how many */
    double probability;
    size_t stratum;
    struct slow_segments segments;
    size_t features;
};

/* Then the sums over its units of the designs' own counters, and of the references'. */
struct reference_record {
    double weight;   /* the inverse of its inclusion probability */
    uint64_t length; /* of its units */
};

#endif
