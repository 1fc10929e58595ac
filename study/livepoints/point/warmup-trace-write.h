/* Writes what get_past() reads. */
#ifndef STUDY_LIVEPOINTS_POINT_WARMUP_TRACE_WRITE_H
#define STUDY_LIVEPOINTS_POINT_WARMUP_TRACE_WRITE_H

#include "study/livepoints/recorder.h"

/* For the branches in the table, which must be in generation 0 of the code. Its keys are their PCs,
 * and its values their flags. */
void put_local_histories(struct bytes *bytes, const struct recorder *recorder,
                         const struct hashmap *branches);

/* From `history` blocks before the mark up to the present. The lead's code is added to `code`. */
void put_path(struct bytes *bytes, const struct recorder *recorder, const struct mark *mark,
              uint64_t history, struct hashmap *code);

#endif
