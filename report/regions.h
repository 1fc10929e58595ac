/* Each region of interest by itself, in the text, the JSON and the page. Nothing is written for a
 * run without regions. */
#ifndef REPORT_REGIONS_H
#define REPORT_REGIONS_H

#include "report/html/template.h"
#include "report/report.h"

void regions_print(FILE *stream, const struct results *results);
void regions_add_json(json_t *root, const struct results *results);
void regions_write_page(struct page *page, const json_t *results);

#endif
