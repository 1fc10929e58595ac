/* Floating point against MPFR: the bits and flags of every operation that rounds, in every mode.
 * FLOAT_CASES sets how many seeded operands each operation gets. */
#include "tests/support/unit.h"

#include <fenv.h>
#include <inttypes.h>
#include <mpfr.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "isa/execute.h"
#include "isa/softfloat.h"
#include "tests/support/awkward.h"

struct format {
    int exponent_bits, fraction_bits;
};

static const struct format half = {5, 10};
static const struct format single = {8, 23};
static const struct format twice = {11, 52};

struct outcome {
    uint64_t value;
    uint32_t flags;
};

static int bias(struct format f)
{
    return (1 << (f.exponent_bits - 1)) - 1;
}

static uint64_t sign_bit(struct format f)
{
    return UINT64_C(1) << (f.exponent_bits + f.fraction_bits);
}

static uint64_t hidden_bit(struct format f)
{
    return UINT64_C(1) << f.fraction_bits;
}

static uint64_t infinity(struct format f)
{
    return sign_bit(f) - hidden_bit(f);
}

static uint64_t boxed(struct format f, uint64_t bits)
{
    return bits | -2 * sign_bit(f);
}

/* Returns whether it is a signalling NaN, which MPFR does not have. */
static bool read_number(mpfr_t x, struct format f, uint64_t bits)
{
    uint64_t magnitude = bits & (sign_bit(f) - 1);
    uint64_t fraction = bits & (hidden_bit(f) - 1);
    int exponent = (int)(magnitude >> f.fraction_bits);
    if (magnitude > infinity(f))
        mpfr_set_nan(x);
    else if (magnitude == infinity(f))
        mpfr_set_inf(x, 1);
    else if (exponent == 0)
        mpfr_set_uj_2exp(x, fraction, 1 - bias(f) - f.fraction_bits, MPFR_RNDN);
    else
        mpfr_set_uj_2exp(x, hidden_bit(f) + fraction, exponent - bias(f) - f.fraction_bits,
                         MPFR_RNDN);
    mpfr_setsign(x, x, (bits & sign_bit(f)) != 0, MPFR_RNDN);
    return magnitude > infinity(f) && fraction < hidden_bit(f) / 2;
}

/* Rounds x to a multiple of 2^place, and returns whether that changed it. */
static bool round_at(mpfr_t result, const mpfr_t x, long place, enum rounding mode)
{
    static const mpfr_rnd_t modes[] = {MPFR_RNDN, MPFR_RNDZ, MPFR_RNDD, MPFR_RNDU};
    mpfr_mul_2si(result, x, -place, MPFR_RNDN);
    bool inexact = mode == ROUND_NEAREST_AWAY ? mpfr_round(result, result)
                                              : mpfr_rint(result, result, modes[mode]);
    mpfr_mul_2si(result, result, place, MPFR_RNDN);
    return inexact;
}

enum {
    PRECISION = 256 /* with a sticky bit this far down, a second rounding is as good as one */
};

static struct outcome round_to_format(const mpfr_t x, struct format f, enum rounding mode)
{
    uint64_t sign = mpfr_signbit(x) ? sign_bit(f) : 0;
    if (mpfr_nan_p(x))
        return (struct outcome){infinity(f) | hidden_bit(f) / 2, 0};
    if (!mpfr_regular_p(x))
        return (struct outcome){sign | (mpfr_inf_p(x) ? infinity(f) : 0), 0};

    MPFR_DECL_INIT(rounded, PRECISION);
    long lowest = 1 - bias(f);
    bool inexact = round_at(rounded, x, mpfr_get_exp(x) - 1 - f.fraction_bits, mode);
    long exponent = mpfr_get_exp(rounded) - 1;
    if (exponent > bias(f)) {
        bool finite = mode == ROUND_TO_ZERO || mode == (sign ? ROUND_UP : ROUND_DOWN);
        return (struct outcome){sign | (infinity(f) - finite), FP_OVERFLOW | FP_INEXACT};
    }
    uint32_t flags = inexact ? FP_INEXACT : 0;
    if (exponent < lowest) {
        exponent = lowest;
        inexact = round_at(rounded, x, lowest - f.fraction_bits, mode);
        flags = inexact ? FP_INEXACT | FP_UNDERFLOW : 0;
    }
    mpfr_abs(rounded, rounded, MPFR_RNDN);
    mpfr_mul_2si(rounded, rounded, f.fraction_bits - exponent, MPFR_RNDN);
    uint64_t above_lowest = (uint64_t)(exponent - lowest) * hidden_bit(f);
    return (struct outcome){sign | (above_lowest + mpfr_get_uj(rounded, MPFR_RNDN)), flags};
}

