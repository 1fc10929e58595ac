/* Translates integer and fixed-point vector arithmetic. */
#include "jit/x86/vector/vector.h"

/* Operations on lanes. A shift has one count for all, in the low quadword, unless it is BY_LANE. */
enum operation {
    ADD,
    SUB,
    AND,
    AND_NOT, /* the first operand is the complemented one */
    OR,
    XOR,
    EQUAL,
    GREATER,
    ABOVE,
    MIN,
    MAX,
    MIN_UNSIGNED,
    MAX_UNSIGNED,
    MULTIPLY,
    SLL,
    SRL,
    SRA,
    SLL_BY_LANE,
    SRL_BY_LANE,
    SRA_BY_LANE,
    OPERATIONS,
    BY_LANE = SLL_BY_LANE - SLL,
};

/* By the size of a lane. Where a quadword's is missing, apply() builds it from others. */
static const uint32_t host_encoding[OPERATIONS][4] = {
    [ADD] = {X86_VPADDB, X86_VPADDW, X86_VPADDD, X86_VPADDQ},
    [SUB] = {X86_VPSUBB, X86_VPSUBW, X86_VPSUBD, X86_VPSUBQ},
    [AND] = {X86_VPAND, X86_VPAND, X86_VPAND, X86_VPAND},
    [AND_NOT] = {X86_VPANDN, X86_VPANDN, X86_VPANDN, X86_VPANDN},
    [OR] = {X86_VPOR, X86_VPOR, X86_VPOR, X86_VPOR},
    [XOR] = {X86_VPXOR, X86_VPXOR, X86_VPXOR, X86_VPXOR},
    [EQUAL] = {X86_VPCMPEQB, X86_VPCMPEQW, X86_VPCMPEQD, X86_VPCMPEQQ},
    [GREATER] = {X86_VPCMPGTB, X86_VPCMPGTW, X86_VPCMPGTD, X86_VPCMPGTQ},
    [MIN] = {X86_VPMINSB, X86_VPMINSW, X86_VPMINSD},
    [MAX] = {X86_VPMAXSB, X86_VPMAXSW, X86_VPMAXSD},
    [MIN_UNSIGNED] = {X86_VPMINUB, X86_VPMINUW, X86_VPMINUD},
    [MAX_UNSIGNED] = {X86_VPMAXUB, X86_VPMAXUW, X86_VPMAXUD},
    [MULTIPLY] = {0, X86_VPMULLW, X86_VPMULLD},
    [SLL] = {0, X86_VPSLLW, X86_VPSLLD, X86_VPSLLQ},
    [SRL] = {0, X86_VPSRLW, X86_VPSRLD, X86_VPSRLQ},
    [SRA] = {0, X86_VPSRAW, X86_VPSRAD},
    [SLL_BY_LANE] = {0, 0, X86_VPSLLV, X86_VPSLLV | VEX_W},
    [SRL_BY_LANE] = {0, 0, X86_VPSRLV, X86_VPSRLV | VEX_W},
    [SRA_BY_LANE] = {0, 0, X86_VPSRAVD},
};

static void apply(struct simd_insn *v, enum operation op, unsigned to, unsigned a, unsigned b);

static void shift_quadwords(struct simd_insn *v, unsigned encoding, unsigned to, unsigned from)
{
    simd_regs(v, encoding % DIGIT(1), encoding / DIGIT(1), to, from);
    x86_byte(v->t->code, 32);
}

/* With a = 2^32 ah + al, the product is al bl + 2^32 (ah bl + al bh), modulo 2^64. */
static void multiply_quadwords(struct simd_insn *v, unsigned to, unsigned a, unsigned b)
{
    bool is_signed = has_trait(v, SIGNED_VS2);
    if (v->sew < QWORD && is_signed == has_trait(v, SIGNED_VS1)) {
        simd_regs(v, is_signed ? X86_VPMULDQ : X86_VPMULUDQ, to, a, b);
        return;
    }
    shift_quadwords(v, X86_VPSRLQ_IMM, TEMP, a);
    simd_regs(v, X86_VPMULUDQ, TEMP, TEMP, b);
    shift_quadwords(v, X86_VPSRLQ_IMM, TEMP2, b);
    simd_regs(v, X86_VPMULUDQ, TEMP2, TEMP2, a);
    apply(v, ADD, TEMP, TEMP, TEMP2);
    shift_quadwords(v, X86_VPSLLQ_IMM, TEMP, TEMP);
    simd_regs(v, X86_VPMULUDQ, to, a, b);
    apply(v, ADD, to, to, TEMP);
}

