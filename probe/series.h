/* A run over time, from its measured units and its series log. */
#ifndef PROBE_SERIES_H
#define PROBE_SERIES_H

#include <jansson.h>

#include "estimate/results.h"
#include "probe/series-log.h"

/* For the page; its size is bounded whatever the run's length. */
json_t *series_json(const struct series_log *series_log, const struct results *results);

/* A row for each slice and unit, and a column for each statistic. */
void series_write_csv(FILE *stream, const struct series_log *series_log,
                      const struct results *results);

#endif
