/* Translates integer computation. A rule's size is DWORD for the operations on words. */
#include "jit/translate.h"

/* The next instruction, if it is `op` and overwrites this one's result, which it reads as rs1. */
static const struct insn *followed_by(const struct translation *t, const struct insn *insn,
                                      enum opcode op)
{
    const struct insn *next = insn + 1;
    bool chained = t->index + 1 < t->block->count && next->op == op && next->rd == insn->rd;
    return chained && next->rs1 == insn->rd ? next : NULL;
}

/* Copies rs1 to the register in which the result is to be worked out. */
static unsigned start_from_rs1(struct translation *t, const struct insn *insn, unsigned size)
{
    unsigned rd = insn->rd == insn->rs2 ? RAX : target_for(t, insn->rd, RAX);
    x86_move(t->code, size, rd, fresh_operand_for(t, insn->rs1));
    return rd;
}

/* Swaps the operands of a commutative operation, if that lets it work in place. */
static struct insn commute(const struct insn *insn)
{
    struct insn swapped = *insn;
    if (insn->rs2 == insn->rd || insn->rs2 == REG_ZERO) {
        swapped.rs1 = insn->rs2;
        swapped.rs2 = insn->rs1;
    }
    return swapped;
}

/* rd = encoding(rs1), whole. */
static void emit_unary(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX);
    x86_binary(t->code, rule->encoding, rule->size, rd, operand_for(t, insn->rs1));
    set_reg(t, insn->rd, rd);
}

static void emit_unary_as(struct translation *t, const struct insn *insn, unsigned encoding,
                          unsigned size)
{
    emit_unary(t, insn, &(struct rule){.encoding = encoding, .size = size});
}

static void emit_copy(struct translation *t, unsigned rd, unsigned from)
{
    if (from == REG_ZERO)
        set_constant(t, rd, 0);
    else
        set_reg(t, rd, source_for(t, from, target_for(t, rd, RAX)));
}

static void emit_nothing(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    (void)t, (void)insn, (void)rule;
}

static void emit_upper(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    uint64_t value = (insn->op == OP_LUI ? 0 : t->pc) + insn->imm;
    if (rule->size == DWORD)
        value = (int32_t)value;
    const struct insn *next;
    if ((next = followed_by(t, insn, OP_ADDI)))
        value += next->imm;
    else if ((next = followed_by(t, insn, OP_ADDIW)))
        value = (int32_t)(value + next->imm);
    t->fused = next;
    set_constant(t, insn->rd, value);
}

static void emit_alu_imm(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    if (insn->rd == insn->rs1 && rule->size == QWORD) {
        x86_alu_imm(t->code, rule->encoding, QWORD, operand_for(t, insn->rd), insn->imm);
        return;
    }
    unsigned rd = start_from_rs1(t, insn, rule->size);
    x86_alu_imm(t->code, rule->encoding, rule->size, in_reg(rd), insn->imm);
    set_result(t, insn->rd, rd, rule->size);
}

static void emit_addi(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct operand rs1 = operand_for(t, insn->rs1);
    if (insn->rs1 == REG_ZERO) {
        set_constant(t, insn->rd, insn->imm);
    } else if (insn->imm == 0 && rule->size == QWORD) {
        emit_copy(t, insn->rd, insn->rs1);
    } else if (insn->imm == 0) {
        set_result(t, insn->rd, source_for(t, insn->rs1, RAX), DWORD);
    } else if (rs1.memory || insn->rd == insn->rs1) {
        emit_alu_imm(t, insn, rule);
    } else {
        unsigned rd = target_for(t, insn->rd, RAX);
        x86_binary(t->code, X86_LEA, rule->size, rd, at_reg(rs1.base, insn->imm));
        set_result(t, insn->rd, rd, rule->size);
    }
}

static void emit_andi(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    if (insn->imm == UINT8_MAX)
        emit_unary_as(t, insn, X86_MOVZX8, DWORD);
    else
        emit_alu_imm(t, insn, rule);
}