/* to = a op b. It may use TEMP and TEMP2, so only an operation that the host has can read them. */
static void apply(struct simd_insn *v, enum operation op, unsigned to, unsigned a, unsigned b)
{
    unsigned encoding = host_encoding[op][log2_u64(v->lane)];
    if (encoding) {
        simd_regs(v, encoding, to, a, b);
    } else if (op == MULTIPLY) {
        multiply_quadwords(v, to, a, b);
    } else if (op == ABOVE) { /* flipping the sign bits turns one order into the other */
        splat(v, TEMP2, bit(8 * v->lane - 1), v->lane);
        apply(v, XOR, TEMP, a, TEMP2);
        apply(v, XOR, TEMP2, b, TEMP2);
        apply(v, GREATER, to, TEMP, TEMP2);
    } else if (op == SRA || op == SRA_BY_LANE) { /* a negative number's complement is positive */
        splat(v, TEMP, 0, v->lane);
        apply(v, GREATER, TEMP, TEMP, a);
        apply(v, XOR, TEMP2, a, TEMP);
        apply(v, op - SRA + SRL, TEMP2, TEMP2, b);
        apply(v, XOR, to, TEMP2, TEMP);
    } else {
        bool least = op == MIN || op == MIN_UNSIGNED;
        apply(v, op == MIN || op == MAX ? GREATER : ABOVE, TEMP, a, b);
        blend(v, to, least ? a : b, least ? b : a, TEMP);
    }
}

static void widen_lanes_for(struct simd_insn *v, enum operation op)
{
    unsigned least = op >= SLL_BY_LANE ? DWORD : op >= MULTIPLY ? WORD : BYTE;
    use_lanes_of(v, max_u64(has_trait(v, DOUBLED) ? 2 * v->sew : v->lane, least));
}

/* Operands and results */

static void load_scalar_lanes(struct simd_insn *v)
{
    if (!has_scalar(v))
        return;
    load_scalar(v);
    extend(v, SCALAR, v->sew, v->lane, has_trait(v, SIGNED_VS1));
}

/* Loads a group into LEFT, and returns the register that has vs1 or the scalar. */
static unsigned load_operands(struct simd_insn *v, struct register_group left)
{
    load_lanes(v, LEFT, left, has_trait(v, SIGNED_VS2));
    if (has_scalar(v))
        return SCALAR;
    load_lanes(v, RIGHT, v->vs1, has_trait(v, SIGNED_VS1));
    return RIGHT;
}

/* Saturates RESULT to the range of vd's elements, and sets vxsat if an active one changes. */
static void clip(struct simd_insn *v)
{
    bool is_signed = has_trait(v, SIGNED_VS2);
    uint64_t range = bit(v->vd.bits - is_signed);
    simd_copy(v, LEFT, RESULT);
    if (is_signed || v->rule->operation == SUB) {
        splat(v, RIGHT, is_signed ? -range : 0, v->lane);
        apply(v, MAX, RESULT, RESULT, RIGHT);
    }
    splat(v, RIGHT, range - 1, v->lane);
    apply(v, is_signed ? MIN : MIN_UNSIGNED, RESULT, RESULT, RIGHT);
    apply(v, XOR, LEFT, LEFT, RESULT);
    if (v->masked)
        find_active(v, v->lane);
    simd_regs(v, X86_VPTEST, LEFT, 0, v->masked ? ACTIVE : LEFT);
    x86_unary(v->t->code, X86_SET + IF_NOT_EQUAL, DWORD, in_reg(RDX));
    x86_binary(v->t->code, X86_OR8, BYTE, RDX, CONTEXT(hart.vector.vcsr));
}

static void write_result(struct simd_insn *v)
{
    if (has_trait(v, CLIPPED))
        clip(v);
    narrow(v, RESULT, v->lane, size_of(v->vd));
    write_elements(v, RESULT);
}

/* Element-wise arithmetic */

static void binary_chunk(struct simd_insn *v)
{
    unsigned right = load_operands(v, v->vs2);
    bool swapped = has_trait(v, SWAPPED);
    apply(v, v->rule->operation, RESULT, swapped ? right : LEFT, swapped ? LEFT : right);
    if (vector_shape(v->insn) == SHAPE_COMPARE)
        write_mask(v, RESULT);
    else
        write_result(v);
}

