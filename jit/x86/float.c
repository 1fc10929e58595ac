/* Translates floating point, and the CSRs that go with it.
 *
 * The host rounds and raises flags as RISC-V does, so MXCSR stands for fcsr. A scalar operation
 * copies the upper bits of its first source, which keeps a single boxed. The host differs in its
 * NaNs, in conversions that overflow, and in having no rounding mode in the instruction. */
#include <float.h>

#include "isa/fpu.h"
#include "jit/translate.h"

enum {
    VROUND_NEAREST = 0,
    VROUND_DOWN = 1,
    VROUND_UP = 2,
    VROUND_TO_ZERO = 3,
    VROUND_DYNAMIC = 4,
    VROUND_QUIETLY = 8, /* does not raise inexact */
    CLASS_NEGATIVE_NORMAL = 1 << 1,
    CLASS_POSITIVE_NORMAL = 1 << 6,
};

static bool single_in(const struct rule *rule)
{
    return rule->traits & SINGLE_IN;
}

static bool single_out(const struct rule *rule)
{
    return rule->traits & SINGLE_OUT;
}

static unsigned scalar(unsigned encoding, bool single)
{
    return encoding | (single ? PREFIX_F3 : PREFIX_F2);
}

#define MASK(single, name) ((single) ? CONTEXT(of_single.name) : CONTEXT(of_double.name))

static void vector_op(struct translation *t, unsigned encoding, unsigned to, unsigned left,
                      struct operand right)
{
    x86_vex(t->code, encoding, DWORD, to, left, right);
}

/* A mode in the instruction is fast only if frm happens to agree. */
static void check_rounding(struct translation *t, const struct insn *insn)
{
    enum form form = opcode_info[insn->op].form;
    if (insn->imm == ROUND_DYNAMIC || form == FORM_FF_WIDE || form == FORM_FX_WIDE)
        return;
    x86_alu_imm(t->code, ALU_CMP, DWORD, CONTEXT(hart.frm), insn->imm);
    slow_if(t, IF_NOT_EQUAL);
}

static void compare_quietly(struct translation *t, bool single, unsigned left, unsigned right)
{
    vector_op(t, single ? X86_VUCOMISS : X86_VUCOMISD, left, 0, in_reg(right));
}

static void set_canonical(struct translation *t, const struct insn *insn, bool single, unsigned xmm)
{
    if (!t->may_be_noncanonical[t->index]) {
        struct code *stubs = &t->cache->section[SECTION_STUBS];
        compare_quietly(t, single, xmm, xmm);
        x86_jump(t->code, IF_UNORDERED, stubs->at);
        x86_vex(stubs, X86_VMOVAPS, DWORD, xmm, 0, MASK(single, nan));
        x86_jump(stubs, ALWAYS, t->code->at);
    }
    set_reg(t, insn->rd, xmm);
}

/* A first source that boxes the result and makes it wait for nothing. */
static unsigned all_ones(struct translation *t)
{
    vector_op(t, X86_VPCMPEQB, XMM1, XMM1, in_reg(XMM1));
    return XMM1;
}

static void emit_arithmetic(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    check_rounding(t, insn);
    unsigned rd = target_for(t, insn->rd, XMM0), rs1 = source_for(t, insn->rs1, XMM0);
    struct operand second = rule->encoding == X86_VSQRT ? in_reg(rs1) : operand_for(t, insn->rs2);
    vector_op(t, scalar(rule->encoding, single_in(rule)), rd, rs1, second);
    set_canonical(t, insn, single_out(rule), rd);
}

/* For infinity times zero plus a quiet NaN the host raises no flag, so NaNs go the slow way. */
static void emit_fused(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    check_rounding(t, insn);
    if (source_for(t, insn->rs3, XMM0) != XMM0)
        vector_op(t, X86_VMOVAPS, XMM0, 0, operand_for(t, insn->rs3));
    x86_vex(t->code, rule->encoding, single_in(rule) ? DWORD : QWORD, XMM0,
            source_for(t, insn->rs1, XMM1), operand_for(t, insn->rs2));
    compare_quietly(t, single_in(rule), XMM0, XMM0);
    slow_if(t, IF_UNORDERED);
    set_reg(t, insn->rd, XMM0);
}

enum sign_source {
    SIGN_COPIED,
    SIGN_NEGATED,
    SIGN_XORED,
};

