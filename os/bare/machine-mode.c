/* The machine mode of the privileged specification, as far as start-up code and exception handlers
 * need it. There is no supervisor mode, no interrupt and no memory protection, so the registers for
 * those read as zero and ignore writes. */
#include "isa/opcode.h"
#include "os/clock.h"
#include "os/trap.h"

enum {
    STATUS_MIE = 1 << 3,
    STATUS_MPIE = 1 << 7,
    STATUS_VS = 3 << 9,
    STATUS_MPP = 3 << 11,
    STATUS_FS = 3 << 13,
    STATUS_WRITABLE = STATUS_MIE | STATUS_MPIE | STATUS_VS | STATUS_MPP | STATUS_FS,

    MACHINE_INTERRUPTS = 0x888, /* software, timer and external, in mie */
    VECTOR_MODE = 3,            /* the low bits of mtvec */
    ALL_COUNTERS = 7,           /* in mcounteren */
    UPPER_HALF = CSR_CYCLEH - CSR_CYCLE,
    MACHINE_COUNTER = CSR_MCYCLE - CSR_CYCLE,
};

enum exception {
    FETCH_ACCESS_FAULT = 1,
    ILLEGAL_INSTRUCTION = 2,
    BREAKPOINT = 3,
    LOAD_MISALIGNED = 4,
    LOAD_ACCESS_FAULT = 5,
    STORE_MISALIGNED = 6,
    STORE_ACCESS_FAULT = 7,
    CALL_FROM_USER_MODE = 8,
    CALL_FROM_MACHINE_MODE = 11,
};

static uint64_t top_bit(const struct hart *hart)
{
    return UINT64_C(1) << (hart_is_rv32(hart) ? 31 : 63);
}

/* Counters */

static bool is_machine_counter(int32_t csr)
{
    return (csr & ~UPPER_HALF) == CSR_MCYCLE || (csr & ~UPPER_HALF) == CSR_MINSTRET;
}

static bool is_user_counter(int32_t csr)
{
    return (csr & ~UPPER_HALF) >= CSR_CYCLE && (csr & ~UPPER_HALF) <= CSR_INSTRET;
}

/* All 64 bits of cycle, time or instret. On one core `cycle` leaves out the time in which every
 * thread slept. */
static uint64_t read_counter(struct process *process, int32_t csr)
{
    const struct board *board = &process->space->board;
    if (csr == CSR_INSTRET)
        return process->icount + board->instret_offset;
    if (csr == CSR_TIME)
        return clock_read_for_guest(process, CLOCK_WALL);
    return clock_read_for_guest(process, process->cpus ? CLOCK_WALL : CLOCK_ALL_PROCESSES) +
           board->cycle_offset;
}

static int32_t user_counter_of(int32_t csr)
{
    return (csr & ~UPPER_HALF) - (is_machine_counter(csr) ? MACHINE_COUNTER : 0);
}

/* The write takes the place of the instruction's own increment of minstret. */
static void write_counter(struct process *process, int32_t csr, uint64_t value)
{
    struct board *board = &process->space->board;
    uint64_t old = read_counter(process, user_counter_of(csr));
    uint64_t new =
        csr &UPPER_HALF ? value << 32 | (uint32_t)old : (old & process->hart->absent_bits) | value;
    if (user_counter_of(csr) == CSR_INSTRET)
        board->instret_offset += new - old - 1;
    else
        board->cycle_offset += new - old;
}

/* Registers */

static uint64_t read_misa(const struct hart *hart)
{
    uint64_t value = hart_is_rv32(hart) ? top_bit(hart) >> 1 : top_bit(hart);
    for (const char *letter = hart_is_rv32(hart) ? "imafdcbu" : "imafdcbuv"; *letter; letter++)
        value |= UINT64_C(1) << (*letter - 'a');
    return value;
}

static uint64_t read_mstatus(const struct hart *hart, uint64_t status)
{
    const uint64_t user_mode_has_64_bits = UINT64_C(2) << 32;
    bool is_dirty = (status & STATUS_FS) == STATUS_FS || (status & STATUS_VS) == STATUS_VS;
    return status | user_mode_has_64_bits | (is_dirty ? top_bit(hart) : 0);
}

/* Where a register that only holds a value is kept, and which bits it has. */
struct plain_register {
    uint64_t *value;
    uint64_t writable;
};

static struct plain_register plain_register(struct board *board, int32_t csr)
{
    switch (csr) {
    case CSR_MSTATUS:
        return (struct plain_register){&board->mstatus, STATUS_WRITABLE};
    case CSR_MIE:
        return (struct plain_register){&board->mie, MACHINE_INTERRUPTS};
    case CSR_MTVEC:
        return (struct plain_register){&board->mtvec, ~UINT64_C(2)};
    case CSR_MSCRATCH:
        return (struct plain_register){&board->mscratch, UINT64_MAX};
    case CSR_MEPC:
        return (struct plain_register){&board->mepc, ~UINT64_C(1)};
    case CSR_MCAUSE:
        return (struct plain_register){&board->mcause, UINT64_MAX};
    case CSR_MTVAL:
        return (struct plain_register){&board->mtval, UINT64_MAX};
    default:
        return (struct plain_register){0};
    }
}

