/* The bimodal predictor (Smith, 1981): a two-bit counter for each branch. */
#ifndef MODELS_PREDICTORS_BIMOD_H
#define MODELS_PREDICTORS_BIMOD_H

#include "models/predictor.h"

struct bimod {
    struct sram *counters;
};

static ALWAYS_INLINE bool bimod_predict(void *self, struct branch *branch)
{
    struct bimod *b = self;
    return counter_read(b->counters, bimodal_number(branch->pc, b->counters));
}

static ALWAYS_INLINE void bimod_update(void *self, const struct branch *branch, bool taken)
{
    struct bimod *b = self;
    counter_train(b->counters, bimodal_number(branch->pc, b->counters), taken);
}

#endif
