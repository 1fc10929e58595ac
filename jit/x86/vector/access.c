/* Translates vector loads and stores.
 *
 * Elements are moved in order, and the host's page protections catch a fault. The interpreter then
 * does the instruction again from its start, which moves the same data, and stops at the exact
 * element. */
#include "jit/x86/vector/vector.h"

static bool stores(const struct simd_insn *v)
{
    return v->insn->flags & INSN_STORE;
}

static void add_host_base(struct simd_insn *v)
{
    if (v->t->cache->context->base)
        x86_alu(v->t->code, ALU_ADD, QWORD, RDX, CONTEXT(base));
}

/* Where the chunk of a unit-stride access lies. The operand may use RDX. */
static struct operand chunk_in_memory(struct simd_insn *v)
{
    struct operand base = operand_for(v->t, v->insn->rs1);
    if (base.memory || v->t->cache->context->base) {
        x86_move(v->t->code, QWORD, RDX, base);
        add_host_base(v);
        base = in_reg(RDX);
    }
    return v->indexed ? at_index(base.base, v->index, log2_u64(v->lane), 0)
                      : at_reg(base.base, (int)(v->first * v->lane));
}

/* Guest threads take turns on one host thread, so a masked store may write back what the inactive
 * elements held. If only they fault, the interpreter completes the instruction. */
static void contiguous_chunk(struct simd_insn *v)
{
    unsigned bytes = v->lanes * v->lane;
    uint8_t *skip = skip_if_inactive(v);
    if (v->masked)
        find_active(v, v->lane);
    struct operand memory = chunk_in_memory(v), reg = chunk_at(v, v->vd);
    struct operand to = stores(v) ? memory : reg;
    load_bytes(v, RESULT, stores(v) ? reg : memory, bytes);
    if (v->masked) {
        load_bytes(v, TEMP, to, bytes);
        blend(v, RESULT, TEMP, RESULT, ACTIVE);
    }
    store_bytes(v, to, RESULT, bytes);
    end_skip(v, skip);
}

static unsigned segment_bytes(const struct simd_insn *v)
{
    return (vector_shape(v->insn) == SHAPE_REGISTERS ? 1 : insn_fields(v->insn)) * size_of(v->vd);
}

/* Puts the host's address of the segment in RDX. */
static void find_segment(struct simd_insn *v)
{
    struct translation *t = v->t;
    if (vector_shape(v->insn) == SHAPE_INDEXED) {
        x86_load_unsigned(t->code, size_of(v->vs2), RDX, chunk_at(v, v->vs2));
    } else if (vector_shape(v->insn) == SHAPE_STRIDED) {
        load_first(v, RDX);
        x86_binary(t->code, X86_IMUL, QWORD, RDX, operand_for(t, v->insn->rs2));
    } else {
        load_first(v, RDX);
        x86_multiply_imm(t->code, DWORD, RDX, in_reg(RDX), (int32_t)segment_bytes(v));
    }
    x86_alu(t->code, ALU_ADD, QWORD, RDX, operand_for(t, v->insn->rs1));
    if (!is_unit_stride(v->insn)) {
        x86_alu(t->code, ALU_CMP, QWORD, RDX, in_reg(HOST_BUDGET)); /* see test_valid() */
        resume_if(v, IF_NOT_BELOW);
    }
    add_host_base(v);
}

/* Such a load cannot be done again from its start, so it keeps vstart up to date. */
static bool overwrites_indices(const struct simd_insn *v)
{
    return !stores(v) && (group_set(v->vd) & group_set(v->vs2));
}

/* A segment is moved whole or not at all, so its last byte is tried before its first is moved. */
static void segment_chunk(struct simd_insn *v)
{
    struct code *code = v->t->code;
    unsigned size = size_of(v->vd), fields = insn_fields(v->insn);
    uint8_t *skip = skip_if_inactive(v);
    find_segment(v);
    if (overwrites_indices(v))
        x86_store(code, WORD, CONTEXT(hart.vector.vstart), v->index);
    if (fields > 1) {
        struct operand last = at_reg(RDX, (int)segment_bytes(v) - 1);
        x86_load_unsigned(code, BYTE, RAX, last);
        if (stores(v))
            x86_store(code, BYTE, last, RAX);
    }
    struct register_group field = v->vd;
    for (unsigned i = 0; i < fields; i++, field.first += v->vd.count / fields) {
        struct operand memory = at_reg(RDX, (int)(i * size)), reg = chunk_at(v, field);
        x86_load_unsigned(code, size, RAX, stores(v) ? reg : memory);
        x86_store(code, size, stores(v) ? memory : reg, RAX);
    }
    end_skip(v, skip);
}

static void emit_segments(struct simd_insn *v)
{
    v->lanes = 1;
    for_each_chunk(v, segment_chunk);
    if (overwrites_indices(v)) {
        x86_constant(v->t->code, RAX, 0);
        x86_store(v->t->code, WORD, CONTEXT(hart.vector.vstart), RAX);
    }
}

static void emit_unit_stride(struct simd_insn *v)
{
    bool traced = v->t->variant & VARIANT_TRACE;
    if (traced)
        require_room_for_extent(v->t);
    if (segment_bytes(v) > size_of(v->vd))
        emit_segments(v);
    else
        for_each_chunk(v, contiguous_chunk);
    if (traced)
        record_extent(v, segment_bytes(v));
}

static void emit_mask_bytes(struct simd_insn *v)
{
    require_length(v);
    v->length = (v->length + 7) / 8;
    v->vd.bits = 8;
    emit_unit_stride(v);
}

const struct vector_rule vector_access_rules[OP_COUNT] = {
    [OP_VLE] = {emit_unit_stride, 0, 0},   [OP_VSE] = {emit_unit_stride, 0, 0},
    [OP_VLRE] = {emit_unit_stride, 0, 0},  [OP_VSR] = {emit_unit_stride, 0, 0},
    [OP_VLM] = {emit_mask_bytes, 0, 0},    [OP_VSM] = {emit_mask_bytes, 0, 0},
    [OP_VLSE] = {emit_segments, 0, 0},     [OP_VSSE] = {emit_segments, 0, 0},
    [OP_VLUXEI] = {emit_segments, 0, 0},   [OP_VSUXEI] = {emit_segments, 0, 0},
    [OP_VLOXEI] = {emit_segments, 0, 0},   [OP_VSOXEI] = {emit_segments, 0, 0},
    [OP_VLEFF] = {emit_unit_stride, 0, 0},
};