static void emit_alu(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct operand rs2 = operand_for(t, insn->rs2);
    if (insn->rd == insn->rs1 && rule->size == QWORD && !rs2.memory) {
        x86_alu_to(t->code, rule->encoding, QWORD, operand_for(t, insn->rd), rs2.base);
        return;
    }
    unsigned rd = start_from_rs1(t, insn, rule->size);
    x86_alu(t->code, rule->encoding, rule->size, rd, rs2);
    set_result(t, insn->rd, rd, rule->size);
}

static void emit_logic(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct insn ordered = commute(insn);
    emit_alu(t, &ordered, rule);
}

static void emit_add(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct insn add = commute(insn);
    struct operand rs1 = operand_for(t, add.rs1), rs2 = operand_for(t, add.rs2);
    if (rule->size == QWORD && (add.rs1 == REG_ZERO || add.rs2 == REG_ZERO)) {
        emit_copy(t, add.rd, add.rs1 | add.rs2);
    } else if (rs1.memory || rs2.memory || add.rd == add.rs1) {
        emit_alu(t, &add, rule);
    } else {
        unsigned rd = target_for(t, add.rd, RAX);
        x86_binary(t->code, X86_LEA, rule->size, rd, at_index(rs1.base, rs2.base, 0, 0));
        set_result(t, add.rd, rd, rule->size);
    }
}

static void emit_sub(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    if (insn->rs1 != REG_ZERO) {
        emit_alu(t, insn, rule);
        return;
    }
    unsigned rd = target_for(t, insn->rd, RAX);
    x86_move(t->code, rule->size, rd, operand_for(t, insn->rs2));
    x86_unary(t->code, X86_NEG, rule->size, in_reg(rd));
    set_result(t, insn->rd, rd, rule->size);
}

/* rd = (index << scale) + the guest register `addend`. */
static void emit_scaled_sum(struct translation *t, unsigned guest_rd, unsigned index,
                            unsigned scale, unsigned addend)
{
    unsigned rd = target_for(t, guest_rd, RAX), base = source_for(t, addend, RDX);
    x86_binary(t->code, X86_LEA, QWORD, rd, at_index(base, index, scale, 0));
    set_reg(t, guest_rd, rd);
}

static void emit_shift_add(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned index = RAX;
    if (rule->size == QWORD)
        index = source_for(t, insn->rs1, RAX);
    else
        x86_move(t->code, DWORD, RAX, operand_for(t, insn->rs1));
    emit_scaled_sum(t, insn->rd, index, rule->encoding, insn->rs2);
}

static void emit_shift_add_word(struct translation *t, const struct insn *insn,
                                const struct rule *rule)
{
    unsigned index = source_for(t, insn->rs1, RAX), base = source_for(t, insn->rs2, RDX);
    unsigned rd = target_for(t, insn->rd, RAX);
    x86_binary(t->code, X86_LEA, DWORD, rd, at_index(base, index, rule->encoding, 0));
    set_result(t, insn->rd, rd, DWORD);
}

/* rd = the low word of `from`, shifted left. */
static void emit_word_shifted(struct translation *t, unsigned guest_rd, unsigned from, unsigned by)
{
    unsigned rd = target_for(t, guest_rd, RAX);
    x86_binary(t->code, X86_MOV, DWORD, rd, operand_for(t, from));
    if (by)
        x86_shift(t->code, X86_SHL, QWORD, in_reg(rd), by);
    set_reg(t, guest_rd, rd);
}

static void emit_slli_uw(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    (void)rule;
    emit_word_shifted(t, insn->rd, insn->rs1, insn->imm);
}

/* A shift left and then right is how the base instruction set extends a short value. */
static bool fuse_extension(struct translation *t, const struct insn *insn, unsigned size)
{
    const struct insn *logical = followed_by(t, insn, size == QWORD ? OP_SRLI : OP_SRLIW);
    const struct insn *next = followed_by(t, insn, size == QWORD ? OP_SRAI : OP_SRAIW);
    unsigned kept = size * 8 - insn->imm;
    if (logical && size == QWORD && kept == 32 && logical->imm <= 32) {
        emit_word_shifted(t, insn->rd, insn->rs1, 32 - logical->imm);
        return true;
    }
    next = logical ? logical : next;
    if (!next || next->imm != insn->imm || (kept != 8 && kept != 16))
        return false;
    if (logical)
        emit_unary_as(t, insn, kept == 8 ? X86_MOVZX8 : X86_MOVZX16, DWORD);
    else
        emit_unary_as(t, insn, kept == 8 ? X86_MOVSX8 : X86_MOVSX16, QWORD);
    return true;
}

