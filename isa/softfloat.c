/* Each operation deals with NaNs, infinities and zeros, works out the rest in 128-bit integers,
 * and rounds once. */
#include "isa/softfloat.h"

typedef unsigned __int128 wide_t;

/* The value significand * 2^exponent. Where bits have been dropped, the lowest one is set: this
 * sticky bit lies so far below the result's last place that it rounds as they would have. */
struct number {
    bool negative;
    int exponent;
    wide_t significand;
};

static int top_bit(wide_t n)
{
    uint64_t high = (uint64_t)(n >> 64);
    return (int)(high ? 64 + log2_u64(high) : log2_u64((uint64_t)n));
}

static wide_t shift_right_sticky(wide_t n, int places)
{
    if (places >= 128)
        return n != 0;
    return n >> places | ((n >> places << places) != n);
}

/* The same nonzero value, with its leading one at bit `top`. */
static ALWAYS_INLINE struct number normalise(struct number x, int top)
{
    int excess = top_bit(x.significand) - top;
    x.significand =
        excess > 0 ? shift_right_sticky(x.significand, excess) : x.significand << -excess;
    x.exponent += excess;
    return x;
}

static ALWAYS_INLINE struct number unpack(struct fpu f, uint64_t a)
{
    uint64_t hidden = UINT64_C(1) << fp_fraction_bits(f);
    int biased = (int)(fp_magnitude(f, a) >> fp_fraction_bits(f));
    return (struct number){
        .negative = fp_is_negative(f, a),
        .exponent = (biased ? biased : 1) - fp_bias(f) - fp_fraction_bits(f),
        .significand = (a & (hidden - 1)) | (biased ? hidden : 0),
    };
}

static uint64_t with_sign(struct fpu f, bool negative, uint64_t magnitude)
{
    return (negative ? fp_sign_bit(f) : 0) | magnitude;
}

/* The part of a magnitude that rounding drops, against half a unit in the last place. */
enum remainder {
    EXACT,
    BELOW_HALF,
    HALF,
    ABOVE_HALF,
};

static bool rounds_away(enum rounding mode, bool negative, bool odd, enum remainder remainder)
{
    switch (mode) {
    case ROUND_NEAREST_EVEN:
        return remainder > HALF || (remainder == HALF && odd);
    case ROUND_NEAREST_AWAY:
        return remainder >= HALF;
    case ROUND_DOWN:
        return remainder != EXACT && negative;
    case ROUND_UP:
        return remainder != EXACT && !negative;
    case ROUND_TO_ODD:
        return remainder != EXACT && !odd;
    default:
        return false;
    }
}

struct rounded {
    uint64_t value;
    bool inexact;
};

/* Drops at least one place from a significand of at most 64 bits. */
static ALWAYS_INLINE struct rounded round_off(struct fpu f, struct number x, int places)
{
    /* Keep two more bits, the guard and the sticky: together they spell the remainder. */
    wide_t guarded = shift_right_sticky(x.significand << 2, places);
    enum remainder remainder = (enum remainder)(guarded & 3);
    uint64_t kept = (uint64_t)(guarded >> 2);
    return (struct rounded){kept + rounds_away(f.rounding, x.negative, kept & 1, remainder),
                            remainder != EXACT};
}

static uint64_t overflow(struct fpu f, bool negative)
{
    f.hart->fflags |= FP_OVERFLOW | FP_INEXACT;
    bool infinite = rounds_away(f.rounding, negative, true, ABOVE_HALF);
    return with_sign(f, negative, infinite ? fp_infinity(f) : fp_infinity(f) - 1);
}

