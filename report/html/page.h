/* The page that -html writes: one file with inline SVG and no script, under 2 MB. It is drawn from
 * the JSON results alone, whose keys say what kind it is; docs/reports.md lists them. */
#ifndef REPORT_HTML_PAGE_H
#define REPORT_HTML_PAGE_H

#include <jansson.h>
#include <stdio.h>

/* `command` is the simulator's own argv, or null. */
void page_write(FILE *stream, const json_t *results, char *const *command);

#endif