static void emit_in_lanes(struct simd_insn *v, void (*chunk)(struct simd_insn *v))
{
    widen_lanes_for(v, v->rule->operation);
    load_scalar_lanes(v);
    for_each_chunk(v, chunk);
}

static void emit_binary(struct simd_insn *v)
{
    emit_in_lanes(v, binary_chunk);
}

static void multiply_add_chunk(struct simd_insn *v)
{
    bool multiplies_vd = has_trait(v, MULTIPLIES_VD);
    apply(v, MULTIPLY, RESULT, LEFT, load_operands(v, multiplies_vd ? v->vd : v->vs2));
    load_lanes(v, LEFT, multiplies_vd ? v->vs2 : v->vd, false);
    apply(v, has_trait(v, NEGATED) ? SUB : ADD, RESULT, LEFT, RESULT);
    write_result(v);
}

static void emit_multiply_add(struct simd_insn *v)
{
    emit_in_lanes(v, multiply_add_chunk);
}

static void extend_chunk(struct simd_insn *v)
{
    load_lanes(v, RESULT, v->vs2, has_trait(v, SIGNED_VS2));
    write_result(v);
}

static void emit_extend(struct simd_insn *v)
{
    for_each_chunk(v, extend_chunk);
}

/* Shifts */

/* Of the four values of vxrm, 0 adds the highest bit that was shifted out, and 2 truncates. */
static void require_simple_rounding(struct simd_insn *v)
{
    x86_test_byte(v->t->code, CONTEXT(hart.vector.vcsr), 1 << VXRM_SHIFT);
    slow_if(v->t, IF_NOT_EQUAL);
}

/* RESULT = LEFT shifted by `count`, with rounding if the rule has that. */
static void shift(struct simd_insn *v, enum operation op, unsigned count)
{
    struct code *code = v->t->code;
    apply(v, op, RESULT, LEFT, count);
    if (!has_trait(v, ROUNDED))
        return;
    apply(v, ADD, LEFT, LEFT, LEFT);
    apply(v, op < SLL_BY_LANE ? SRL : SRL_BY_LANE, LEFT, LEFT, count);
    x86_constant(code, RDX, 0);
    x86_test_byte(code, CONTEXT(hart.vector.vcsr), 2 << VXRM_SHIFT);
    x86_unary(code, X86_SET + IF_EQUAL, DWORD, in_reg(RDX));
    x86_vex(code, X86_VMOV_FROM_INT, DWORD, TEMP, 0, in_reg(RDX));
    broadcast(v, TEMP, in_reg(TEMP), v->lane);
    apply(v, AND, LEFT, LEFT, TEMP);
    apply(v, ADD, RESULT, RESULT, LEFT);
}

static enum operation shift_for(const struct simd_insn *v, enum operation op)
{
    return has_scalar(v) ? op : op + BY_LANE;
}

static unsigned count_mask(const struct simd_insn *v)
{
    return max_u64(v->vd.bits, v->vs2.bits) - 1;
}

static void set_count(struct simd_insn *v, unsigned reg, unsigned count)
{
    x86_constant(v->t->code, RDX, count);
    x86_vex(v->t->code, X86_VMOV_FROM_INT, DWORD, reg, 0, in_reg(RDX));
}

/* SCALAR becomes the count, or else the mask that makes counts of vs1's elements. */
static void emit_with_counts(struct simd_insn *v, void (*chunk)(struct simd_insn *v))
{
    struct code *code = v->t->code;
    widen_lanes_for(v, shift_for(v, SLL));
    if (has_trait(v, ROUNDED))
        require_simple_rounding(v);
    if (!has_scalar(v)) {
        splat(v, SCALAR, count_mask(v), v->lane);
    } else if (insn_variant(v->insn) == IVI) {
        set_count(v, SCALAR, vector_immediate(v->insn) & count_mask(v));
    } else {
        x86_move(code, DWORD, RDX, operand_for(v->t, v->insn->rs1));
        x86_alu_imm(code, ALU_AND, DWORD, in_reg(RDX), (int)count_mask(v));
        x86_vex(code, X86_VMOV_FROM_INT, DWORD, SCALAR, 0, in_reg(RDX));
    }
    for_each_chunk(v, chunk);
}

