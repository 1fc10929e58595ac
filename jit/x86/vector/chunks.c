/* Chooses between native code and the interpreter, and divides an instruction into chunks.
 *
 * The code in line is for the predicted vl. Unless that is certain, a test leads to code out of
 * line for any vl: a loop over whole chunks, then a shorter chunk for each lower bit of vl. */
#include "jit/x86/vector/vector.h"

enum {
    UNROLLED_CHUNKS = 4
};

void use_lanes_of(struct simd_insn *v, unsigned size)
{
    v->lane = size;
    v->lanes = min_u64(YMM_BYTES / size, v->vlmax);
}

void load_first(struct simd_insn *v, unsigned reg)
{
    if (v->indexed)
        x86_move(v->t->code, DWORD, reg, in_reg(v->index));
    else
        x86_constant(v->t->code, reg, v->first);
}

void resume_if(struct simd_insn *v, enum x86_condition condition)
{
    load_first(v, v->index);
    v->resume_jump[v->resume_count++] = x86_jump(v->t->code, condition, v->t->code->at);
}

/* An instruction that cannot be resumed writes nothing until its end, and so can start again. */
static void emit_resume(struct simd_insn *v)
{
    struct translation *t = v->t;
    struct code *in_line = t->code;
    t->code = &t->cache->section[SECTION_STUBS];
    while (v->resume_count)
        x86_patch(v->resume_jump[--v->resume_count], t->code->at);
    if (!(shape_info[vector_shape(v->insn)].traits & NO_RESUME))
        x86_store(t->code, WORD, CONTEXT(hart.vector.vstart), v->index);
    slow_if(t, ALWAYS);
    t->code = in_line;
}

static void emit_indexed_chunk(struct simd_insn *v, void (*chunk)(struct simd_insn *v))
{
    v->indexed = true;
    chunk(v);
    v->indexed = false;
    x86_alu_imm(v->t->code, ALU_ADD, DWORD, in_reg(v->index), (int)v->lanes);
}

static void emit_for_length(struct simd_insn *v, void (*chunk)(struct simd_insn *v))
{
    struct code *code = v->t->code;
    v->first = 0;
    if (v->length / v->lanes > UNROLLED_CHUNKS) {
        x86_constant(code, v->index, 0);
        const uint8_t *top = code->at;
        emit_indexed_chunk(v, chunk);
        v->first = v->length & -v->lanes;
        x86_alu_imm(code, ALU_CMP, DWORD, in_reg(v->index), (int)v->first);
        x86_jump(code, IF_BELOW, top);
    }
    for (; v->first < v->length; v->first += v->lanes) {
        while (v->lanes > v->length - v->first)
            v->lanes /= 2;
        chunk(v);
    }
}

/* EDX has vl. */
static void emit_for_any_vl(struct simd_insn *v, void (*chunk)(struct simd_insn *v))
{
    struct code *code = v->t->code;
    x86_binary(code, X86_TEST, DWORD, RDX, in_reg(RDX));
    slow_if(v->t, IF_EQUAL);
    x86_constant(code, v->index, 0);
    if (v->lanes < v->vlmax || v->length < v->vlmax) {
        uint8_t *enter = x86_jump(code, ALWAYS, code->at);
        emit_indexed_chunk(v, chunk);
        x86_patch(enter, code->at);
        x86_binary(code, X86_LEA, DWORD, RDX, at_reg(v->index, (int)v->lanes));
        x86_alu(code, ALU_CMP, WORD, RDX, CONTEXT(hart.vector.vl));
        x86_jump(code, IF_NOT_ABOVE, enter);
    }
    while (v->lanes /= 2) {
        x86_test_byte(code, CONTEXT(hart.vector.vl), v->lanes);
        uint8_t *skip = x86_jump(code, IF_EQUAL, code->at);
        emit_indexed_chunk(v, chunk);
        x86_patch(skip, code->at);
    }
}

static void test_length(struct simd_insn *v)
{
    config_test(v->t, (struct vector_config){.vl = (uint16_t)v->length}, KNOWN_VL);
}

void require_length(struct simd_insn *v)
{
    if (v->length_is_known)
        return;
    test_length(v);
    slow_if(v->t, IF_NOT_EQUAL);
    v->length_is_known = true;
}

void for_each_chunk(struct simd_insn *v, void (*chunk)(struct simd_insn *v))
{
    struct translation *t = v->t;
    struct code *in_line = t->code, *stubs = &t->cache->section[SECTION_STUBS];
    unsigned lanes = v->lanes;
    prepare_exit(t);
    if (v->length_is_known) {
        emit_for_length(v, chunk);
        return;
    }
    test_length(v);
    x86_jump(in_line, IF_NOT_EQUAL, stubs->at);
    emit_for_length(v, chunk);

    t->code = stubs;
    if (v->insn->flags & INSN_MEMORY)
        prepare_exit_again(t);
    v->lanes = lanes;
    emit_for_any_vl(v, chunk);
    x86_jump(stubs, ALWAYS, in_line->at);
    t->code = in_line;
}

