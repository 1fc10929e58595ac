/* The macros in which machine.def writes semantics, and from them a function for each operation:
 * execute_ADDI() and so on. Only execute.c and interp.c include this. */
#ifndef ISA_SEMANTICS_H
#define ISA_SEMANTICS_H

#include "isa/fpu.h"
#include "isa/integer.h"
#include "isa/spec-memory.h"
#include "isa/vector/vector.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "guest memory is read in host order");

/* The state of one instruction while it executes. All of this is inlined, and lives in host
 * registers. */
struct step {
    const struct insn *insn;
    struct hart *hart;
    const struct memory *memory;
    struct spec_memory *spec_memory; /* null when stores go to memory */
    addr_t pc, next_pc;
    addr_t address; /* of its access */
    enum rounding rounding;
};

/* Operands */

#define RD (step->hart->reg[step->insn->rd])
#define RS1 (step->hart->reg[step->insn->rs1])
#define RS2 (step->hart->reg[step->insn->rs2])
#define RS3 (step->hart->reg[step->insn->rs3])
#define IMM ((uint64_t)step->insn->imm)
#define UIMM ((uint64_t)insn_uimm(step->insn))
#define PC (step->pc)

/* Floating point */

#define HP ((struct fpu){FP_HALF, step->rounding, step->hart})
#define SP ((struct fpu){FP_SINGLE, step->rounding, step->hart})
#define DP ((struct fpu){FP_DOUBLE, step->rounding, step->hart})
#define NEG(f, reg) ((reg) ^ fp_sign_bit(f))

/* False if the mode comes from frm, and is a reserved one. */
static ALWAYS_INLINE bool choose_rounding(struct step *step)
{
    uint32_t mode = step->insn->imm == ROUND_DYNAMIC ? step->hart->frm : (uint32_t)step->insn->imm;
    step->rounding = (enum rounding)mode;
    return mode <= ROUND_NEAREST_AWAY;
}

/* Control */

#define NOTHING (void)step
#define TRAP(trap) return trap
#define BRANCH_IF(condition) step->next_pc = (condition) ? PC + IMM : step->next_pc
#define JUMP(target)                                                                               \
    addr_t link = step->next_pc;                                                                   \
    step->next_pc = (target);                                                                      \
    RD = link

/* Control and status registers. The decoder accepts only those of enum csr. */

enum {
    FFLAGS_MASK = 0x1f,
    FRM_MASK = 7,
    FRM_SHIFT = 5,
};

static inline uint64_t read_vector_csr(struct vector_state *v, int32_t csr)
{
    v->used = true;
    switch (csr) {
    case CSR_VSTART:
        return v->vstart;
    case CSR_VXSAT:
        return v->vcsr & VXSAT;
    case CSR_VXRM:
        return v->vcsr >> VXRM_SHIFT;
    case CSR_VCSR:
        return v->vcsr;
    case CSR_VL:
        return v->vl;
    case CSR_VTYPE:
        return vector_vtype(v);
    default:
        return v->vlenb;
    }
}

static inline uint64_t read_csr(struct hart *hart, int32_t csr)
{
    if (unlikely(csr > CSR_FCSR))
        return csr >= CSR_CYCLE && csr <= CSR_HPMCOUNTER31 ? 0
                                                           : read_vector_csr(&hart->vector, csr);
    if (csr == CSR_FCSR)
        return hart->frm << FRM_SHIFT | hart->fflags;
    return csr == CSR_FRM ? hart->frm : hart->fflags;
}

