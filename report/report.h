/* Presenting results: the text on standard error, and the files that the user asked for. */
#ifndef REPORT_REPORT_H
#define REPORT_REPORT_H

#include <jansson.h>

#include "estimate/results.h"
#include "util/file.h"

struct report {
    const struct options *options;
    char *const *argv;    /* the program's */
    char *const *command; /* the simulator's */
    const struct warnings *warnings;
    bool classic; /* under a SimpleScalar name: only what that tool would print */
    struct output *json, *html, *csv; /* null unless asked for */
    json_t *added, *added_to_page;
    char *tables; /* null, or text that stands among the statistics: histograms, miss ratios */
};

void report_declare_options(struct options *options);

/* Opens the files, so that one that cannot be written is refused before any work. */
void report_open(struct report *report);
/* Adds a key to the JSON results and the page, or to the page alone. Both take the value over. */
void report_add(struct report *report, const char *key, json_t *value);
void report_add_to_page(struct report *report, const char *key, json_t *value);
/* Completes the files from these results, which it releases. */
void report_publish(struct report *report, json_t *results);
/* Prints the text, and completes the files. */
void report_write(struct report *report, const struct results *results);
/* Drops the files that were not written. */
void report_close(struct report *report);

#endif