/* A small shift left and then an addition is how it indexes an array. */
static bool fuse_indexing(struct translation *t, const struct insn *insn, unsigned size)
{
    if (size != QWORD || insn->imm > 3 || t->index + 1 == t->block->count)
        return false;
    struct insn add = commute(insn + 1);
    if (add.op != OP_ADD || add.rd != insn->rd || add.rs1 != insn->rd || add.rs2 == insn->rd)
        return false;
    emit_scaled_sum(t, insn->rd, source_for(t, insn->rs1, RAX), insn->imm, add.rs2);
    return true;
}

static void emit_shift_imm(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = start_from_rs1(t, insn, rule->size);
    x86_shift(t->code, rule->encoding, rule->size, in_reg(rd), insn->imm);
    /* A word that was shifted right has a clear sign bit, and the host has cleared the rest. */
    bool extended = rule->encoding == X86_SHR && insn->imm > 0;
    set_result(t, insn->rd, rd, extended ? QWORD : rule->size);
}

/* The same extension of a word, where the first shift's result is kept in another register. To
 * start again from its operand takes it off the chain of dependences. */
static void emit_srli(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    const struct insn *first = t->index ? insn - 1 : insn;
    if (first->op != OP_SLLI || first->imm != 32 || first->rd != insn->rs1 ||
        first->rs1 == first->rd || insn->imm > 32) {
        emit_shift_imm(t, insn, rule);
        return;
    }
    emit_word_shifted(t, insn->rd, first->rs1, 32 - insn->imm);
}

/* To extend the operand instead of the result saves a copy. */
static void emit_sraiw(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX);
    if (t->may_be_noncanonical[t->index]) {
        emit_shift_imm(t, insn, rule);
        return;
    }
    x86_binary(t->code, X86_MOVSXD, QWORD, rd, fresh_operand_for(t, insn->rs1));
    x86_shift(t->code, X86_SAR, QWORD, in_reg(rd), insn->imm);
    set_reg(t, insn->rd, rd);
}

static void emit_slli(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    t->fused = fuse_extension(t, insn, rule->size) || fuse_indexing(t, insn, rule->size);
    if (!t->fused)
        emit_shift_imm(t, insn, rule);
}

static void emit_shift(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX), count = source_for(t, insn->rs2, RDX);
    x86_vex(t->code, rule->encoding, rule->size, rd, count, operand_for(t, insn->rs1));
    set_result(t, insn->rd, rd, rule->size);
}

static void emit_rotate_imm(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX);
    x86_vex(t->code, X86_RORX, rule->size, rd, 0, fresh_operand_for(t, insn->rs1));
    x86_byte(t->code, insn->imm);
    set_result(t, insn->rd, rd, rule->size);
}

/* The host's rotation would need its count in RCX, so this is two shifts. */
static void emit_rotate(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned other_way = rule->encoding == X86_SHLX ? X86_SHRX : X86_SHLX;
    x86_move(t->code, DWORD, RDX, operand_for(t, insn->rs2));
    x86_vex(t->code, rule->encoding, rule->size, RAX, RDX, operand_for(t, insn->rs1));
    x86_unary(t->code, X86_NEG, DWORD, in_reg(RDX));
    x86_vex(t->code, other_way, rule->size, RDX, RDX, operand_for(t, insn->rs1));
    x86_alu(t->code, ALU_OR, rule->size, RAX, in_reg(RDX));
    set_result(t, insn->rd, RAX, rule->size);
}

static void emit_set_less(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    bool is_operand = insn->rd == insn->rs1 || insn->rd == insn->rs2;
    unsigned rd = is_operand ? RDX : target_for(t, insn->rd, RDX);
    x86_alu(t->code, ALU_XOR, DWORD, rd, in_reg(rd));
    if (insn->op == OP_SLT || insn->op == OP_SLTU)
        compare_regs(t, insn->rs1, insn->rs2);
    else
        x86_alu_imm(t->code, ALU_CMP, QWORD, operand_for(t, insn->rs1), insn->imm);
    x86_unary(t->code, X86_SET + rule->encoding, BYTE, in_reg(rd));
    set_reg(t, insn->rd, rd);
}

