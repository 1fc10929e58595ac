/* The part of the SimPoint policy that needs no program. */
#ifndef SAMPLE_SIMPOINT_SIMPOINT_H
#define SAMPLE_SIMPOINT_SIMPOINT_H

#include "os/process.h"
#include "util/formats/simpoints.h"

struct clustered_file {
    struct simpoints chosen; /* placed */
    size_t intervals;
};

/* Clusters the vectors of -simpoint:read_bb, and writes the files that the options ask for. */
struct clustered_file simpoint_cluster_file(const struct options *options,
                                            const struct launch *launch);

#endif
