/* Translates vector floating point, on singles and doubles.
 *
 * As in scalar code, MXCSR stands for fcsr. Inactive elements are replaced by numbers that raise no
 * flag. A chunk that meets a NaN, or an integer out of range, is left to the interpreter; by then
 * the host has raised no flag that the interpreter will not. */
#include <math.h>
#include <string.h>

#include "jit/x86/vector/vector.h"

static void packed(struct simd_insn *v, unsigned encoding, unsigned size, unsigned to, unsigned a,
                   unsigned b)
{
    simd_regs(v, encoding | (size == QWORD ? PREFIX_66 : 0), to, a, b);
}

static uint64_t bits_of(double value, unsigned size)
{
    float single = (float)value;
    uint64_t bits = 0;
    memcpy(&bits, size == QWORD ? (void *)&value : &single, size);
    return bits;
}

static void resume_if_any_sign(struct simd_insn *v, unsigned reg, unsigned size)
{
    simd_regs(v, size == QWORD ? X86_VTESTPD : X86_VTESTPS, reg, 0, reg);
    resume_if(v, IF_NOT_EQUAL);
}

static void resume_if_nan(struct simd_insn *v, unsigned a, unsigned b, unsigned size)
{
    packed(v, X86_VCMP, size, TEMP, a, b);
    x86_byte(v->t->code, CMP_UNORDERED_QUIET);
    resume_if_any_sign(v, TEMP, size);
}

/* Operands */

/* Returns a register that has the active elements of `from`, and zeros for the rest. */
static unsigned only_active(struct simd_insn *v, unsigned to, unsigned from, unsigned size)
{
    if (!v->masked)
        return from;
    find_active(v, size);
    simd_regs(v, X86_VAND, to, from, ACTIVE);
    return to;
}

static unsigned promote(struct simd_insn *v, unsigned to, unsigned from, unsigned size)
{
    if (size == v->lane)
        return from;
    packed(v, X86_VCVT_PRECISION, DWORD, to, 0, from);
    return to;
}

static void load_active(struct simd_insn *v, unsigned to, struct register_group group)
{
    load_bytes(v, to, chunk_at(v, group), v->lanes * size_of(group));
    only_active(v, to, to, size_of(group));
}

static void load_floats(struct simd_insn *v, unsigned to, struct register_group group)
{
    load_active(v, to, group);
    promote(v, to, to, size_of(group));
}

/* Loads vs2 into LEFT, and returns the register that has vs1 or the scalar. */
static unsigned load_operands(struct simd_insn *v)
{
    load_floats(v, LEFT, v->vs2);
    if (has_scalar(v))
        return promote(v, RIGHT, only_active(v, RIGHT, SCALAR, v->sew), v->sew);
    load_floats(v, RIGHT, v->vs1);
    return RIGHT;
}

static void emit_with_operands(struct simd_insn *v, void (*chunk)(struct simd_insn *v))
{
    if (has_scalar(v))
        load_scalar(v);
    for_each_chunk(v, chunk);
}

static void write_numbers(struct simd_insn *v)
{
    resume_if_nan(v, RESULT, RESULT, size_of(v->vd));
    write_elements(v, RESULT);
}

/* Arithmetic */

static void arithmetic_chunk(struct simd_insn *v)
{
    unsigned right = load_operands(v);
    unsigned a = has_trait(v, SWAPPED) ? right : LEFT, b = has_trait(v, SWAPPED) ? LEFT : right;
    if (v->masked && v->rule->operation == X86_VDIV) {
        splat(v, TEMP, bits_of(1, v->lane), v->lane);
        blend(v, b, TEMP, b, ACTIVE);
    }
    packed(v, v->rule->operation, v->lane, RESULT, a, b);
    write_numbers(v);
}

static void emit_arithmetic(struct simd_insn *v)
{
    emit_with_operands(v, arithmetic_chunk);
}

static void root_chunk(struct simd_insn *v)
{
    load_floats(v, LEFT, v->vs2);
    packed(v, X86_VSQRT, v->lane, RESULT, 0, LEFT);
    write_numbers(v);
}

static void emit_root(struct simd_insn *v)
{
    for_each_chunk(v, root_chunk);
}

/* The host's 231 forms add to their destination, and its 213 forms multiply it. */
static void fused_chunk(struct simd_insn *v)
{
    unsigned right = load_operands(v);
    load_floats(v, RESULT, v->vd);
    simd_regs(v, v->rule->operation | (v->lane == QWORD ? VEX_W : 0), RESULT, right, LEFT);
    write_numbers(v);
}

