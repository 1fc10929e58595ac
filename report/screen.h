/* The last lines of a run on a terminal, where the statistics have scrolled all else out of sight.
 * They repeat what a person needs, within 80 columns and about one screen. */
#ifndef REPORT_SCREEN_H
#define REPORT_SCREEN_H

#include "report/report.h"

/* Does nothing unless the stream is a terminal, so redirected output is as scripts know it. */
void screen_print(FILE *stream, const struct report *report, const struct results *results);

#endif
