/* Saturating counters of any width, for the models. */
#ifndef MODELS_SATURATE_H
#define MODELS_SATURATE_H

#include "util/base.h"

/* It has no branch, as the host could seldom predict the direction. */
static inline int saturating_step(int value, bool up, int least, int most)
{
    return value + (up & (value < most)) - (!up & (value > least));
}

/* From 0 to 2^bits - 1. */
static inline int unsigned_step(int value, bool up, unsigned bits)
{
    return saturating_step(value, up, 0, (1 << bits) - 1);
}

/* In two's complement. Such a counter says "yes" from zero up. */
static inline int signed_step(int value, bool up, unsigned bits)
{
    return saturating_step(value, up, -(1 << (bits - 1)), (1 << (bits - 1)) - 1);
}

#endif
