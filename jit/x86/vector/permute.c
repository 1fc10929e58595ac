/* Translates the vector instructions that only move elements: copies, merges, slides and gathers.
 */
#include "jit/x86/vector/vector.h"

enum {
    SHUFFLED_BYTES_MAX = 128, /* the longest source that a gather takes by byte shuffles */
    /* VPSHUFB gives zero for an index with its top bit set, as one of 16 or more gets from this. */
    SHUFFLE_BIAS = 0x80 - XMM_BYTES,
};

/* Copies and merges */

static void copy_chunk(struct simd_insn *v)
{
    load_lanes(v, RESULT, v->vs2, false);
    write_elements(v, RESULT);
}

static void emit_copy_registers(struct simd_insn *v)
{
    for_each_chunk(v, copy_chunk);
}

/* vmv.v is the unmasked form of vmerge. */
static void merge_chunk(struct simd_insn *v)
{
    unsigned from = has_scalar(v) ? SCALAR : RIGHT;
    if (!has_scalar(v))
        load_lanes(v, RIGHT, v->vs1, false);
    if (v->masked) {
        load_lanes(v, LEFT, v->vs2, false);
        find_active(v, v->sew);
        blend(v, RESULT, LEFT, from, ACTIVE);
        from = RESULT;
    }
    store_bytes(v, chunk_at(v, v->vd), from, v->lanes * v->sew);
}

static void emit_merge(struct simd_insn *v)
{
    if (has_scalar(v))
        load_scalar(v);
    for_each_chunk(v, merge_chunk);
}

static void emit_extract(struct simd_insn *v)
{
    static const uint16_t load_signed[] = {X86_MOVSX8, X86_MOVSX16, X86_MOVSXD, X86_MOV};
    struct translation *t = v->t;
    struct operand element = register_at(v, v->vs2.first);
    bool floating = v->insn->op == OP_VFMV_F_S;
    unsigned rd = target_for(t, v->insn->rd, floating ? XMM0 : RAX);
    if (floating)
        x86_vex(t->code, X86_VMOV_FROM_INT, v->sew, rd, 0, element);
    else
        x86_binary(t->code, load_signed[log2_u64(v->sew)], QWORD, rd, element);
    if (floating && v->sew == DWORD)
        x86_vex(t->code, X86_VOR, DWORD, rd, rd, CONTEXT(box));
    set_reg(t, v->insn->rd, rd);
}

static void emit_insert(struct simd_insn *v)
{
    if (!v->length_is_known) {
        config_test(v->t, (struct vector_config){.vl = 0}, KNOWN_VL);
        slow_if(v->t, IF_EQUAL);
    }
    v->lanes = 1;
    load_scalar(v);
    store_bytes(v, register_at(v, v->vd.first), SCALAR, v->sew);
}

/* Puts min(x, VLMAX) in RDX, where x is unsigned and is not RDX. */
static void limit_to_vlmax(struct simd_insn *v, struct operand x)
{
    x86_constant(v->t->code, RDX, v->vlmax);
    x86_alu(v->t->code, ALU_CMP, QWORD, RDX, x);
    x86_binary(v->t->code, X86_CMOV + IF_ABOVE, QWORD, RDX, x);
}

/* The same for the scalar operand. */
static void load_offset(struct simd_insn *v)
{
    if (insn_variant(v->insn) == IVI)
        x86_constant(v->t->code, RDX, min_u64((uint64_t)vector_immediate(v->insn), v->vlmax));
    else
        limit_to_vlmax(v, operand_for(v->t, v->insn->rs1));
}

/* Slides */

enum slide {
    SLIDE_DOWN = 1 << 0,
    SLIDE_BY_ONE = 1 << 1, /* and the scalar comes in at the end */
};

/* Element i comes from element i + offset of vs2, or from i - offset, unless that lies before the
 * start or beyond the end. The chunk is loaded regardless, and such lanes are replaced. */
static void slide_chunk(struct simd_insn *v)
{
    struct code *code = v->t->code;
    unsigned slide = v->rule->operation, scale = log2_u64(v->sew), bytes = v->lanes * v->sew;
    if (slide & SLIDE_BY_ONE)
        x86_constant(code, RDX, 1);
    else
        load_offset(v);
    load_first(v, RAX);
    x86_alu(code, slide & SLIDE_DOWN ? ALU_ADD : ALU_SUB, QWORD, RAX, in_reg(RDX));
    load_bytes(v, LEFT, indexed(register_at(v, v->vs2.first), RAX, scale), bytes);

    if (slide == SLIDE_DOWN) {
        x86_alu_imm(code, ALU_SUB, QWORD, in_reg(RAX), (int)v->vlmax);
    } else if (slide & SLIDE_DOWN) {
        x86_load_unsigned(code, WORD, RDX, CONTEXT(hart.vector.vl));
        x86_alu(code, ALU_SUB, QWORD, RAX, in_reg(RDX));
    }
    load_bytes(v, TEMP, indexed(CONTEXT(vectors.zeros), RAX, scale), bytes); /* ones if RAX < 0 */
    if (slide == SLIDE_DOWN) {
        simd_regs(v, X86_VPAND, RESULT, LEFT, TEMP);
    } else if (slide & SLIDE_DOWN) {
        blend(v, RESULT, SCALAR, LEFT, TEMP);
    } else {
        if (!(slide & SLIDE_BY_ONE))
            load_lanes(v, SCALAR, v->vd, false);
        blend(v, RESULT, LEFT, SCALAR, TEMP);
    }
    write_elements(v, RESULT);
}

static void emit_slide(struct simd_insn *v)
{
    if (v->rule->operation & SLIDE_BY_ONE)
        load_scalar(v);
    for_each_chunk(v, slide_chunk);
}

