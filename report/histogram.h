/* Histograms, in SimpleScalar's layout and in the JSON. */
#ifndef REPORT_HISTOGRAM_H
#define REPORT_HISTOGRAM_H

#include "report/report.h"
#include "util/hashmap.h"

struct bucket {
    const char *label;
    uint64_t count;
};

void report_histogram(struct report *report, const char *name, const char *description,
                      const struct bucket *bucket, size_t count);
/* One with a row for each PC. */
void report_pc_histogram(struct report *report, const char *name, const char *description,
                         const struct hashmap *counts);

#endif
