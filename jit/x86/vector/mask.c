/* Masks as operands and results, and the instructions that work on them. A chunk's bits lie within
 * one double word of a mask register. */
#include "jit/x86/vector/vector.h"

enum {
    WORD_BITS_SHIFT = 5 /* log2 of the bits in a double word */
};

/* The double word that has the chunk's bits. The operand may use RAX. */
static struct operand mask_word(struct simd_insn *v, unsigned number)
{
    if (!v->indexed)
        return displaced(register_at(v, number), (int)(v->first >> WORD_BITS_SHIFT) * DWORD);
    load_first(v, RAX);
    x86_shift(v->t->code, X86_SHR, DWORD, in_reg(RAX), WORD_BITS_SHIFT);
    return indexed(register_at(v, number), RAX, log2_u64(DWORD));
}

/* Shifts EDX by the chunk's position in its double word. */
static void shift_by_position(struct simd_insn *v, bool left)
{
    unsigned position = v->first % bit(WORD_BITS_SHIFT);
    if (v->indexed)
        x86_vex(v->t->code, left ? X86_SHLX : X86_SHRX, DWORD, RDX, v->index, in_reg(RDX));
    else if (position)
        x86_shift(v->t->code, left ? X86_SHL : X86_SHR, DWORD, in_reg(RDX), position);
}

/* Turns a double word of a mask, in EDX, into the chunk's bits alone. Sets the zero flag. */
static void extract_bits(struct simd_insn *v)
{
    shift_by_position(v, false);
    x86_alu_imm(v->t->code, ALU_AND, DWORD, in_reg(RDX), (int32_t)(bit(v->lanes) - 1));
}

static void load_bits(struct simd_insn *v, unsigned number, bool only_active)
{
    x86_move(v->t->code, DWORD, RDX, mask_word(v, number));
    if (only_active)
        x86_alu(v->t->code, ALU_AND, DWORD, RDX, mask_word(v, 0));
    extract_bits(v);
}

/* Gives vd the chunk's active bits of the double word in EDX, by flipping those that differ. */
static void store_bits(struct simd_insn *v)
{
    struct code *code = v->t->code;
    x86_alu(code, ALU_XOR, DWORD, RDX, mask_word(v, v->vd.first));
    if (v->masked)
        x86_alu(code, ALU_AND, DWORD, RDX, mask_word(v, 0));
    extract_bits(v);
    shift_by_position(v, true);
    x86_alu_to(code, ALU_XOR, DWORD, mask_word(v, v->vd.first), RDX);
}

/* Every lane gets a copy of its part of the mask, and keeps its own bit. */
void find_active(struct simd_insn *v, unsigned size)
{
    static const uint16_t equal[] = {X86_VPCMPEQB, X86_VPCMPEQW, X86_VPCMPEQD, X86_VPCMPEQQ};
    struct operand lane_bit = table_row(CONTEXT(vectors.lane_bit), log2_u64(size));
    load_bits(v, 0, false);
    x86_vex(v->t->code, X86_VMOV_FROM_INT, DWORD, ACTIVE, 0, in_reg(RDX));
    broadcast(v, ACTIVE, in_reg(ACTIVE), size == BYTE ? DWORD : size);
    if (size == BYTE)
        simd(v, X86_VPSHUFB, ACTIVE, ACTIVE, CONTEXT(vectors.mask_byte));
    simd(v, X86_VPAND, ACTIVE, ACTIVE, lane_bit);
    simd(v, equal[log2_u64(size)], ACTIVE, ACTIVE, lane_bit);
}

static uint8_t *skip_unless_set(struct simd_insn *v, unsigned number)
{
    load_bits(v, number, false);
    return x86_jump(v->t->code, IF_EQUAL, v->t->code->at);
}

uint8_t *skip_if_inactive(struct simd_insn *v)
{
    return v->masked ? skip_unless_set(v, 0) : NULL;
}

void end_skip(struct simd_insn *v, uint8_t *jump)
{
    if (jump)
        x86_patch(jump, v->t->code->at);
}

void write_mask(struct simd_insn *v, unsigned from)
{
    static const uint16_t top_bits[] = {X86_VPMOVMSKB, X86_VPMOVMSKB, X86_VMOVMSKPS, X86_VMOVMSKPD};
    if (v->lane == WORD)
        narrow(v, from, WORD, BYTE);
    simd_regs(v, top_bits[log2_u64(v->lane)], RDX, 0, from);
    if (has_trait(v, INVERTED))
        x86_unary(v->t->code, X86_NOT, DWORD, in_reg(RDX));
    shift_by_position(v, true);
    store_bits(v);
}

/* vd = vs2 op vs1. NEGATED complements vs1 first. */
static void logic_chunk(struct simd_insn *v)
{
    struct code *code = v->t->code;
    x86_move(code, DWORD, RDX, mask_word(v, v->vs1.first));
    if (has_trait(v, NEGATED))
        x86_unary(code, X86_NOT, DWORD, in_reg(RDX));
    x86_alu(code, v->rule->operation, DWORD, RDX, mask_word(v, v->vs2.first));
    if (has_trait(v, INVERTED))
        x86_unary(code, X86_NOT, DWORD, in_reg(RDX));
    store_bits(v);
}

static void emit_logic(struct simd_insn *v)
{
    for_each_chunk(v, logic_chunk);
}

