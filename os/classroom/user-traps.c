/* RARS's exception handlers, which use the withdrawn N extension: ustatus, utvec, uepc, ucause,
 * utval, uscratch and uret. The board's registers of machine mode hold their values. */
#include "os/classroom/classroom.h"
#include "os/trap.h"

enum {
    OPCODE_MASK = 0x7f,
    OPCODE_SYSTEM = 0x73,
    URET = 0x00200073,

    /* In funct3 of a CSR instruction. */
    CSR_WRITES = 1,
    CSR_SETS = 2,
    CSR_CLEARS = 3,
    CSR_HAS_IMMEDIATE = 4,

    STATUS_UIE = 1 << 0,
    STATUS_UPIE = 1 << 4,
};

static uint64_t *user_register(struct board *board, uint32_t number)
{
    uint64_t *const by_number[] = {
        [0x00] = &board->mstatus,  [0x04] = &board->mie,  [0x05] = &board->mtvec,
        [0x40] = &board->mscratch, [0x41] = &board->mepc, [0x42] = &board->mcause,
        [0x43] = &board->mtval,
    };
    return number < COUNT_OF(by_number) ? by_number[number] : NULL;
}

bool user_trap_execute(struct process *process)
{
    struct board *board = &process->space->board;
    struct hart *hart = process->hart;
    uint32_t word = trap_word(process->memory, hart->pc);
    unsigned rd = word >> 7 & 31, function = word >> 12 & 7, source = word >> 15 & 31;
    uint64_t *csr = user_register(board, word >> 20);
    if (word == URET) {
        board->mstatus = board->mstatus & STATUS_UPIE ? STATUS_UIE : 0;
        hart->pc = board->mepc & ~(addr_t)1;
    } else if ((word & OPCODE_MASK) == OPCODE_SYSTEM && function & CSR_CLEARS && csr) {
        uint64_t old = *csr, operand = function & CSR_HAS_IMMEDIATE
                                           ? source
                                           : hart_unsigned(hart, hart->reg[source]);
        function &= CSR_CLEARS;
        *csr = function == CSR_WRITES ? operand
               : function == CSR_SETS ? old | operand
                                      : old & ~operand;
        board->mstatus &= STATUS_UIE | STATUS_UPIE;
        hart_set(hart, rd, old);
        hart->pc += sizeof word;
    } else {
        return false;
    }
    process->icount++;
    return true;
}

/* Entering the handler disables it, so one that faults itself ends the program. */
bool user_trap_enter(struct process *process, enum trap trap)
{
    struct board *board = &process->space->board;
    if (!(board->mstatus & STATUS_UIE) || board->mtvec == 0)
        return false;
    machine_describe_exception(process, trap);
    board->mstatus = STATUS_UPIE;
    process->hart->pc = board->mtvec & ~(addr_t)3;
    return true;
}