static uint64_t round_and_pack(struct fpu f, struct number x)
{
    if (x.significand == 0)
        return with_sign(f, x.negative, 0);
    x = normalise(x, 63);
    int biased = x.exponent + 63 + fp_bias(f);
    if (biased > 2 * fp_bias(f))
        return overflow(f, x.negative);

    int places = 63 - fp_fraction_bits(f);
    struct rounded rounded = round_off(f, x, places);
    if (biased < 1) {
        /* Tiny means below the normal range even after rounding to the full precision. */
        bool carried = rounded.value >> (fp_fraction_bits(f) + 1);
        bool tiny = biased + carried < 1;
        rounded = round_off(f, x, places + 1 - biased);
        biased = 1;
        if (tiny && rounded.inexact)
            f.hart->fflags |= FP_UNDERFLOW;
    }
    if (rounded.inexact)
        f.hart->fflags |= FP_INEXACT;

    /* Adding lets the hidden bit, and any carry out of it, count towards the exponent. */
    uint64_t magnitude = ((uint64_t)(biased - 1) << fp_fraction_bits(f)) + rounded.value;
    if (magnitude >= fp_infinity(f))
        return overflow(f, x.negative);
    return with_sign(f, x.negative, magnitude);
}

static uint64_t nan_result(struct fpu f, bool invalid)
{
    if (invalid)
        f.hart->fflags |= FP_INVALID;
    return fp_canonical_nan(f);
}

static bool either_nan(struct fpu f, uint64_t a, uint64_t b)
{
    return fp_is_nan(f, a) || fp_is_nan(f, b);
}

static bool either_signalling(struct fpu f, uint64_t a, uint64_t b)
{
    return fp_is_signalling(f, a) || fp_is_signalling(f, b);
}

/* The operands are exact and have at most 106 bits. So aligning them drops bits only when they
 * are far apart, and then a subtraction cannot cancel its way down to the sticky bit. */
static uint64_t round_sum(struct fpu f, struct number x, struct number y)
{
    if (x.significand == 0 && y.significand == 0 && x.negative != y.negative)
        return with_sign(f, f.rounding == ROUND_DOWN, 0);
    if (x.significand == 0 || y.significand == 0)
        return round_and_pack(f, x.significand ? x : y);

    x = normalise(x, 126);
    y = normalise(y, 126);
    bool x_leads =
        x.exponent != y.exponent ? x.exponent > y.exponent : x.significand > y.significand;
    struct number sum = x_leads ? x : y;
    struct number small = x_leads ? y : x;
    wide_t aligned = shift_right_sticky(small.significand, sum.exponent - small.exponent);
    sum.significand += x.negative == y.negative ? aligned : -aligned;
    if (sum.significand == 0)
        sum.negative = f.rounding == ROUND_DOWN;
    return round_and_pack(f, sum);
}

uint64_t soft_add(struct fpu f, uint64_t a, uint64_t b)
{
    if (either_nan(f, a, b))
        return nan_result(f, either_signalling(f, a, b));
    if (fp_is_infinite(f, a))
        return fp_is_infinite(f, b) && a != b ? nan_result(f, true) : a;
    if (fp_is_infinite(f, b))
        return b;
    return round_sum(f, unpack(f, a), unpack(f, b));
}

static struct number exact_product(struct fpu f, uint64_t a, uint64_t b)
{
    struct number x = unpack(f, a);
    struct number y = unpack(f, b);
    return (struct number){x.negative != y.negative, x.exponent + y.exponent,
                           x.significand * y.significand};
}

uint64_t soft_multiply(struct fpu f, uint64_t a, uint64_t b)
{
    if (either_nan(f, a, b))
        return nan_result(f, either_signalling(f, a, b));
    if (fp_is_infinite(f, a) || fp_is_infinite(f, b)) {
        if (fp_is_zero(f, a) || fp_is_zero(f, b))
            return nan_result(f, true);
        return with_sign(f, fp_is_negative(f, a ^ b), fp_infinity(f));
    }
    return round_and_pack(f, exact_product(f, a, b));
}

uint64_t soft_fused(struct fpu f, uint64_t a, uint64_t b, uint64_t c)
{
    /* Such a product needs no rounding. Infinity times zero is invalid even if c is a quiet NaN. */
    if (fp_magnitude(f, a) >= fp_infinity(f) || fp_magnitude(f, b) >= fp_infinity(f))
        return soft_add(f, soft_multiply(f, a, b), c);
    if (fp_is_nan(f, c))
        return nan_result(f, fp_is_signalling(f, c));
    if (fp_is_infinite(f, c))
        return c;
    return round_sum(f, exact_product(f, a, b), unpack(f, c));
}