/* A read-only register ignores the write, which can only be of its own value. */
static inline void write_csr(struct hart *hart, int32_t csr, uint64_t value)
{
    struct vector_state *v = &hart->vector;
    if (csr == CSR_FFLAGS || csr == CSR_FCSR)
        hart->fflags = value & FFLAGS_MASK;
    if (csr == CSR_FRM || csr == CSR_FCSR)
        hart->frm = (csr == CSR_FCSR ? value >> FRM_SHIFT : value) & FRM_MASK;
    if (likely(csr <= CSR_FCSR))
        return;
    if (csr == CSR_VSTART)
        v->vstart = (uint16_t)(value & (8U * v->vlenb - 1));
    else if (csr == CSR_VXSAT)
        v->vcsr = (uint8_t)((v->vcsr & ~VXSAT) | (value & VXSAT));
    else if (csr == CSR_VXRM)
        v->vcsr = (uint8_t)((v->vcsr & VXSAT) | (value << VXRM_SHIFT & VCSR_MASK));
    else if (csr == CSR_VCSR)
        v->vcsr = value & VCSR_MASK;
}

#define SWAP_CSR(value)                                                                            \
    if (step->insn->flags & INSN_TRAP)                                                             \
        return TRAP_COUNTER;                                                                       \
    uint64_t old = read_csr(step->hart, step->insn->imm);                                          \
    write_csr(step->hart, step->insn->imm, value);                                                 \
    RD = old

/* Vector configuration. With x0 as rs1, the application's vector length is the greatest possible,
 * or the present vl if rd is x0 too. */

#define AVL                                                                                        \
    (step->insn->rs1 != REG_ZERO  ? RS1                                                            \
     : step->insn->rd != REG_SINK ? UINT64_MAX                                                     \
                                  : step->hart->vector.vl)
#define CONFIGURE(avl, vtype) RD = vector_configure(&step->hart->vector, avl, vtype)

/* Memory */

/* The two slow paths are not marked `cold`, as GCC 12 then takes whole loads for cold, and compiles
 * them for size. */
static __attribute__((noinline, unused)) bool allowed_without_tag(const struct memory *memory,
                                                                  struct hart *hart, addr_t address,
                                                                  unsigned size,
                                                                  enum page_permission wanted)
{
    address = hart_data_address(hart, address);
    if (memory_allows(memory, address, size, wanted))
        return true;
    bool second_page = memory_allows(memory, address, 1, wanted);
    hart->fault_address = second_page ? (address | (GUEST_PAGE_SIZE - 1)) + 1 : address;
    return false;
}

/* Sets step->address. A tagged address fails the first test, and so does one that RV32 has
 * sign-extended or must wrap, so others pay nothing for those. */
static ALWAYS_INLINE bool allowed(struct step *step, addr_t address, unsigned size,
                                  enum page_permission wanted)
{
    step->address = address;
    if (likely(memory_allows(step->memory, address, size, wanted)))
        return true;
    step->address = hart_unsigned(step->hart, without_tag(address));
    return allowed_without_tag(step->memory, step->hart, address, size, wanted);
}

static __attribute__((noinline, unused)) enum trap check_store_slowly(const struct memory *memory,
                                                                      struct hart *hart,
                                                                      addr_t address, unsigned size,
                                                                      bool is_speculative)
{
    if (!allowed_without_tag(memory, hart, address, size, PAGE_WRITE))
        return TRAP_STORE;
    if (is_speculative)
        return TRAP_NONE;
    address = hart_data_address(hart, address);
    if (memory_find_first_write(memory, address, size, &hart->fault_address))
        return TRAP_FIRST_WRITE;
    return memory_is_doorbell(memory, address) ? TRAP_DOORBELL : TRAP_NONE;
}

/* Sets step->address, and returns the trap that the access would take. */
static ALWAYS_INLINE enum trap check_access(struct step *step, unsigned size,
                                            enum page_permission wanted)
{
    addr_t address = RS1 + IMM;
    if (wanted == PAGE_READ)
        return allowed(step, address, size, PAGE_READ) ? TRAP_NONE : TRAP_LOAD;
    step->address = address;
    if (likely(memory_allows(step->memory, address, size, PAGE_STORE)))
        return TRAP_NONE;
    step->address = hart_unsigned(step->hart, without_tag(address));
    return check_store_slowly(step->memory, step->hart, address, size, step->spec_memory != NULL);
}

