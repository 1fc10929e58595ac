/* A study's ranking, its Pareto front and the confirmation of its best designs, in text and JSON.
 * Each of these does nothing for a study that is not ranked. */
#ifndef REPORT_STUDY_RANKING_H
#define REPORT_STUDY_RANKING_H

#include "report/json.h"

void ranking_print(FILE *stream, const struct results *results);
/* For the screen: only the criterion, the best design, and any doubt about it. */
void ranking_print_conclusion(FILE *stream, const struct results *results);

/* Adds "ranking", "pareto", "confirmation" and "best" to a report that already has "designs". */
void ranking_add_json(json_t *root, const struct report *report, const struct results *results);

#endif