uint64_t soft_divide(struct fpu f, uint64_t a, uint64_t b)
{
    bool negative = fp_is_negative(f, a ^ b);
    if (either_nan(f, a, b))
        return nan_result(f, either_signalling(f, a, b));
    if (fp_is_infinite(f, a))
        return fp_is_infinite(f, b) ? nan_result(f, true) : with_sign(f, negative, fp_infinity(f));
    if (fp_is_zero(f, a) || fp_is_infinite(f, b))
        return fp_is_zero(f, b) ? nan_result(f, true) : with_sign(f, negative, 0);
    if (fp_is_zero(f, b)) {
        f.hart->fflags |= FP_DIVIDE_BY_ZERO;
        return with_sign(f, negative, fp_infinity(f));
    }

    struct number x = normalise(unpack(f, a), 125);
    struct number y = normalise(unpack(f, b), 63);
    /* NOLINTNEXTLINE(clang-analyzer-core.DivideZero): bit 63 of the divisor is set */
    wide_t quotient = x.significand / y.significand;
    bool sticky = quotient * y.significand != x.significand;
    return round_and_pack(f, (struct number){negative, x.exponent - y.exponent, quotient | sticky});
}

uint64_t soft_sqrt(struct fpu f, uint64_t a)
{
    if (fp_is_nan(f, a))
        return nan_result(f, fp_is_signalling(f, a));
    if (fp_is_zero(f, a) || a == fp_infinity(f))
        return a;
    if (fp_is_negative(f, a))
        return nan_result(f, true);

    enum {
        ROOT_TOP = 56 /* leaves guard bits below a double's 53 */
    };
    struct number x = normalise(unpack(f, a), 2 * ROOT_TOP);
    if (x.exponent % 2 != 0)
        x = normalise(x, 2 * ROOT_TOP + 1);
    uint64_t root = 0;
    for (uint64_t bit = UINT64_C(1) << ROOT_TOP; bit != 0; bit >>= 1)
        if ((wide_t)(root | bit) * (root | bit) <= x.significand)
            root |= bit;
    bool sticky = (wide_t)root * root != x.significand;
    return round_and_pack(f, (struct number){false, x.exponent / 2, root | sticky});
}

uint64_t soft_convert(struct fpu to, struct fpu from, uint64_t a)
{
    if (fp_is_nan(from, a))
        return nan_result(to, fp_is_signalling(from, a));
    if (fp_is_infinite(from, a))
        return with_sign(to, fp_is_negative(from, a), fp_infinity(to));
    return round_and_pack(to, unpack(from, a));
}

uint64_t soft_from_integer(struct fpu f, bool negative, uint64_t magnitude)
{
    return round_and_pack(f, (struct number){negative, 0, magnitude});
}

uint64_t soft_to_integer(struct fpu f, uint64_t a, int64_t min, uint64_t max)
{
    struct number x = unpack(f, a);
    bool negative = x.negative && !fp_is_nan(f, a);
    struct rounded rounded = {0};
    wide_t magnitude;
    if (x.exponent < 0) {
        rounded = round_off(f, x, -x.exponent);
        magnitude = rounded.value;
    } else {
        /* Infinities and NaNs saturate as huge numbers do. */
        bool huge = x.exponent >= 64 || fp_magnitude(f, a) >= fp_infinity(f);
        magnitude = x.significand << (huge ? 64 : x.exponent);
    }
    if (magnitude > (negative ? -(uint64_t)min : max)) {
        f.hart->fflags |= FP_INVALID;
        return negative ? (uint64_t)min : max;
    }
    if (rounded.inexact)
        f.hart->fflags |= FP_INEXACT;
    return negative ? -(uint64_t)magnitude : (uint64_t)magnitude;
}

uint64_t soft_to_word_modular(struct fpu f, uint64_t a)
{
    soft_to_integer(f, a, INT32_MIN, INT32_MAX); /* for its flags */
    struct number x = unpack(f, a);
    if (x.exponent <= -64 || x.exponent >= 32) /* infinities and NaNs too */
        return 0;
    uint64_t low =
        (uint64_t)(x.exponent < 0 ? x.significand >> -x.exponent : x.significand << x.exponent);
    return x.negative ? -low : low;
}