static ALWAYS_INLINE uint64_t load(const struct step *step, addr_t address, unsigned size)
{
    if (step->spec_memory && step->spec_memory->count != 0)
        return spec_memory_load(step->spec_memory, address, size);
    uint64_t value = 0;
    memcpy(&value, memory_host(step->memory, address), size);
    return value;
}

static ALWAYS_INLINE void store(const struct step *step, addr_t address, unsigned size,
                                uint64_t value)
{
    if (step->spec_memory)
        spec_memory_store(step->spec_memory, address, size, value);
    else
        memcpy(memory_host(step->memory, address), &value, size);
}

/* These leave the operation when the access traps, which is before it has changed anything. */
#define ADDRESS(type, permission)                                                                  \
    ({                                                                                             \
        enum trap refusal = check_access(step, sizeof(type), permission);                          \
        if (refusal != TRAP_NONE)                                                                  \
            return refusal;                                                                        \
        step->address;                                                                             \
    })
#define ALIGNED_ADDRESS(type, permission)                                                          \
    ({                                                                                             \
        if (RS1 % sizeof(type) != 0) {                                                             \
            step->hart->fault_address = hart_unsigned(step->hart, RS1);                            \
            return TRAP_MISALIGNED;                                                                \
        }                                                                                          \
        ADDRESS(type, permission);                                                                 \
    })

#define READ(type) ((uint64_t)(type)load(step, ADDRESS(type, PAGE_READ), sizeof(type)))
#define WRITE(type, value) store(step, ADDRESS(type, PAGE_WRITE), sizeof(type), value)

#define LOAD_RESERVED(type)                                                                        \
    step->hart->reservation = ALIGNED_ADDRESS(type, PAGE_READ);                                    \
    RD = (uint64_t)(type)load(step, step->hart->reservation, sizeof(type))

#define STORE_CONDITIONAL(type)                                                                    \
    addr_t address = ALIGNED_ADDRESS(type, PAGE_WRITE);                                            \
    bool reserved = step->hart->reservation == address;                                            \
    step->hart->reservation = NO_RESERVATION;                                                      \
    if (reserved)                                                                                  \
        store(step, address, sizeof(type), RS2);                                                   \
    RD = !reserved

#define UPDATE(type, value)                                                                        \
    addr_t address = ALIGNED_ADDRESS(type, PAGE_WRITE);                                            \
    uint64_t old = (uint64_t)(type)load(step, address, sizeof(type));                              \
    uint64_t arg = (uint64_t)(type)RS2;                                                            \
    store(step, address, sizeof(type), value);                                                     \
    RD = old

/* A block lies within a page, so the permission for any of its bytes is that for all. */
#define MANAGE_BLOCK                                                                               \
    return allowed(step, RS1, 1, PAGE_READ | PAGE_WRITE) ? TRAP_CACHE_BLOCK : TRAP_STORE
#define ZERO_BLOCK                                                                                 \
    addr_t block = ADDRESS(uint8_t, PAGE_WRITE) & -(addr_t)CACHE_BLOCK_BYTES;                      \
    for (unsigned offset = 0; offset < CACHE_BLOCK_BYTES; offset += sizeof(uint64_t))              \
    store(step, block + offset, sizeof(uint64_t), 0)

/* The operations */

enum {
#define FORM(name, rd, rs1, rs2, rs3, immediate, syntax)                                           \
    ROUNDS_##name = IMM_##immediate == IMM_ROUNDING,
#include "machine.def"
};

#define SCALAR_ONLY
#define INSN(name, mnemonic, encoding, form, unit, flags, semantics)                               \
    static ALWAYS_INLINE enum trap execute_##name(struct step *step)                               \
    {                                                                                              \
        if (ROUNDS_##form != 0 && unlikely(!choose_rounding(step)))                                \
            return TRAP_ILLEGAL;                                                                   \
        semantics;                                                                                 \
        return TRAP_NONE;                                                                          \
    }
#include "machine.def"

#endif
