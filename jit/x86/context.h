/* The data that translated code works on, and the routines that pass between it and C. */
#ifndef JIT_X86_CONTEXT_H
#define JIT_X86_CONTEXT_H

#include "isa/trace.h"
#include "jit/x86/regalloc.h"

enum {
    /* A quantum: the most instructions between one entry from C and the exit. It bounds the depth
     * of calls, and how far small additions can carry a checked address, so that neither needs a
     * check. */
    QUANTUM_MAX = 1 << 18,
    NEAR_TARGETS = 1 << 13,
    FAR_TARGET_BITS = 12,
    FFLAGS_BITS = 5,
    HOST_ROUNDINGS = 4, /* the host has no mode for ties away from zero */
    MXCSR_FLAGS = 0x3f,
};

/* Where indirect jumps go. An empty `near` slot, or the wrong guard there, leads on to `far`. */
struct targets {
    const uint8_t *near[NEAR_TARGETS];
    struct {
        addr_t pc;
        const uint8_t *guard;
    } far[1 << FAR_TARGET_BITS];
};

struct xmm_constant {
    _Alignas(16) uint64_t low;
    uint64_t high;
};

/* Constants for one precision. */
struct fp_masks {
    struct xmm_constant sign, not_sign, nan;
};

enum {
    GROUP_BYTES_MAX = 8 * VLEN_MAX / 8,
    LANE_SIZES = 4, /* 1, 2, 4 and 8 bytes */
    BYTE_SUMS = 8,
};

/* The data of vector code. A slide may read a group's length before its source, or after it. */
struct simd_data {
    _Alignas(64) uint8_t before[GROUP_BYTES_MAX];
    struct vector_regfile file;
    uint8_t after[GROUP_BYTES_MAX];
    uint8_t ones[GROUP_BYTES_MAX], zeros[GROUP_BYTES_MAX]; /* a load across the two is a mask */
    uint8_t lane_number[LANE_SIZES][YMM_BYTES];
    uint8_t lane_bit[LANE_SIZES][YMM_BYTES];   /* bit n in lane n, modulo the lane's bits */
    uint8_t low_halves[LANE_SIZES][YMM_BYTES]; /* for VPSHUFB: packs the low half of each lane */
    uint8_t mask_byte[YMM_BYTES];              /* for VPSHUFB: gives byte n a mask's byte n / 8 */
    uint64_t carried;                          /* scratch within one instruction */
    uint64_t bytes[BYTE_SUMS];                 /* still to be added to vector_state.bytes */
};

struct context {
    struct hart hart; /* but while code runs, the flags are in MXCSR */
    uint64_t host[X86_REGS], xmm[X86_REGS];
    uintptr_t c_stack, call_stack;
    const struct memory *memory;
    struct trace *trace; /* or null */
    uint64_t *wide_ref;  /* where the reference of the next wide access goes */
    uintptr_t base;
    const uint8_t *lookup; /* the running variant's */
    uint32_t mxcsr, c_mxcsr;
    uint32_t mxcsr_for[HOST_ROUNDINGS << FFLAGS_BITS]; /* by fcsr */
    uint8_t fflags_for[MXCSR_FLAGS + 1];
    struct xmm_constant box;
    struct fp_masks of_single, of_double;
    struct targets targets[VARIANT_COUNT];
    uint64_t interpreter_calls;
    struct simd_data vectors;
};

/* HOST_CONTEXT points into the integer registers, so that a byte's offset reaches them all. */
enum {
    CONTEXT_BIAS = 128
};

static inline struct operand at_context(size_t offset)
{
    return at_reg(HOST_CONTEXT, (int32_t)offset - CONTEXT_BIAS);
}

#define CONTEXT(field) at_context(offsetof(struct context, field))

static inline struct operand guest_slot(unsigned reg)
{
    return at_context(offsetof(struct context, hart.reg) + reg * sizeof(uint64_t));
}

static inline struct operand indexed(struct operand table, unsigned index, unsigned scale)
{
    return at_index(table.base, index, scale, table.displacement);
}

static inline struct operand table_row(struct operand table, unsigned row)
{
    return displaced(table, (int32_t)row * YMM_BYTES);
}

struct routines {
    unsigned (*enter)(struct context *context, const uint8_t *code);
    const uint8_t *leave; /* returns from enter(), with the exit's number in EDX */
    /* Executes the instruction that RAX points to, at the PC in RDX, on the registers in the
     * context. If it must be left undone, EAX is not zero. */
    const uint8_t *interpret;
    /* Jumps to the guest address in RAX, or leaves by the exit with the variant's number. */
    const uint8_t *lookup[VARIANT_COUNT];
};

void context_init(struct context *context, const struct memory *memory, void *call_stack_top);
/* Code that was translated for a base of zero needs another such memory. */
void context_set_memory(struct context *context, const struct memory *memory);
void context_emit_routines(struct code *code, struct routines *routines);

/* Moves the hart into context->host and context->xmm, and out again. */
void context_load(struct context *context, const struct hart *hart, const struct regmap *map);
void context_unload(const struct context *context, struct hart *hart, const struct regmap *map);
/* The same for the vector registers, after context_load() and before context_unload(). */
void context_load_vectors(struct context *context);
void context_unload_vectors(struct context *context, const struct hart *hart);

/* Runs from `code` with the guest's rounding mode and flags, and returns the exit's number. */
unsigned context_run(struct context *context, const struct routines *routines, const uint8_t *code);

void targets_clear(struct targets *targets, const uint8_t *lookup);
void targets_add(struct targets *targets, const struct block_info *info, const uint8_t *guard);
/* Emits code that finds the `near` slot for the address in RAX. It uses RDX. */
struct operand targets_emit_near(struct code *code, enum variant variant);

#endif