static uint64_t read_register(struct process *process, int32_t csr)
{
    struct board *board = &process->space->board;
    if (is_user_counter(csr) || is_machine_counter(csr))
        return read_counter(process, user_counter_of(csr)) >> (csr & UPPER_HALF ? 32 : 0);
    if (csr == CSR_MISA)
        return read_misa(process->hart);
    if (csr == CSR_MSTATUS)
        return read_mstatus(process->hart, board->mstatus);
    if (csr == CSR_MCOUNTEREN)
        return ALL_COUNTERS;
    const uint64_t *value = plain_register(board, csr).value;
    return value ? *value : 0;
}

static void write_register(struct process *process, int32_t csr, uint64_t value)
{
    struct board *board = &process->space->board;
    struct plain_register plain = plain_register(board, csr);
    if (is_machine_counter(csr))
        write_counter(process, csr, value);
    else if (plain.value)
        *plain.value = value & plain.writable;
    if ((board->mstatus & STATUS_MPP) != STATUS_MPP) /* the only other mode is the user's */
        board->mstatus &= ~(uint64_t)STATUS_MPP;
}

static bool in_machine_mode(const struct process *process)
{
    return process->space->image.system == SYSTEM_BARE && !process->space->board.in_user_mode;
}

bool machine_access_csr(struct process *process, const struct insn *insn)
{
    struct hart *hart = process->hart;
    if (opcode_form(insn->op)->immediate != IMM_CSR ||
        (!is_user_counter(insn->imm) && !in_machine_mode(process)))
        return false;
    uint64_t operand =
        opcode_info[insn->op].form == FORM_CSRI ? insn_uimm(insn) : hart->reg[insn->rs1];
    uint64_t old =
        insn->rd != REG_SINK || insn_writes_csr(insn) ? read_register(process, insn->imm) : 0;
    uint64_t new = insn->op == OP_CSRRW || insn->op == OP_CSRRWI   ? operand
                   : insn->op == OP_CSRRS || insn->op == OP_CSRRSI ? old | operand
                                                                   : old & ~operand;
    if (insn_writes_csr(insn))
        write_register(process, insn->imm, hart_unsigned(hart, new));
    hart_set(hart, insn->rd, old);
    return true;
}

/* Exceptions */

bool machine_return(struct process *process)
{
    struct board *board = &process->space->board;
    if (!in_machine_mode(process))
        return false;
    uint64_t enabled = board->mstatus & STATUS_MPIE ? STATUS_MIE : 0;
    board->in_user_mode = !(board->mstatus & STATUS_MPP);
    board->mstatus =
        (board->mstatus & ~(uint64_t)(STATUS_MIE | STATUS_MPP)) | STATUS_MPIE | enabled;
    board->in_handler = false;
    process->hart->pc = board->mepc;
    return true;
}

void machine_describe_exception(struct process *process, enum trap trap)
{
    struct board *board = &process->space->board;
    const struct hart *hart = process->hart;
    struct insn insn = trap_insn(process->memory, hart->pc);
    board->mepc = hart->pc;
    board->mtval = hart->fault_address;
    switch (trap) {
    case TRAP_ECALL:
        board->mcause = board->in_user_mode ? CALL_FROM_USER_MODE : CALL_FROM_MACHINE_MODE;
        board->mtval = 0;
        break;
    case TRAP_EBREAK:
        board->mcause = BREAKPOINT;
        board->mtval = hart->pc;
        break;
    case TRAP_FETCH:
        board->mcause = FETCH_ACCESS_FAULT;
        break;
    case TRAP_LOAD:
        board->mcause = LOAD_ACCESS_FAULT;
        break;
    case TRAP_STORE:
        board->mcause = STORE_ACCESS_FAULT;
        break;
    case TRAP_MISALIGNED:
        board->mcause = insn.flags & INSN_STORE ? STORE_MISALIGNED : LOAD_MISALIGNED;
        break;
    default:
        board->mcause = ILLEGAL_INSTRUCTION;
        board->mtval = insn.word;
        break;
    }
}

/* A handler whose own first instruction traps would do so for ever, and never count one. */
bool machine_take_exception(struct process *process, enum trap trap)
{
    struct board *board = &process->space->board;
    addr_t handler = board->mtvec & ~(addr_t)VECTOR_MODE;
    if (handler == 0 || (handler == process->hart->pc && !board->in_user_mode) ||
        !memory_allows(process->memory, handler, sizeof(uint32_t), PAGE_EXECUTE))
        return false;
    machine_describe_exception(process, trap);
    uint64_t before =
        (board->mstatus & STATUS_MIE ? STATUS_MPIE : 0) | (board->in_user_mode ? 0 : STATUS_MPP);
    board->mstatus = (board->mstatus & ~(uint64_t)(STATUS_MIE | STATUS_MPIE | STATUS_MPP)) | before;
    board->in_user_mode = false;
    board->in_handler = trap != TRAP_ECALL && trap != TRAP_EBREAK;
    process->hart->pc = handler;
    return true;
}
