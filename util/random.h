/* Seeded random numbers, the same on every host (Steele, Lea and Flood's SplitMix64). */
#ifndef UTIL_RANDOM_H
#define UTIL_RANDOM_H

#include "util/base.h"

struct random {
    uint64_t state;
};

/* Spreads every bit of x over the result, so it also serves as a hash. */
static inline uint64_t mix64(uint64_t x)
{
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9;
    x = (x ^ (x >> 27)) * 0x94d049bb133111eb;
    return x ^ (x >> 31);
}

/* Each purpose gets its own stream, so that one user's draws never shift another's. */
static inline struct random random_stream(uint64_t seed, const char *purpose)
{
    uint64_t state = mix64(seed);
    while (*purpose)
        state = mix64(state + (unsigned char)*purpose++);
    return (struct random){state};
}

static inline uint64_t random_next(struct random *r)
{
    r->state += GOLDEN_RATIO;
    return mix64(r->state);
}

/* Uniform in [0, n). */
static inline uint64_t random_below(struct random *r, uint64_t n)
{
    return (uint64_t)(((unsigned __int128)random_next(r) * n) >> 64);
}

/* Uniform in [0, 1). */
static inline double random_fraction(struct random *r)
{
    return (double)(random_next(r) >> 11) * 0x1p-53;
}

#endif