static void emit_sign(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct operand sign = MASK(single_in(rule), sign);
    unsigned rd = target_for(t, insn->rd, XMM0), rs1 = source_for(t, insn->rs1, XMM0);
    if (insn->rs1 != insn->rs2) {
        /* XMM1 becomes the change to make to the sign of rs1. */
        unsigned change = source_for(t, insn->rs2, XMM1);
        if (rule->encoding != SIGN_XORED) {
            vector_op(t, X86_VXOR, XMM1, change, in_reg(rs1));
            change = XMM1;
        }
        vector_op(t, X86_VAND, XMM1, change, sign);
        if (rule->encoding == SIGN_NEGATED)
            vector_op(t, X86_VXOR, XMM1, XMM1, sign);
        vector_op(t, X86_VXOR, rd, rs1, in_reg(XMM1));
    } else if (rule->encoding == SIGN_NEGATED) {
        vector_op(t, X86_VXOR, rd, rs1, sign);
    } else if (rule->encoding == SIGN_XORED) {
        vector_op(t, X86_VAND, rd, rs1, MASK(single_in(rule), not_sign));
    } else {
        rd = rs1;
    }
    set_reg(t, insn->rd, rd);
}

/* Of two zeros the host gives the second, so it is asked both ways round. */
static void emit_min_max(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned encoding = scalar(rule->encoding, single_in(rule));
    unsigned rs1 = source_for(t, insn->rs1, XMM0), rs2 = source_for(t, insn->rs2, XMM1);
    compare_quietly(t, single_in(rule), rs1, rs2);
    slow_if(t, IF_UNORDERED);
    vector_op(t, encoding, XMM0, rs1, in_reg(rs2));
    vector_op(t, encoding, XMM1, rs2, operand_for(t, insn->rs1));
    vector_op(t, rule->encoding == X86_VMIN ? X86_VOR : X86_VAND, XMM0, XMM0, in_reg(XMM1));
    set_reg(t, insn->rd, XMM0);
}

static void emit_compare(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX);
    vector_op(t, scalar(X86_VCMP, single_in(rule)), XMM0, source_for(t, insn->rs1, XMM0),
              operand_for(t, insn->rs2));
    x86_byte(t->code, rule->encoding);
    vector_op(t, X86_VMOV_TO_INT, XMM0, 0, in_reg(rd));
    x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(rd), 1);
    set_reg(t, insn->rd, rd);
}

/* Puts the word that holds the sign and exponent in EAX. */
static void load_top_word(struct translation *t, unsigned xmm, bool single)
{
    x86_vex(t->code, X86_VMOV_TO_INT, single ? DWORD : QWORD, xmm, 0, in_reg(RAX));
    if (!single)
        x86_shift(t->code, X86_SHR, QWORD, in_reg(RAX), 32);
}

static void emit_class(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    /* With the sign shifted out, a normal number's exponent is neither all zeros nor all ones. */
    int32_t exponent_one = single_in(rule) ? 1 << 24 : 1 << 21;
    load_top_word(t, source_for(t, insn->rs1, XMM0), single_in(rule));
    x86_binary(t->code, X86_LEA, DWORD, RDX, at_index(RAX, RAX, 0, -exponent_one));
    x86_alu_imm(t->code, ALU_CMP, DWORD, in_reg(RDX), -2 * exponent_one);
    slow_if(t, IF_NOT_BELOW);
    x86_shift(t->code, X86_SAR, DWORD, in_reg(RAX), 31);
    x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(RAX),
                CLASS_NEGATIVE_NORMAL ^ CLASS_POSITIVE_NORMAL);
    x86_alu_imm(t->code, ALU_XOR, DWORD, in_reg(RAX), CLASS_POSITIVE_NORMAL);
    set_reg(t, insn->rd, RAX);
}

static void round_to_whole(struct translation *t, bool single, unsigned to, unsigned from,
                           unsigned mode)
{
    vector_op(t, single ? X86_VROUNDSS : X86_VROUNDSD, to, from, in_reg(from));
    x86_byte(t->code, mode);
}

