/* What the sections of the page are made of: the headline, and charts that compare estimates. */
#ifndef REPORT_HTML_WIDGETS_H
#define REPORT_HTML_WIDGETS_H

#include "core/cause.h"
#include "estimate/unpaired.h"
#include "report/html/chart.h"
#include "report/json.h"

/* Orders doubles. */
int by_number(const void *left, const void *right);

/* "0.7312 (0.7267 to 0.7357)", or the value alone if there is no interval. `format` converts each
 * number. */
struct phrase with_bounds(struct estimate estimate, const char *format);
/* "0.7312 ± 0.62%", likewise. */
struct phrase with_margin(struct estimate estimate);
/* Widens a range so that it holds the estimate and its interval. */
void cover_estimate(double *low, double *high, struct estimate estimate);
/* "LOW to HIGH" from such a pair, and nothing from null. */
struct phrase bounds_phrase(const json_t *bounds);
/* Makes a sentence of a clause, and writes it as a note unless it is empty. */
void write_sentence(struct page *page, struct phrase clause);

/* Opens the first section with an estimate, whose value is shown as `value`. `format` converts the
 * ends of its interval. */
void headline(struct page *page, const json_t *run, const char *what, const char *value,
              struct estimate estimate, const char *format);
/* Ends it with all that speaks against the result. */
void headline_end(struct page *page, const json_t *results);

/* FACTS(page, {"IPC", text}, ...) writes a row of boxes, each with a name and a value. */
#define FACTS(page, ...) write_facts(page, (const char *const[][2]){__VA_ARGS__, {NULL, NULL}})
void write_facts(struct page *page, const char *const (*fact)[2]);

/* The rows of a bar chart. Zero is the empty list; free() its rows. */
struct bar_list {
    struct bar_row {
        struct phrase label;
        struct estimate estimate;
        const json_t *run;
    } * row;
    size_t count;
};

/* Adds a statistic of the run, times `scale`. A design whose run failed gets a row with no value.
 */
void bar_list_add(struct bar_list *list, const char *label, const json_t *run,
                  const char *statistic, double scale);

enum chart_style {
    CHART_BARS,   /* from zero */
    CHART_RATIOS, /* points about a line at 1 */
    CHART_STACKS, /* the CPI stack of each run, scaled to its row's estimate */
};

/* Each row has its error bar. */
void chart_estimates(struct page *page, const char *name, const char *title, enum chart_style style,
                     struct bar_list list);

/* What designs are measured in. */
struct metric {
    const char *name, *statistic, *unit;
    double scale;
    double base; /* 1 for a speed-up, and otherwise 0 */
};

/* With threads that spin, a lower CPI need not be a shorter run. */
extern const struct metric METRIC_CPI, METRIC_RUN_TIME;

/* A section with one such chart, unless the list is empty. */
void write_bars(struct page *page, const char *id, enum chart_style style, struct bar_list list,
                const struct metric *metric);
/* A section with the rows, whose runs are designs, as curves against one of the options that are
 * swept; or nothing, if none of those suits. */
void write_curves(struct page *page, const json_t *swept, struct bar_list list,
                  const struct metric *metric);

extern const struct cause_style {
    const char *title;
    int colour;
} CAUSE_STYLES[CHIP_CAUSE_COUNT];

/* Adds a part to the bar for each cause: `scale` times the number under the key PREFIXcause. */
void bar_causes(struct bars *bars, const json_t *object, const char *prefix, double scale,
                const char *format);
/* Before the chart ends: a key for each cause that it has shown. */
void cause_legend(const struct bars *bars);

/* Each kind of page, and the pipeline diagram on that of a run. */
void page_run(struct page *page, const json_t *results);
void page_designs(struct page *page, const json_t *results);
void page_batch(struct page *page, const json_t *results);
void page_pipeline(struct page *page, const json_t *pipeline);
/* For a tool with no pipeline: the first section, and the charts of its tables. */
void page_functional_headline(struct page *page, const json_t *results);
void page_functional(struct page *page, const json_t *results);
/* The stepper, if the run has one. It comes first if the run is short or its range was chosen. */
void page_stepper(struct page *page, const json_t *results);
bool page_leads_with_stepper(const json_t *results);

#endif
