/* Integer operations that the semantics of machine.def and vector.def share. */
#ifndef ISA_INTEGER_H
#define ISA_INTEGER_H

#include "util/base.h"

#define S64(x) ((int64_t)(x))
#define S32(x) ((int64_t)(int32_t)(x))
#define U32(x) ((uint64_t)(uint32_t)(x))
#define BIT(n) (UINT64_C(1) << (n) % 64)
#define HIGH_PRODUCT(a, b) ((uint64_t)((unsigned __int128)(a) * (unsigned __int128)(b) >> 64))

/* Division never traps: by zero, and on overflow, it has these results. */
static inline uint64_t div_s(int64_t a, int64_t b)
{
    return b == 0 ? UINT64_MAX : b == -1 ? -(uint64_t)a : (uint64_t)(a / b);
}

static inline uint64_t rem_s(int64_t a, int64_t b)
{
    return (uint64_t)(b == 0 ? a : b == -1 ? 0 : a % b);
}

static inline uint64_t div_u(uint64_t a, uint64_t b)
{
    return b == 0 ? UINT64_MAX : a / b;
}

static inline uint64_t rem_u(uint64_t a, uint64_t b)
{
    return b == 0 ? a : a % b;
}

static inline uint64_t min_s(uint64_t a, uint64_t b)
{
    return S64(a) < S64(b) ? a : b;
}

static inline uint64_t max_s(uint64_t a, uint64_t b)
{
    return S64(a) > S64(b) ? a : b;
}

static inline uint64_t ror64(uint64_t a, uint64_t places)
{
    return a >> places % 64 | a << -places % 64;
}

static inline uint32_t ror32(uint64_t a, uint64_t places)
{
    return (uint32_t)a >> places % 32 | (uint32_t)a << -places % 32;
}

static inline uint64_t clz(uint64_t a)
{
    return a ? (uint64_t)__builtin_clzll(a) : 64;
}

static inline uint64_t ctz(uint64_t a)
{
    return a ? (uint64_t)__builtin_ctzll(a) : 64;
}

static inline uint64_t ones(uint64_t a)
{
    return (uint64_t)__builtin_popcountll(a);
}

static inline uint64_t reverse_bytes(uint64_t a)
{
    return __builtin_bswap64(a);
}

/* Turns each nonzero byte into 0xff. The sum carries into a byte's top bit if a lower one is set.
 */
static inline uint64_t fill_bytes(uint64_t a)
{
    const uint64_t low_bits = 0x7f7f7f7f7f7f7f7f;
    return (((((a & low_bits) + low_bits) | a) & ~low_bits) >> 7) * 0xff;
}

/* 64 bits of the product in GF(2)[x], from bit `lowest` upwards. */
static inline uint64_t carryless_product(uint64_t a, uint64_t b, unsigned lowest)
{
    unsigned __int128 product = 0;
    for (; b != 0; b &= b - 1)
        product ^= (unsigned __int128)a << ctz(b);
    return (uint64_t)(product >> lowest);
}

#endif
