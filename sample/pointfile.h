/* SimPoint's results: .simpoints has lines "interval cluster", .weights has "weight cluster", and
 * .labels has "cluster distance" for each interval. All count from 0. */
#ifndef SAMPLE_POINTFILE_H
#define SAMPLE_POINTFILE_H

#include <stdio.h>

#include "sample/kmeans.h"
#include "util/simpoints.h"

struct simpoints simpoints_of(const struct clustering *clustering);

void simpoints_print(FILE *stream, const struct clustering *clustering);
void weights_print(FILE *stream, const struct clustering *clustering);
void labels_print(FILE *stream, const struct clustering *clustering);

#endif
