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
#define RV32_ABSENT_BITS UINT64_C(0xffffffff00000000)

enum {
    POINTER_TAG_BITS = 7
};

/* It extends the sign, so it changes neither an address that can be accessed nor all ones. */
static inline addr_t without_tag(addr_t address)
{
    return (addr_t)((int64_t)(address << POINTER_TAG_BITS) >> POINTER_TAG_BITS);
}

enum {
    VECTOR_REGS = 32,
    VLEN_MIN = 128, /* bits in a vector register */
    VLEN_MAX = 1024,
    VTYPE_ILLEGAL = 4, /* the reserved LMUL stands for vill */
    VXSAT = 1,         /* the fields of vcsr */
    VXRM_SHIFT = 1,
    VCSR_MASK = 7,
};

/* Register n starts at byte n * vlenb, so a register group is one array. */
struct vector_regfile {
    _Alignas(16) uint8_t byte[VECTOR_REGS * VLEN_MAX / 8];
};

/* Harts are copied often, and most programs have no vector code, so a hart only points to its
 * vector registers. A copy of the hart shares them; see insn_execute_speculative(). */
struct vector_state {
    struct vector_regfile *file;
    uint16_t vl, vstart;
    uint8_t vlenb; /* VLEN / 8 */
    uint8_t vtype; /* its low byte, or VTYPE_ILLEGAL */
    uint8_t vcsr;
    bool used; /* an instruction has touched this state, so it has to be saved */
    /* No part of the ISA: vl * SEW / 8, summed over vector instructions until someone takes it. */
    uint64_t bytes;
};

/* What decides how much work a vector instruction is. */
struct vector_setting {
    uint16_t vl;
    uint8_t vtype, vlenb;
};

static inline struct vector_setting vector_setting_of(const struct vector_state *v)
{
    return (struct vector_setting){v->vl, v->vtype, v->vlenb};
}

/* A state that has no registers. */
static inline struct vector_state vector_state_with(struct vector_setting setting)
{
    return (struct vector_state){.vl = setting.vl, .vtype = setting.vtype, .vlenb = setting.vlenb};
}

/* The bytes of the file that are in use. */
static inline size_t vector_regfile_bytes(const struct vector_state *v)
{
    return (size_t)VECTOR_REGS * v->vlenb;
}

struct hart {
    uint64_t reg[REG_COUNT];
    addr_t pc;
    addr_t reservation;   /* the address of the last LR, or NO_RESERVATION */
    addr_t fault_address; /* set with TRAP_FETCH, TRAP_LOAD, TRAP_STORE and TRAP_MISALIGNED */
    addr_t absent_bits; /* of 64, those that registers and addresses lack: 0, or RV32_ABSENT_BITS */
    uint32_t fflags, frm;
    struct vector_state vector;
    bool masks_pointers; /* Supm: data accesses ignore the top POINTER_TAG_BITS of an address */
};

/* In RV32 the integer registers are kept sign-extended, but the PC and addresses zero-extended. */
static inline bool hart_is_rv32(const struct hart *hart)
{
    return hart->absent_bits != 0;
}

/* The value of an integer register as an address, or as an unsigned number. */
static inline uint64_t hart_unsigned(const struct hart *hart, uint64_t value)
{
    return value & ~hart->absent_bits;
}

/* A number as an integer register would hold it. */
static inline uint64_t hart_signed(const struct hart *hart, uint64_t value)
{
    return hart_is_rv32(hart) ? (uint64_t)(int32_t)value : value;
}

/* Writes an integer register, for any code but the instructions' own. */
static inline void hart_set(struct hart *hart, unsigned reg, uint64_t value)
{
    if (reg != REG_ZERO)
        hart->reg[reg] = hart_signed(hart, value);
}

static inline addr_t hart_data_address(const struct hart *hart, addr_t address)
{
    return hart->masks_pointers ? without_tag(address) : hart_unsigned(hart, address);
}

/* An instruction that traps has changed nothing and is not counted, and the PC still points at it.
 * The operating system completes it, or raises a signal. The exception is a vector load or store,
 * which has done the elements before vstart, and goes on from there when it is run again. */
enum trap {
    TRAP_NONE,
    TRAP_ECALL,
    TRAP_FENCE_I,
    TRAP_COUNTER,     /* an access to a TRAPPED_CSR of machine.def, such as cycle */
    TRAP_CACHE_BLOCK, /* cbo.clean, cbo.flush or cbo.inval */
    TRAP_EBREAK,
    TRAP_ILLEGAL,
    TRAP_FETCH,
    TRAP_LOAD,
    TRAP_STORE,
    TRAP_MISALIGNED, /* atomics only */
    /* A store to an unwritten page (os/memory/page-state.h), of which it has done nothing. It is
     * run again after memory_note_write() of the fault address, and the guest never knows. */
    TRAP_FIRST_WRITE,
    TRAP_DOORBELL, /* a store to the memory's doorbell, which the operating system then does */
};

#endif
