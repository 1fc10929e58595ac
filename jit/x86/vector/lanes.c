/* Moves a chunk's elements between memory and the lanes of the host's registers. */
#include "jit/x86/vector/vector.h"

enum {
    EVEN_QUADWORDS = 0x08, /* for VPERMQ: brings together the low halves of the two 128-bit parts */
};

void simd(struct simd_insn *v, unsigned encoding, unsigned to, unsigned left, struct operand right)
{
    bool wide = v->lanes * v->lane > XMM_BYTES;
    x86_vex(v->t->code, encoding | (wide ? VEX_256 : 0), DWORD, to, left, right);
}

void simd_regs(struct simd_insn *v, unsigned encoding, unsigned to, unsigned left, unsigned right)
{
    simd(v, encoding, to, left, in_reg(right));
}

void simd_copy(struct simd_insn *v, unsigned to, unsigned from)
{
    if (to != from)
        simd_regs(v, X86_VMOVAPS, to, 0, from);
}

void blend(struct simd_insn *v, unsigned to, unsigned if_clear, unsigned if_set, unsigned mask)
{
    simd_regs(v, X86_VPBLENDVB, to, if_clear, if_set);
    x86_byte(v->t->code, mask << 4);
}

void broadcast(struct simd_insn *v, unsigned to, struct operand from, unsigned size)
{
    static const uint16_t encoding[] = {X86_VPBROADCASTB, X86_VPBROADCASTW, X86_VPBROADCASTD,
                                        X86_VPBROADCASTQ};
    simd(v, encoding[log2_u64(size)], to, 0, from);
}

void splat(struct simd_insn *v, unsigned to, uint64_t value, unsigned size)
{
    if (value == 0) {
        simd_regs(v, X86_VPXOR, to, to, to);
        return;
    }
    x86_constant(v->t->code, RDX, value);
    x86_vex(v->t->code, X86_VMOV_FROM_INT, QWORD, to, 0, in_reg(RDX));
    broadcast(v, to, in_reg(to), size);
}

void extend(struct simd_insn *v, unsigned reg, unsigned from, unsigned to, bool is_signed)
{
    /* The opcodes run from bytes to words, double words and quadwords, then from words, and so on.
     */
    static const uint8_t offset[][QWORD + 1] = {
        [BYTE] = {[WORD] = 0, [DWORD] = 1, [QWORD] = 2},
        [WORD] = {[DWORD] = 3, [QWORD] = 4},
        [DWORD] = {[QWORD] = 5},
    };
    if (from < to)
        simd_regs(v, (is_signed ? X86_VPMOVSXBW : X86_VPMOVZXBW) + offset[from][to], reg, 0, reg);
}

void narrow(struct simd_insn *v, unsigned reg, unsigned from, unsigned to)
{
    for (; from > to; from /= 2) {
        simd(v, X86_VPSHUFB, reg, reg, table_row(CONTEXT(vectors.low_halves), log2_u64(from)));
        if (v->lanes * from > XMM_BYTES) {
            simd_regs(v, X86_VPERMQ, reg, 0, reg);
            x86_byte(v->t->code, EVEN_QUADWORDS);
        }
    }
}

void load_bytes(struct simd_insn *v, unsigned to, struct operand from, unsigned bytes)
{
    if (bytes < XMM_BYTES)
        broadcast(v, to, from, bytes);
    else
        x86_vex(v->t->code, X86_VMOVDQU | (bytes == YMM_BYTES ? VEX_256 : 0), DWORD, to, 0, from);
}

void store_bytes(struct simd_insn *v, struct operand to, unsigned from, unsigned bytes)
{
    static const uint32_t encoding[] = {X86_VPEXTRB,       X86_VPEXTRW,
                                        X86_VMOV_TO_INT,   X86_VMOVQ_STORE,
                                        X86_VMOVDQU_STORE, X86_VMOVDQU_STORE | VEX_256};
    x86_vex(v->t->code, encoding[log2_u64(bytes)], DWORD, from, 0, to);
    if (bytes < DWORD)
        x86_byte(v->t->code, 0); /* the lane */
}

struct operand register_at(const struct simd_insn *v, unsigned number)
{
    return displaced(CONTEXT(vectors.file), (int)(number * v->t->cache->vlenb));
}

struct operand chunk_at(const struct simd_insn *v, struct register_group group)
{
    struct operand start = register_at(v, group.first);
    return v->indexed ? indexed(start, v->index, log2_u64(size_of(group)))
                      : displaced(start, (int)(v->first * size_of(group)));
}

void load_lanes(struct simd_insn *v, unsigned to, struct register_group group, bool is_signed)
{
    load_bytes(v, to, chunk_at(v, group), v->lanes * size_of(group));
    extend(v, to, size_of(group), v->lane, is_signed);
}

void load_scalar(struct simd_insn *v)
{
    struct translation *t = v->t;
    unsigned rs1 = v->insn->rs1;
    if (insn_variant(v->insn) == IVI) {
        splat(v, SCALAR, (uint64_t)vector_immediate(v->insn), v->sew);
        return;
    }
    if (rs1 >= REG_F0 && v->sew == DWORD && !(t->state.valid & bit(rs1))) {
        test_valid(t, rs1);
        slow_if(t, IF_NOT_BELOW);
    }
    struct operand from = operand_for(t, rs1);
    if (rs1 < REG_F0 && !from.memory) {
        x86_vex(t->code, X86_VMOV_FROM_INT, QWORD, SCALAR, 0, from);
        from = in_reg(SCALAR);
    }
    broadcast(v, SCALAR, from, v->sew);
}

void write_elements(struct simd_insn *v, unsigned from)
{
    unsigned bytes = v->lanes * size_of(v->vd);
    if (v->masked) {
        find_active(v, size_of(v->vd));
        load_bytes(v, TEMP, chunk_at(v, v->vd), bytes);
        blend(v, TEMP, TEMP, from, ACTIVE);
        from = TEMP;
    }
    store_bytes(v, chunk_at(v, v->vd), from, bytes);
}
