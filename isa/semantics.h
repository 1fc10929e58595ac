/* The macros in which machine.def writes semantics, and from them a function for each operation:
 * execute_ADDI() and so on. Only execute.c and interp.c include this. */
#ifndef ISA_SEMANTICS_H
#define ISA_SEMANTICS_H

#include "isa/fpu.h"
#include "isa/spec-memory.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "guest memory is read in host order");

/* The state of one instruction while it executes. All of this is inlined, and lives in host
 * registers. */
struct step {
    const struct insn *insn;
    struct hart *hart;
    const struct memory *memory;
    struct spec_memory *spec_memory; /* null when stores go to memory */
    addr_t pc, next_pc;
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

/* Integers */

#define S64(x) ((int64_t)(x))
#define S32(x) ((int64_t)(int32_t)(x))
#define U32(x) ((uint64_t)(uint32_t)(x))
#define BIT(n) (UINT64_C(1) << (n) % 64)
#define HIGH_PRODUCT(a, b) ((uint64_t)((unsigned __int128)(a) * (unsigned __int128)(b) >> 64))

/* Division never traps: by zero, and on overflow, it has these results. */
static inline uint64_t div_s(int64_t a, int64_t b)
{
    return b == 0 ? UINT64_MAX : b == -1 ? -(uint64_t)a : (uint64_t)(a / b);
}

static inline uint64_t rem_s(int64_t a, int64_t b)
{
    return (uint64_t)(b == 0 ? a : b == -1 ? 0 : a % b);
}

static inline uint64_t div_u(uint64_t a, uint64_t b)
{
    return b == 0 ? UINT64_MAX : a / b;
}

static inline uint64_t rem_u(uint64_t a, uint64_t b)
{
    return b == 0 ? a : a % b;
}

static inline uint64_t min_s(uint64_t a, uint64_t b)
{
    return S64(a) < S64(b) ? a : b;
}

static inline uint64_t max_s(uint64_t a, uint64_t b)
{
    return S64(a) > S64(b) ? a : b;
}

static inline uint64_t ror64(uint64_t a, uint64_t places)
{
    return a >> places % 64 | a << -places % 64;
}

static inline uint32_t ror32(uint64_t a, uint64_t places)
{
    return (uint32_t)a >> places % 32 | (uint32_t)a << -places % 32;
}

static inline uint64_t clz(uint64_t a)
{
    return a ? (uint64_t)__builtin_clzll(a) : 64;
}

static inline uint64_t ctz(uint64_t a)
{
    return a ? (uint64_t)__builtin_ctzll(a) : 64;
}

static inline uint64_t ones(uint64_t a)
{
    return (uint64_t)__builtin_popcountll(a);
}

static inline uint64_t reverse_bytes(uint64_t a)
{
    return __builtin_bswap64(a);
}

/* Turns each nonzero byte into 0xff. The sum carries into a byte's top bit if a lower one is set.
 */
static inline uint64_t fill_bytes(uint64_t a)
{
    const uint64_t low_bits = 0x7f7f7f7f7f7f7f7f;
    return (((((a & low_bits) + low_bits) | a) & ~low_bits) >> 7) * 0xff;
}

/* Floating point */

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

/* Control and status registers. The decoder accepts only fcsr, its two fields and the counters. */

enum {
    FFLAGS_MASK = 0x1f,
    FRM_MASK = 7,
    FRM_SHIFT = 5,
};

static inline uint64_t read_csr(const struct hart *hart, int32_t csr)
{
    if (csr == CSR_FCSR)
        return hart->frm << FRM_SHIFT | hart->fflags;
    return csr == CSR_FRM ? hart->frm : hart->fflags;
}

static inline void write_csr(struct hart *hart, int32_t csr, uint64_t value)
{
    if (csr != CSR_FRM)
        hart->fflags = value & FFLAGS_MASK;
    if (csr != CSR_FFLAGS)
        hart->frm = (csr == CSR_FCSR ? value >> FRM_SHIFT : value) & FRM_MASK;
}

#define SWAP_CSR(value)                                                                            \
    if (step->insn->flags & INSN_TRAP)                                                             \
        return TRAP_COUNTER;                                                                       \
    uint64_t old = read_csr(step->hart, step->insn->imm);                                          \
    write_csr(step->hart, step->insn->imm, value);                                                 \
    RD = old

/* Memory */

static ALWAYS_INLINE bool allowed(struct step *step, addr_t address, unsigned size,
                                  enum page_permission wanted)
{
    if (likely(memory_allows(step->memory, address, size, wanted)))
        return true;
    bool second_page = memory_allows(step->memory, address, 1, wanted);
    step->hart->fault_address = second_page ? (address | (GUEST_PAGE_SIZE - 1)) + 1 : address;
    return false;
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
#define ADDRESS(type, permission, trap)                                                            \
    ({                                                                                             \
        addr_t checked = insn_address(step->insn, step->hart);                                     \
        if (!allowed(step, checked, sizeof(type), permission))                                     \
            return trap;                                                                           \
        checked;                                                                                   \
    })
#define ALIGNED_ADDRESS(type, permission, trap)                                                    \
    ({                                                                                             \
        if (RS1 % sizeof(type) != 0) {                                                             \
            step->hart->fault_address = RS1;                                                       \
            return TRAP_MISALIGNED;                                                                \
        }                                                                                          \
        ADDRESS(type, permission, trap);                                                           \
    })

#define READ(type) ((uint64_t)(type)load(step, ADDRESS(type, PAGE_READ, TRAP_LOAD), sizeof(type)))
#define WRITE(type, value) store(step, ADDRESS(type, PAGE_WRITE, TRAP_STORE), sizeof(type), value)

#define LOAD_RESERVED(type)                                                                        \
    step->hart->reservation = ALIGNED_ADDRESS(type, PAGE_READ, TRAP_LOAD);                         \
    RD = (uint64_t)(type)load(step, step->hart->reservation, sizeof(type))

#define STORE_CONDITIONAL(type)                                                                    \
    addr_t address = ALIGNED_ADDRESS(type, PAGE_WRITE, TRAP_STORE);                                \
    bool reserved = step->hart->reservation == address;                                            \
    step->hart->reservation = NO_RESERVATION;                                                      \
    if (reserved)                                                                                  \
        store(step, address, sizeof(type), RS2);                                                   \
    RD = !reserved

#define UPDATE(type, value)                                                                        \
    addr_t address = ALIGNED_ADDRESS(type, PAGE_WRITE, TRAP_STORE);                                \
    uint64_t old = (uint64_t)(type)load(step, address, sizeof(type));                              \
    uint64_t arg = (uint64_t)(type)RS2;                                                            \
    store(step, address, sizeof(type), value);                                                     \
    RD = old

/* The operations */

enum {
#define FORM(name, rd, rs1, rs2, rs3, immediate, syntax)                                           \
    ROUNDS_##name = IMM_##immediate == IMM_ROUNDING,
#include "machine.def"
};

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