static void emit_fused(struct simd_insn *v)
{
    emit_with_operands(v, fused_chunk);
}

/* Of two zeros the host gives the second, so it is asked both ways round. */
static void min_or_max(struct simd_insn *v, unsigned to, unsigned a, unsigned b)
{
    unsigned encoding = v->rule->operation;
    resume_if_nan(v, a, b, v->lane);
    packed(v, encoding, v->lane, TEMP, a, b);
    packed(v, encoding, v->lane, to, b, a);
    simd_regs(v, encoding == X86_VMIN ? X86_VOR : X86_VAND, to, to, TEMP);
}

static void min_max_chunk(struct simd_insn *v)
{
    min_or_max(v, RESULT, LEFT, load_operands(v));
    write_elements(v, RESULT);
}

static void emit_min_max(struct simd_insn *v)
{
    emit_with_operands(v, min_max_chunk);
}

/* Flips the signs of vs2 that differ from those of vs1, that agree with them, or that vs1 has set.
 */
static void sign_chunk(struct simd_insn *v)
{
    unsigned change = load_operands(v);
    if (v->insn->op != OP_VFSGNJX) {
        simd_regs(v, X86_VXOR, RIGHT, change, LEFT);
        change = RIGHT;
    }
    splat(v, TEMP, bit(8 * v->lane - 1), v->lane);
    simd_regs(v, v->rule->operation, TEMP, change, TEMP);
    simd_regs(v, X86_VXOR, RESULT, LEFT, TEMP);
    write_elements(v, RESULT);
}

static void emit_sign(struct simd_insn *v)
{
    emit_with_operands(v, sign_chunk);
}

static void compare_chunk(struct simd_insn *v)
{
    unsigned right = load_operands(v);
    bool swapped = has_trait(v, SWAPPED);
    packed(v, X86_VCMP, v->lane, RESULT, swapped ? right : LEFT, swapped ? LEFT : right);
    x86_byte(v->t->code, v->rule->operation);
    write_mask(v, RESULT);
}

static void emit_compare(struct simd_insn *v)
{
    emit_with_operands(v, compare_chunk);
}

/* Reductions go an element at a time, as the order of a sum matters. */

static void reduce_chunk(struct simd_insn *v)
{
    uint8_t *skip = skip_if_inactive(v);
    load_bytes(v, LEFT, chunk_at(v, v->vs2), v->sew);
    promote(v, LEFT, LEFT, v->sew);
    if (v->rule->operation == X86_VADD)
        packed(v, X86_VADD, v->lane, SCALAR, SCALAR, LEFT);
    else
        min_or_max(v, SCALAR, SCALAR, LEFT);
    end_skip(v, skip);
}

static void emit_reduce(struct simd_insn *v)
{
    struct code *code = v->t->code;
    v->lanes = 1;
    load_bytes(v, SCALAR, register_at(v, v->vs1.first), v->lane);
    for_each_chunk(v, reduce_chunk);
    /* With no active element it may be a signalling NaN, for which a comparison would raise a flag.
     * Less its sign, a NaN has a greater bit pattern than infinity. */
    x86_vex(code, X86_VMOV_TO_INT, v->lane, SCALAR, 0, in_reg(RAX));
    x86_alu(code, ALU_ADD, v->lane, RAX, in_reg(RAX));
    x86_constant(code, RDX, 2 * bits_of(INFINITY, v->lane));
    x86_alu(code, ALU_CMP, v->lane, RAX, in_reg(RDX));
    slow_if(v->t, IF_ABOVE);
    store_bytes(v, register_at(v, v->vd.first), SCALAR, v->lane);
}

/* Conversions. The host's packed ones have only signed double words, so those of larger integers go
 * through RDX, an element at a time. */

static void precision_chunk(struct simd_insn *v)
{
    load_active(v, LEFT, v->vs2);
    packed(v, X86_VCVT_PRECISION, size_of(v->vs2), RESULT, 0, LEFT);
    write_numbers(v);
}

static void emit_precision(struct simd_insn *v)
{
    for_each_chunk(v, precision_chunk);
}

static unsigned scalar_prefix(unsigned size)
{
    return size == QWORD ? PREFIX_F2 : PREFIX_F3;
}

/* The bits of an integer that do not hold its sign. */
static unsigned magnitude_bits(const struct simd_insn *v, struct register_group integers)
{
    return integers.bits - has_trait(v, SIGNED);
}