/* What an operation takes and gives, read from its mnemonic: "fcvt.wu.d" or "fadd.s". */
struct operation {
    enum opcode op;
    char name[9], to[3], from[3];
    unsigned operands;
};

static struct operation describe(enum opcode op)
{
    struct operation o = {.op = op};
    if (sscanf(opcode_info[op].mnemonic, "%8[a-z].%2[a-z].%2[a-z]", o.name, o.to, o.from) == 2)
        memcpy(o.from, o.to, sizeof o.from);
    const struct form_info *form = opcode_form(op);
    o.operands = 1U + (form->rs2 != FILE_NO) + (form->rs3 != FILE_NO);
    return o;
}

static bool is_integer(const char *type)
{
    return *type == 'w' || *type == 'l';
}

static struct format format_of(const char *type)
{
    return *type == 'h' ? half : *type == 's' ? single : twice;
}

static void read_integer(mpfr_t x, const char *type, uint64_t n)
{
    if (type[1] == 'u')
        mpfr_set_uj(x, *type == 'w' ? (uint32_t)n : n, MPFR_RNDN);
    else
        mpfr_set_sj(x, *type == 'w' ? (int32_t)n : (int64_t)n, MPFR_RNDN);
}

static struct outcome round_to_integer(const mpfr_t x, const char *type, enum rounding mode)
{
    MPFR_DECL_INIT(n, PRECISION);
    MPFR_DECL_INIT(min, PRECISION);
    MPFR_DECL_INIT(max, PRECISION);
    uint64_t lowest = type[1] == 'u' ? 0 : UINT64_C(1) << (*type == 'w' ? 31 : 63);
    read_integer(min, type, lowest);
    read_integer(max, type, lowest - 1);
    uint32_t flags = round_at(n, x, 0, mode) ? FP_INEXACT : 0;
    if (mpfr_nan_p(n) || mpfr_greater_p(n, max) || mpfr_less_p(n, min)) {
        mpfr_set(n, mpfr_less_p(n, min) ? min : max, MPFR_RNDN);
        flags = FP_INVALID;
    }
    uint64_t value =
        mpfr_sgn(n) < 0 ? (uint64_t)mpfr_get_sj(n, MPFR_RNDN) : mpfr_get_uj(n, MPFR_RNDN);
    return (struct outcome){*type == 'w' ? (uint64_t)(int32_t)value : value, flags};
}

static int compute(mpfr_t x, const char *name, mpfr_t a, mpfr_t b, mpfr_t c, mpfr_rnd_t mode)
{
    if (strcmp(name, "fadd") == 0)
        return mpfr_add(x, a, b, mode);
    if (strcmp(name, "fsub") == 0)
        return mpfr_sub(x, a, b, mode);
    if (strcmp(name, "fmul") == 0)
        return mpfr_mul(x, a, b, mode);
    if (strcmp(name, "fdiv") == 0)
        return mpfr_div(x, a, b, mode);
    if (strcmp(name, "fsqrt") == 0)
        return mpfr_sqrt(x, a, mode);
    if (strcmp(name, "fcvt") == 0)
        return mpfr_set(x, a, mode);
    if (name[1] == 'n')
        mpfr_neg(a, a, mode);
    bool adds = strcmp(name, "fmadd") == 0 || strcmp(name, "fnmsub") == 0;
    return adds ? mpfr_fma(x, a, b, c, mode) : mpfr_fms(x, a, b, c, mode);
}

