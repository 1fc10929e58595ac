/* Reads what Linux's `perf stat` and `perf script` print. A bad file gets a fatal line.
 *
 * Events are known by a plain name, so that the two commands' spellings meet:
 * cpu_core/cpu-cycles/upp is cycles:u. Of the modifiers only the privilege levels are kept, as only
 * they change a count. */
#ifndef STUDY_SELECTION_PERF_OUTPUT_H
#define STUDY_SELECTION_PERF_OUTPUT_H

#include "util/text.h"

/* An event's count over a whole run. */
struct perf_total {
    char *name;
    double count;   /* times are in nanoseconds, as in samples; NaN if it was never counted */
    double running; /* the share of the run for which it had a counter */
};

struct perf_totals {
    struct perf_total *event;
    size_t count;
};

/* Takes the text, the -x and the -j form, in any locale. */
struct perf_totals perf_read_stat(const char *path);
void perf_totals_free(struct perf_totals *totals);

/* An event of a sampled group. */
struct perf_series {
    char *name;
    double *so_far; /* its count from the start of the run up to each sample */
};

struct perf_samples {
    struct perf_series *event; /* the first is the group's leader */
    size_t events, count;
    bool throttled; /* the file has a record of that */
};

/* Takes the samples of one thread, with any fields that include `period` and `event`. */
struct perf_samples perf_read_script(const char *path);
void perf_samples_free(struct perf_samples *samples);

/* The length of a plain name without its modifiers. */
size_t perf_name_length(const char *name);

#endif
