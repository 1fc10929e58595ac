/* SimPoint's results: .simpoints has lines "interval cluster", .weights has "weight cluster", and
 * .labels has "cluster distance" for each interval. All count from 0. */
#ifndef SAMPLE_SIMPOINT_POINTFILE_H
#define SAMPLE_SIMPOINT_POINTFILE_H

#include <stdio.h>

#include "sample/simpoint/kmeans.h"
#include "util/formats/simpoints.h"

struct simpoints simpoints_of(const struct clustering *clustering);

void simpoints_print(FILE *stream, const struct clustering *clustering);
void weights_print(FILE *stream, const struct clustering *clustering);
void labels_print(FILE *stream, const struct clustering *clustering);

#endif
