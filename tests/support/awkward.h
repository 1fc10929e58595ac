/* Seeded operands that crowd round the places where arithmetic goes wrong. Guests use it too. */
#ifndef TESTS_SUPPORT_AWKWARD_H
#define TESTS_SUPPORT_AWKWARD_H

#include "util/random.h"

/* Near a power of two or its negation, a run of ones, a 32-bit value, or anything. */
static inline uint64_t awkward_integer(struct random *r)
{
    static const unsigned edges[] = {0, 0, 5, 6, 24, 31, 32, 53, 63};
    uint64_t any = random_next(r);
    uint64_t nudge = random_below(r, 3) - 1;
    unsigned place = (unsigned)random_below(r, 64);
    uint64_t edge = UINT64_C(1) << edges[place % COUNT_OF(edges)];
    switch (random_below(r, 6)) {
    case 0:
        return edge + nudge;
    case 1:
        return nudge - edge;
    case 2:
        return (UINT64_MAX >> place << any % 64) + nudge;
    case 3:
        return (uint64_t)(int32_t)any;
    case 4:
        return any >> place;
    default:
        return any;
    }
}

static inline uint64_t awkward_exponent(struct random *r, unsigned fraction_bits, uint64_t bias)
{
    /* Where conversions saturate, and where a single overflows or goes subnormal. */
    static const int edges[] = {-1, 23, 31, 32, 52, 63, 64, 127, -126, -149};
    uint64_t nudge = random_below(r, 3) - 1;
    uint64_t span = random_below(r, fraction_bits + 4);
    switch (random_below(r, 12)) {
    case 0:
        return 0;
    case 1:
        return 2 * bias + 1;
    case 2:
        return span;
    case 3:
        return 2 * bias - span % 4;
    case 4: /* two of these multiply to the end of the range */
        return bias / 2 + span + nudge;
    case 5:
        return bias + bias / 2 + nudge;
    case 6:
        return bias + (uint64_t)edges[span % COUNT_OF(edges)] + nudge;
    case 7:
        return random_next(r);
    case 8:
        return bias + span;
    default:
        return bias + span % 4 + nudge;
    }
}

static inline uint64_t awkward_float(struct random *r, unsigned exponent_bits,
                                     unsigned fraction_bits)
{
    uint64_t top = (UINT64_C(1) << exponent_bits) - 1;
    uint64_t exponent = awkward_exponent(r, fraction_bits, top / 2) & top;
    uint64_t fraction = awkward_integer(r);
    if (random_below(r, 3) == 0) /* few bits, for exact results, ties, zeros and infinities */
        fraction = random_below(r, 2) ? 0 : fraction << (fraction_bits - 3);
    uint64_t sign = random_below(r, 2);
    return (sign << exponent_bits | exponent) << fraction_bits |
           (fraction & ((UINT64_C(1) << fraction_bits) - 1));
}

static inline uint64_t awkward_half(struct random *r)
{
    return awkward_float(r, 5, 10);
}

static inline uint64_t awkward_single(struct random *r)
{
    return awkward_float(r, 8, 23);
}

static inline uint64_t awkward_double(struct random *r)
{
    return awkward_float(r, 11, 52);
}

#endif
