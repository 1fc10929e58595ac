/* What the reports say of a run on several cores: its run time, and each core's and program's part.
 */
#ifndef REPORT_CORES_H
#define REPORT_CORES_H

#include "report/report.h"

struct page;

/* For the closing summary: its first line, and the lines on how the cores spent their time. */
void cores_print_time(FILE *stream, const struct results *results);
void cores_print_shares(FILE *stream, const struct results *results);

/* Adds to "sampling", and adds "programs" if there are several. */
void cores_add_json(json_t *root, const struct results *results);

/* The opening of the page, without its end; and its sections on the cores and programs. */
void cores_write_headline(struct page *page, const json_t *results);
void cores_write_page(struct page *page, const json_t *results);

#endif
