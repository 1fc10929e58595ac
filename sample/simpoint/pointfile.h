/* SimPoint's results: .simpoints has lines "interval cluster", .weights has "weight cluster", and
 * .labels has "cluster distance" for each interval. All count from 0. */
#ifndef SAMPLE_SIMPOINT_POINTFILE_H
#define SAMPLE_SIMPOINT_POINTFILE_H

#include <stdio.h>

#include "options/needs.h"
#include "sample/simpoint/kmeans.h"
#include "util/file.h"
#include "util/formats/simpoints.h"

struct simpoints simpoints_of(const struct clustering *clustering);

void simpoints_print(FILE *stream, const struct clustering *clustering);
void weights_print(FILE *stream, const struct clustering *clustering);
void labels_print(FILE *stream, const struct clustering *clustering);

/* For a table of options: PREFIX:maxk, PREFIX:k and PREFIX:bic, and then PREFIX:tries. Each has
 * this need too. */
/* clang-format off */
#define KMEANS_K_OPTIONS(prefix, need)                                                             \
    {.name = prefix ":maxk", .kind = OPTION_COUNT, .initial = "30",                                \
     .help = "most clusters to consider", .min = 1, .max = 1000,                                   \
     .needs = {need, NEEDS_ABSENCE(prefix ":k")}},                                                 \
    {.name = prefix ":k", .kind = OPTION_COUNT, .initial = "0",                                    \
     .help = "number of clusters; 0 lets the BIC choose", .max = 1000, .needs = {need}},           \
    {.name = prefix ":bic", .kind = OPTION_PERCENT, .initial = "90",                               \
     .help = "take the fewest clusters whose BIC is this far from the worst to the best",          \
     .max = 100, .needs = {need, NEEDS_ABSENCE(prefix ":k")}}
#define KMEANS_TRIES_OPTION(prefix, need)                                                          \
    {.name = prefix ":tries", .kind = OPTION_COUNT, .initial = "5",                                \
     .help = "random starts of k-means for each number of clusters", .min = 1, .max = 1000,        \
     .needs = {need}}
/* clang-format on */

/* Reads those four. */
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