/* Rounds rs1 into XMM1 by the instruction's mode, and does not raise inexact. */
static void round_explicitly(struct translation *t, const struct insn *insn, bool single)
{
    static const uint8_t mode[] = {VROUND_NEAREST, VROUND_TO_ZERO, VROUND_DOWN, VROUND_UP,
                                   VROUND_TO_ZERO};
    unsigned rs1 = source_for(t, insn->rs1, XMM0);
    round_to_whole(t, single, XMM1, rs1, mode[insn->imm] | VROUND_QUIETLY);
    if (insn->imm != ROUND_NEAREST_AWAY)
        return;
    /* Adds the whole part of twice the fraction. Every step is exact. */
    vector_op(t, scalar(X86_VSUB, single), XMM0, rs1, in_reg(XMM1));
    vector_op(t, scalar(X86_VADD, single), XMM0, XMM0, in_reg(XMM0));
    round_to_whole(t, single, XMM0, XMM0, VROUND_TO_ZERO | VROUND_QUIETLY);
    vector_op(t, scalar(X86_VADD, single), XMM1, XMM1, in_reg(XMM0));
}

/* Ties away from zero take arithmetic, which is right only for finite numbers, and may lose the
 * sign of a zero. */
static void round_finite_away(struct translation *t, const struct insn *insn, bool single)
{
    load_top_word(t, source_for(t, insn->rs1, XMM0), single);
    x86_alu(t->code, ALU_ADD, DWORD, RAX, in_reg(RAX));
    x86_alu_imm(t->code, ALU_CMP, DWORD, in_reg(RAX), single ? -(1 << 24) : -(1 << 21));
    slow_if(t, IF_NOT_BELOW);
    round_explicitly(t, insn, single);
    vector_op(t, X86_VAND, XMM1, XMM1, MASK(single, not_sign));
    vector_op(t, X86_VAND, XMM0, source_for(t, insn->rs1, XMM0), MASK(single, sign));
    vector_op(t, X86_VOR, XMM1, XMM1, in_reg(XMM0));
}

/* fround has VROUND_QUIETLY as its encoding, and froundnx has zero. */
static void emit_round(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    bool single = single_in(rule);
    if (insn->imm == ROUND_DYNAMIC)
        round_to_whole(t, single, XMM1, source_for(t, insn->rs1, XMM0),
                       VROUND_DYNAMIC | VROUND_QUIETLY);
    else if (insn->imm == ROUND_NEAREST_AWAY)
        round_finite_away(t, insn, single);
    else
        round_explicitly(t, insn, single);
    if (rule->encoding != VROUND_QUIETLY) /* for the flag alone */
        round_to_whole(t, single, XMM0, source_for(t, insn->rs1, XMM0), VROUND_TO_ZERO);
    set_canonical(t, insn, single, XMM1);
}

static void emit_constant(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct hart unused = {.fflags = 0};
    struct fpu f = {single_out(rule) ? FP_SINGLE : FP_DOUBLE, ROUND_NEAREST_EVEN, &unused};
    unsigned rd = target_for(t, insn->rd, XMM0);
    x86_constant(t->code, RDX, fpu_constant(f, (uint32_t)insn->imm));
    x86_vex(t->code, X86_VMOV_FROM_INT, QWORD, rd, 0, in_reg(RDX));
    set_reg(t, insn->rd, rd);
}

/* Converts rs1 to a signed integer in RAX. On overflow the host gives the most negative one. */
static void convert_to_signed(struct translation *t, const struct insn *insn, bool single,
                              unsigned size)
{
    bool direct = insn->imm == ROUND_TO_ZERO || insn->imm == ROUND_DYNAMIC;
    unsigned encoding = insn->imm == ROUND_DYNAMIC ? X86_VCVT_TO_INT : X86_VCVT_TRUNCATE;
    if (!direct)
        round_explicitly(t, insn, single);
    x86_vex(t->code, scalar(encoding, single), size, RAX, 0,
            direct ? operand_for(t, insn->rs1) : in_reg(XMM1));
    x86_alu_imm(t->code, ALU_CMP, size, in_reg(RAX), 1);
    slow_if(t, IF_OVERFLOW);
    if (!direct) /* for the flag alone */
        round_to_whole(t, single, XMM1, source_for(t, insn->rs1, XMM0), VROUND_TO_ZERO);
}

static void emit_to_signed(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    convert_to_signed(t, insn, single_in(rule), rule->size);
    set_result(t, insn->rd, RAX, rule->size);
}

