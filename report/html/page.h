/* The page that -html writes: one file with inline SVG, under 2 MB. Only the stepper has a script.
 * The page is drawn from the model (report/results-model.h) or a batch's summary, whose keys say
 * what kind of page it is. */
#ifndef REPORT_HTML_PAGE_H
#define REPORT_HTML_PAGE_H

#include <jansson.h>

#include "report/html/template.h"

/* `command` is the simulator's own argv, or null. */
void page_write(FILE *stream, const json_t *results, char *const *command);
/* Gives the sink each chart of that page, in order. */
void page_write_figures(const json_t *results, struct figure_sink sink);

#endif