static void emit_mul(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct insn mul = commute(insn);
    unsigned rd = start_from_rs1(t, &mul, rule->size);
    x86_binary(t->code, X86_IMUL, rule->size, rd, operand_for(t, mul.rs2));
    set_result(t, mul.rd, rd, rule->size);
}

static void emit_mul_high(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    x86_move(t->code, QWORD, RAX, operand_for(t, insn->rs1));
    x86_unary(t->code, rule->encoding, QWORD, operand_for(t, insn->rs2));
    if (insn->op == OP_MULHSU) {
        /* Read as unsigned, a negative rs1 is 2^64 too large. */
        x86_move(t->code, QWORD, RAX, operand_for(t, insn->rs1));
        x86_shift(t->code, X86_SAR, QWORD, in_reg(RAX), 63);
        x86_alu(t->code, ALU_AND, QWORD, RAX, operand_for(t, insn->rs2));
        x86_alu(t->code, ALU_SUB, QWORD, RDX, in_reg(RAX));
    }
    set_reg(t, insn->rd, RDX);
}

/* The product of two words fits in 64 bits. An unsigned operand first loses its sign extension. */
static void emit_mul_high_word(struct translation *t, const struct insn *insn,
                               const struct rule *rule)
{
    (void)rule;
    x86_binary(t->code, X86_MOV, insn->op == OP_MULHU_32 ? DWORD : QWORD, RAX,
               operand_for(t, insn->rs1));
    x86_binary(t->code, X86_MOV, insn->op == OP_MULH_32 ? QWORD : DWORD, RDX,
               operand_for(t, insn->rs2));
    x86_binary(t->code, X86_IMUL, QWORD, RAX, in_reg(RDX));
    x86_shift(t->code, X86_SAR, QWORD, in_reg(RAX), 32);
    set_reg(t, insn->rd, RAX);
}

/* Leaves the quotient in RAX and the remainder in RDX. The host traps on some divisions by 0 and
 * by -1, so those go the slow way. */
static void divide(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    bool is_signed = rule->encoding == X86_IDIV;
    unsigned divisor = source_for(t, insn->rs2, RAX);
    x86_binary(t->code, X86_LEA, rule->size, RAX, at_reg(divisor, is_signed));
    x86_alu_imm(t->code, ALU_CMP, rule->size, in_reg(RAX), is_signed);
    slow_if(t, IF_NOT_ABOVE);
    x86_move(t->code, rule->size, RAX, operand_for(t, insn->rs1));
    if (is_signed)
        x86_bare(t->code, X86_SIGN_TO_RDX, rule->size);
    else
        x86_alu(t->code, ALU_XOR, DWORD, RDX, in_reg(RDX));
    x86_unary(t->code, rule->encoding, rule->size, operand_for(t, insn->rs2));
}

static void emit_div(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    divide(t, insn, rule);
    set_result(t, insn->rd, RAX, rule->size);
}

static void emit_rem(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    divide(t, insn, rule);
    set_result(t, insn->rd, RDX, rule->size);
}

/* rd = rs1 op ~rs2 */
static void emit_inverted(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    x86_move(t->code, QWORD, RAX, operand_for(t, insn->rs2));
    x86_unary(t->code, X86_NOT, QWORD, in_reg(RAX));
    x86_alu(t->code, rule->encoding, QWORD, RAX, operand_for(t, insn->rs1));
    set_reg(t, insn->rd, RAX);
}

/* rd = rs1 condition rs2 ? rs2 : rs1 */
static void emit_min_max(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = start_from_rs1(t, insn, QWORD);
    x86_alu(t->code, ALU_CMP, QWORD, rd, operand_for(t, insn->rs2));
    x86_binary(t->code, X86_CMOV + rule->encoding, QWORD, rd, operand_for(t, insn->rs2));
    set_reg(t, insn->rd, rd);
}