uint64_t soft_round(struct fpu f, uint64_t a, enum fp_flag if_inexact)
{
    if (fp_is_nan(f, a))
        return nan_result(f, fp_is_signalling(f, a));
    struct number x = unpack(f, a);
    if (x.exponent >= 0)
        return a;
    struct rounded whole = round_off(f, x, -x.exponent);
    if (whole.inexact)
        f.hart->fflags |= if_inexact;
    return round_and_pack(f, (struct number){x.negative, 0, whole.value});
}

/* The estimates. The specification gives each as a table of 128 entries, which hold the function's
 * value at the middle of each entry's interval, rounded to nearest. They are computed here. */

enum {
    ESTIMATE_BITS = 7
};

/* The biased exponent that a finite, nonzero number has once it is normalised. */
static int normal_exponent(struct fpu f, uint64_t a)
{
    struct number x = unpack(f, a);
    return x.exponent + top_bit(x.significand) + fp_bias(f);
}

/* The leading one and the `count` bits after it. */
static uint64_t leading_bits(struct fpu f, uint64_t a, int count)
{
    return (uint64_t)normalise(unpack(f, a), 63).significand >> (63 - count);
}

/* `estimate` has its leading one at bit ESTIMATE_BITS. A subnormal result is truncated. */
static uint64_t pack_estimate(struct fpu f, bool negative, int biased, uint64_t estimate)
{
    uint64_t significand = estimate << (fp_fraction_bits(f) - ESTIMATE_BITS);
    return with_sign(f, negative,
                     biased < 1 ? significand >> (1 - biased)
                                : ((uint64_t)(biased - 1) << fp_fraction_bits(f)) + significand);
}

uint64_t soft_estimate_reciprocal(struct fpu f, uint64_t a)
{
    bool negative = fp_is_negative(f, a);
    if (fp_magnitude(f, a) >= fp_infinity(f) || fp_is_zero(f, a))
        return soft_divide(f, soft_from_integer(f, false, 1), a);
    int biased = 2 * fp_bias(f) - 1 - normal_exponent(f, a);
    if (biased > 2 * fp_bias(f))
        return overflow(f, negative);
    uint64_t middle = 2 * leading_bits(f, a, ESTIMATE_BITS) + 1; /* in units of 2^-8 */
    return pack_estimate(f, negative, biased, ((UINT64_C(1) << 17) / middle + 1) / 2);
}

uint64_t soft_estimate_root(struct fpu f, uint64_t a)
{
    if (a >= fp_infinity(f) || fp_is_zero(f, a))
        return soft_divide(f, soft_from_integer(f, false, 1), soft_sqrt(f, a));
    int exponent = normal_exponent(f, a);
    /* In units of 2^-7. The biases are odd, so an even exponent doubles the significand. */
    uint64_t middle = (2 * leading_bits(f, a, ESTIMATE_BITS - 1) + 1) << (exponent % 2 == 0);
    /* The estimate is 256 / sqrt(middle / 128), rounded: the largest n with n - 1/2 below that. */
    uint64_t estimate = 1 << ESTIMATE_BITS;
    for (uint64_t bit = estimate / 2; bit != 0; bit /= 2)
        if ((2 * (estimate | bit) - 1) * (2 * (estimate | bit) - 1) * middle <= UINT64_C(1) << 25)
            estimate |= bit;
    return pack_estimate(f, false, (3 * fp_bias(f) - 1 - exponent) / 2, estimate);
}

uint64_t soft_class(struct fpu f, uint64_t a)
{
    /* Bits 0 to 7 follow the number line, from minus infinity to plus infinity. */
    if (fp_is_nan(f, a))
        return fp_is_signalling(f, a) ? 1 << 8 : 1 << 9;
    bool normal = fp_magnitude(f, a) >> fp_fraction_bits(f);
    int steps_from_zero = !fp_is_zero(f, a) + normal + fp_is_infinite(f, a);
    return UINT64_C(1) << (fp_is_negative(f, a) ? 3 - steps_from_zero : 4 + steps_from_zero);
}
