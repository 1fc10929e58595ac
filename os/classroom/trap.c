/* What would be a fault on Linux, and in a teaching tool is the end, or nothing at all. */
#include "os/trap.h"

#include <inttypes.h>

#include "isa/execute.h"
#include "isa/opcode.h"
#include "os/classroom/classroom.h"
#include "os/termination.h"

/* QtRvSim's terminal: a status and a data register for each direction. */
#define SERIAL_PORT UINT64_C(0xffffc000)

enum {
    SERIAL_RECEIVED = 4,
    SERIAL_TO_SEND = 12,
    SERIAL_SIZE = 16,
    SERIAL_READY = 1,
    NULL_POINTER_END = 16,
};

static bool is_for(const struct process *process, enum convention convention)
{
    return process->classroom.convention == convention;
}

static void complete(struct process *process, unsigned length)
{
    process->hart->pc += length;
    process->icount++;
}

/* Venus takes the result of main from a0. */
static bool leave_code(struct process *process)
{
    const struct image *image = &process->space->image;
    const struct hart *hart = process->hart;
    bool is_at_end = hart->pc == image->text_base + image->text_size;
    bool has_returned = process->classroom.main_may_return && hart->reg[REG_RA] == hart->pc;
    if (!is_at_end && is_for(process, CONVENTION_RARS))
        return false;
    if (!is_at_end)
        warn(process_warnings(process),
             "the program jumped to 0x%" PRIx64
             ", which is outside its code; that ends it, as in %s",
             hart->pc, teaching_tool(process->classroom.convention)->name);
    termination_exit(process, has_returned && is_for(process, CONVENTION_VENUS)
                                  ? (uint8_t)hart->reg[REG_A0]
                                  : 0);
    return true;
}

void classroom_halt(struct process *process)
{
    const char *label = process_function(process, process->hart->pc);
    note(process_warnings(process),
         "the program ends in a loop that does nothing, at pc 0x%" PRIx64 "%s%s", process->hart->pc,
         label ? " in " : "", label ?: "");
    termination_exit(process, 0);
}

static bool take_illegal(struct process *process)
{
    const struct image *image = &process->space->image;
    addr_t pc = process->hart->pc;
    struct insn insn = trap_insn(process->memory, pc);
    if (insn.word == 0 && is_for(process, CONVENTION_QTRVSIM) && pc >= image->text_base) {
        termination_exit(process, 0); /* its code may be in several pieces, with data among them */
        return true;
    }
    if (pc - image->text_base >= image->text_size)
        return leave_code(process);
    return is_for(process, CONVENTION_RARS) && user_trap_execute(process);
}

/* RARS and Venus pause at an ebreak only in their windows. */
static bool take_ebreak(struct process *process)
{
    complete(process, trap_insn(process->memory, process->hart->pc).length);
    if (!is_for(process, CONVENTION_RARS) && !is_for(process, CONVENTION_VENUS))
        termination_exit(process, 0);
    return true;
}

/* A read of the received byte waits for it, so the port can always say that it is ready. */
static void use_serial_port(struct process *process, addr_t offset)
{
    struct hart *hart = process->hart;
    struct insn insn = trap_insn(process->memory, hart->pc);
    complete(process, insn.length);
    timebase_update(process);
    if (!(insn.flags & INSN_STORE))
        hart_set(hart, insn.rd,
                 offset == SERIAL_RECEIVED ? (uint8_t)console_read(process) : SERIAL_READY);
    else if (offset == SERIAL_TO_SEND)
        console_write(process, &(char){(char)hart->reg[insn.rs2]}, 1);
}

static bool take_access(struct process *process)
{
    const struct teaching_tool *tool = teaching_tool(process->classroom.convention);
    addr_t address = process->hart->fault_address;
    if (is_for(process, CONVENTION_QTRVSIM) && address - SERIAL_PORT < SERIAL_SIZE) {
        use_serial_port(process, address - SERIAL_PORT);
        return true;
    }
    if (address >= tool->devices && address < tool->devices_end)
        warn(process_warnings(process),
             "0x%" PRIx64 " belongs to a device of %s, which is not simulated", address,
             tool->name);
    bool is_outside_rars = is_for(process, CONVENTION_RARS) && address < RARS_EXTERN;
    uint64_t mapped = process->memory->used;
    if (!is_outside_rars || address >= NULL_POINTER_END)
        classroom_touch(process, address, sizeof(uint64_t));
    else if (!process->classroom.is_certain)
        note(process_warnings(process),
             "Ripes has memory at address 0; if the program is for that, give -guest:calls ripes");
    if (process->memory->used == mapped)
        return false;
    if (is_outside_rars)
        warn(process_warnings(process),
             "the program uses address 0x%" PRIx64 ", which Ripes allows and RARS does not; say "
             "which it is for with -guest:calls",
             address);
    return true;
}

bool classroom_take_trap(struct process *process, enum trap trap)
{
    if (trap == TRAP_EBREAK)
        return take_ebreak(process);
    bool is_taken = trap == TRAP_ILLEGAL ? take_illegal(process)
                    : trap == TRAP_FETCH ? leave_code(process)
                                         : trap != TRAP_MISALIGNED && take_access(process);
    return is_taken || user_trap_enter(process, trap);
}
