/* Types and small macros that every module uses. */
#ifndef UTIL_BASE_H
#define UTIL_BASE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

typedef uint64_t addr_t;  /* a guest address */
typedef uint64_t cycle_t; /* a point in simulated time */

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))
#define COMPARE(a, b) (((a) > (b)) - ((a) < (b))) /* -1, 0 or 1, for qsort() */
#define likely(condition) __builtin_expect(!!(condition), 1)
#define unlikely(condition) __builtin_expect(!!(condition), 0)
#define PRINTF_LIKE(format_at, first_at) __attribute__((format(printf, format_at, first_at)))

/* Declares `each`, and visits the values of `element`, an expression in the index `i`, up to the
 * first null. The inner loop runs once for each, and leaves `i##_stop` set after a break. */
#define FOR_EACH_UNTIL_NULL(type, each, i, element)                                                \
    for (size_t i = 0, i##_stop = 0; !i##_stop; i++)                                               \
        for (type each = (i##_stop = 1, element); i##_stop && each; i##_stop = 0)

/* With no optimiser to fold them, the copies would only slow the build and hinder a debugger. */
#ifdef __OPTIMIZE__
#define ALWAYS_INLINE inline __attribute__((always_inline))
#else
#define ALWAYS_INLINE inline
#endif

/* 2^64 over the golden ratio. The high bits of its multiples spread any stride evenly. */
#define GOLDEN_RATIO UINT64_C(0x9e3779b97f4a7c15)

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
    return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
    return a > b ? a : b;
}

static inline bool is_power_of_two(uint64_t n)
{
    return n != 0 && (n & (n - 1)) == 0;
}

/* Rounds down; n must not be zero. */
static inline unsigned log2_u64(uint64_t n)
{
    return 63 - (unsigned)__builtin_clzll(n);
}

static inline uint64_t power_of_two_above(uint64_t n)
{
    return (uint64_t)2 << log2_u64(n);
}

static inline bool is_all_zero(const void *data, size_t size)
{
    const char *byte = data;
    return size == 0 || (byte[0] == 0 && memcmp(byte, byte + 1, size - 1) == 0);
}

static inline bool starts_with(const char *text, const char *prefix)
{
    return strncmp(text, prefix, strlen(prefix)) == 0;
}

static inline bool ends_with(const char *text, const char *suffix)
{
    size_t length = strlen(text);
    return length >= strlen(suffix) && strcmp(text + length - strlen(suffix), suffix) == 0;
}

/* Moves past the prefix, if the text starts with it. */
static inline bool skip_prefix(const char **text, const char *prefix)
{
    bool found = starts_with(*text, prefix);
    *text += found ? strlen(prefix) : 0;
    return found;
}

#endif