static struct outcome expected(const struct operation *o, const uint64_t *in, enum rounding mode)
{
    MPFR_DECL_INIT(a, 64);
    MPFR_DECL_INIT(b, 64);
    MPFR_DECL_INIT(c, 64);
    MPFR_DECL_INIT(x, PRECISION);
    mpfr_ptr operand[3] = {a, b, c};
    bool invalid = false, had_nan = false;
    for (unsigned i = 0; i < o->operands; i++) {
        if (is_integer(o->from))
            read_integer(operand[i], o->from, in[i]);
        else
            invalid |= read_number(operand[i], format_of(o->from), in[i]);
        had_nan |= mpfr_nan_p(operand[i]);
    }
    if (is_integer(o->to))
        return round_to_integer(a, o->to, mode);
    if (strstr(o->name, "fround")) {
        bool inexact = round_at(x, a, 0, mode) && strcmp(o->name, "froundnx") == 0;
        struct outcome whole = round_to_format(x, format_of(o->to), mode);
        return (struct outcome){boxed(format_of(o->to), whole.value),
                                (inexact ? FP_INEXACT : 0) | (invalid ? FP_INVALID : 0)};
    }

    /* Rounding down gives a cancelled sum its minus sign; an inexact result is made odd. */
    mpfr_clear_flags();
    int error = compute(x, o->name, a, b, c, mode == ROUND_DOWN ? MPFR_RNDD : MPFR_RNDU);
    if (error != 0 && mpfr_min_prec(x) < PRECISION)
        (error < 0 ? mpfr_nextabove : mpfr_nextbelow)(x);
    uint32_t flags = mpfr_divby0_p() ? FP_DIVIDE_BY_ZERO : 0;
    invalid |= mpfr_nan_p(x) && !had_nan;
    if (o->operands == 3)
        invalid |= (mpfr_inf_p(a) && mpfr_zero_p(b)) || (mpfr_zero_p(a) && mpfr_inf_p(b));
    struct outcome result = round_to_format(x, format_of(o->to), mode);
    return (struct outcome){boxed(format_of(o->to), result.value),
                            result.flags | flags | (invalid ? FP_INVALID : 0)};
}

/* Runs it as translated code would: in the host mode that frm names, watching the host's flags. */
static struct outcome actual(const struct operation *o, const uint64_t *in, unsigned rm,
                             unsigned frm, uint32_t flags)
{
    static const int host_mode[] = {FE_TONEAREST, FE_TOWARDZERO, FE_DOWNWARD, FE_UPWARD,
                                    FE_TONEAREST};
    uint32_t fields = 4 << 7 | rm << 12 | 1 << 15 | 2 << 20 | 3U << 27;
    struct insn insn = insn_decode(opcode_info[o->op].match | (fields & ~opcode_info[o->op].mask));
    struct hart hart = {.frm = frm, .fflags = flags};
    const uint8_t source[] = {insn.rs1, insn.rs2, insn.rs3};
    for (unsigned i = 0; i < o->operands; i++)
        hart.reg[source[i]] = is_integer(o->from) ? in[i] : boxed(format_of(o->from), in[i]);

    fesetround(host_mode[frm]);
    if (fetestexcept(FE_ALL_EXCEPT))
        feclearexcept(FE_ALL_EXCEPT);
    enum trap trap = insn_execute(&insn, &hart, NULL);
    int raised = fetestexcept(FE_ALL_EXCEPT);
    fesetround(FE_TONEAREST);
    assert_int_equal(trap, TRAP_NONE);
    assert_int_equal(raised & ~(hart.fflags & FP_INEXACT ? FE_INEXACT : 0), 0);
    return (struct outcome){hart.reg[insn.rd], hart.fflags};
}

static void check(const struct operation *o, const uint64_t *in, enum rounding mode)
{
    struct outcome want = expected(o, in, mode);
    const struct {
        unsigned rm, frm;
        uint32_t flags;
    } ways[] = {
        {ROUND_DYNAMIC, mode, 0},
        {ROUND_DYNAMIC, mode, FP_INEXACT}, /* which lets the host's arithmetic in */
        {mode, (mode + 1 + in[0] % 4) % 5, FP_INEXACT},
    };
    for (size_t i = 0; i < COUNT_OF(ways); i++) {
        struct outcome got = actual(o, in, ways[i].rm, ways[i].frm, ways[i].flags);
        if (got.value != want.value || got.flags != (want.flags | ways[i].flags))
            fail_msg("%s %" PRIx64 " %" PRIx64 " %" PRIx64 " in mode %d, way %zu: got %" PRIx64
                     " flags %x, wanted %" PRIx64 " flags %x",
                     opcode_info[o->op].mnemonic, in[0], in[1], in[2], mode, i, got.value,
                     got.flags, want.value, want.flags);
    }
}

