/* IEEE 754 arithmetic in integers, so that bits and flags are the same on every host. It makes
 * RISC-V's choices: a NaN result is canonical, and tininess is detected after rounding. Numbers
 * are passed as their bit patterns, with zeros above a half or a single. */
#ifndef ISA_SOFTFLOAT_H
#define ISA_SOFTFLOAT_H

#include "isa/opcode.h"

/* The bits of fflags. */
enum fp_flag {
    FP_INEXACT = 1 << 0,
    FP_UNDERFLOW = 1 << 1,
    FP_OVERFLOW = 1 << 2,
    FP_DIVIDE_BY_ZERO = 1 << 3,
    FP_INVALID = 1 << 4,
};

enum fp_format {
    FP_HALF,
    FP_SINGLE,
    FP_DOUBLE,
};

/* How to carry out an operation, and the hart whose fflags it adds to. */
struct fpu {
    enum fp_format format;
    enum rounding rounding; /* never ROUND_DYNAMIC */
    struct hart *hart;
};

static inline int fp_fraction_bits(struct fpu f)
{
    return f.format == FP_HALF ? 10 : f.format == FP_SINGLE ? 23 : 52;
}

static inline int fp_bias(struct fpu f)
{
    return f.format == FP_HALF ? 15 : f.format == FP_SINGLE ? 127 : 1023;
}

static inline uint64_t fp_sign_bit(struct fpu f)
{
    return UINT64_C(1) << ((16 << f.format) - 1);
}

static inline uint64_t fp_infinity(struct fpu f)
{
    return (uint64_t)(2 * fp_bias(f) + 1) << fp_fraction_bits(f);
}

static inline uint64_t fp_canonical_nan(struct fpu f)
{
    return fp_infinity(f) | UINT64_C(1) << (fp_fraction_bits(f) - 1);
}

static inline uint64_t fp_magnitude(struct fpu f, uint64_t a)
{
    return a & (fp_sign_bit(f) - 1);
}

static inline bool fp_is_negative(struct fpu f, uint64_t a)
{
    return a & fp_sign_bit(f);
}

static inline bool fp_is_zero(struct fpu f, uint64_t a)
{
    return fp_magnitude(f, a) == 0;
}

static inline bool fp_is_infinite(struct fpu f, uint64_t a)
{
    return fp_magnitude(f, a) == fp_infinity(f);
}

static inline bool fp_is_nan(struct fpu f, uint64_t a)
{
    return fp_magnitude(f, a) > fp_infinity(f);
}

static inline bool fp_is_signalling(struct fpu f, uint64_t a)
{
    return fp_is_nan(f, a) && fp_magnitude(f, a) < fp_canonical_nan(f);
}

uint64_t soft_add(struct fpu f, uint64_t a, uint64_t b);
uint64_t soft_multiply(struct fpu f, uint64_t a, uint64_t b);
uint64_t soft_divide(struct fpu f, uint64_t a, uint64_t b);
uint64_t soft_sqrt(struct fpu f, uint64_t a);
uint64_t soft_fused(struct fpu f, uint64_t a, uint64_t b, uint64_t c); /* a * b + c */

uint64_t soft_convert(struct fpu to, struct fpu from, uint64_t a);
uint64_t soft_from_integer(struct fpu f, bool negative, uint64_t magnitude);
/* Saturates at `min` and `max`; a NaN gives `max`. */
uint64_t soft_to_integer(struct fpu f, uint64_t a, int64_t min, uint64_t max);

/* Truncates, and keeps the low 32 bits whatever the size. A NaN or an infinity gives zero. */
uint64_t soft_to_word_modular(struct fpu f, uint64_t a);
/* Rounds to a whole number in the same format, and raises `if_inexact` if that changed it. */
uint64_t soft_round(struct fpu f, uint64_t a, enum fp_flag if_inexact);

/* 1 / a and 1 / sqrt(a) to 7 bits, as vfrec7.v and vfrsqrt7.v define them. */
uint64_t soft_estimate_reciprocal(struct fpu f, uint64_t a);
uint64_t soft_estimate_root(struct fpu f, uint64_t a);

/* The one-hot result of fclass. */
uint64_t soft_class(struct fpu f, uint64_t a);

#endif
