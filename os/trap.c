#include "os/trap.h"

#include <inttypes.h>

#include "isa/execute.h"
#include "isa/opcode.h"
#include "os/classroom/classroom.h"
#include "os/roi/m5.h"
#include "os/signal/signals.h"
#include "os/syscall/syscall.h"
#include "os/termination.h"

enum {
    FULL_LENGTH = 3, /* in the low bits of a 32-bit instruction */
};

uint32_t trap_word(const struct memory *memory, addr_t pc)
{
    uint16_t low = 0, high = 0;
    memory_read(memory, pc, &low, sizeof low);
    if ((low & FULL_LENGTH) == FULL_LENGTH)
        memory_read(memory, pc + sizeof low, &high, sizeof high);
    return (uint32_t)high << 16 | low;
}

struct insn trap_insn(const struct memory *memory, addr_t pc)
{
    return insn_decode_as(trap_word(memory, pc), memory->is_rv32);
}

static void complete(struct process *process)
{
    process->hart->pc += sizeof(uint32_t);
    process->icount++;
}

static void call_and_log(struct process *process)
{
    const struct hart before = *process->hart;
    const uint64_t *a = &before.reg[REG_A0];
    const char *name = syscall_name(before.reg[REG_A7]);
    call_begin(process);
    fprintf(stderr,
            "debug: %" PRIu64 ": thread %" PRId32 " calls %s(0x%" PRIx64 ", 0x%" PRIx64
            ", 0x%" PRIx64 ", ...)",
            process->icount - 1, process->thread->id, name ? name : "unknown", a[0], a[1], a[2]);
    if (process_running(process) && process->thread->state == THREAD_READY)
        fprintf(stderr, " = %" PRId64, (int64_t)process->hart->reg[REG_A0]);
    fputc('\n', stderr);
}

static bool is_bare(const struct process *process)
{
    return process->space->image.system == SYSTEM_BARE;
}

static struct guest_siginfo signal_for(const struct process *process, enum trap trap)
{
    addr_t pc = process->hart->pc, address = process->hart->fault_address;
    if (trap == TRAP_EBREAK)
        return (struct guest_siginfo){.number = SIGTRAP, .code = TRAP_BRKPT, .address = pc};
    if (trap == TRAP_ILLEGAL)
        return (struct guest_siginfo){.number = SIGILL, .code = ILL_ILLOPC, .address = pc};
    if (trap == TRAP_MISALIGNED)
        return (struct guest_siginfo){.number = SIGBUS, .code = BUS_ADRALN, .address = address};
    int code = memory_region(process->memory, address) ? SEGV_ACCERR : SEGV_MAPERR;
    return (struct guest_siginfo){.number = SIGSEGV, .code = code, .address = address};
}

static void fault(struct process *process, enum trap trap)
{
    if (classroom_applies(process) && classroom_take_trap(process, trap))
        return;
    if (!is_bare(process) || !machine_take_exception(process, trap))
        signal_force(process, signal_for(process, trap));
}

static void handle_ecall(struct process *process)
{
    process->hart->reservation = NO_RESERVATION;
    if (is_bare(process) && machine_take_exception(process, TRAP_ECALL)) {
        process->icount++;
        return;
    }
    complete(process);
    timebase_update(process);
    if (classroom_applies(process) && classroom_call(process))
        return;
    if (process->logs_calls && process_warnings(process))
        call_and_log(process);
    else
        call_begin(process);
}

static void handle_ebreak(struct process *process)
{
    if (!is_bare(process) || !semihosting_is_call(process)) {
        fault(process, TRAP_EBREAK);
        return;
    }
    complete(process);
    timebase_update(process);
    semihosting_call(process);
}

static void handle_csr(struct process *process)
{
    struct insn insn = trap_insn(process->memory, process->hart->pc);
    timebase_update(process);
    if (machine_access_csr(process, &insn))
        complete(process);
    else
        fault(process, TRAP_ILLEGAL);
}

/* No interrupt can come, so the program has ended. After main() has returned, a0 has its result. */
static void halt(struct process *process, const struct insn *insn)
{
    const struct board *board = &process->space->board;
    if (board->in_handler) {
        warn(process_warnings(process),
             "the program stopped in its trap handler, with mcause %" PRIu64 ", mepc 0x%" PRIx64
             " and mtval 0x%" PRIx64,
             board->mcause, board->mepc, board->mtval);
        termination_exit(process, 1);
        return;
    }
    note(process_warnings(process),
         "the program stopped in %s at pc 0x%" PRIx64 "; its exit status is taken from a0",
         insn->op == OP_WFI ? "a wait for an interrupt" : "a jump to itself", process->hart->pc);
    termination_exit(process, (uint8_t)process->hart->reg[REG_A0]);
}

static void handle_illegal(struct process *process)
{
    struct insn insn = trap_insn(process->memory, process->hart->pc);
    timebase_update(process); /* one of gem5's operations reads the time */
    if (m5_run(process, insn.word))
        complete(process);
    else if (insn.op == OP_MRET && machine_return(process))
        process->icount++;
    else if (insn_jumps_to_itself(&insn) && process->classroom.convention && !is_bare(process))
        classroom_halt(process);
    else if (insn_jumps_to_itself(&insn) || (insn.op == OP_WFI && is_bare(process)))
        halt(process, &insn);
    else
        fault(process, TRAP_ILLEGAL);
}

static void handle_doorbell(struct process *process)
{
    struct insn insn = trap_insn(process->memory, process->hart->pc);
    addr_t address = insn_address(&insn, process->hart);
    struct memory without_doorbell = *process->memory;
    without_doorbell.doorbell = 0;
    if (insn_execute(&insn, process->hart, &without_doorbell) != TRAP_NONE) {
        fault(process, TRAP_ILLEGAL); /* the code has been rewritten, with no fence */
        return;
    }
    process->icount++;
    timebase_update(process);
    htif_after_store(process, address, insn_access_size(&insn));
}

/* Only jalr wraps the PC of RV32 itself. Anything else that leaves its range comes here. */
static void handle_fetch_fault(struct process *process)
{
    struct hart *hart = process->hart;
    if (hart->pc != hart_unsigned(hart, hart->pc))
        hart->pc = hart_unsigned(hart, hart->pc);
    else
        fault(process, TRAP_FETCH);
}

void trap_handle(struct process *process, enum trap trap)
{
    switch (trap) {
    case TRAP_NONE:
        break;
    case TRAP_ECALL:
        handle_ecall(process);
        break;
    case TRAP_FENCE_I:
        memory_flush_code(process->memory);
        complete(process);
        break;
    case TRAP_COUNTER:
        handle_csr(process);
        break;
    case TRAP_CACHE_BLOCK:
        complete(process);
        break;
    case TRAP_EBREAK:
        handle_ebreak(process);
        break;
    case TRAP_ILLEGAL:
        handle_illegal(process);
        break;
    case TRAP_DOORBELL:
        handle_doorbell(process);
        break;
    case TRAP_FIRST_WRITE:
        panic("the first write to a page was not retried");
    case TRAP_FETCH:
        handle_fetch_fault(process);
        break;
    case TRAP_MISALIGNED:
    case TRAP_LOAD:
    case TRAP_STORE:
        fault(process, trap);
        break;
    }
}
