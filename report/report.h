/* Presenting results: the text on standard error, and the files that the user asked for. */
#ifndef REPORT_REPORT_H
#define REPORT_REPORT_H

#include "estimate/results.h"
#include "report/table.h"
#include "util/file.h"

struct report {
    const struct options *options;
    char *const *argv;    /* the program's */
    char *const *command; /* the simulator's */
    struct warnings *warnings;
    bool classic; /* under a SimpleScalar name: only what that tool would print */
    struct output *json, *html, *csv, *tidy; /* null unless asked for */
    struct output *figure;                   /* likewise, if -svg names one file */
    const char *figures;                     /* or else its folder */
    json_t *added, *unpublished; /* further keys of the model (report/results-model.h) */
    FILE *among_statistics;      /* takes text that is to stand there, such as a histogram */
    char *inserted;              /* that text */
    size_t inserted_size;
};

void report_declare_options(struct options *options);

/* Opens the files, so that one that cannot be written is refused before any work. */
void report_open(struct report *report);
/* Drops them, and opens those that the options name by now. */
void report_reopen(struct report *report);

static inline bool report_has_charts(const struct report *report)
{
    return report->html || report->figure || report->figures;
}

static inline bool report_has_files(const struct report *report)
{
    return report->json || report->csv || report->tidy || report_has_charts(report);
}

/* Both add a key to the model, and take the value over. -json leaves out the unpublished ones. */
void report_add(struct report *report, const char *key, json_t *value);
void report_add_unpublished(struct report *report, const char *key, json_t *value);
/* Completes the files from a model and the rows for -csv, and takes both over. */
void report_publish(struct report *report, json_t *results, struct table rows);
/* Prints the text, and completes the files. */
void report_write(struct report *report, const struct results *results);
/* Drops the files that were not written. */
void report_close(struct report *report);

#endif
