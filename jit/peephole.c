/* Rewrites a block before it is translated. Without Zbb, a rotation is two shifts and an OR, which
 * compilers schedule far apart, and which are half of what hash functions and ciphers execute. */
#include "jit/translate.h"

enum {
    NOWHERE = -1 /* in place of an instruction's index */
};

static bool is_shift_imm(const struct insn *insn)
{
    return insn->op == OP_SLLI || insn->op == OP_SRLI || insn->op == OP_SLLIW ||
           insn->op == OP_SRLIW;
}

static void remove_insn(struct insn *insn)
{
    *insn = (struct insn){
        .op = OP_FENCE, .unit = CLASS_INT_ALU, .length = insn->length, .rd = REG_SINK};
}

/* Finds the rotation whose two halves these shifts give, if their operand has the same value. */
static bool find_rotation(const struct insn *a, const struct insn *b, struct insn *rotation)
{
    const struct insn *right = a->op == OP_SRLI || a->op == OP_SRLIW ? a : b;
    const struct insn *left = right == a ? b : a;
    bool is_word = right->op == OP_SRLIW && left->op == OP_SLLIW;
    bool is_whole = right->op == OP_SRLI && left->op == OP_SLLI;
    *rotation = (struct insn){.op = is_word ? OP_RORIW : OP_RORI,
                              .unit = CLASS_INT_ALU,
                              .rs1 = a->rs1,
                              .imm = right->imm};
    return (is_word || is_whole) && a->rs1 == b->rs1 && a->imm + b->imm == (is_word ? 32 : 64);
}

static void replace_insn(struct insn *insn, struct insn replacement)
{
    replacement.rd = insn->rd;
    replacement.length = insn->length;
    *insn = replacement;
}

static bool any_writes(const struct insn *first, const struct insn *end, unsigned reg)
{
    while (first < end && first->rd != reg)
        first++;
    return first < end;
}

static bool any_needs(const struct insn *first, const struct insn *end, unsigned reg)
{
    while (first < end && !insn_may_exit(first) && !(insn_operands(first) & bit(reg)))
        first++;
    return first < end;
}

/* `join` combines the results of the other two. It becomes the rotation if the operand has lasted
 * until then. Otherwise the second shift does, if nothing else needs its result. */
static bool fuse_rotation(const struct insn *first, struct insn *second, struct insn *join)
{
    struct insn rotation;
    if (!find_rotation(first, second, &rotation) || any_writes(first, second, rotation.rs1))
        return false;
    if (!any_writes(second, join, rotation.rs1)) {
        replace_insn(join, rotation);
        return true;
    }
    if (second->rd != join->rd || join->rd == REG_SP || any_needs(second + 1, join, second->rd))
        return false;
    replace_insn(second, rotation);
    remove_insn(join);
    return true;
}

static bool fuse_rotations(struct insn *insn, int count)
{
    int writer[REG_COUNT];
    for (unsigned reg = 0; reg < REG_COUNT; reg++)
        writer[reg] = NOWHERE;
    bool fused = false;
    for (int i = 0; i < count; i++) {
        int a = writer[insn[i].rs1], b = writer[insn[i].rs2];
        if ((insn[i].op == OP_OR || insn[i].op == OP_XOR) && a != NOWHERE && b != NOWHERE)
            fused |= fuse_rotation(&insn[a < b ? a : b], &insn[a < b ? b : a], &insn[i]);
        writer[insn[i].rd] = i;
    }
    return fused;
}

/* Whether the block overwrites the shift's result unread, and until then every exit could still
 * work it out from the operand. */
static bool is_dead(const struct insn *shift, const struct insn *end)
{
    bool has_operand = shift->rd != shift->rs1 && shift->rs1 != REG_SP;
    for (const struct insn *insn = shift + 1; insn < end; insn++) {
        if (insn_operands(insn) & reg_bit(shift->rd) || (insn_may_exit(insn) && !has_operand))
            return false;
        if (insn->rd == shift->rd)
            return true;
        has_operand &= insn->rd != shift->rs1;
    }
    return false;
}

void peephole_rewrite(const struct block *block, struct insn insn[BLOCK_MAX])
{
    memcpy(insn, block->insn, block->count * sizeof *insn);
    if (!fuse_rotations(insn, block->count))
        return;
    for (unsigned i = 0; i < block->count; i++)
        if (is_shift_imm(&insn[i]) && !insn_may_exit(&insn[i]) &&
            is_dead(&insn[i], insn + block->count))
            remove_insn(&insn[i]);
}

void peephole_finish(const struct block *block, unsigned done, struct hart *hart)
{
    struct insn rewritten[BLOCK_MAX];
    peephole_rewrite(block, rewritten);
    addr_t pc = hart->pc;
    for (unsigned i = 0; i < done; i++) {
        const struct insn *insn = &block->insn[i];
        if (is_shift_imm(insn) && rewritten[i].op == OP_FENCE &&
            !any_writes(insn + 1, block->insn + done, insn->rd))
            insn_execute(insn, hart, NULL);
    }
    hart->pc = pc;
}
