/* A batch's summary as text and as CSV: a row for each job and design, and then the means. */
#ifndef STUDY_BATCH_TABLE_H
#define STUDY_BATCH_TABLE_H

#include "report/table.h"

void batch_print_text(FILE *stream, const json_t *summary);
/* Every statistic, for CSV. */
struct table batch_table(const json_t *summary);

#endif
