/* Keeps the interpreter's records of each vector instruction that completes: its bytes in the hart,
 * and in a trace its setting and its extent. See trace_execute_vector(). */
#include "jit/x86/vector/vector.h"

#define TRACE_FIELD(field) at_reg(RDX, offsetof(struct trace, field))

/* Appends an item to one of the trace's lists, and points RAX at it. */
static void append(struct code *code, struct operand list, struct operand count, size_t size)
{
    x86_move(code, QWORD, RDX, CONTEXT(trace));
    x86_multiply_imm(code, QWORD, RAX, count, (int32_t)size);
    x86_alu(code, ALU_ADD, QWORD, RAX, list);
    x86_alu_imm(code, ALU_ADD, QWORD, count, 1);
}

void require_room_for_extent(struct translation *t)
{
    x86_move(t->code, QWORD, RDX, CONTEXT(trace));
    x86_move(t->code, QWORD, RAX, TRACE_FIELD(extent_count));
    x86_alu(t->code, ALU_CMP, QWORD, RAX, TRACE_FIELD(extent_capacity));
    slow_if(t, IF_NOT_BELOW);
}

void record_extent(struct simd_insn *v, unsigned segment_bytes)
{
    struct translation *t = v->t;
    struct operand bytes = at_reg(RAX, offsetof(struct extent, bytes));
    append(t->code, TRACE_FIELD(extent), TRACE_FIELD(extent_count), sizeof(struct extent));
    if (v->length_is_known) {
        x86_store_imm(t->code, DWORD, bytes, (int32_t)(v->length * segment_bytes));
    } else {
        x86_load_unsigned(t->code, WORD, RDX, CONTEXT(hart.vector.vl));
        x86_multiply_imm(t->code, DWORD, RDX, in_reg(RDX), (int32_t)segment_bytes);
        x86_store(t->code, DWORD, bytes, RDX);
    }
    x86_store_imm(t->code, BYTE, at_reg(RAX, offsetof(struct extent, last)), true);
    unsigned base = source_for(t, v->insn->rs1, RDX);
    x86_store(t->code, QWORD, at_reg(RAX, offsetof(struct extent, address)), base);
    store_reference(t, base, 0, v->insn->flags & INSN_STORE);
}

#define COPY_TO_SETTING(field, size)                                                               \
    x86_load_unsigned(code, size, RDX, CONTEXT(hart.vector.field));                                \
    x86_store(code, size, at_reg(RAX, offsetof(struct vector_setting, field)), RDX)

static void record_setting(struct code *code)
{
    append(code, TRACE_FIELD(setting), TRACE_FIELD(setting_count), sizeof(struct vector_setting));
    COPY_TO_SETTING(vl, WORD);
    COPY_TO_SETTING(vtype, BYTE);
    COPY_TO_SETTING(vlenb, BYTE);
}

/* Neighbouring instructions add to different sums, so that they do not wait for each other. */
static void count_bytes(struct translation *t)
{
    struct vector_config config = t->state.vectors;
    struct operand sum = displaced(CONTEXT(vectors.bytes), (int)(t->index % BYTE_SUMS * QWORD));
    unsigned shift = vtype_sew_shift(config.vtype);
    if (config.known == (KNOWN_VTYPE | KNOWN_VL)) {
        x86_alu_imm(t->code, ALU_ADD, QWORD, sum, config.vl << shift);
        return;
    }
    x86_load_unsigned(t->code, WORD, RDX, CONTEXT(hart.vector.vl));
    if (!(config.known & KNOWN_VTYPE)) { /* vtype_sew_shift() */
        x86_load_unsigned(t->code, BYTE, RAX, CONTEXT(hart.vector.vtype));
        x86_shift(t->code, X86_SHR, DWORD, in_reg(RAX), 3);
        x86_alu_imm(t->code, ALU_AND, DWORD, in_reg(RAX), 3);
        x86_vex(t->code, X86_SHLX, DWORD, RDX, RAX, in_reg(RDX));
    } else if (shift) {
        x86_shift(t->code, X86_SHL, DWORD, in_reg(RDX), shift);
    }
    x86_alu_to(t->code, ALU_ADD, QWORD, sum, RDX);
}

void record_instruction(struct translation *t)
{
    count_bytes(t);
    if (t->variant & VARIANT_TRACE)
        record_setting(t->code);
}
