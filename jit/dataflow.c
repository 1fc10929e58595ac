/* Data-flow analyses of registers, which remove address checks, NaN-box checks and sign extensions.
 * translate.h defines "valid" and "noncanonical". */
#include "jit/translate.h"

enum {
    ASSUMPTION_GAIN = 2 /* checks saved for each one made on the way into a loop */
};

reg_set dataflow_must_be_valid(const struct insn *insn)
{
    if (insn_is_wide(insn))
        return insn_is_vector(insn) && is_unit_stride(insn) ? bit(insn->rs1) : 0;
    if (insn->flags & INSN_MEMORY)
        return bit(insn->rs1);
    if (rule_for(insn)->traits & SINGLE_IN)
        return insn_operands(insn);
    return 0;
}

/* The ADDIs of one quantum cannot move an address across MEMORY_GUARD. */
static bool result_is_valid(const struct insn *insn, reg_set valid)
{
    _Static_assert((uint64_t)QUANTUM_MAX * 2048 < MEMORY_GUARD / 4, "the guard must absorb drift");
    switch (insn->op) {
    case OP_ADDI:
        return valid & bit(insn->rs1);
    case OP_ADD:
        return insn->rs1 == REG_ZERO && (valid & bit(insn->rs2));
    case OP_LUI:
    case OP_AUIPC:
        return insn->imm >= 0;
    default:
        return rule_for(insn)->traits & SINGLE_OUT;
    }
}

reg_set dataflow_valid_after(const struct insn *insn, reg_set valid)
{
    return result_is_valid(insn, valid) ? valid | reg_bit(insn->rd) : valid & ~reg_bit(insn->rd);
}

/* The integer registers that the block needs valid as it begins. */
static reg_set needed_on_entry(const struct block *block)
{
    reg_set needed = 0, written = 0;
    for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
        needed |= dataflow_must_be_valid(insn) & ~written;
        written |= reg_bit(insn->rd);
    }
    return needed & INT_REGS;
}

/* An inner and an outer loop often share their head, and the outer one sets the inner one's
 * pointers afresh. Those can be assumed too, at the cost of a check after each such setting. */
reg_set dataflow_assume_valid(const struct flowgraph *region, const struct flow_node *head)
{
    if (head->info->misspeculated)
        return 0;
    unsigned checks[REG_SINK] = {0}, settings[REG_COUNT] = {0};
    reg_set needed = 0, invalidated = 0, written = 0;
    FOR_EACH_BIT (n, head->loop) {
        const struct flow_node *node = &region->node[n];
        const struct block *block = node->info->block;
        for (const struct insn *insn = block->insn; insn < block->insn + block->count; insn++) {
            reg_set rd = reg_bit(insn->rd);
            FOR_EACH_BIT (reg, dataflow_must_be_valid(insn) & ~written) {
                checks[reg] = max_u64(checks[reg], node->weight);
                needed |= bit(reg);
            }
            if (!result_is_valid(insn, rd)) {
                invalidated |= rd;
                settings[insn->rd] += node->weight;
            }
            if (insn->rd >= REG_F0)
                written |= rd;
        }
    }
    unsigned crossings = region_crossings(region, head->loop);
    reg_set assumed = 0;
    FOR_EACH_BIT (reg, needed & (~invalidated | needed_on_entry(head->info->block)))
        if (checks[reg] >= ASSUMPTION_GAIN * (crossings + settings[reg]))
            assumed |= bit(reg);
    return assumed;
}

static reg_set noncanonical_operands(const struct insn *insn, unsigned traits)
{
    if ((insn->op == OP_ANDI && insn->imm >= 0) || (insn->op == OP_SLLI && insn->imm >= 32))
        traits |= NONCANONICAL_RS1;
    reg_set strict = (traits & NONCANONICAL_RS1 ? 0 : bit(insn->rs1)) |
                     (traits & NONCANONICAL_RS2 ? 0 : bit(insn->rs2)) |
                     (traits & NONCANONICAL_RS3 ? 0 : bit(insn->rs3));
    return ~strict;
}

/* Given the registers that are known to hold sign-extended words. */
static bool result_is_word(const struct insn *insn, unsigned traits, reg_set words)
{
    if (traits & BITWISE)
        return (words & bit(insn->rs1)) && (words & bit(insn->rs2));
    return (traits & NONCANONICAL_RD && insn->rd < REG_F0) || insn->op == OP_LW ||
           insn->op == OP_LH || insn->op == OP_LHU || insn->op == OP_LB || insn->op == OP_LBU;
}

void dataflow_find_noncanonical(const struct insn *insns, unsigned count, bool *may_be_noncanonical)
{
    uint8_t all_traits[BLOCK_MAX];
    reg_set words = bit(REG_ZERO);
    for (unsigned i = 0; i < count; i++) {
        unsigned traits = rule_for(&insns[i])->traits;
        bool is_word = result_is_word(&insns[i], traits, words);
        all_traits[i] = (uint8_t)(traits | (is_word && traits & BITWISE ? NONCANONICAL_RD : 0));
        words = is_word ? words | reg_bit(insns[i].rd) : words & ~reg_bit(insns[i].rd);
    }

    /* The registers that must be exact, if they hold singles and if they hold anything else. An
     * operand of the other precision depends on every bit. */
    reg_set exact[2] = {UINT64_MAX, UINT64_MAX};
    for (unsigned i = count; i--;) {
        const struct insn *insn = &insns[i];
        unsigned traits = all_traits[i];
        bool single_in = traits & SINGLE_IN, single_out = traits & SINGLE_OUT;
        reg_set rd = reg_bit(insn->rd), read = insn_operands(insn);
        may_be_noncanonical[i] =
            (traits & NONCANONICAL_RD) && !(exact[single_out] & rd) && insn->rd != REG_SP;
        if (traits & BITWISE && may_be_noncanonical[i])
            traits |= NONCANONICAL_RS1 | NONCANONICAL_RS2;
        exact[single_in] = (exact[single_in] & ~rd) | (read & ~noncanonical_operands(insn, traits));
        exact[!single_in] = (exact[!single_in] & ~rd) | read;
    }
}