/* The instructions below carry a number from chunk to chunk. */
#define CARRIED CONTEXT(vectors.carried)

static void scan(struct simd_insn *v, int start, void (*chunk)(struct simd_insn *v))
{
    x86_store_imm(v->t->code, QWORD, CARRIED, start);
    for_each_chunk(v, chunk);
    if (v->insn->rd != REG_SINK) {
        x86_move(v->t->code, QWORD, RAX, CARRIED);
        set_reg(v->t, v->insn->rd, RAX);
    }
}

static void count_chunk(struct simd_insn *v)
{
    load_bits(v, v->vs2.first, v->masked);
    x86_binary(v->t->code, X86_POPCNT, DWORD, RDX, in_reg(RDX));
    x86_alu_to(v->t->code, ALU_ADD, QWORD, CARRIED, RDX);
}

static void emit_count(struct simd_insn *v)
{
    scan(v, 0, count_chunk);
}

/* The least of the chunks' answers, as unsigned numbers: one with no bit set answers -1. */
static void find_chunk(struct simd_insn *v)
{
    struct code *code = v->t->code;
    load_bits(v, v->vs2.first, v->masked);
    load_first(v, v->index);
    x86_binary(code, X86_TZCNT, DWORD, RDX, in_reg(RDX));
    x86_alu(code, ALU_SBB, QWORD, RAX, in_reg(RAX));
    x86_alu(code, ALU_ADD, DWORD, RDX, in_reg(v->index));
    x86_alu(code, ALU_OR, QWORD, RDX, in_reg(RAX));
    x86_alu(code, ALU_CMP, QWORD, RDX, CARRIED);
    x86_binary(code, X86_CMOV + IF_ABOVE, QWORD, RDX, CARRIED);
    x86_store(code, QWORD, CARRIED, RDX);
}

static void emit_find(struct simd_insn *v)
{
    scan(v, -1, find_chunk);
}

/* Subtracts one from the whole mask x, with the borrow carried between chunks. Up to the first set
 * bit, (x - 1) & ~x sets those before it, and (x - 1) ^ x that bit too. */
static void prefix_chunk(struct simd_insn *v)
{
    struct code *code = v->t->code;
    load_bits(v, v->vs2.first, v->masked);
    x86_move(code, DWORD, RAX, in_reg(RDX));
    x86_alu(code, ALU_SUB, QWORD, RDX, CARRIED);
    x86_unary(code, X86_SET + IF_BELOW, DWORD, CARRIED);
    if (v->rule->operation == ALU_AND)
        x86_unary(code, X86_NOT, DWORD, in_reg(RAX));
    x86_alu(code, v->rule->operation, DWORD, RDX, in_reg(RAX));
    shift_by_position(v, true);
    store_bits(v);
}

static void emit_prefix(struct simd_insn *v)
{
    scan(v, 1, prefix_chunk);
}

static void iota_chunk(struct simd_insn *v)
{
    uint8_t *skip = skip_if_inactive(v);
    x86_move(v->t->code, QWORD, RAX, CARRIED);
    x86_store(v->t->code, v->sew, chunk_at(v, v->vd), RAX);
    load_bits(v, v->vs2.first, false);
    x86_alu_to(v->t->code, ALU_ADD, QWORD, CARRIED, RDX);
    end_skip(v, skip);
}

static void emit_iota(struct simd_insn *v)
{
    v->lanes = 1;
    scan(v, 0, iota_chunk);
}

static void compress_chunk(struct simd_insn *v)
{
    uint8_t *skip = skip_unless_set(v, v->vs1.first);
    x86_move(v->t->code, QWORD, RAX, CARRIED);
    load_bytes(v, RESULT, chunk_at(v, v->vs2), v->sew);
    store_bytes(v, indexed(register_at(v, v->vd.first), RAX, log2_u64(v->sew)), RESULT, v->sew);
    x86_alu_imm(v->t->code, ALU_ADD, QWORD, CARRIED, 1);
    end_skip(v, skip);
}

static void emit_compress(struct simd_insn *v)
{
    v->lanes = 1;
    scan(v, 0, compress_chunk);
}

const struct vector_rule vector_mask_rules[OP_COUNT] = {
    [OP_VMAND] = {emit_logic, ALU_AND, 0},
    [OP_VMANDN] = {emit_logic, ALU_AND, NEGATED},
    [OP_VMNAND] = {emit_logic, ALU_AND, INVERTED},
    [OP_VMOR] = {emit_logic, ALU_OR, 0},
    [OP_VMORN] = {emit_logic, ALU_OR, NEGATED},
    [OP_VMNOR] = {emit_logic, ALU_OR, INVERTED},
    [OP_VMXOR] = {emit_logic, ALU_XOR, 0},
    [OP_VMXNOR] = {emit_logic, ALU_XOR, INVERTED},
    [OP_VCPOP_M] = {emit_count, 0, 0},
    [OP_VFIRST] = {emit_find, 0, 0},
    [OP_VMSBF] = {emit_prefix, ALU_AND, 0},
    [OP_VMSIF] = {emit_prefix, ALU_XOR, 0},
    [OP_VIOTA] = {emit_iota, 0, 0},
    [OP_VCOMPRESS] = {emit_compress, 0, 0},
};