static void emit_to_unsigned(struct translation *t, const struct insn *insn,
                             const struct rule *rule)
{
    /* The top words of the first values that might not fit: about 2^32, and 2^63. */
    static const int32_t limit[2][2] = {{0x41efffff, 0x43e00000}, {0x4f800000, 0x5f000000}};
    bool single = single_in(rule);
    load_top_word(t, source_for(t, insn->rs1, XMM0), single);
    x86_alu_imm(t->code, ALU_CMP, DWORD, in_reg(RAX), limit[single][rule->size == QWORD]);
    slow_if(t, IF_NOT_BELOW);
    convert_to_signed(t, insn, single, QWORD);
    set_result(t, insn->rd, RAX, rule->size);
}

/* floor() and its kin name a rounding mode, but convert integers too small to need rounding. */
static void check_exact(struct translation *t, unsigned size, struct operand integer, bool single)
{
    x86_move(t->code, size, RDX, integer);
    x86_shift(t->code, X86_SAR, size, in_reg(RDX), single ? FLT_MANT_DIG : DBL_MANT_DIG);
    x86_alu_imm(t->code, ALU_ADD, size, in_reg(RDX), 1);
    x86_alu_imm(t->code, ALU_CMP, size, in_reg(RDX), 1);
    slow_if(t, IF_ABOVE);
}

static void convert_from_signed(struct translation *t, const struct insn *insn, bool single,
                                unsigned size, struct operand from)
{
    unsigned rd = target_for(t, insn->rd, XMM0);
    if (insn->imm == ROUND_DYNAMIC || insn->imm == ROUND_NEAREST_EVEN)
        check_rounding(t, insn);
    else if (single || size == QWORD)
        check_exact(t, size, from, single);
    x86_vex(t->code, scalar(X86_VCVT_FROM_INT, single), size, rd, all_ones(t), from);
    set_reg(t, insn->rd, rd);
}

static void emit_from_signed(struct translation *t, const struct insn *insn,
                             const struct rule *rule)
{
    convert_from_signed(t, insn, single_out(rule), rule->size, operand_for(t, insn->rs1));
}

static void emit_from_unsigned(struct translation *t, const struct insn *insn,
                               const struct rule *rule)
{
    x86_move(t->code, rule->size, RAX, operand_for(t, insn->rs1));
    if (rule->size == QWORD) {
        x86_binary(t->code, X86_TEST, QWORD, RAX, in_reg(RAX));
        slow_if(t, IF_SIGN);
    }
    convert_from_signed(t, insn, single_out(rule), QWORD, in_reg(RAX));
}

static void emit_precision(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, XMM0);
    check_rounding(t, insn);
    vector_op(t, scalar(X86_VCVT_PRECISION, single_in(rule)), rd, all_ones(t),
              operand_for(t, insn->rs1));
    set_canonical(t, insn, single_out(rule), rd);
}

static void emit_move_out(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX);
    x86_vex(t->code, X86_VMOV_TO_INT, rule->size, source_for(t, insn->rs1, XMM0), 0, in_reg(rd));
    set_result(t, insn->rd, rd, rule->size);
}

static void emit_move_in(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, XMM0);
    x86_vex(t->code, X86_VMOV_FROM_INT, rule->size, rd, 0, operand_for(t, insn->rs1));
    if (single_out(rule))
        vector_op(t, X86_VOR, rd, rd, CONTEXT(box));
    set_reg(t, insn->rd, rd);
}

/* Puts fflags in EAX. */
static void read_fflags(struct translation *t)
{
    x86_unary(t->code, X86_STMXCSR, DWORD, CONTEXT(mxcsr));
    x86_move(t->code, DWORD, RAX, CONTEXT(mxcsr));
    x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(RAX), MXCSR_FLAGS);
    x86_binary(t->code, X86_MOVZX8, DWORD, RAX, indexed(CONTEXT(fflags_for), RAX, 0));
}

static void read_csr(struct translation *t, enum csr csr)
{
    if (csr == CSR_FRM) {
        x86_move(t->code, DWORD, RAX, CONTEXT(hart.frm));
        return;
    }
    read_fflags(t);
    if (csr == CSR_FCSR) {
        x86_move(t->code, DWORD, RDX, CONTEXT(hart.frm));
        x86_shift(t->code, X86_SHL, DWORD, in_reg(RDX), FFLAGS_BITS);
        x86_alu(t->code, ALU_OR, DWORD, RAX, in_reg(RDX));
    }
}

