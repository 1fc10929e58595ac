/* The floating-point operations, on the contents of registers: halves and singles are NaN-boxed.
 *
 * softfloat.c is the reference. The host's arithmetic stands in for it when it cannot differ: the
 * mode is nearest-even, the inexact flag is already set, and the operands' exponents rule out every
 * other exception. That test comes first, because translated code calls this with the guest's frm
 * in the host's control register, and later takes the host's flags for the guest's.
 * Halves always take the software path. */
#ifndef ISA_FPU_H
#define ISA_FPU_H

#include <float.h>
#include <math.h>
#include <string.h>

#include "isa/softfloat.h"

/* The bits of a register that lie above the number. */
static ALWAYS_INLINE uint64_t nan_box(struct fpu f)
{
    return -2 * fp_sign_bit(f);
}

static ALWAYS_INLINE uint64_t fpu_box(struct fpu f, uint64_t a)
{
    return a | nan_box(f);
}

static ALWAYS_INLINE uint64_t fpu_unbox(struct fpu f, uint64_t reg)
{
    return reg >= nan_box(f) ? reg & ~nan_box(f) : fp_canonical_nan(f);
}

static ALWAYS_INLINE bool host_may_round(struct fpu f)
{
    return FLT_EVAL_METHOD == 0 && f.format != FP_HALF && f.rounding == ROUND_NEAREST_EVEN &&
           f.hart->frm == ROUND_NEAREST_EVEN && (f.hart->fflags & FP_INEXACT);
}

/* Whether a is zero, or has an exponent between -limit and limit. */
static ALWAYS_INLINE bool within(struct fpu f, uint64_t a, int limit)
{
    uint64_t biased = fp_magnitude(f, a) >> fp_fraction_bits(f);
    return biased - (uint64_t)(fp_bias(f) - limit) <= 2 * (uint64_t)limit || fp_is_zero(f, a);
}

/* Singles are worked on as doubles, which have so many more bits that the sum, product, quotient
 * or root is the same after two roundings as after one. */
static ALWAYS_INLINE double to_host(struct fpu f, uint64_t a)
{
    uint32_t low = (uint32_t)a;
    float narrow;
    double wide;
    memcpy(&narrow, &low, sizeof narrow);
    memcpy(&wide, &a, sizeof wide);
    return f.format == FP_SINGLE ? narrow : wide;
}

static ALWAYS_INLINE uint64_t from_host(struct fpu f, double value)
{
    if (f.format == FP_SINGLE) {
        float narrow = (float)value;
        uint32_t low;
        memcpy(&low, &narrow, sizeof low);
        return fpu_box(f, low);
    }
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits;
}

static ALWAYS_INLINE uint64_t fpu_add(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    int limit = fp_bias(f) - fp_fraction_bits(f) - 2; /* the last place is still normal */
    if (likely(host_may_round(f) && within(f, a, limit) && within(f, b, limit)))
        return from_host(f, to_host(f, a) + to_host(f, b));
    return fpu_box(f, soft_add(f, a, b));
}

static ALWAYS_INLINE uint64_t fpu_multiply(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    int limit = fp_bias(f) / 2 - 1;
    if (likely(host_may_round(f) && within(f, a, limit) && within(f, b, limit)))
        return from_host(f, to_host(f, a) * to_host(f, b));
    return fpu_box(f, soft_multiply(f, a, b));
}

static ALWAYS_INLINE uint64_t fpu_divide(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    int limit = fp_bias(f) / 2 - 1;
    if (likely(host_may_round(f) && within(f, a, limit) && within(f, b, limit) &&
               !fp_is_zero(f, b)))
        return from_host(f, to_host(f, a) / to_host(f, b));
    return fpu_box(f, soft_divide(f, a, b));
}

static ALWAYS_INLINE uint64_t fpu_sqrt(struct fpu f, uint64_t rs1)
{
    uint64_t a = fpu_unbox(f, rs1);
    if (likely(host_may_round(f) && a < fp_infinity(f)))
        return from_host(f, sqrt(to_host(f, a)));
    return fpu_box(f, soft_sqrt(f, a));
}

static ALWAYS_INLINE uint64_t fpu_fused(struct fpu f, uint64_t rs1, uint64_t rs2, uint64_t rs3)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2), c = fpu_unbox(f, rs3);
    int limit =
        fp_bias(f) / 2 - fp_fraction_bits(f) - 1; /* the exact product's last place is normal */
    if (likely(host_may_round(f) && within(f, a, limit) && within(f, b, limit) &&
               within(f, c, limit))) {
        double x = to_host(f, a), y = to_host(f, b), z = to_host(f, c);
        return from_host(f,
                         f.format == FP_SINGLE ? fmaf((float)x, (float)y, (float)z) : fma(x, y, z));
    }
    return fpu_box(f, soft_fused(f, a, b, c));
}

static ALWAYS_INLINE uint64_t fpu_convert(struct fpu to, struct fpu from, uint64_t rs1)
{
    uint64_t a = fpu_unbox(from, rs1);
    if (from.format != FP_HALF &&
        likely((to.format == FP_DOUBLE || host_may_round(to)) && within(from, a, FLT_MAX_EXP - 2)))
        return from_host(to, to_host(from, a));
    return fpu_box(to, soft_convert(to, from, a));
}

static ALWAYS_INLINE uint64_t fpu_from_unsigned(struct fpu f, uint64_t n)
{
    bool exact = f.format != FP_HALF && n >> fp_fraction_bits(f) == 0;
    return exact ? from_host(f, (double)(int64_t)n) : fpu_box(f, soft_from_integer(f, false, n));
}

