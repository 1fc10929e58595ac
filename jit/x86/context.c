#include "jit/x86/context.h"

#include <string.h>
#include <xmmintrin.h>

#include "isa/opcode.h"

enum {
    /* The denormal flag means nothing to the guest. Kept set, it never makes two values differ. */
    MXCSR_BASE = _MM_MASK_MASK | _MM_EXCEPT_DENORM,
    FAR_MULTIPLIER = 0x61c88647, /* Fibonacci hashing */
    FAR_SHIFT = 32 - FAR_TARGET_BITS,
};

static const uint8_t callee_saved[] = {RBX, RBP, R12, R13, R14, R15};

static void init_fcsr_tables(struct context *context)
{
    static const uint32_t flag[FFLAGS_BITS] = {_MM_EXCEPT_INEXACT, _MM_EXCEPT_UNDERFLOW,
                                               _MM_EXCEPT_OVERFLOW, _MM_EXCEPT_DIV_ZERO,
                                               _MM_EXCEPT_INVALID};
    static const uint32_t rounding[HOST_ROUNDINGS] = {_MM_ROUND_NEAREST, _MM_ROUND_TOWARD_ZERO,
                                                      _MM_ROUND_DOWN, _MM_ROUND_UP};
    for (unsigned fcsr = 0; fcsr < COUNT_OF(context->mxcsr_for); fcsr++) {
        unsigned fflags = fcsr % bit(FFLAGS_BITS);
        uint32_t mxcsr = MXCSR_BASE | rounding[fcsr >> FFLAGS_BITS];
        FOR_EACH_BIT (n, fflags)
            mxcsr |= flag[n];
        context->mxcsr_for[fcsr] = mxcsr;
        context->fflags_for[mxcsr & MXCSR_FLAGS] = fflags;
    }
}

static void init_vector_tables(struct simd_data *vectors)
{
    memset(vectors->ones, UINT8_MAX, sizeof vectors->ones);
    for (unsigned byte = 0; byte < YMM_BYTES; byte++) {
        vectors->mask_byte[byte] = (uint8_t)(byte / 8);
        for (unsigned row = 0, size = 1; row < LANE_SIZES; row++, size *= 2) {
            unsigned lane = byte / size, place = 8 * (byte % size), half = (size + 1) / 2;
            vectors->lane_number[row][byte] = (uint8_t)((uint64_t)lane >> place);
            vectors->lane_bit[row][byte] = (uint8_t)(bit(lane % (8 * size)) >> place);
            vectors->low_halves[row][byte] = (uint8_t)(byte % 8 / half * size + byte % half);
        }
    }
}

void context_set_memory(struct context *context, const struct memory *memory)
{
    context->memory = memory;
    context->base = memory->base;
}

void context_init(struct context *context, const struct memory *memory, void *call_stack_top)
{
    const uint64_t box = ~(uint64_t)UINT32_MAX;
    context_set_memory(context, memory);
    context->call_stack = (uintptr_t)call_stack_top;
    context->box.low = box;
    context->of_single = (struct fp_masks){{bit(31), 0}, {~bit(31), 0}, {box | 0x7fc00000, 0}};
    context->of_double = (struct fp_masks){{bit(63), 0}, {~bit(63), 0}, {0x7ff8000000000000, 0}};
    init_fcsr_tables(context);
    init_vector_tables(&context->vectors);
}

void context_load(struct context *context, const struct hart *hart, const struct regmap *map)
{
    context->hart = *hart;
    FOR_EACH_BIT (reg, map->held)
        (reg < REG_F0 ? context->host : context->xmm)[map->host[reg]] = hart->reg[reg];
}

void context_unload(const struct context *context, struct hart *hart, const struct regmap *map)
{
    *hart = context->hart;
    FOR_EACH_BIT (reg, map->held)
        hart->reg[reg] = (reg < REG_F0 ? context->host : context->xmm)[map->host[reg]];
}

void context_load_vectors(struct context *context)
{
    struct vector_state *v = &context->hart.vector;
    memcpy(&context->vectors.file, v->file, vector_regfile_bytes(v));
    memset(context->vectors.bytes, 0, sizeof context->vectors.bytes);
    v->file = &context->vectors.file;
}