/* Sets fflags from the low bits of EDX. It keeps RAX. */
static void write_fflags(struct translation *t)
{
    x86_shift(t->code, X86_SHL, DWORD, in_reg(RDX), 32 - FFLAGS_BITS);
    x86_alu(t->code, ALU_OR, DWORD, RDX, CONTEXT(hart.frm));
    x86_shift(t->code, X86_ROL, DWORD, in_reg(RDX), FFLAGS_BITS);
    x86_unary(t->code, X86_LDMXCSR, DWORD, indexed(CONTEXT(mxcsr_for), RDX, 2));
}

enum csr_update {
    CSR_WRITE,
    CSR_SET,
    CSR_CLEAR,
};

/* Only a change of rounding mode goes the slow way. */
static void emit_csr(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    bool immediate = opcode_info[insn->op].form == FORM_CSRI;
    bool overwrites_flags = insn->imm == CSR_FFLAGS && rule->encoding == CSR_WRITE;
    if (!overwrites_flags || insn->rd != REG_SINK) /* reading MXCSR is slow */
        read_csr(t, insn->imm);
    if (rule->encoding != CSR_WRITE && insn_uimm(insn) == 0) {
        set_reg(t, insn->rd, RAX);
        return;
    }
    if (immediate)
        x86_constant(t->code, RDX, insn_uimm(insn));
    else
        x86_move(t->code, DWORD, RDX, operand_for(t, insn->rs1));
    if (rule->encoding == CSR_CLEAR)
        x86_unary(t->code, X86_NOT, DWORD, in_reg(RDX));
    if (rule->encoding != CSR_WRITE)
        x86_alu(t->code, rule->encoding == CSR_SET ? ALU_OR : ALU_AND, DWORD, RDX, in_reg(RAX));
    if (insn->imm != CSR_FFLAGS) {
        x86_alu(t->code, ALU_XOR, DWORD, RDX, in_reg(RAX));
        x86_alu_imm(t->code, ALU_CMP, DWORD, in_reg(RDX),
                    insn->imm == CSR_FRM ? 1 : 1 << FFLAGS_BITS);
        slow_if(t, IF_NOT_BELOW);
        x86_alu(t->code, ALU_XOR, DWORD, RDX, in_reg(RAX));
    }
    if (insn->imm != CSR_FRM)
        write_fflags(t);
    set_reg(t, insn->rd, RAX);
}

enum {
    NONCANONICAL_IN = NONCANONICAL_RS1 | NONCANONICAL_RS2 | NONCANONICAL_RS3,
    SINGLE = SINGLE_IN | SINGLE_OUT,
};

/* The same rule for an operation in both precisions. */
#define BOTH(single_op, double_op, emit, encoding, size, traits, single_traits)                    \
    [single_op] = {emit, encoding, size, (traits) | (single_traits)}, [double_op] = {emit,         \
                                                                                     encoding,     \
                                                                                     size, traits}