static unsigned load_counts(struct simd_insn *v)
{
    unsigned count = load_operands(v, v->vs2);
    if (count == RIGHT)
        apply(v, AND, RIGHT, RIGHT, SCALAR);
    return count;
}

static void shift_chunk(struct simd_insn *v)
{
    shift(v, shift_for(v, v->rule->operation), load_counts(v));
    write_result(v);
}

/* A shift by zero is how compilers truncate or clip. */
static void emit_shift(struct simd_insn *v)
{
    if (insn_variant(v->insn) == IVI && vector_immediate(v->insn) == 0)
        emit_extend(v);
    else
        emit_with_counts(v, shift_chunk);
}

/* One way by n, and the other by SEW - n. The host shifts by a whole lane to zero. */
static void rotate_chunk(struct simd_insn *v)
{
    unsigned count = load_counts(v);
    apply(v, shift_for(v, v->rule->operation), RESULT, LEFT, count);
    if (has_scalar(v))
        set_count(v, TEMP, v->vd.bits);
    else
        splat(v, TEMP, v->vd.bits, v->lane);
    apply(v, SUB, TEMP, TEMP, count);
    apply(v, shift_for(v, v->rule->operation == SLL ? SRL : SLL), LEFT, LEFT, TEMP);
    apply(v, OR, RESULT, RESULT, LEFT);
    write_result(v);
}

static void emit_rotate(struct simd_insn *v)
{
    emit_with_counts(v, rotate_chunk);
}

/* An exact result in doubled lanes, of which an average drops one bit, a fractional product
 * SEW - 1, and a high product SEW. */
static void scaled_chunk(struct simd_insn *v)
{
    bool multiplies = v->rule->operation == MULTIPLY;
    apply(v, v->rule->operation, LEFT, LEFT, load_operands(v, v->vs2));
    set_count(v, RIGHT, multiplies ? v->vd.bits - has_trait(v, ROUNDED) : 1);
    shift(v, has_trait(v, CLIPPED) ? SRA : SRL, RIGHT);
    write_result(v);
}

static void emit_scaled(struct simd_insn *v)
{
    require_simple_rounding(v);
    emit_in_lanes(v, scaled_chunk);
}

/* What the host can do only in its integer registers, one element at a time */

/* The host leaves a quotient in RAX, and a remainder or the high half of a product in RDX. */
static void element_chunk(struct simd_insn *v)
{
    struct code *code = v->t->code;
    struct operand right = CONTEXT(vectors.carried);
    enum opcode op = v->insn->op;
    store_bytes(v, right, load_operands(v, v->vs2), QWORD);
    x86_vex(code, X86_VMOV_TO_INT, QWORD, LEFT, 0, in_reg(RAX));
    if (opcode_info[op].unit == CLASS_INT_DIV) {
        x86_move(code, QWORD, RDX, right); /* the host could trap on a divisor of 0 or -1 */
        x86_alu_imm(code, ALU_ADD, QWORD, in_reg(RDX), 1);
        x86_alu_imm(code, ALU_CMP, QWORD, in_reg(RDX), 1);
        resume_if(v, IF_NOT_ABOVE);
        if (has_trait(v, SIGNED))
            x86_bare(code, X86_SIGN_TO_RDX, QWORD);
        else
            x86_constant(code, RDX, 0);
        x86_unary(code, has_trait(v, SIGNED) ? X86_IDIV : X86_DIV, QWORD, right);
    } else {
        x86_unary(code, has_trait(v, SIGNED) ? X86_IMUL_WIDE : X86_MUL_WIDE, QWORD, right);
    }
    x86_vex(code, X86_VMOV_FROM_INT, QWORD, RESULT, 0,
            in_reg(op == OP_VDIV || op == OP_VDIVU ? RAX : RDX));
    write_elements(v, RESULT);
}

static void emit_by_element(struct simd_insn *v)
{
    v->lane = QWORD;
    v->lanes = 1;
    load_scalar_lanes(v);
    for_each_chunk(v, element_chunk);
}

static void emit_multiply_high(struct simd_insn *v)
{
    if (v->sew == QWORD) {
        emit_by_element(v);
        return;
    }
    use_lanes_of(v, 2 * v->sew);
    emit_in_lanes(v, scaled_chunk);
}

/* Reductions */

