/* A target cache for indirect jumps (Chang, Hao and Patt, 1997). The BTB remembers one target for
 * each jump; this remembers one for each way of reaching it. */
#ifndef MODELS_PREDICTORS_INDIRECT_H
#define MODELS_PREDICTORS_INDIRECT_H

#include "models/predictor.h"

struct indirect;

extern const struct option indirect_options[];

/* Null unless the options ask for one. */
struct indirect *indirect_create(const struct options *options, struct srams *srams);

/* `path` sums up the targets of the latest indirect jumps. This adds one more. */
uint32_t indirect_extend_path(uint32_t path, addr_t target);

/* The target, or 0 if this jump has not been reached this way. */
addr_t indirect_predict(struct indirect *indirect, addr_t pc, uint64_t history, uint32_t path);
void indirect_update(struct indirect *indirect, addr_t pc, uint64_t history, uint32_t path,
                     addr_t target);

#endif
