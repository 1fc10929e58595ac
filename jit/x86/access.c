/* Translates loads, stores and atomics. The base register is already known to be valid, so the
 * host's page protections do the rest of the checking. */
#include "jit/translate.h"

void store_reference(struct translation *t, unsigned base, int32_t offset, bool stores)
{
    x86_binary(t->code, X86_LEA, QWORD, RDX, at_index(base, base, 0, offset * 2 + stores));
    x86_store(t->code, QWORD, at_reg(HOST_REFS, t->state.deferred.refs * QWORD), RDX);
}

/* The guest's address, as a register and a displacement. It may use `scratch`. */
static struct operand guest_address(struct translation *t, const struct insn *insn,
                                    unsigned scratch)
{
    struct operand address = at_reg(source_for(t, insn->rs1, scratch), insn->imm);
    if (!translated_memory(t)->is_rv32)
        return address;
    x86_binary(t->code, X86_LEA, DWORD, scratch, address);
    return at_reg(scratch, 0);
}

void trace_reference(struct translation *t, const struct insn *insn)
{
    if (!(t->variant & VARIANT_TRACE))
        return;
    if (insn_is_wide(insn)) {
        x86_binary(t->code, X86_LEA, QWORD, RDX, at_reg(HOST_REFS, t->state.deferred.refs * QWORD));
        x86_store(t->code, QWORD, CONTEXT(wide_ref), RDX);
    } else {
        struct operand address = guest_address(t, insn, RAX);
        store_reference(t, address.base, address.displacement, insn->flags & INSN_STORE);
    }
}

/* Uses RDX. */
static void exit_at_doorbell(struct translation *t, struct operand address)
{
    x86_constant(t->code, RDX, (uint64_t)address.displacement - translated_memory(t)->doorbell);
    x86_alu(t->code, ALU_ADD, QWORD, RDX, in_reg(address.base));
    x86_alu_imm(t->code, ALU_CMP, QWORD, in_reg(RDX), DOORBELL_BYTES);
    exit_if(t, IF_BELOW);
}

/* The operand may use RAX, and leaves RDX free. */
static struct operand guest_memory(struct translation *t, const struct insn *insn)
{
    prepare_exit(t);
    struct operand address = guest_address(t, insn, RAX);
    if (insn->flags & INSN_STORE && translated_memory(t)->doorbell)
        exit_at_doorbell(t, address);
    if (t->variant & VARIANT_TRACE)
        store_reference(t, address.base, address.displacement, insn->flags & INSN_STORE);
    if (!t->cache->context->base)
        return address;
    x86_move(t->code, QWORD, RAX, in_reg(address.base));
    x86_alu(t->code, ALU_ADD, QWORD, RAX, CONTEXT(base));
    return at_reg(RAX, address.displacement);
}

static void emit_load(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, RAX);
    x86_binary(t->code, rule->encoding, rule->size, rd, guest_memory(t, insn));
    set_reg(t, insn->rd, rd);
}

static void emit_store(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct operand memory = guest_memory(t, insn);
    if (insn->rs2 == REG_ZERO)
        x86_store_imm(t->code, rule->size, memory, 0);
    else
        x86_store(t->code, rule->size, memory, source_for(t, insn->rs2, RDX));
}

static void emit_fp_load(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    unsigned rd = target_for(t, insn->rd, XMM0);
    x86_vex(t->code, rule->encoding, DWORD, rd, 0, guest_memory(t, insn));
    if (rule->traits & SINGLE_OUT)
        x86_vex(t->code, X86_VOR, DWORD, rd, rd, CONTEXT(box));
    set_reg(t, insn->rd, rd);
}

static void emit_fp_store(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct operand memory = guest_memory(t, insn);
    x86_vex(t->code, rule->encoding, DWORD, source_for(t, insn->rs2, XMM0), 0, memory);
}

/* Guest threads take turns on one host thread, so an atomic needs no lock. */
static struct operand atomic_memory(struct translation *t, const struct insn *insn, unsigned size)
{
    x86_move(t->code, DWORD, RAX, operand_for(t, insn->rs1));
    x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(RAX), (int)size - 1);
    exit_if(t, IF_NOT_EQUAL);
    return guest_memory(t, insn);
}

