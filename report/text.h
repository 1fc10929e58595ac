/* The text that ends a run. Scripts search it without anchors, so a stock statistic's name may
 * stand on that statistic's line and nowhere else. */
#ifndef REPORT_TEXT_H
#define REPORT_TEXT_H

#include "report/report.h"

/* A few lines for a person: the estimate, how it was obtained, and any reason for distrust. */
void text_summary(FILE *stream, const struct report *report, const struct results *results);

/* Single lines of that summary. The first gives the CPI, or on several cores the run time. */
void text_estimate(FILE *stream, const struct results *results);
/* The causes, largest first, down to those that take under a fiftieth of the cycles. */
void text_stack(FILE *stream, const struct results *results);
/* What -validate found, and whether the interval held. */
void text_validation(FILE *stream, const struct results *results);

/* One statistic a line, in SimpleScalar's columns. */
void text_statistics(FILE *stream, const struct report *report, const struct results *results);

#endif
