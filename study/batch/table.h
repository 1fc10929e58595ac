/* A batch's summary as text and as CSV: a row for each job and design, and then the means. */
#ifndef STUDY_BATCH_TABLE_H
#define STUDY_BATCH_TABLE_H

#include <jansson.h>
#include <stdio.h>

void batch_print_text(FILE *stream, const json_t *summary);
void batch_print_csv(FILE *stream, const json_t *summary);

#endif