void context_unload_vectors(struct context *context, const struct hart *hart)
{
    struct vector_state *v = &context->hart.vector;
    for (unsigned i = 0; i < BYTE_SUMS; i++)
        v->bytes += context->vectors.bytes[i];
    v->file = hart->vector.file;
    memcpy(v->file, &context->vectors.file, vector_regfile_bytes(v));
}

static void use_guest_mxcsr(const struct context *context)
{
    _mm_setcsr(context->mxcsr_for[context->hart.frm << FFLAGS_BITS | context->hart.fflags]);
}

static void use_c_mxcsr(struct context *context)
{
    context->hart.fflags = context->fflags_for[_mm_getcsr() & MXCSR_FLAGS];
    _mm_setcsr(context->c_mxcsr);
}

/* Clang's check of indirect calls would look for a signature in front of the routine. */
#ifdef __clang__
__attribute__((no_sanitize("function")))
#endif
unsigned
context_run(struct context *context, const struct routines *routines, const uint8_t *code)
{
    context->c_mxcsr = _mm_getcsr();
    use_guest_mxcsr(context);
    unsigned exit = routines->enter(context, code);
    use_c_mxcsr(context);
    return exit;
}

/* Declines what traps, and what would set a rounding mode that translated code cannot run in. A
 * vector access that faults keeps its progress, and the interpreter meets the fault at vstart. */
static unsigned interpret(struct context *context, const struct insn *insn, addr_t pc)
{
    struct hart *hart = &context->hart;
    use_c_mxcsr(context);
    uint64_t rd = hart->reg[insn->rd];
    uint32_t fflags = hart->fflags, frm = hart->frm;
    hart->pc = pc;
    context->interpreter_calls++;
    if (context->trace && is_data_prefetch(insn))
        trace_add_prefetch(context->trace, insn, hart);
    enum trap trap =
        context->trace && insn->unit == CLASS_VECTOR
            ? trace_execute_vector(context->trace, context->wide_ref, insn, hart, context->memory)
            : insn_execute(insn, hart, context->memory);
    bool declined = trap != TRAP_NONE || hart->frm >= HOST_ROUNDINGS;
    if (declined) {
        hart->reg[insn->rd] = rd;
        hart->fflags = fflags;
        hart->frm = frm;
    }
    use_guest_mxcsr(context);
    return declined;
}

static struct operand host_slot(unsigned reg)
{
    return at_context(offsetof(struct context, host) + reg * sizeof(uint64_t));
}

static void move_vectors(struct code *code, unsigned encoding)
{
    for (unsigned reg = XMM1 + 1; reg < X86_REGS; reg++)
        x86_vex(code, PREFIX_F2 | encoding, DWORD, reg, 0,
                at_context(offsetof(struct context, xmm) + reg * sizeof(uint64_t)));
}

static void save_registers(struct code *code)
{
    for (unsigned reg = 0; reg < X86_REGS; reg++)
        x86_store(code, QWORD, host_slot(reg), reg);
    move_vectors(code, X86_VSTORE);
    x86_vzeroupper(code); /* or C's SSE instructions would be slow */
    x86_move(code, QWORD, RSP, CONTEXT(c_stack));
}

static void restore_registers(struct code *code)
{
    for (unsigned reg = 0; reg < X86_REGS; reg++)
        if (reg != RAX && reg != RSP && reg != HOST_CONTEXT)
            x86_move(code, QWORD, reg, host_slot(reg));
    move_vectors(code, X86_VLOAD);
}

static void emit_leave(struct code *code)
{
    save_registers(code);
    x86_move(code, DWORD, RAX, in_reg(RDX));
    x86_alu_imm(code, ALU_ADD, QWORD, in_reg(RSP), QWORD);
    for (unsigned i = COUNT_OF(callee_saved); i--;)
        x86_unary(code, X86_POP, DWORD, in_reg(callee_saved[i]));
    x86_bare(code, X86_RET, DWORD);
}

