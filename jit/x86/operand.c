/* Guest registers as host operands. The context's place for x0 holds zero. */
#include "jit/translate.h"

static bool is_held(const struct translation *t, unsigned reg)
{
    return t->state.map->held & reg_bit(reg);
}

struct operand operand_for(const struct translation *t, unsigned reg)
{
    return is_held(t, reg) ? in_reg(t->state.map->host[reg]) : guest_slot(reg);
}

struct operand fresh_operand_for(const struct translation *t, unsigned reg)
{
    return t->in_rax.until == t->code->at && t->in_rax.reg == reg ? in_reg(RAX)
                                                                  : operand_for(t, reg);
}

void note_in_rax(struct translation *t, unsigned reg)
{
    if (reg < REG_F0 && !is_held(t, reg)) {
        t->in_rax.until = t->code->at;
        t->in_rax.reg = reg;
    }
}

unsigned target_for(const struct translation *t, unsigned reg, unsigned scratch)
{
    return is_held(t, reg) ? t->state.map->host[reg] : scratch;
}

unsigned source_for(struct translation *t, unsigned reg, unsigned scratch)
{
    if (is_held(t, reg))
        return t->state.map->host[reg];
    if (reg < REG_F0)
        x86_move(t->code, QWORD, scratch, fresh_operand_for(t, reg));
    else
        x86_vex(t->code, PREFIX_F2 | X86_VLOAD, DWORD, scratch, 0, guest_slot(reg));
    return scratch;
}

void set_reg(struct translation *t, unsigned reg, unsigned host)
{
    struct operand to = operand_for(t, reg);
    if (reg == REG_SINK || is_reg(to, host))
        return;
    if (reg < REG_F0)
        x86_store(t->code, QWORD, to, host);
    else if (to.memory)
        x86_vex(t->code, PREFIX_F2 | X86_VSTORE, DWORD, host, 0, to);
    else
        x86_vex(t->code, X86_VMOVAPS, DWORD, to.base, 0, in_reg(host));
    if (host == RAX)
        note_in_rax(t, reg);
}

void set_result(struct translation *t, unsigned reg, unsigned host, unsigned size)
{
    if (size == DWORD && !t->may_be_noncanonical[t->index]) {
        unsigned extended = target_for(t, reg, RAX);
        x86_binary(t->code, X86_MOVSXD, QWORD, extended, in_reg(host));
        host = extended;
    }
    set_reg(t, reg, host);
}

void set_constant(struct translation *t, unsigned reg, uint64_t value)
{
    if (reg == REG_SINK)
        return;
    if (!is_held(t, reg) && fits_int32((int64_t)value)) {
        x86_store_imm(t->code, QWORD, guest_slot(reg), (int32_t)value);
        return;
    }
    unsigned host = target_for(t, reg, RDX);
    x86_constant(t->code, host, value);
    set_reg(t, reg, host);
}

void compare_regs(struct translation *t, unsigned rs1, unsigned rs2)
{
    struct operand left = fresh_operand_for(t, rs1), right = fresh_operand_for(t, rs2);
    if (rs2 == REG_ZERO && left.memory)
        x86_alu_imm(t->code, ALU_CMP, QWORD, left, 0);
    else if (rs2 == REG_ZERO)
        x86_binary(t->code, X86_TEST, QWORD, left.base, left);
    else if (!right.memory)
        x86_alu_to(t->code, ALU_CMP, QWORD, left, right.base);
    else
        x86_alu(t->code, ALU_CMP, QWORD, source_for(t, rs1, RAX), right);
}