static void check_every_mode(const struct operation *o, const uint64_t *in)
{
    for (enum rounding mode = ROUND_NEAREST_EVEN; mode <= ROUND_NEAREST_AWAY; mode++)
        check(o, in, mode);
}

/* fcvtmod.w.d has only one mode, and is checked against qemu-user. */
static bool rounds(enum opcode op)
{
    return opcode_form(op)->immediate == IMM_ROUNDING && op != OP_FCVTMOD_W_D;
}

enum {
    EDGES = 20
};

static uint64_t edge(struct format f, unsigned index)
{
    uint64_t one = (uint64_t)bias(f) * hidden_bit(f);
    const uint64_t magnitude[EDGES / 2] = {
        0,   1,       hidden_bit(f) - 1, hidden_bit(f), one - 1,
        one, one + 1, infinity(f) - 1,   infinity(f),   infinity(f) + 1,
    };
    bool quiet = index == EDGES - 1;
    return magnitude[index / 2] | (index % 2 ? sign_bit(f) : 0) | (quiet ? hidden_bit(f) / 2 : 0);
}

TEST(every_combination_of_edge_values)
{
    for (enum opcode op = 0; op < OP_COUNT; op++) {
        if (!rounds(op))
            continue;
        struct operation o = describe(op);
        struct format f = format_of(o.from);
        unsigned combinations = o.operands == 3 ? EDGES * EDGES * EDGES : EDGES * EDGES;
        for (unsigned i = 0; i < combinations; i++) {
            uint64_t in[] = {edge(f, i % EDGES), edge(f, i / EDGES % EDGES),
                             edge(f, i / EDGES / EDGES)};
            check_every_mode(&o, in);
        }
    }
}

/* Replaces the last operand with one that nearly cancels the rest. */
static void make_cancel(const struct operation *o, uint64_t *in, struct random *random)
{
    struct format f = format_of(o->from);
    uint64_t rest = in[0];
    if (o->operands == 3) {
        struct operation product = describe(*o->from == 'h'   ? OP_FMUL_H
                                            : *o->from == 's' ? OP_FMUL_S
                                                              : OP_FMUL_D);
        rest = expected(&product, in, ROUND_NEAREST_EVEN).value;
    }
    rest += random_below(random, 3) - 1;
    in[o->operands - 1] = (rest & (sign_bit(f) - 1)) | (in[o->operands - 1] & sign_bit(f));
}

TEST(seeded_operands)
{
    const char *setting = getenv("FLOAT_CASES");
    unsigned long cases = setting ? strtoul(setting, NULL, 10) : 3000;
    struct random random = random_stream(1, "float");
    for (enum opcode op = 0; op < OP_COUNT; op++) {
        if (!rounds(op))
            continue;
        struct operation o = describe(op);
        for (unsigned long n = 0; n < cases; n++) {
            uint64_t in[3];
            for (unsigned i = 0; i < 3; i++)
                in[i] = is_integer(o.from) ? awkward_integer(&random)
                        : *o.from == 'h'   ? awkward_half(&random)
                        : *o.from == 's'   ? awkward_single(&random)
                                           : awkward_double(&random);
            if (o.operands > 1 && n % 4 == 0)
                make_cancel(&o, in, &random);
            check_every_mode(&o, in);
        }
    }
}

/* (1 - 2^-26) * 2^-126 rounds to 2^-126 at full precision, so it is not tiny; (1 - 2^-24) * 2^-126
 * is exact at full precision, so it is tiny, although its subnormal rounding gives the same. */
TEST(tininess_is_detected_after_rounding)
{
    struct operation narrow = describe(OP_FCVT_S_D);
    struct outcome got = actual(&narrow, (uint64_t[3]){0x380ffffff8000000}, 0, 0, 0);
    assert_int_equal(got.value, boxed(single, 0x00800000));
    assert_int_equal(got.flags, FP_INEXACT);
    got = actual(&narrow, (uint64_t[3]){0x380fffffe0000000}, 0, 0, 0);
    assert_int_equal(got.value, boxed(single, 0x00800000));
    assert_int_equal(got.flags, FP_INEXACT | FP_UNDERFLOW);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_combination_of_edge_values),
        cmocka_unit_test(seeded_operands),
        cmocka_unit_test(tininess_is_detected_after_rounding),
    };
    int failures = cmocka_run_group_tests(tests, NULL, NULL);
    mpfr_free_cache();
    return failures;
}
