#include "os/debug/unwind.h"

#include <dwarf.h>
#include <stdlib.h>

#include "os/process.h"
#include "os/signal/sigframe.h"
#include "util/alloc.h"

enum {
    EFFORT_MAX = 1 << 24,
    EFFORT_OF_FRAME = 16,
    /* zero, sp, gp, tp and s0 to s11: what a call leaves as it was */
    PRESERVED_REGISTERS = 0x0ffc031d,
};

struct unwinder unwinder_start(const struct thread *thread)
{
    struct unwinder u = {thread->space,
                         debug_info_create(thread->space->process->symbols, NULL, NULL),
                         {.pc = thread->hart.pc, .known = UINT32_MAX},
                         EFFORT_MAX};
    for (unsigned reg = 0; reg < REG_F0; reg++)
        u.frame.reg[reg] = hart_unsigned(&thread->hart, thread->hart.reg[reg]);
    return u;
}

void unwinder_end(struct unwinder *u)
{
    debug_info_destroy(u->debug_info);
}

void frame_load(struct call_frame *frame, unsigned reg, const struct memory *memory, addr_t address)
{
    uint64_t value = 0;
    bool is_readable =
        memory_read(memory, address, &value, memory->is_rv32 ? sizeof(uint32_t) : sizeof value);
    frame_set(frame, reg, is_readable, value);
}

/* Call frame information */

/* The canonical frame address is the stack pointer at the call. Compilers give it as a register
 * plus an offset. */
static bool find_cfa(Dwarf_Frame *rules, const struct call_frame *frame, addr_t *cfa)
{
    Dwarf_Op *op;
    size_t count;
    if (dwarf_frame_cfa(rules, &op, &count) != 0 || count != 1 || op->atom != DW_OP_bregx ||
        op->number >= REG_F0 || !frame_knows(frame, (unsigned)op->number))
        return false;
    *cfa = frame->reg[op->number] + op->number2;
    return true;
}

/* A register with no rule is unchanged. Any other lies in another register, or near the CFA. */
static void restore_register(const struct unwinder *u, Dwarf_Frame *rules, unsigned reg,
                             struct call_frame *caller)
{
    Dwarf_Op room[3], *op;
    size_t count;
    if (dwarf_frame_register(rules, (int)reg, room, &op, &count) != 0 || count == 0)
        return;
    bool has_offset = count == 2 && op[1].atom == DW_OP_plus_uconst;
    if (op->atom == DW_OP_regx && op->number < REG_F0)
        frame_set(caller, reg, frame_knows(&u->frame, (unsigned)op->number),
                  u->frame.reg[op->number]);
    else if (op->atom == DW_OP_call_frame_cfa && (count == 1 || has_offset))
        frame_load(caller, reg, u->space->memory,
                   caller->reg[REG_SP] + (has_offset ? op[1].number : 0));
    else
        frame_set(caller, reg, false, 0);
}

static bool unwind_by_cfi(const struct unwinder *u, Dwarf_Frame *rules, struct call_frame *caller)
{
    addr_t cfa;
    int link = dwarf_frame_info(rules, NULL, NULL, NULL);
    if (link <= REG_ZERO || link >= REG_F0 || !find_cfa(rules, &u->frame, &cfa))
        return false;
    *caller = u->frame;
    frame_set(caller, REG_SP, true, cfa);
    for (unsigned reg = REG_RA; reg < REG_F0; reg++)
        if (reg != REG_SP && (PRESERVED_REGISTERS >> reg & 1 || reg == (unsigned)link))
            restore_register(u, rules, reg, caller);
    caller->pc = caller->reg[link];
    return frame_knows(caller, (unsigned)link);
}

/* The step */

static bool leave_signal_frame(struct unwinder *u)
{
    struct call_frame *frame = &u->frame;
    if (!sigframe_read_registers(u->space->memory, frame->reg[REG_SP], frame->reg))
        return false;
    frame->pc = frame->reg[REG_ZERO];
    frame->reg[REG_ZERO] = 0;
    frame->known = UINT32_MAX;
    frame->is_in_call = false;
    return true;
}

static bool find_caller(struct unwinder *u, struct call_frame *caller)
{
    /* After a call through a bad pointer, the link register still has the caller. */
    if (!memory_allows(u->space->memory, u->frame.pc, 1, PAGE_EXECUTE) && !u->frame.is_in_call) {
        *caller = u->frame;
        caller->pc = caller->reg[REG_RA];
        return true;
    }
    AUTO_FREE Dwarf_Frame *rules = debug_info_frame_rules(u->debug_info, unwinder_place(u));
    if (rules)
        return unwind_by_cfi(u, rules, caller);
    return unwind_by_following(u, caller) || unwind_by_prologue(u, caller);
}

/* A smashed stack gives a return address that follows no call, which ends the backtrace. So does a
 * frame that lies below its callee's, or is the same again. */
bool unwinder_step(struct unwinder *u)
{
    u->effort_left -= min_u64(u->effort_left, EFFORT_OF_FRAME);
    if (u->effort_left == 0 || !frame_knows(&u->frame, REG_SP))
        return false;
    addr_t sp = u->frame.reg[REG_SP];
    if (is_signal_return(u->space, u->frame.pc))
        return leave_signal_frame(u);
    struct call_frame caller;
    if (!find_caller(u, &caller) || caller.reg[REG_SP] < sp ||
        (caller.reg[REG_SP] == sp && caller.pc == u->frame.pc))
        return false;
    caller.known &= PRESERVED_REGISTERS;
    caller.is_in_call = true;
    u->frame = caller;
    return is_return_address(u->space, caller.pc);
}
