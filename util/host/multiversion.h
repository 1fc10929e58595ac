/* Function multiversioning: a hot loop is compiled for several generations of x86-64, and each call
 * takes the newest that the host can run. All versions come from one source, and so agree. */
#ifndef UTIL_HOST_MULTIVERSION_H
#define UTIL_HOST_MULTIVERSION_H

#include "util/base.h"

/* A host that has one has those before it too. */
enum vector_unit {
    VECTORS_PLAIN,
    VECTORS_AVX2,
    VECTORS_AVX512,
};

enum {
    VECTOR_BYTES = 64, /* of the widest */
    VECTOR_LANES = 32, /* its values of 16 bits */
};

#define FOR_AVX2 __attribute__((target("avx2,bmi,bmi2,lzcnt,popcnt")))
#define FOR_AVX512                                                                                 \
    __attribute__((target("avx512f,avx512dq,avx512bw,avx512vl,bmi,bmi2,lzcnt,popcnt")))

static inline enum vector_unit host_vector_unit(void)
{
#ifdef __x86_64__
    if (__builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512bw"))
        return VECTORS_AVX512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
        return VECTORS_AVX2;
#endif
    return VECTORS_PLAIN;
}

static inline size_t in_whole_vectors(size_t count)
{
    return (count + VECTOR_LANES - 1) & -(size_t)VECTOR_LANES;
}

#ifdef __clang__
#define INDEPENDENT_ITERATIONS /* it checks that as the loop begins */
#else
#define INDEPENDENT_ITERATIONS _Pragma("GCC ivdep")
#endif

/* Counts `i` from 0 up to in_whole_vectors(count), in the form that a compiler vectorises most
 * readily. No iteration may read what another writes. */
#define FOR_EACH_LANE(i, count)                                                                    \
    for (size_t i##_first = 0, i##_end = (count); i##_first < i##_end; i##_first += VECTOR_LANES)  \
        INDEPENDENT_ITERATIONS                                                                     \
    for (size_t i##_lane = 0, i = i##_first; i##_lane < VECTOR_LANES; i##_lane++, i++)

#define DEFINE_VERSION(target, name, parameters, call, unit)                                       \
    static target __attribute__((noinline, flatten)) void name parameters                          \
    {                                                                                              \
        __attribute__((unused)) const enum vector_unit vector_unit = unit;                         \
        call;                                                                                      \
    }

/* Defines a static function `name` whose body is `call`, which may use the constant `vector_unit`.
 * `parameters` and `arguments` are the same list in parentheses, with and without the types. */
#if defined(__x86_64__) && defined(__OPTIMIZE__)
#define DEFINE_MULTIVERSION(name, parameters, arguments, call)                                     \
    DEFINE_VERSION(FOR_AVX512, name##_avx512, parameters, call, VECTORS_AVX512)                    \
    DEFINE_VERSION(FOR_AVX2, name##_avx2, parameters, call, VECTORS_AVX2)                          \
    DEFINE_VERSION(, name##_plain, parameters, call, VECTORS_PLAIN)                                \
    static void name parameters                                                                    \
    {                                                                                              \
        const enum vector_unit unit = host_vector_unit();                                          \
        if (unit == VECTORS_AVX512)                                                                \
            name##_avx512 arguments;                                                               \
        else if (unit == VECTORS_AVX2)                                                             \
            name##_avx2 arguments;                                                                 \
        else                                                                                       \
            name##_plain arguments;                                                                \
    }
#else
#define DEFINE_MULTIVERSION(name, parameters, arguments, call)                                     \
    DEFINE_VERSION(, name, parameters, call, VECTORS_PLAIN)
#endif

/* For a function that such a body calls, and that gains nothing from vectors. It has one version:
 * in one for AVX-512, GCC would keep integers in vector registers, which is slower. */
#define SCALAR_LOOP __attribute__((noinline, flatten))

/* `condition ? a : b` in arithmetic, for a condition that the host could not predict. */
static ALWAYS_INLINE uint64_t select_u64(bool condition, uint64_t a, uint64_t b)
{
    return b ^ ((a ^ b) & -(uint64_t)condition);
}

#endif