static void from_integer_chunk(struct simd_insn *v)
{
    struct code *code = v->t->code;
    load_active(v, LEFT, v->vs2);
    if (magnitude_bits(v, v->vs2) < 32) {
        extend(v, LEFT, size_of(v->vs2), DWORD, has_trait(v, SIGNED));
        simd_regs(v, size_of(v->vd) == QWORD ? X86_VCVTDQ2PD : X86_VCVTDQ2PS, RESULT, 0, LEFT);
    } else {
        if (magnitude_bits(v, v->vs2) == 64)
            resume_if_any_sign(v, LEFT, QWORD);
        x86_vex(code, X86_VMOV_TO_INT, size_of(v->vs2), LEFT, 0, in_reg(RDX));
        x86_vex(code, scalar_prefix(size_of(v->vd)) | X86_VCVT_FROM_INT, QWORD, RESULT, LEFT,
                in_reg(RDX));
    }
    write_elements(v, RESULT);
}

static void emit_from_integer(struct simd_insn *v)
{
    if (magnitude_bits(v, v->vs2) >= 32)
        v->lanes = 1;
    for_each_chunk(v, from_integer_chunk);
}

/* Resumes unless each element of LEFT lies below 2^bits - 1 in magnitude, and so fits however it is
 * rounded. Positive numbers and NaNs sort as their bit patterns do. */
static void require_range(struct simd_insn *v, unsigned bits)
{
    unsigned size = size_of(v->vs2);
    splat(v, TEMP, bit(8 * size - 1), size);
    simd_regs(v, X86_VANDN, TEMP, TEMP, LEFT);
    splat(v, TEMP2, bits_of(ldexp(1, (int)bits) - 1, size) - 1, size);
    simd_regs(v, size == QWORD ? X86_VPCMPGTQ : X86_VPCMPGTD, TEMP, TEMP, TEMP2);
    if (!has_trait(v, SIGNED))
        simd_regs(v, X86_VOR, TEMP, TEMP, LEFT);
    resume_if_any_sign(v, TEMP, size);
}

static void to_integer_chunk(struct simd_insn *v)
{
    static const uint16_t to_dwords[2][2] = {{X86_VCVTPS2DQ, X86_VCVTTPS2DQ},
                                             {X86_VCVTPD2DQ, X86_VCVTTPD2DQ}};
    unsigned from = size_of(v->vs2), to = size_of(v->vd);
    bool truncates = has_trait(v, TRUNCATES);
    load_active(v, LEFT, v->vs2);
    require_range(v, min_u64(magnitude_bits(v, v->vd), to == QWORD ? 63 : 31));
    if (to == QWORD) {
        x86_vex(v->t->code, scalar_prefix(from) | (truncates ? X86_VCVT_TRUNCATE : X86_VCVT_TO_INT),
                QWORD, RDX, 0, in_reg(LEFT));
        x86_vex(v->t->code, X86_VMOV_FROM_INT, QWORD, RESULT, 0, in_reg(RDX));
    } else {
        simd_regs(v, to_dwords[from == QWORD][truncates], RESULT, 0, LEFT);
        narrow(v, RESULT, DWORD, to);
    }
    write_elements(v, RESULT);
}

static void emit_to_integer(struct simd_insn *v)
{
    if (size_of(v->vd) == QWORD)
        v->lanes = 1;
    for_each_chunk(v, to_integer_chunk);
}