static void emit_czero(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = start_from_rs1(t, insn, QWORD);
    compare_regs(t, insn->rs2, REG_ZERO);
    x86_binary(t->code, X86_CMOV + rule->encoding, QWORD, rd, guest_slot(REG_ZERO));
    set_reg(t, insn->rd, rd);
}

static void emit_rev8(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    x86_move(t->code, QWORD, RAX, operand_for(t, insn->rs1));
    x86_bare(t->code, rule->encoding, rule->size);
    set_result(t, insn->rd, RAX, rule->size);
}

/* Spreads each byte's equality with zero over the byte, twice. */
static void emit_orc_b(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX);
    x86_vex(t->code, X86_VMOV_FROM_INT, QWORD, XMM0, 0, operand_for(t, insn->rs1));
    x86_vex(t->code, X86_VXOR, DWORD, XMM1, XMM1, in_reg(XMM1));
    x86_vex(t->code, rule->encoding, DWORD, XMM0, XMM0, in_reg(XMM1));
    x86_vex(t->code, rule->encoding, DWORD, XMM0, XMM0, in_reg(XMM1));
    x86_vex(t->code, X86_VMOV_TO_INT, QWORD, XMM0, 0, in_reg(rd));
    set_result(t, insn->rd, rd, rule->size);
}

static void emit_bit(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = start_from_rs1(t, insn, QWORD);
    x86_binary(t->code, rule->encoding, rule->size, source_for(t, insn->rs2, RDX), in_reg(rd));
    set_result(t, insn->rd, rd, rule->size);
}

static void emit_bext(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX), count = RDX;
    if (insn->op != OP_BEXTI)
        count = source_for(t, insn->rs2, RDX);
    else
        x86_constant(t->code, RDX, insn->imm);
    x86_vex(t->code, X86_SHRX, rule->size, rd, count, operand_for(t, insn->rs1));
    x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(rd), 1);
    set_reg(t, insn->rd, rd);
}

enum {
    ON_WORDS = NONCANONICAL_RS1 | NONCANONICAL_RS2 | NONCANONICAL_RD
};