static void emit_lr(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    x86_move(t->code, rule->size, RDX, atomic_memory(t, insn, rule->size));
    x86_store(t->code, QWORD, CONTEXT(hart.reservation), guest_address(t, insn, RAX).base);
    set_result(t, insn->rd, RDX, rule->size);
}

static void emit_sc(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct operand memory = atomic_memory(t, insn, rule->size);
    x86_alu(t->code, ALU_CMP, QWORD, guest_address(t, insn, RDX).base, CONTEXT(hart.reservation));
    slow_if(t, IF_NOT_EQUAL);
    x86_store(t->code, rule->size, memory, source_for(t, insn->rs2, RDX));
    x86_store_imm(t->code, QWORD, CONTEXT(hart.reservation), (int32_t)NO_RESERVATION);
    set_constant(t, insn->rd, 0);
}

/* The old value waits in XMM0, as both scratch registers are taken. */
static void emit_amo(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    struct operand memory = atomic_memory(t, insn, rule->size);
    x86_vex(t->code, X86_VMOV_FROM_INT, rule->size, XMM0, 0, memory);
    unsigned value = source_for(t, insn->rs2, RDX);
    if (rule->encoding == X86_STORE)
        x86_store(t->code, rule->size, memory, value);
    else
        x86_alu_to(t->code, rule->encoding, rule->size, memory, value);
    x86_vex(t->code, X86_VMOV_TO_INT, rule->size, XMM0, 0, in_reg(RDX));
    set_result(t, insn->rd, RDX, rule->size);
}

const struct rule access_rules[OP_COUNT] = {
    [OP_LB] = {emit_load, X86_MOVSX8, QWORD, 0},
    [OP_LH] = {emit_load, X86_MOVSX16, QWORD, 0},
    [OP_LW] = {emit_load, X86_MOVSXD, QWORD, 0},
    [OP_LD] = {emit_load, X86_MOV, QWORD, 0},
    [OP_LBU] = {emit_load, X86_MOVZX8, DWORD, 0},
    [OP_LHU] = {emit_load, X86_MOVZX16, DWORD, 0},
    [OP_LWU] = {emit_load, X86_MOV, DWORD, 0},
    [OP_SB] = {emit_store, 0, BYTE, NONCANONICAL_RS2},
    [OP_SH] = {emit_store, 0, WORD, NONCANONICAL_RS2},
    [OP_SW] = {emit_store, 0, DWORD, NONCANONICAL_RS2},
    [OP_SD] = {emit_store, 0, QWORD, 0},
    [OP_FLW] = {emit_fp_load, PREFIX_F3 | X86_VLOAD, 0, SINGLE_OUT},
    [OP_FLD] = {emit_fp_load, PREFIX_F2 | X86_VLOAD, 0, 0},
    [OP_FSW] = {emit_fp_store, PREFIX_F3 | X86_VSTORE, 0, 0},
    [OP_FSD] = {emit_fp_store, PREFIX_F2 | X86_VSTORE, 0, 0},
    [OP_LR_W] = {emit_lr, 0, DWORD, 0},
    [OP_LR_D] = {emit_lr, 0, QWORD, 0},
    [OP_SC_W] = {emit_sc, 0, DWORD, 0},
    [OP_SC_D] = {emit_sc, 0, QWORD, 0},
    [OP_AMOSWAP_W] = {emit_amo, X86_STORE, DWORD, 0},
    [OP_AMOSWAP_D] = {emit_amo, X86_STORE, QWORD, 0},
    [OP_AMOADD_W] = {emit_amo, ALU_ADD, DWORD, 0},
    [OP_AMOADD_D] = {emit_amo, ALU_ADD, QWORD, 0},
    [OP_AMOAND_W] = {emit_amo, ALU_AND, DWORD, 0},
    [OP_AMOAND_D] = {emit_amo, ALU_AND, QWORD, 0},
    [OP_AMOOR_W] = {emit_amo, ALU_OR, DWORD, 0},
    [OP_AMOOR_D] = {emit_amo, ALU_OR, QWORD, 0},
    [OP_AMOXOR_W] = {emit_amo, ALU_XOR, DWORD, 0},
    [OP_AMOXOR_D] = {emit_amo, ALU_XOR, QWORD, 0},
};