static void emit_interpret(struct code *code)
{
    save_registers(code);
    x86_binary(code, X86_LEA, QWORD, RDI, at_context(0));
    x86_move(code, QWORD, RSI, in_reg(RAX));
    x86_constant(code, RAX, (uintptr_t)interpret);
    x86_unary(code, X86_CALL, DWORD, in_reg(RAX));
    restore_registers(code);
    x86_move(code, QWORD, RSP, host_slot(RSP));
    x86_bare(code, X86_RET, DWORD);
}

/* Guest calls are host calls, on a stack of their own. A return past its bottom comes back here,
 * and is looked up like any other indirect jump. */
static void emit_enter(struct code *code)
{
    for (unsigned i = 0; i < COUNT_OF(callee_saved); i++)
        x86_unary(code, X86_PUSH, DWORD, in_reg(callee_saved[i]));
    x86_alu_imm(code, ALU_SUB, QWORD, in_reg(RSP), QWORD); /* aligned, for calls to C */
    x86_binary(code, X86_LEA, QWORD, HOST_CONTEXT, at_reg(RDI, CONTEXT_BIAS));
    x86_store(code, QWORD, CONTEXT(c_stack), RSP);
    x86_move(code, QWORD, RSP, CONTEXT(call_stack));
    x86_move(code, QWORD, RAX, in_reg(RSI));
    restore_registers(code);
    x86_unary(code, X86_CALL, DWORD, in_reg(RAX));
    const uint8_t *bottom = code->at;
    x86_unary(code, X86_CALL, DWORD, CONTEXT(lookup));
    x86_jump(code, ALWAYS, bottom);
}

static size_t targets_offset(enum variant variant)
{
    return offsetof(struct context, targets) + variant * sizeof(struct targets);
}

static void emit_lookup(struct code *code, enum variant variant, const uint8_t *leave)
{
    size_t far = targets_offset(variant) + offsetof(struct targets, far);
    x86_alu_imm(code, ALU_AND, QWORD, in_reg(RAX), ~1);
    x86_multiply_imm(code, DWORD, RDX, in_reg(RAX), FAR_MULTIPLIER);
    x86_shift(code, X86_SHR, DWORD, in_reg(RDX), FAR_SHIFT);
    x86_alu(code, ALU_ADD, DWORD, RDX, in_reg(RDX));
    x86_alu(code, ALU_CMP, QWORD, RAX, indexed(at_context(far), RDX, 3));
    uint8_t *missed = x86_jump(code, IF_NOT_EQUAL, code->at);
    x86_unary(code, X86_JMP, DWORD, indexed(at_context(far + sizeof(addr_t)), RDX, 3));
    x86_patch(missed, code->at);
    x86_constant(code, RDX, variant);
    x86_jump(code, ALWAYS, leave);
}

void context_emit_routines(struct code *code, struct routines *routines)
{
    routines->leave = code->at;
    emit_leave(code);
    routines->interpret = code->at;
    emit_interpret(code);
    memcpy(&routines->enter, &code->at, sizeof routines->enter);
    emit_enter(code);
    for (unsigned variant = 0; variant < VARIANT_COUNT; variant++) {
        routines->lookup[variant] = code->at;
        emit_lookup(code, variant, routines->leave);
    }
}

void targets_clear(struct targets *targets, const uint8_t *lookup)
{
    for (size_t i = 0; i < COUNT_OF(targets->near); i++)
        targets->near[i] = lookup;
    for (size_t i = 0; i < COUNT_OF(targets->far); i++)
        targets->far[i].pc = 1; /* no jump goes to an odd address */
}

void targets_add(struct targets *targets, const struct block_info *info, const uint8_t *guard)
{
    uint32_t far = (uint32_t)info->pc * FAR_MULTIPLIER >> FAR_SHIFT;
    targets->far[far].pc = info->pc;
    targets->far[far].guard = guard;
    /* Returns do not look in `near`, so the places that they go to need not crowd it. */
    if (!info->follows_call)
        targets->near[info->pc / 2 % NEAR_TARGETS] = guard;
}

struct operand targets_emit_near(struct code *code, enum variant variant)
{
    x86_move(code, DWORD, RDX, in_reg(RAX));
    x86_alu_imm(code, ALU_AND, DWORD, in_reg(RDX), (NEAR_TARGETS - 1) * 2);
    return indexed(at_context(targets_offset(variant) + offsetof(struct targets, near)), RDX, 2);
}
