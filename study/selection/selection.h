/* What XPU-Point and ROIperf share. Both are about a choice of regions, and neither runs a
 * pipeline, so most options mean nothing to them and their results are a table. */
#ifndef STUDY_SELECTION_SELECTION_H
#define STUDY_SELECTION_SELECTION_H

#include "tools/tool.h"

/* Completes -json, with `found` under `key`, and -csv, with the rows. Takes over the objects. */
void selection_publish(struct job *job, const char *key, json_t *found, const json_t *rows,
                       json_t *stats, const struct program_result *program);

#endif