static const struct vector_rule *vector_rule_for(const struct insn *insn)
{
    static const struct vector_rule *const tables[] = {vector_access_rules, vector_integer_rules,
                                                       vector_float_rules, vector_mask_rules,
                                                       vector_permute_rules};
    for (size_t i = 0; i < COUNT_OF(tables); i++)
        if (tables[i][insn->op].emit)
            return &tables[i][insn->op];
    return NULL;
}

static bool works_on_halves(const struct insn *insn, unsigned sew)
{
    bool converts = shape_info[vector_shape(insn)].traits & SEW_IS_INTEGER;
    return !(insn->flags & INSN_MEMORY) && (insn_variant(insn) & F_VF) &&
           sew << converts < sizeof(float);
}

/* With a trace, an access is translated only if it is sure to be one extent. */
static bool is_translated(const struct translation *t, const struct insn *insn, unsigned vtype)
{
    const struct vector_rule *rule = vector_rule_for(insn);
    unsigned sew = 1U << vtype_sew_shift(vtype);
    if (!rule || !t->cache->vlenb || !(insn->legal_vtypes >> vtype & 1) ||
        !code_cache_has_room_for_vector(t->cache))
        return false;
    if (insn->flags & INSN_MEMORY)
        return !(t->variant & VARIANT_TRACE) || (is_unit_stride(insn) && !insn_reads_v0(insn));
    return !works_on_halves(insn, sew) && !((rule->traits & DOUBLED) && sew == QWORD);
}

static struct simd_insn describe(struct translation *t, const struct insn *insn, unsigned vtype)
{
    struct vector_operands operands = vector_operands(insn, vtype);
    struct simd_insn v = {.t = t,
                          .insn = insn,
                          .rule = vector_rule_for(insn),
                          .vd = operands.vd,
                          .vs2 = operands.vs2,
                          .vs1 = operands.vs1,
                          .sew = 1U << vtype_sew_shift(vtype),
                          .masked = insn_reads_v0(insn),
                          .index = needs_vector_scratch(insn) ? HOST_ELEMENT : RAX};
    if (shape_info[vector_shape(insn)].vd == LAYOUT_WHOLE) {
        v.length = v.vlmax = insn_fields(insn) * t->cache->vlenb;
        v.length_is_known = true;
    } else {
        struct vector_config config = t->state.vectors;
        v.vlmax = config_vlmax(t);
        v.length_is_known = (config.known & KNOWN_VL) && config.vl > 0;
        v.length = config.vl > 0 ? min_u64(config.vl, v.vlmax) : v.vlmax;
    }
    use_lanes_of(&v, max_u64(max_u64(size_of(v.vd), size_of(v.vs2)), max_u64(size_of(v.vs1), 1)));
    return v;
}

/* Whole registers are copied alike under every vtype that allows it, so any such will do. */
static void require_legal_vtype(struct translation *t, const struct insn *insn)
{
    if (t->state.vectors.known & KNOWN_VTYPE)
        return;
    x86_load_unsigned(t->code, WORD, RDX, CONTEXT(hart.vector.vstart));
    x86_binary(t->code, X86_TEST, DWORD, RDX, in_reg(RDX));
    slow_if(t, IF_NOT_EQUAL);
    if (insn->legal_vtypes != UINT32_MAX) {
        x86_load_unsigned(t->code, BYTE, RDX, CONTEXT(hart.vector.vtype));
        x86_constant(t->code, RAX, insn->legal_vtypes);
        x86_binary(t->code, X86_BT, DWORD, RDX, in_reg(RAX));
        slow_if(t, IF_NOT_BELOW);
    }
    config_note_used(t);
}

static void emit_vector(struct translation *t, const struct insn *insn, const struct rule *rule)
{
    bool whole = shape_info[vector_shape(insn)].vd == LAYOUT_WHOLE;
    unsigned vtype = whole ? 0 : t->state.vectors.vtype;
    if (is_translated(t, insn, vtype)) {
        t->cache->has_vector_code = true;
        if (whole)
            require_legal_vtype(t, insn);
        else
            require_vtype(t);
        struct simd_insn v = describe(t, insn, vtype);
        v.rule->emit(&v);
        record_instruction(t);
        if (v.resume_count)
            emit_resume(&v);
    } else {
        emit_interpreted(t, insn, rule);
    }
    if (insn->op == OP_VLEFF)
        t->state.vectors.known &= ~KNOWN_VL;
}

const struct rule vector_rule = {.emit = emit_vector};
