/* SimPoint's results: .simpoints has lines "interval cluster", .weights has "weight cluster", and
 * .labels has "cluster distance" for each interval. All count from 0. */
#ifndef SAMPLE_SIMPOINT_POINTFILE_H
#define SAMPLE_SIMPOINT_POINTFILE_H

#include <stdio.h>

#include "options/options.h"
#include "sample/simpoint/kmeans.h"
#include "util/file.h"
#include "util/formats/simpoints.h"

struct simpoints simpoints_of(const struct clustering *clustering);

void simpoints_print(FILE *stream, const struct clustering *clustering);
void weights_print(FILE *stream, const struct clustering *clustering);
void labels_print(FILE *stream, const struct clustering *clustering);

/* Reads the options PREFIX:k, PREFIX:maxk, PREFIX:bic and PREFIX:tries. */
#define KMEANS_CONFIG(options, prefix, random_seed)                                                \
    ((struct kmeans_config){.k_min = option_count(options, prefix ":k") ?: 1,                      \
                            .k_max = option_count(options, prefix ":k")                            \
                                         ?: option_count(options, prefix ":maxk"),                 \
                            .bic_share = option_real(options, prefix ":bic") / 100,                \
                            .tries = (unsigned)option_count(options, prefix ":tries"),             \
                            .seed = (random_seed)})

/* The three files, each null unless it is wanted and open. */
struct cluster_files {
    struct output *points, *weights, *labels;
};

/* The paths are those of the options PREFIX:write_simpoints, :write_weights and :write_labels. */
struct cluster_files cluster_files_open(const struct options *options, const char *prefix);
/* Writes them, or with a null clustering discards them. */
void cluster_files_close(struct cluster_files *files, const struct clustering *clustering);

#endif