/* Gathers */

/* Puts element RDX of vs2 in RAX, or zero if RDX is VLMAX. */
static void fetch_element(struct simd_insn *v)
{
    struct code *code = v->t->code;
    x86_load_unsigned(code, v->sew, RAX,
                      indexed(register_at(v, v->vs2.first), RDX, log2_u64(v->sew)));
    x86_alu_imm(code, ALU_CMP, DWORD, in_reg(RDX), (int)v->vlmax);
    x86_binary(code, X86_CMOV + IF_EQUAL, QWORD, RAX, CONTEXT(vectors.zeros));
}

static void fill_chunk(struct simd_insn *v)
{
    write_elements(v, SCALAR);
}

static void emit_gather_one(struct simd_insn *v)
{
    load_offset(v);
    fetch_element(v);
    x86_vex(v->t->code, X86_VMOV_FROM_INT, QWORD, SCALAR, 0, in_reg(RAX));
    broadcast(v, SCALAR, in_reg(SCALAR), v->sew);
    for_each_chunk(v, fill_chunk);
}

static void gather_element_chunk(struct simd_insn *v)
{
    uint8_t *skip = skip_if_inactive(v);
    x86_load_unsigned(v->t->code, size_of(v->vs1), RAX, chunk_at(v, v->vs1));
    limit_to_vlmax(v, in_reg(RAX));
    fetch_element(v);
    x86_store(v->t->code, v->sew, chunk_at(v, v->vd), RAX);
    end_skip(v, skip);
}

/* Puts in RIGHT the number of the source's byte for each byte of the result: for an index n,
 * min(n, VLMAX) * size + (0, 1, 2...). */
static void find_byte_indices(struct simd_insn *v)
{
    static const uint16_t least[] = {X86_VPMINUB, X86_VPMINUW, X86_VPMINUD};
    load_lanes(v, RIGHT, v->vs1, false);
    if (v->sew == BYTE)
        return;
    splat(v, TEMP, v->vlmax, v->sew);
    simd_regs(v, least[log2_u64(v->sew)], RIGHT, RIGHT, TEMP);
    splat(v, TEMP, 0x01010101 * v->sew, v->sew);
    simd_regs(v, v->sew == WORD ? X86_VPMULLW : X86_VPMULLD, RIGHT, RIGHT, TEMP);
    splat(v, TEMP, 0x03020100, v->sew);
    simd_regs(v, X86_VPOR, RIGHT, RIGHT, TEMP);
}

/* The host shuffles only within 16 bytes, so each such piece of the source is tried in turn. */
static void shuffle_chunk(struct simd_insn *v)
{
    int bytes = (int)(v->vlmax * v->sew);
    find_byte_indices(v);
    for (int at = 0; at < bytes; at += XMM_BYTES) {
        bool wide = v->lanes * v->lane > XMM_BYTES;
        simd(v, wide ? X86_VBROADCASTI128 : X86_VMOVDQU, LEFT, 0,
             displaced(register_at(v, v->vs2.first), at));
        if (bytes < XMM_BYTES)
            simd(v, X86_VPAND, LEFT, LEFT, displaced(CONTEXT(vectors.zeros), -bytes));
        if (at > 0)
            simd_regs(v, X86_VPSUBB, RIGHT, RIGHT, TEMP2);
        simd_regs(v, X86_VPADDUSB, TEMP, RIGHT, SCALAR);
        simd_regs(v, X86_VPSHUFB, at > 0 ? LEFT : RESULT, LEFT, TEMP);
        if (at > 0)
            simd_regs(v, X86_VPOR, RESULT, RESULT, LEFT);
    }
    write_elements(v, RESULT);
}

static void emit_gather(struct simd_insn *v)
{
    if (v->sew == QWORD || size_of(v->vs1) > v->sew || v->vlmax * v->sew > SHUFFLED_BYTES_MAX) {
        v->lanes = 1;
        for_each_chunk(v, gather_element_chunk);
        return;
    }
    splat(v, SCALAR, SHUFFLE_BIAS, BYTE);
    if (v->vlmax * v->sew > XMM_BYTES)
        splat(v, TEMP2, XMM_BYTES, BYTE);
    for_each_chunk(v, shuffle_chunk);
}

const struct vector_rule vector_permute_rules[OP_COUNT] = {
    [OP_VMVR] = {emit_copy_registers, 0, 0},
    [OP_VMV] = {emit_merge, 0, 0},
    [OP_VFMV] = {emit_merge, 0, 0},
    [OP_VMERGE] = {emit_merge, 0, 0},
    [OP_VFMERGE] = {emit_merge, 0, 0},
    [OP_VMV_X_S] = {emit_extract, 0, 0},
    [OP_VFMV_F_S] = {emit_extract, 0, 0},
    [OP_VMV_S_X] = {emit_insert, 0, 0},
    [OP_VFMV_S_F] = {emit_insert, 0, 0},
    [OP_VSLIDEUP] = {emit_slide, 0, 0},
    [OP_VSLIDEDOWN] = {emit_slide, SLIDE_DOWN, 0},
    [OP_VSLIDE1UP] = {emit_slide, SLIDE_BY_ONE, 0},
    [OP_VFSLIDE1UP] = {emit_slide, SLIDE_BY_ONE, 0},
    [OP_VSLIDE1DOWN] = {emit_slide, SLIDE_DOWN | SLIDE_BY_ONE, 0},
    [OP_VFSLIDE1DOWN] = {emit_slide, SLIDE_DOWN | SLIDE_BY_ONE, 0},
    [OP_VRGATHER] = {emit_gather, 0, 0},
    [OP_VRGATHEREI16] = {emit_gather, 0, 0},
    [OP_VRGATHER_X] = {emit_gather_one, 0, 0},
};