static ALWAYS_INLINE uint64_t fpu_from_signed(struct fpu f, int64_t n)
{
    uint64_t magnitude = n < 0 ? -(uint64_t)n : (uint64_t)n;
    bool exact = f.format != FP_HALF && magnitude >> fp_fraction_bits(f) == 0;
    return exact ? from_host(f, (double)n) : fpu_box(f, soft_from_integer(f, n < 0, magnitude));
}

static ALWAYS_INLINE uint64_t fpu_to_integer(struct fpu f, uint64_t rs1, int64_t min, uint64_t max)
{
    /* A cast truncates in any mode, and below 2^31 the result fits a word. */
    uint64_t a = fpu_unbox(f, rs1);
    if (f.format != FP_HALF && max >= INT32_MAX && f.rounding == ROUND_TO_ZERO &&
        (f.hart->fflags & FP_INEXACT) && within(f, a, 30) && (min < 0 || !fp_is_negative(f, a)))
        return (uint64_t)(int64_t)to_host(f, a);
    return soft_to_integer(f, a, min, max);
}

static ALWAYS_INLINE uint64_t fpu_round(struct fpu f, uint64_t rs1, enum fp_flag if_inexact)
{
    return fpu_box(f, soft_round(f, fpu_unbox(f, rs1), if_inexact));
}

/* The result of fli, from its IMM_FLOAT. It raises no flag, although 2^16 overflows a half. */
static ALWAYS_INLINE uint64_t fpu_constant(struct fpu f, uint64_t immediate)
{
    struct fpu single = {FP_SINGLE, ROUND_NEAREST_EVEN, f.hart};
    uint32_t bits = (uint32_t)immediate, fflags = f.hart->fflags;
    if (bits == UINT32_C(1) << fp_fraction_bits(single))
        return fpu_box(f, UINT64_C(1) << fp_fraction_bits(f));
    f.rounding = ROUND_NEAREST_EVEN;
    uint64_t value =
        f.format == FP_SINGLE ? fpu_box(f, bits) : fpu_convert(f, single, fpu_box(single, bits));
    f.hart->fflags = fflags;
    return value;
}

/* Gives rs1 the sign bit of `sign`, which is not boxed. */
static ALWAYS_INLINE uint64_t fpu_copy_sign(struct fpu f, uint64_t rs1, uint64_t sign)
{
    return fpu_box(f, fp_magnitude(f, fpu_unbox(f, rs1)) | (sign & fp_sign_bit(f)));
}

static ALWAYS_INLINE uint64_t fpu_class(struct fpu f, uint64_t rs1)
{
    return soft_class(f, fpu_unbox(f, rs1));
}

/* Whether neither is a NaN. A quiet comparison is invalid only for a signalling one. */
static ALWAYS_INLINE bool ordered(struct fpu f, uint64_t a, uint64_t b, bool quiet)
{
    if (likely(!fp_is_nan(f, a) && !fp_is_nan(f, b)))
        return true;
    if (!quiet || fp_is_signalling(f, a) || fp_is_signalling(f, b))
        f.hart->fflags |= FP_INVALID;
    return false;
}

/* An integer that sorts as the number does; the two zeros are equal. */
static ALWAYS_INLINE int64_t rank(struct fpu f, uint64_t a)
{
    int64_t magnitude = (int64_t)fp_magnitude(f, a);
    return fp_is_negative(f, a) ? -magnitude : magnitude;
}

static ALWAYS_INLINE bool fpu_equal(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    return ordered(f, a, b, true) && rank(f, a) == rank(f, b);
}

static ALWAYS_INLINE bool fpu_less(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    return ordered(f, a, b, false) && rank(f, a) < rank(f, b);
}

static ALWAYS_INLINE bool fpu_at_most(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    return ordered(f, a, b, false) && rank(f, a) <= rank(f, b);
}

static ALWAYS_INLINE bool fpu_less_quiet(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    return ordered(f, a, b, true) && rank(f, a) < rank(f, b);
}

static ALWAYS_INLINE bool fpu_at_most_quiet(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    return ordered(f, a, b, true) && rank(f, a) <= rank(f, b);
}

/* fmin and fmax prefer a number to a NaN, and take -0 to be below +0. */
static ALWAYS_INLINE uint64_t extreme(struct fpu f, uint64_t rs1, uint64_t rs2, bool lesser)
{
    uint64_t a = fpu_unbox(f, rs1), b = fpu_unbox(f, rs2);
    if (!ordered(f, a, b, true))
        return fpu_box(f, !fp_is_nan(f, a) ? a : !fp_is_nan(f, b) ? b : fp_canonical_nan(f));
    bool a_below = rank(f, a) - fp_is_negative(f, a) < rank(f, b) - fp_is_negative(f, b);
    return fpu_box(f, a_below == lesser ? a : b);
}

static ALWAYS_INLINE uint64_t fpu_min(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    return extreme(f, rs1, rs2, true);
}

static ALWAYS_INLINE uint64_t fpu_max(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    return extreme(f, rs1, rs2, false);
}

/* fminm and fmaxm, which are IEEE 754's minimum and maximum, prefer a NaN. */
static ALWAYS_INLINE uint64_t fpu_minimum(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    bool numbers = ordered(f, fpu_unbox(f, rs1), fpu_unbox(f, rs2), true);
    return numbers ? fpu_min(f, rs1, rs2) : fpu_box(f, fp_canonical_nan(f));
}

static ALWAYS_INLINE uint64_t fpu_maximum(struct fpu f, uint64_t rs1, uint64_t rs2)
{
    bool numbers = ordered(f, fpu_unbox(f, rs1), fpu_unbox(f, rs2), true);
    return numbers ? fpu_max(f, rs1, rs2) : fpu_box(f, fp_canonical_nan(f));
}

#endif