/* Folds the chunk in halves down to one lane. Inactive elements are replaced by RIGHT. */
static void reduce_chunk(struct simd_insn *v)
{
    enum operation op = v->rule->operation;
    load_lanes(v, LEFT, v->vs2, has_trait(v, SIGNED_VS2));
    if (v->masked) {
        find_active(v, v->lane);
        blend(v, LEFT, RIGHT, LEFT, ACTIVE);
    }
    for (unsigned half = v->lanes * v->lane / 2; half >= v->lane; half /= 2) {
        if (half == XMM_BYTES)
            simd_regs(v, X86_VEXTRACTI128, LEFT, 0, RESULT);
        else
            simd_regs(v, X86_VPALIGNR, RESULT, LEFT, LEFT);
        x86_byte(v->t->code, half == XMM_BYTES ? 1 : half);
        apply(v, op, LEFT, LEFT, RESULT);
    }
    apply(v, op, SCALAR, SCALAR, LEFT);
}

/* Zero leaves a sum or an exclusive or unchanged, and the initial value does so for the others. */
static void emit_reduce(struct simd_insn *v)
{
    broadcast(v, SCALAR, register_at(v, v->vs1.first), v->lane);
    if (v->masked && (v->rule->operation == ADD || v->rule->operation == XOR))
        splat(v, RIGHT, 0, v->lane);
    else if (v->masked)
        simd_copy(v, RIGHT, SCALAR);
    for_each_chunk(v, reduce_chunk);
    store_bytes(v, register_at(v, v->vd.first), SCALAR, v->lane);
}

/* Indices */

static void index_chunk(struct simd_insn *v)
{
    load_first(v, RDX);
    x86_vex(v->t->code, X86_VMOV_FROM_INT, DWORD, RESULT, 0, in_reg(RDX));
    broadcast(v, RESULT, in_reg(RESULT), v->lane);
    simd(v, host_encoding[ADD][log2_u64(v->lane)], RESULT, RESULT,
         table_row(CONTEXT(vectors.lane_number), log2_u64(v->lane)));
    write_result(v);
}

static void emit_index(struct simd_insn *v)
{
    for_each_chunk(v, index_chunk);
}