const struct rule integer_rules[OP_COUNT] = {
    [OP_FENCE] = {emit_nothing, 0, 0, 0},
    [OP_FENCE_TSO] = {emit_nothing, 0, 0, 0},
    [OP_WRS_NTO] = {emit_nothing, 0, 0, 0},
    [OP_WRS_STO] = {emit_nothing, 0, 0, 0},
    [OP_LUI] = {emit_upper, 0, QWORD, 0},
    [OP_AUIPC] = {emit_upper, 0, QWORD, 0},
    [OP_ADDI] = {emit_addi, ALU_ADD, QWORD, 0},
    [OP_ADDIW] = {emit_addi, ALU_ADD, DWORD, ON_WORDS},
    [OP_ANDI] = {emit_andi, ALU_AND, QWORD, BITWISE},
    [OP_ORI] = {emit_alu_imm, ALU_OR, QWORD, BITWISE},
    [OP_XORI] = {emit_alu_imm, ALU_XOR, QWORD, BITWISE},
    [OP_ADD] = {emit_add, ALU_ADD, QWORD, 0},
    [OP_ADDW] = {emit_add, ALU_ADD, DWORD, ON_WORDS},
    [OP_SUB] = {emit_sub, ALU_SUB, QWORD, 0},
    [OP_SUBW] = {emit_sub, ALU_SUB, DWORD, ON_WORDS},
    [OP_AND] = {emit_logic, ALU_AND, QWORD, BITWISE},
    [OP_OR] = {emit_logic, ALU_OR, QWORD, BITWISE},
    [OP_XOR] = {emit_logic, ALU_XOR, QWORD, BITWISE},
    [OP_SLT] = {emit_set_less, IF_LESS, QWORD, 0},
    [OP_SLTI] = {emit_set_less, IF_LESS, QWORD, 0},
    [OP_SLTU] = {emit_set_less, IF_BELOW, QWORD, 0},
    [OP_SLTIU] = {emit_set_less, IF_BELOW, QWORD, 0},
    [OP_SLLI] = {emit_slli, X86_SHL, QWORD, 0},
    [OP_SLLIW] = {emit_slli, X86_SHL, DWORD, ON_WORDS},
    [OP_SRLI] = {emit_srli, X86_SHR, QWORD, 0},
    [OP_SRLIW] = {emit_shift_imm, X86_SHR, DWORD, ON_WORDS},
    [OP_SRAI] = {emit_shift_imm, X86_SAR, QWORD, 0},
    [OP_SRAIW] = {emit_sraiw, X86_SAR, DWORD, ON_WORDS},
    [OP_SLL] = {emit_shift, X86_SHLX, QWORD, NONCANONICAL_RS2},
    [OP_SLLW] = {emit_shift, X86_SHLX, DWORD, ON_WORDS},
    [OP_SRL] = {emit_shift, X86_SHRX, QWORD, NONCANONICAL_RS2},
    [OP_SRLW] = {emit_shift, X86_SHRX, DWORD, ON_WORDS},
    [OP_SRA] = {emit_shift, X86_SARX, QWORD, NONCANONICAL_RS2},
    [OP_SRAW] = {emit_shift, X86_SARX, DWORD, ON_WORDS},

    [OP_MUL] = {emit_mul, 0, QWORD, 0},
    [OP_MULW] = {emit_mul, 0, DWORD, ON_WORDS},
    [OP_MULH] = {emit_mul_high, X86_IMUL_WIDE, QWORD, 0},
    [OP_MULHU] = {emit_mul_high, X86_MUL_WIDE, QWORD, 0},
    [OP_MULHSU] = {emit_mul_high, X86_MUL_WIDE, QWORD, 0},
    [OP_DIV] = {emit_div, X86_IDIV, QWORD, 0},
    [OP_DIVU] = {emit_div, X86_DIV, QWORD, 0},
    [OP_DIVW] = {emit_div, X86_IDIV, DWORD, ON_WORDS},
    [OP_DIVUW] = {emit_div, X86_DIV, DWORD, ON_WORDS},
    [OP_REM] = {emit_rem, X86_IDIV, QWORD, 0},
    [OP_REMU] = {emit_rem, X86_DIV, QWORD, 0},
    [OP_REMW] = {emit_rem, X86_IDIV, DWORD, ON_WORDS},
    [OP_REMUW] = {emit_rem, X86_DIV, DWORD, ON_WORDS},

    [OP_ADD_UW] = {emit_shift_add, 0, DWORD, NONCANONICAL_RS1},
    [OP_SH1ADD] = {emit_shift_add, 1, QWORD, 0},
    [OP_SH2ADD] = {emit_shift_add, 2, QWORD, 0},
    [OP_SH3ADD] = {emit_shift_add, 3, QWORD, 0},
    [OP_SH1ADD_UW] = {emit_shift_add, 1, DWORD, NONCANONICAL_RS1},
    [OP_SH2ADD_UW] = {emit_shift_add, 2, DWORD, NONCANONICAL_RS1},
    [OP_SH3ADD_UW] = {emit_shift_add, 3, DWORD, NONCANONICAL_RS1},
    [OP_SLLI_UW] = {emit_slli_uw, 0, DWORD, NONCANONICAL_RS1},

    [OP_ANDN] = {emit_inverted, ALU_AND, QWORD, 0},
    [OP_ORN] = {emit_inverted, ALU_OR, QWORD, 0},
    [OP_XNOR] = {emit_inverted, ALU_XOR, QWORD, 0},
    [OP_MIN] = {emit_min_max, IF_GREATER, QWORD, 0},
    [OP_MINU] = {emit_min_max, IF_ABOVE, QWORD, 0},
    [OP_MAX] = {emit_min_max, IF_LESS, QWORD, 0},
    [OP_MAXU] = {emit_min_max, IF_BELOW, QWORD, 0},
    [OP_ROL] = {emit_rotate, X86_SHLX, QWORD, 0},
    [OP_ROLW] = {emit_rotate, X86_SHLX, DWORD, ON_WORDS},
    [OP_ROR] = {emit_rotate, X86_SHRX, QWORD, 0},
    [OP_RORW] = {emit_rotate, X86_SHRX, DWORD, ON_WORDS},
    [OP_RORI] = {emit_rotate_imm, 0, QWORD, 0},
    [OP_RORIW] = {emit_rotate_imm, 0, DWORD, ON_WORDS},
    [OP_CLZ] = {emit_unary, X86_LZCNT, QWORD, 0},
    [OP_CLZW] = {emit_unary, X86_LZCNT, DWORD, NONCANONICAL_RS1},
    [OP_CTZ] = {emit_unary, X86_TZCNT, QWORD, 0},
    [OP_CTZW] = {emit_unary, X86_TZCNT, DWORD, NONCANONICAL_RS1},
    [OP_CPOP] = {emit_unary, X86_POPCNT, QWORD, 0},
    [OP_CPOPW] = {emit_unary, X86_POPCNT, DWORD, NONCANONICAL_RS1},
    [OP_SEXT_B] = {emit_unary, X86_MOVSX8, QWORD, NONCANONICAL_RS1},
    [OP_SEXT_H] = {emit_unary, X86_MOVSX16, QWORD, NONCANONICAL_RS1},
    [OP_ZEXT_H] = {emit_unary, X86_MOVZX16, DWORD, NONCANONICAL_RS1},
    [OP_ORC_B] = {emit_orc_b, X86_VPCMPEQB, QWORD, 0},
    [OP_REV8] = {emit_rev8, X86_BSWAP_RAX, QWORD, 0},

    [OP_BCLR] = {emit_bit, X86_BTR, QWORD, 0},
    [OP_BINV] = {emit_bit, X86_BTC, QWORD, 0},
    [OP_BSET] = {emit_bit, X86_BTS, QWORD, 0},
    [OP_BCLRI] = {emit_shift_imm, X86_BTR_IMM, QWORD, 0},
    [OP_BINVI] = {emit_shift_imm, X86_BTC_IMM, QWORD, 0},
    [OP_BSETI] = {emit_shift_imm, X86_BTS_IMM, QWORD, 0},
    [OP_BEXT] = {emit_bext, 0, QWORD, 0},
    [OP_BEXTI] = {emit_bext, 0, QWORD, 0},

    [OP_CZERO_EQZ] = {emit_czero, IF_EQUAL, QWORD, 0},
    [OP_CZERO_NEZ] = {emit_czero, IF_NOT_EQUAL, QWORD, 0},

    [OP_AUIPC_32] = {emit_upper, 0, DWORD, 0},
    [OP_MULH_32] = {emit_mul_high_word, 0, DWORD, 0},
    [OP_MULHSU_32] = {emit_mul_high_word, 0, DWORD, 0},
    [OP_MULHU_32] = {emit_mul_high_word, 0, DWORD, 0},
    [OP_SH1ADD_32] = {emit_shift_add_word, 1, DWORD, ON_WORDS},
    [OP_SH2ADD_32] = {emit_shift_add_word, 2, DWORD, ON_WORDS},
    [OP_SH3ADD_32] = {emit_shift_add_word, 3, DWORD, ON_WORDS},
    [OP_ZEXT_H_32] = {emit_unary, X86_MOVZX16, DWORD, NONCANONICAL_RS1},
    [OP_ORC_B_32] = {emit_orc_b, X86_VPCMPEQB, DWORD, ON_WORDS},
    [OP_REV8_32] = {emit_rev8, X86_BSWAP_RAX, DWORD, ON_WORDS},
    [OP_BCLR_32] = {emit_bit, X86_BTR, DWORD, ON_WORDS},
    [OP_BINV_32] = {emit_bit, X86_BTC, DWORD, ON_WORDS},
    [OP_BSET_32] = {emit_bit, X86_BTS, DWORD, ON_WORDS},
    [OP_BCLRI_32] = {emit_shift_imm, X86_BTR_IMM, DWORD, ON_WORDS},
    [OP_BINVI_32] = {emit_shift_imm, X86_BTC_IMM, DWORD, ON_WORDS},
    [OP_BSETI_32] = {emit_shift_imm, X86_BTS_IMM, DWORD, ON_WORDS},
    [OP_BEXT_32] = {emit_bext, 0, DWORD, 0},
};
