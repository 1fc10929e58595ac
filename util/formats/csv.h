/* Writes CSV as RFC 4180 has it, in UTF-8 with "\n" line ends. Text stays text: a spreadsheet that
 * opens the file finds no formula in it.
 *
 *     struct csv csv = {.stream = stream};
 *     csv_text(&csv, name); csv_number(&csv, cpi); csv_end_row(&csv); */
#ifndef UTIL_FORMATS_CSV_H
#define UTIL_FORMATS_CSV_H

#include <stdio.h>

#include "util/base.h"

struct csv {
    FILE *stream;
    size_t column; /* cells written in this row */
};

/* Any bytes; null is an empty cell. Text that would start a formula gets a ' in front. */
void csv_text(struct csv *csv, const char *text);
/* To 15 digits. NaN and the infinities are empty cells. */
void csv_number(struct csv *csv, double number);
void csv_count(struct csv *csv, uint64_t count);
void csv_end_row(struct csv *csv);

#endif
