/* The sections of the reports, a file for each subject. `results` is the model
 * (report/results-model.h). The functions that print do so as text, and those that write do so on
 * the page. Each does nothing if the model lacks its subject.
 *
 * Scripts search the text without anchors, so a stock statistic's name may stand on that
 * statistic's line and nowhere else. */
#ifndef REPORT_SECTIONS_H
#define REPORT_SECTIONS_H

#include "report/html/widgets.h"
#include "report/results-model.h"
#include "report/table.h"

/* report/text-report.c */

/* A few lines for a person: the estimate, how it was obtained, and any reason for distrust. */
void text_summary(FILE *stream, const json_t *results);
/* Single lines of that summary. The first gives the CPI, or on several cores the run time. */
void text_estimate(FILE *stream, const json_t *results);
void text_stack(FILE *stream, const json_t *results);
/* Nothing for a run with no vector instruction. */
void text_vectors(FILE *stream, const json_t *results);
/* Lists the statistics PREFIX.NAME as shares of a total: the largest first, down to 2%. */
void text_shares(FILE *stream, const json_t *run, const char *prefix, const char *const *name,
                 size_t count, double total);

/* Whether -stats is given, which also leaves out the summaries. */
static inline bool chooses_statistics(const struct report *report)
{
    return option_length(report->options, "stats") > 0;
}

/* One statistic a line, in SimpleScalar's columns. This alone reads the registry and not the model,
 * which has neither the formats nor the fractions of estimated counts. */
void text_statistics(FILE *stream, const struct report *report, const struct results *results);
/* Whether every instruction ran in detail; in a study of separate runs, on the first design. */
bool ran_in_full(const json_t *results);
/* "0.5312 to 0.5343, at 95% confidence", where `format` converts each end. */
struct phrase interval_phrase(const json_t *run, struct estimate estimate, const char *format);
/* "+-0.29%". */
struct phrase margin_phrase(struct estimate estimate);

/* report/screen.c: the last lines on a terminal, where the statistics have scrolled all else out of
 * sight. Redirected output does not get them. The study, if any, supplies its designs' options. */
void screen_print(FILE *stream, const json_t *results, const struct options *options,
                  const struct comparison *study);

/* report/csv.c: a row for each design of a study, or one row for a single run. */
struct table results_table(const json_t *results);

/* report/tidy.c: a row for each statistic of each design of each job, and for each mean. */
void tidy_write(FILE *stream, const json_t *results);

/* report/cores.c: how the cores of a chip spent their time, and each program's part. */
void cores_print(FILE *stream, const json_t *results);
/* One line of that: a mix's weighted and harmonic speed-up. */
void mix_print(FILE *stream, const json_t *results);
/* Another: what an accelerator did. */
void accelerator_print(FILE *stream, const json_t *results);
void cores_write(struct page *page, const json_t *results);

/* report/processes.c: the processes of a guest that had several, those that ran most first. */
void processes_print(FILE *stream, const json_t *results);
void processes_write(struct page *page, const json_t *results);

/* report/regions.c: each region of interest by itself. */
void regions_print(FILE *stream, const json_t *results);
void regions_write(struct page *page, const json_t *results);

/* report/energy.c: the totals of -power, and where the energy went. */
void energy_print(FILE *stream, const json_t *run);
void energy_write(struct page *page, const json_t *run);

/* report/profile.c: the functions and source lines that take the most cycles. */
void profile_print(FILE *stream, const json_t *profile);
void profile_write(struct page *page, const json_t *profile, const char *title);

/* report/validation.c: what -validate found of the estimate, and of a study's speed-ups. */
void validation_print(FILE *stream, const json_t *results);
void validation_print_speedups(FILE *stream, const json_t *results, const char *subject);
void validation_write(struct page *page, const json_t *results);
/* Whether the truth lay outside any interval of a run, a study or a job. */
bool validation_missed(const json_t *run);

/* report/study/designs.c */

/* A row for each design, the ranking, and the verdict. */
void designs_print(FILE *stream, const json_t *results);
/* For the screen: the verdict on a second design, or on the fastest few of an unranked sweep. */
void designs_print_conclusion(FILE *stream, const json_t *results);
/* Whether -vs went with -sweep, so that each setting is the baseline of its own changes. */
bool has_many_baselines(const json_t *results);
const json_t *baseline_of(const json_t *results, const json_t *design);
bool is_baseline(const json_t *design);
/* The design with the greatest speed-up over its baseline, or with a sign of -1 the least; or null.
 */
const json_t *extreme_gain(const json_t *results, int sign);
/* Whether it screened many designs on synthetic traces. Its first design is then nothing special.
 */
bool is_exploration(const json_t *results);
/* On one line, whatever it holds. */
struct phrase design_label(const json_t *design);
/* For a chart: only what sets it apart. */
const char *design_title(const json_t *design);
/* Of a batch: a new object that gives, for each label, the first "design" that has it and that
 * one's "job". */
json_t *index_designs(const json_t *summary);

/* report/study/causes.c: the causes and statistics that explain why designs differ. */
void causes_print(FILE *stream, const json_t *results);
void causes_write(struct page *page, const json_t *results);

/* report/study/ranking.c: the best designs, their Pareto front, and their confirmation. */
void ranking_print(FILE *stream, const json_t *results);
/* For the screen: only the criterion, the best design, and what speaks against it. */
void ranking_print_conclusion(FILE *stream, const json_t *results);
/* The first section of the page, and the rest. Both need a best design. */
void ranking_write_headline(struct page *page, const json_t *results);
void ranking_write(struct page *page, const json_t *results);

#endif
