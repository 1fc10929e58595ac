/* The registers of one RISC-V hardware thread, and the ways in which an instruction can trap. */
#ifndef ISA_HART_H
#define ISA_HART_H

#include "util/base.h"

/* Both register files share one numbering, so that a dependence is just a number. */
enum {
    REG_ZERO = 0,
    REG_RA = 1,
    REG_SP = 2,
    REG_GP = 3,
    REG_TP = 4,
    REG_T0 = 5,
    REG_FP = 8,
    REG_A0 = 10,
    REG_A7 = 17,
    REG_F0 = 32,
    REG_SINK = 64, /* takes writes to x0, and is never read */
    REG_COUNT,
};

#define NO_RESERVATION UINT64_MAX

struct hart {
    uint64_t reg[REG_COUNT];
    addr_t pc;
    addr_t reservation;   /* the address of the last LR, or NO_RESERVATION */
    addr_t fault_address; /* set with TRAP_FETCH, TRAP_LOAD, TRAP_STORE and TRAP_MISALIGNED */
    uint32_t fflags, frm;
};

/* An instruction that traps has changed nothing and is not counted, and the PC still points at it.
 * The operating system completes it, or raises a signal. */
enum trap {
    TRAP_NONE,
    TRAP_ECALL,
    TRAP_FENCE_I,
    TRAP_COUNTER, /* a read of cycle, time or instret */
    TRAP_EBREAK,
    TRAP_ILLEGAL,
    TRAP_FETCH,
    TRAP_LOAD,
    TRAP_STORE,
    TRAP_MISALIGNED, /* atomics only */
};

#endif
