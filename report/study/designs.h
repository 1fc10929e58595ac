/* The designs of a study, in text and JSON. Each of these does nothing for a single run. */
#ifndef REPORT_STUDY_DESIGNS_H
#define REPORT_STUDY_DESIGNS_H

#include "estimate/comparison.h"
#include "report/json.h"

/* A row for each design, and the verdict. */
void designs_print(FILE *stream, const struct results *results);

/* For the screen, and only for a study: the verdict on a second design, or on the fastest few of
 * many. It leaves a ranked sweep to ranking_print_conclusion(). */
void designs_print_conclusion(FILE *stream, const struct results *results);
/* For the screen too: whether the speed-ups' intervals held under -validate. */
void designs_print_validation(FILE *stream, const struct results *results);

/* Ends the line of statistic number `index` with how it moved in the second of two designs. */
void designs_print_change(FILE *stream, const struct results *results, size_t index);

/* Adds "designs" and "varied" to a report, and for two designs "verdict" and "differences". */
void designs_add_json(json_t *root, const struct report *report, const struct results *results);

/* On one line, whatever it holds. */
void designs_print_label(FILE *stream, const struct design_results *design);
/* [low, high]. */
json_t *designs_json_bounds(struct estimate estimate);

#endif