const struct vector_rule vector_float_rules[OP_COUNT] = {
    [OP_VFADD] = {emit_arithmetic, X86_VADD, 0},
    [OP_VFWADD] = {emit_arithmetic, X86_VADD, 0},
    [OP_VFWADD_W] = {emit_arithmetic, X86_VADD, 0},
    [OP_VFSUB] = {emit_arithmetic, X86_VSUB, 0},
    [OP_VFRSUB] = {emit_arithmetic, X86_VSUB, SWAPPED},
    [OP_VFWSUB] = {emit_arithmetic, X86_VSUB, 0},
    [OP_VFWSUB_W] = {emit_arithmetic, X86_VSUB, 0},
    [OP_VFMUL] = {emit_arithmetic, X86_VMUL, 0},
    [OP_VFWMUL] = {emit_arithmetic, X86_VMUL, 0},
    [OP_VFDIV] = {emit_arithmetic, X86_VDIV, 0},
    [OP_VFRDIV] = {emit_arithmetic, X86_VDIV, SWAPPED},
    [OP_VFSQRT] = {emit_root, 0, 0},
    [OP_VFMIN] = {emit_min_max, X86_VMIN, 0},
    [OP_VFMAX] = {emit_min_max, X86_VMAX, 0},
    [OP_VFSGNJ] = {emit_sign, X86_VAND, 0},
    [OP_VFSGNJN] = {emit_sign, X86_VANDN, 0},
    [OP_VFSGNJX] = {emit_sign, X86_VAND, 0},

    /* The two instruction sets give the negated forms each other's names. */
    [OP_VFMACC] = {emit_fused, X86_VFMADD231P, 0},
    [OP_VFMSAC] = {emit_fused, X86_VFMSUB231P, 0},
    [OP_VFNMSAC] = {emit_fused, X86_VFNMADD231P, 0},
    [OP_VFNMACC] = {emit_fused, X86_VFNMSUB231P, 0},
    [OP_VFWMACC] = {emit_fused, X86_VFMADD231P, 0},
    [OP_VFWMSAC] = {emit_fused, X86_VFMSUB231P, 0},
    [OP_VFWNMSAC] = {emit_fused, X86_VFNMADD231P, 0},
    [OP_VFWNMACC] = {emit_fused, X86_VFNMSUB231P, 0},
    [OP_VFMADD] = {emit_fused, X86_VFMADD213P, 0},
    [OP_VFMSUB] = {emit_fused, X86_VFMSUB213P, 0},
    [OP_VFNMSUB] = {emit_fused, X86_VFNMADD213P, 0},
    [OP_VFNMADD] = {emit_fused, X86_VFNMSUB213P, 0},

    [OP_VMFEQ] = {emit_compare, CMP_EQUAL_QUIET, 0},
    [OP_VMFNE] = {emit_compare, CMP_EQUAL_QUIET, INVERTED},
    [OP_VMFLT] = {emit_compare, CMP_LESS_SIGNALLING, 0},
    [OP_VMFGT] = {emit_compare, CMP_LESS_SIGNALLING, SWAPPED},
    [OP_VMFLE] = {emit_compare, CMP_AT_MOST_SIGNALLING, 0},
    [OP_VMFGE] = {emit_compare, CMP_AT_MOST_SIGNALLING, SWAPPED},

    [OP_VFREDOSUM] = {emit_reduce, X86_VADD, 0},
    [OP_VFREDUSUM] = {emit_reduce, X86_VADD, 0},
    [OP_VFWREDOSUM] = {emit_reduce, X86_VADD, 0},
    [OP_VFWREDUSUM] = {emit_reduce, X86_VADD, 0},
    [OP_VFREDMIN] = {emit_reduce, X86_VMIN, 0},
    [OP_VFREDMAX] = {emit_reduce, X86_VMAX, 0},

    [OP_VFWCVT_F] = {emit_precision, 0, 0},
    [OP_VFNCVT_F] = {emit_precision, 0, 0},
    [OP_VFCVT_F_X] = {emit_from_integer, 0, SIGNED},
    [OP_VFWCVT_F_X] = {emit_from_integer, 0, SIGNED},
    [OP_VFNCVT_F_X] = {emit_from_integer, 0, SIGNED},
    [OP_VFCVT_F_XU] = {emit_from_integer, 0, 0},
    [OP_VFWCVT_F_XU] = {emit_from_integer, 0, 0},
    [OP_VFNCVT_F_XU] = {emit_from_integer, 0, 0},
    [OP_VFCVT_X] = {emit_to_integer, 0, SIGNED},
    [OP_VFWCVT_X] = {emit_to_integer, 0, SIGNED},
    [OP_VFNCVT_X] = {emit_to_integer, 0, SIGNED},
    [OP_VFCVT_XU] = {emit_to_integer, 0, 0},
    [OP_VFWCVT_XU] = {emit_to_integer, 0, 0},
    [OP_VFNCVT_XU] = {emit_to_integer, 0, 0},
    [OP_VFCVT_RTZ_X] = {emit_to_integer, 0, TRUNCATES | SIGNED},
    [OP_VFWCVT_RTZ_X] = {emit_to_integer, 0, TRUNCATES | SIGNED},
    [OP_VFNCVT_RTZ_X] = {emit_to_integer, 0, TRUNCATES | SIGNED},
    [OP_VFCVT_RTZ_XU] = {emit_to_integer, 0, TRUNCATES},
    [OP_VFWCVT_RTZ_XU] = {emit_to_integer, 0, TRUNCATES},
    [OP_VFNCVT_RTZ_XU] = {emit_to_integer, 0, TRUNCATES},
};
