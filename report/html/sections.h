/* What the parts of the page share. A key that the results lack reads as "" or NaN. */
#ifndef REPORT_HTML_SECTIONS_H
#define REPORT_HTML_SECTIONS_H

#include <jansson.h>

#include "core/cause.h"
#include "estimate/estimator.h"
#include "report/html/chart.h"

const char *text_in(const json_t *object, const char *key);
double number_in(const json_t *object, const char *key);
double number_at(const json_t *array, size_t index);
/* Orders doubles. */
int by_number(const void *left, const void *right);
/* From the "stats" and "bounds" of a run, a design or a job. */
struct estimate estimate_in(const json_t *run, const char *statistic);
/* Whether it ran on a chip, where run time matters and CPI counts spinning. */
bool is_threaded(const json_t *run);
/* False for a design whose run failed or was cut short. */
bool was_compared(const json_t *design);

/* "0.7312 (0.7267 to 0.7357)", or bare if there is no interval; the second for any size of value.
 */
struct phrase with_bounds(struct estimate estimate);
struct phrase in_five_figures(struct estimate estimate);
/* Any JSON value as a table shows it. */
struct phrase value_phrase(const json_t *value);
/* "LOW to HIGH" from such a pair, and nothing from null. */
struct phrase bounds_phrase(const json_t *bounds);

/* Opens the first section. */
void headline(struct page *page, const json_t *results, const char *what, struct estimate estimate);
/* Closes it, with all that speaks against the result. */
void headline_end(struct page *page, const json_t *results);

/* One of the things that a chart compares. */
struct contender {
    struct phrase label;
    struct estimate estimate;
    const json_t *run; /* null if it has no statistics */
    int colour;
};

/* Bars from zero; or, about a reference such as a speed-up of 1, points. Both have error bars. */
void chart_estimates(struct page *page, const char *title, double reference,
                     const struct contender *contender, size_t count);
/* A CPI stack each, stretched to the contender's estimate. */
void chart_stacks(struct page *page, const char *title, const struct contender *contender,
                  size_t count);

int cause_colour(enum cause cause);
const char *cause_title(enum cause cause);
/* Of the causes whose bits are set. */
void cause_legend(struct page *page, unsigned causes);

/* Each kind of page. */
void page_run(struct page *page, const json_t *results);
void page_designs(struct page *page, const json_t *results);
void page_batch(struct page *page, const json_t *results);
void page_profile(struct page *page, const json_t *profile, const char *title);
/* Nothing without -validate. */
void page_validation(struct page *page, const json_t *results);
/* Whether -validate found the truth outside any interval of a run, a study or a job. */
bool validation_missed(const json_t *run);
/* Nothing without -power. */
void page_energy(struct page *page, const json_t *run);
/* For a study that has a best design: its first section, and the rest. */
void page_best(struct page *page, const json_t *results);
void page_ranking(struct page *page, const json_t *results);
void page_pipeline(struct page *page, const json_t *pipeline);

#endif