const struct rule float_rules[OP_COUNT] = {
    BOTH(OP_FADD_S, OP_FADD_D, emit_arithmetic, X86_VADD, 0, NONCANONICAL_IN | NONCANONICAL_RD,
         SINGLE),
    BOTH(OP_FSUB_S, OP_FSUB_D, emit_arithmetic, X86_VSUB, 0, NONCANONICAL_IN | NONCANONICAL_RD,
         SINGLE),
    BOTH(OP_FMUL_S, OP_FMUL_D, emit_arithmetic, X86_VMUL, 0, NONCANONICAL_IN | NONCANONICAL_RD,
         SINGLE),
    BOTH(OP_FDIV_S, OP_FDIV_D, emit_arithmetic, X86_VDIV, 0, NONCANONICAL_IN | NONCANONICAL_RD,
         SINGLE),
    BOTH(OP_FSQRT_S, OP_FSQRT_D, emit_arithmetic, X86_VSQRT, 0, NONCANONICAL_IN | NONCANONICAL_RD,
         SINGLE),
    /* The two instruction sets give the negated forms each other's names. */
    BOTH(OP_FMADD_S, OP_FMADD_D, emit_fused, X86_VFMADD231, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FMSUB_S, OP_FMSUB_D, emit_fused, X86_VFMSUB231, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FNMSUB_S, OP_FNMSUB_D, emit_fused, X86_VFNMADD231, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FNMADD_S, OP_FNMADD_D, emit_fused, X86_VFNMSUB231, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FSGNJ_S, OP_FSGNJ_D, emit_sign, SIGN_COPIED, 0, 0, SINGLE),
    BOTH(OP_FSGNJN_S, OP_FSGNJN_D, emit_sign, SIGN_NEGATED, 0, 0, SINGLE),
    BOTH(OP_FSGNJX_S, OP_FSGNJX_D, emit_sign, SIGN_XORED, 0, 0, SINGLE),
    BOTH(OP_FMIN_S, OP_FMIN_D, emit_min_max, X86_VMIN, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FMAX_S, OP_FMAX_D, emit_min_max, X86_VMAX, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FEQ_S, OP_FEQ_D, emit_compare, CMP_EQUAL_QUIET, 0, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FLT_S, OP_FLT_D, emit_compare, CMP_LESS_SIGNALLING, 0, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FLE_S, OP_FLE_D, emit_compare, CMP_AT_MOST_SIGNALLING, 0, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FMINM_S, OP_FMINM_D, emit_min_max, X86_VMIN, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FMAXM_S, OP_FMAXM_D, emit_min_max, X86_VMAX, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FLTQ_S, OP_FLTQ_D, emit_compare, CMP_LESS_QUIET, 0, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FLEQ_S, OP_FLEQ_D, emit_compare, CMP_AT_MOST_QUIET, 0, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FROUND_S, OP_FROUND_D, emit_round, VROUND_QUIETLY, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FROUNDNX_S, OP_FROUNDNX_D, emit_round, 0, 0, NONCANONICAL_IN, SINGLE),
    BOTH(OP_FLI_S, OP_FLI_D, emit_constant, 0, 0, 0, SINGLE_OUT),
    BOTH(OP_FCLASS_S, OP_FCLASS_D, emit_class, 0, 0, 0, SINGLE_IN),
    BOTH(OP_FCVT_W_S, OP_FCVT_W_D, emit_to_signed, 0, DWORD, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FCVT_L_S, OP_FCVT_L_D, emit_to_signed, 0, QWORD, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FCVT_WU_S, OP_FCVT_WU_D, emit_to_unsigned, 0, DWORD, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FCVT_LU_S, OP_FCVT_LU_D, emit_to_unsigned, 0, QWORD, NONCANONICAL_IN, SINGLE_IN),
    BOTH(OP_FCVT_S_W, OP_FCVT_D_W, emit_from_signed, 0, DWORD, NONCANONICAL_IN, SINGLE_OUT),
    BOTH(OP_FCVT_S_L, OP_FCVT_D_L, emit_from_signed, 0, QWORD, 0, SINGLE_OUT),
    BOTH(OP_FCVT_S_WU, OP_FCVT_D_WU, emit_from_unsigned, 0, DWORD, NONCANONICAL_IN, SINGLE_OUT),
    BOTH(OP_FCVT_S_LU, OP_FCVT_D_LU, emit_from_unsigned, 0, QWORD, 0, SINGLE_OUT),
    [OP_FCVT_S_D] = {emit_precision, 0, 0, NONCANONICAL_IN | NONCANONICAL_RD | SINGLE_OUT},
    [OP_FCVT_D_S] = {emit_precision, 0, 0, NONCANONICAL_IN | NONCANONICAL_RD | SINGLE_IN},
    [OP_FMV_X_W] = {emit_move_out, 0, DWORD, 0},
    [OP_FMV_X_D] = {emit_move_out, 0, QWORD, 0},
    [OP_FMV_W_X] = {emit_move_in, 0, DWORD, NONCANONICAL_IN | SINGLE_OUT},
    [OP_FMV_D_X] = {emit_move_in, 0, QWORD, 0},
    [OP_CSRRW] = {emit_csr, CSR_WRITE, 0, 0},
    [OP_CSRRS] = {emit_csr, CSR_SET, 0, 0},
    [OP_CSRRC] = {emit_csr, CSR_CLEAR, 0, 0},
    [OP_CSRRWI] = {emit_csr, CSR_WRITE, 0, 0},
    [OP_CSRRSI] = {emit_csr, CSR_SET, 0, 0},
    [OP_CSRRCI] = {emit_csr, CSR_CLEAR, 0, 0},
};