const struct vector_rule vector_integer_rules[OP_COUNT] = {
    [OP_VADD] = {emit_binary, ADD, 0},
    [OP_VSUB] = {emit_binary, SUB, 0},
    [OP_VRSUB] = {emit_binary, SUB, SWAPPED},
    [OP_VAND] = {emit_binary, AND, 0},
    [OP_VANDN] = {emit_binary, AND_NOT, SWAPPED},
    [OP_VOR] = {emit_binary, OR, 0},
    [OP_VXOR] = {emit_binary, XOR, 0},
    [OP_VMIN] = {emit_binary, MIN, 0},
    [OP_VMAX] = {emit_binary, MAX, 0},
    [OP_VMINU] = {emit_binary, MIN_UNSIGNED, 0},
    [OP_VMAXU] = {emit_binary, MAX_UNSIGNED, 0},
    [OP_VWADD] = {emit_binary, ADD, SIGNED},
    [OP_VWADDU] = {emit_binary, ADD, 0},
    [OP_VWADD_W] = {emit_binary, ADD, SIGNED},
    [OP_VWADDU_W] = {emit_binary, ADD, 0},
    [OP_VWSUB] = {emit_binary, SUB, SIGNED},
    [OP_VWSUBU] = {emit_binary, SUB, 0},
    [OP_VWSUB_W] = {emit_binary, SUB, SIGNED},
    [OP_VWSUBU_W] = {emit_binary, SUB, 0},
    [OP_VZEXT_2] = {emit_extend, 0, 0},
    [OP_VZEXT_4] = {emit_extend, 0, 0},
    [OP_VZEXT_8] = {emit_extend, 0, 0},
    [OP_VSEXT_2] = {emit_extend, 0, SIGNED},
    [OP_VSEXT_4] = {emit_extend, 0, SIGNED},
    [OP_VSEXT_8] = {emit_extend, 0, SIGNED},
    [OP_VID] = {emit_index, 0, 0},

    [OP_VMSEQ] = {emit_binary, EQUAL, 0},
    [OP_VMSNE] = {emit_binary, EQUAL, INVERTED},
    [OP_VMSGT] = {emit_binary, GREATER, 0},
    [OP_VMSLE] = {emit_binary, GREATER, INVERTED},
    [OP_VMSLT] = {emit_binary, GREATER, SWAPPED},
    [OP_VMSGTU] = {emit_binary, ABOVE, 0},
    [OP_VMSLEU] = {emit_binary, ABOVE, INVERTED},
    [OP_VMSLTU] = {emit_binary, ABOVE, SWAPPED},

    [OP_VSLL] = {emit_shift, SLL, 0},
    [OP_VWSLL] = {emit_shift, SLL, 0},
    [OP_VSRL] = {emit_shift, SRL, 0},
    [OP_VNSRL] = {emit_shift, SRL, 0},
    [OP_VSRA] = {emit_shift, SRA, SIGNED_VS2},
    [OP_VNSRA] = {emit_shift, SRA, SIGNED_VS2},
    [OP_VROL] = {emit_rotate, SLL, 0},
    [OP_VROR] = {emit_rotate, SRL, 0},
    [OP_VROR_I] = {emit_rotate, SRL, 0},

    [OP_VMUL] = {emit_binary, MULTIPLY, 0},
    [OP_VWMUL] = {emit_binary, MULTIPLY, SIGNED},
    [OP_VWMULU] = {emit_binary, MULTIPLY, 0},
    [OP_VWMULSU] = {emit_binary, MULTIPLY, SIGNED_VS2},
    [OP_VMULH] = {emit_multiply_high, MULTIPLY, SIGNED},
    [OP_VMULHU] = {emit_multiply_high, MULTIPLY, 0},
    [OP_VMACC] = {emit_multiply_add, MULTIPLY, 0},
    [OP_VNMSAC] = {emit_multiply_add, MULTIPLY, NEGATED},
    [OP_VMADD] = {emit_multiply_add, MULTIPLY, MULTIPLIES_VD},
    [OP_VNMSUB] = {emit_multiply_add, MULTIPLY, MULTIPLIES_VD | NEGATED},
    [OP_VWMACC] = {emit_multiply_add, MULTIPLY, SIGNED},
    [OP_VWMACCU] = {emit_multiply_add, MULTIPLY, 0},
    [OP_VWMACCSU] = {emit_multiply_add, MULTIPLY, SIGNED_VS1},
    [OP_VWMACCUS] = {emit_multiply_add, MULTIPLY, SIGNED_VS2},
    [OP_VDIV] = {emit_by_element, 0, SIGNED},
    [OP_VDIVU] = {emit_by_element, 0, 0},
    [OP_VREM] = {emit_by_element, 0, SIGNED},
    [OP_VREMU] = {emit_by_element, 0, 0},

    [OP_VSADD] = {emit_binary, ADD, DOUBLED | CLIPPED | SIGNED},
    [OP_VSADDU] = {emit_binary, ADD, DOUBLED | CLIPPED},
    [OP_VSSUB] = {emit_binary, SUB, DOUBLED | CLIPPED | SIGNED},
    [OP_VSSUBU] = {emit_binary, SUB, DOUBLED | CLIPPED},
    [OP_VAADD] = {emit_scaled, ADD, DOUBLED | ROUNDED | SIGNED},
    [OP_VAADDU] = {emit_scaled, ADD, DOUBLED | ROUNDED},
    [OP_VSMUL] = {emit_scaled, MULTIPLY, DOUBLED | ROUNDED | CLIPPED | SIGNED},
    [OP_VSSRL] = {emit_shift, SRL, ROUNDED},
    [OP_VSSRA] = {emit_shift, SRA, ROUNDED | SIGNED_VS2},
    [OP_VNCLIPU] = {emit_shift, SRL, ROUNDED | CLIPPED},
    [OP_VNCLIP] = {emit_shift, SRA, ROUNDED | CLIPPED | SIGNED_VS2},

    [OP_VREDSUM] = {emit_reduce, ADD, 0},
    [OP_VWREDSUM] = {emit_reduce, ADD, SIGNED},
    [OP_VWREDSUMU] = {emit_reduce, ADD, 0},
    [OP_VREDAND] = {emit_reduce, AND, 0},
    [OP_VREDOR] = {emit_reduce, OR, 0},
    [OP_VREDXOR] = {emit_reduce, XOR, 0},
    [OP_VREDMIN] = {emit_reduce, MIN, 0},
    [OP_VREDMAX] = {emit_reduce, MAX, 0},
    [OP_VREDMINU] = {emit_reduce, MIN_UNSIGNED, 0},
    [OP_VREDMAXU] = {emit_reduce, MAX_UNSIGNED, 0},
};
