/* The element loops, and the macros in which vector.def writes semantics.
 *
 * Each entry is compiled once for each SEW, into a kernel that works on the elements from `from` up
 * to `to`. Kernels know nothing of masks or vstart: vector_compute() calls one for each run of
 * active elements. Tails and inactive elements are left undisturbed, which every policy allows. */
#include "isa/vector/elements.h"
#include "isa/fpu.h"
#include "isa/integer.h"
#include "isa/spec-memory.h"

/* The operands of one instruction. */
struct elements {
    uint8_t *vd;
    const uint8_t *vs2, *vs1;
    size_t vs1_step;     /* 1, or 0 if vs1 points to the scalar */
    const uint8_t *mask; /* v0, or null if the instruction does not read it */
    uint64_t scalar;
    uint64_t count; /* carried from one run of active elements to the next */
    const struct insn *insn;
    struct hart *hart;
};

/* The bits in an element of each operand. They are constants in a kernel. */
struct widths {
    unsigned vd, vs2, vs1;
    bool folds; /* vs1 stands for the result so far */
};

/* Operands. The loops keep pointers in local variables, as a store might alias the struct. */

#define VD element_get(vd_at, i, w.vd)
#define VS2 element_get(vs2_at, i, w.vs2)
#define VS1 (w.folds ? folded : element_get(vs1_at, i * vs1_step, w.vs1))
#define V0 element_get(e->mask, i, 1)
#define S_VS2 sign_extend(VS2, w.vs2)
#define S_VS1 sign_extend(VS1, w.vs1)
#define SHIFT (VS1 % max_u64(w.vd, w.vs2))
#define AT(n) element_get(vs2_at, n, w.vs2)
#define SCALAR (e->scalar)
#define COUNT (e->count)
#define RD (e->hart->reg[e->insn->rd])
#define VL (e->hart->vector.vl)
#define VLMAX vector_vlmax(&e->hart->vector)

/* Loops */

#define FOR_ELEMENTS for (size_t i = from; i < to; i++)
#define EACH(value)                                                                                \
    FOR_ELEMENTS                                                                                   \
    element_put(vd_at, i, w.vd, (uint64_t)(value))
#define GATHER(index)                                                                              \
    size_t vlmax = VLMAX;                                                                          \
    EACH((index) < vlmax ? AT(index) : 0)
#define SET_FIRST(value)                                                                           \
    if (from < to)                                                                                 \
    element_put(vd_at, 0, w.vd, value)

/* A prefix scan: COUNT is the number of active elements before this one that are set in vs2. */
#define SCAN(value)                                                                                \
    FOR_ELEMENTS {                                                                                 \
        element_put(vd_at, i, w.vd, value);                                                        \
        COUNT += VS2;                                                                              \
    }

#define PACK_IF(condition)                                                                         \
    FOR_ELEMENTS                                                                                   \
        if (condition)                                                                             \
    element_put(vd_at, COUNT++, w.vd, VS2)

#define FOLD(value)                                                                                \
    folded = element_get(vs1_at, 0, w.vs1);                                                        \
    FOR_ELEMENTS                                                                                   \
        if (!e->mask || V0)                                                                        \
            folded = (uint64_t)(value)&low_bits(w.vd);                                             \
    SET_FIRST(folded)

#define BITWISE(value)                                                                             \
    for (size_t i = from / 64; 64 * i < to; i++) {                                                 \
        uint64_t vs2 = element_get(vs2_at, i, 64), vs1 = element_get(vs1_at, i, 64);               \
        uint64_t body = bits_between(i, from, to);                                                 \
        element_put(vd_at, i, 64, (element_get(vd_at, i, 64) & ~body) | ((value)&body));           \
    }

#define COPY_REGISTERS                                                                             \
    if (from < to)                                                                                 \
    memmove(vd_at + from * sew / 8, vs2_at + from * sew / 8, (to - from) * sew / 8)

/* Masks */

static ALWAYS_INLINE uint64_t low_bits(size_t count)
{
    return count >= 64 ? UINT64_MAX : (UINT64_C(1) << count) - 1;
}

/* The bits of a mask's word number `word` that belong to the elements from `from` up to `to`. The
 * word must start below `to`. */
static uint64_t bits_between(size_t word, size_t from, size_t to)
{
    return low_bits(to - 64 * word) & ~low_bits(from - min_u64(from, 64 * word));
}

static uint64_t active_and_set(const struct elements *e, size_t word, size_t to)
{
    uint64_t active = e->mask ? element_get(e->mask, word, 64) : UINT64_MAX;
    return element_get(e->vs2, word, 64) & active & bits_between(word, 0, to);
}

static uint64_t count_set(const struct elements *e, size_t to)
{
    uint64_t count = 0;
    for (size_t word = 0; 64 * word < to; word++)
        count += ones(active_and_set(e, word, to));
    return count;
}

static uint64_t first_set(const struct elements *e, size_t to)
{
    for (size_t word = 0; 64 * word < to; word++)
        if (active_and_set(e, word, to))
            return 64 * word + ctz(active_and_set(e, word, to));
    return UINT64_MAX;
}

/* Integers and fixed point */

#define S128(x) ((__int128)(x))
#define U128(x) ((unsigned __int128)(x))
#define ROUNDED(value, places) shift_and_round(value, places, e->hart->vector.vcsr >> VXRM_SHIFT)
#define CLIP(value) saturate(e, value, -S128(low_bits(sew - 1)) - 1, low_bits(sew - 1))
#define CLIP_U(value) saturate(e, value, 0, low_bits(sew))

static ALWAYS_INLINE int64_t sign_extend(uint64_t value, unsigned bits)
{
    return bits == 8    ? (int8_t)value
           : bits == 16 ? (int16_t)value
           : bits == 32 ? S32(value)
                        : S64(value);
}

static ALWAYS_INLINE uint64_t rotate_right(uint64_t value, uint64_t places, unsigned bits)
{
    return value >> places % bits | value << -places % bits;
}

/* Reverses the bits of each byte. */
static uint64_t mirror_bytes(uint64_t a)
{
    a = (a & 0x0f0f0f0f0f0f0f0f) << 4 | (a >> 4 & 0x0f0f0f0f0f0f0f0f);
    a = (a & 0x3333333333333333) << 2 | (a >> 2 & 0x3333333333333333);
    return (a & 0x5555555555555555) << 1 | (a >> 1 & 0x5555555555555555);
}

/* The values of vxrm. */
enum fixed_rounding {
    FIXED_NEAREST_UP,
    FIXED_NEAREST_EVEN,
    FIXED_DOWN,
    FIXED_TO_ODD,
};

/* `places` is less than 64. */
static __int128 shift_and_round(__int128 value, uint64_t places, unsigned vxrm)
{
    __int128 kept = value >> places;
    uint64_t dropped = (uint64_t)value & low_bits(places), half = UINT64_C(1) << places >> 1;
    if (dropped == 0 || vxrm == FIXED_DOWN)
        return kept;
    if (vxrm == FIXED_TO_ODD)
        return kept | 1;
    return kept + (dropped > half || (dropped == half && (vxrm == FIXED_NEAREST_UP || (kept & 1))));
}

static ALWAYS_INLINE __int128 saturate(struct elements *e, __int128 value, __int128 min,
                                       __int128 max)
{
    if (likely(value >= min && value <= max))
        return value;
    e->hart->vector.vcsr |= VXSAT;
    return value < min ? min : max;
}

/* Floating point. An operation works in the wider of the formats of vd and vs2. */

#define FRM ((enum rounding)e->hart->frm)
#define RTZ ROUND_TO_ZERO
#define ROD ROUND_TO_ODD
#define FORMAT(bits, rounding) ((struct fpu){fp_format_of(bits), rounding, e->hart})
#define FP FORMAT(max_u64(w.vd, w.vs2), FRM)
#define FS2 promote(FP, FORMAT(w.vs2, FRM), VS2)
#define FS1 promote(FP, FORMAT(w.vs1, FRM), VS1)
#define FD fpu_box(FP, VD)
#define MINUS(value) ((value) ^ fp_sign_bit(FP))
#define FUSED(a, b, c) EACH(fpu_fused(FP, a, b, c))

#define SOURCE(rounding) FORMAT(w.vs2, rounding), fpu_box(FORMAT(w.vs2, rounding), VS2)
#define TO_FLOAT(rounding) EACH(fpu_convert(FORMAT(w.vd, rounding), SOURCE(rounding)))
#define TO_UINT(rounding) EACH(fpu_to_integer(SOURCE(rounding), 0, low_bits(w.vd)))
#define TO_INT(rounding)                                                                           \
    EACH(fpu_to_integer(SOURCE(rounding), S64(~low_bits(w.vd - 1)), low_bits(w.vd - 1)))
#define FROM_UINT(rounding) EACH(fpu_from_unsigned(FORMAT(w.vd, rounding), VS2))
#define FROM_INT(rounding) EACH(fpu_from_signed(FORMAT(w.vd, rounding), S_VS2))

static ALWAYS_INLINE enum fp_format fp_format_of(uint64_t bits)
{
    return bits <= 16 ? FP_HALF : bits == 32 ? FP_SINGLE : FP_DOUBLE;
}

/* An element as an F register would hold it, in a format that is at least as wide. */
static ALWAYS_INLINE uint64_t promote(struct fpu to, struct fpu from, uint64_t element)
{
    uint64_t boxed = fpu_box(from, element);
    return to.format == from.format ? boxed : fpu_convert(to, from, boxed);
}

/* The kernels */

typedef void kernel_t(struct elements *e, size_t from, size_t to);

enum {
#define SHAPE(name, vd, vs2, vs1, traits, syntax)                                                  \
    VD_##name = LAYOUT_##vd, VS2_##name = LAYOUT_##vs2, VS1_##name = LAYOUT_##vs1,                 \
    TRAITS_##name = (traits),
#include "isa/vector/vector.def"
};

#define BITS_OF(operand, sew) LAYOUT_BITS((int)(operand), sew)
#define UNUSED __attribute__((unused))
#define KERNEL(name, sew)                                                                          \
    static void name##_##sew(struct elements *e, size_t from, size_t to)                           \
    {                                                                                              \
        name(e, from, to, sew);                                                                    \
    }

#define VECTOR(name, mnemonic, encoding, variants, shape, unit, semantics)                         \
    static ALWAYS_INLINE void compute_##name(struct elements *e, UNUSED size_t from,               \
                                             UNUSED size_t to, unsigned sew)                       \
    {                                                                                              \
        UNUSED const struct widths w = {BITS_OF(VD_##shape, sew), BITS_OF(VS2_##shape, sew),       \
                                        BITS_OF(VS1_##shape, sew),                                 \
                                        (int)VS1_##shape >= LAYOUT_FIRST};                         \
        UNUSED uint8_t *vd_at = e->vd;                                                             \
        UNUSED const uint8_t *vs2_at = e->vs2, *vs1_at = e->vs1;                                   \
        UNUSED size_t vs1_step = e->vs1_step;                                                      \
        UNUSED uint64_t folded = 0;                                                                \
        semantics;                                                                                 \
    }                                                                                              \
    KERNEL(compute_##name, 8)                                                                      \
    KERNEL(compute_##name, 16) KERNEL(compute_##name, 32) KERNEL(compute_##name, 64)
#include "isa/vector/vector.def"

/* The compiler drops the kernels for which the decoder would find an illegal element width. */
#define FITS_ELEN(bits) ((bits) == 1 || ((bits) >= 8 && (bits) <= 64))
#define IF_LEGAL(name, variants, shape, sew)                                                       \
    (FITS_ELEN(BITS_OF(VD_##shape, sew)) && FITS_ELEN(BITS_OF(VS2_##shape, sew)) &&                \
             ((sew) > 8 || !((variants)&F_VF) || (TRAITS_##shape & SEW_IS_INTEGER))                \
         ? compute_##name##_##sew                                                                  \
         : NULL)

static kernel_t *const kernels[OP_COUNT - OP_FIRST_VECTOR][4] = {
#define VECTOR(name, mnemonic, encoding, variants, shape, ...)                                     \
    [OP_##name - OP_FIRST_VECTOR] = {                                                              \
        IF_LEGAL(name, variants, shape, 8), IF_LEGAL(name, variants, shape, 16),                   \
        IF_LEGAL(name, variants, shape, 32), IF_LEGAL(name, variants, shape, 64)},
#include "isa/vector/vector.def"
};

/* Each word of the mask is read before the kernel can write it, as a comparison into v0 does. */
static void run_masked(kernel_t *kernel, struct elements *e, size_t from, size_t to)
{
    for (size_t word = from / 64; 64 * word < to; word++) {
        uint64_t active = element_get(e->mask, word, 64) & bits_between(word, from, to);
        while (active) {
            uint64_t carried = active + (active & -active); /* clears the lowest run of ones */
            kernel(e, 64 * word + ctz(active), 64 * word + ctz(carried));
            active &= carried;
        }
    }
}

static uint64_t scalar_operand(const struct insn *insn, const struct hart *hart)
{
    if (insn_variant(insn) == IVI)
        return (uint64_t)vector_immediate(insn);
    if (insn_variant(insn) != FVF)
        return hart->reg[insn->rs1];
    struct fpu f = {.format = fp_format_of(8U << vtype_sew_shift(hart->vector.vtype))};
    return fpu_unbox(f, hart->reg[insn->rs1]);
}

enum trap vector_compute(const struct insn *insn, struct hart *hart,
                         struct spec_memory *spec_memory)
{
    struct vector_state *v = &hart->vector;
    unsigned traits = shape_info[vector_shape(insn)].traits;
    if (unlikely(!vector_is_legal(insn, v) || (v->vstart && (traits & NO_RESUME)) ||
                 (hart->frm > ROUND_NEAREST_AWAY && (insn_variant(insn) & F_VF))))
        return TRAP_ILLEGAL;
    if (spec_memory)
        spec_memory_copy_vectors(spec_memory, v);

    struct elements e = {.vd = vector_register(v, insn_vd(insn)),
                         .vs2 = vector_register(v, insn_vs2(insn)),
                         .vs1 = vector_register(v, insn_vs1(insn)),
                         .vs1_step = 1,
                         .mask = insn_reads_v0(insn) ? v->file->byte : NULL,
                         .insn = insn,
                         .hart = hart};
    if (!(insn_variant(insn) & WITH_VS1)) {
        e.scalar = scalar_operand(insn, hart);
        e.vs1 = (const uint8_t *)&e.scalar;
        e.vs1_step = 0;
    }
    kernel_t *kernel = kernels[insn->op - OP_FIRST_VECTOR][vtype_sew_shift(v->vtype)];
    size_t from = v->vstart, to = insn->op == OP_VMVR ? vector_length(insn, v) : v->vl;
    v->vstart = 0;
    if (e.mask && !(traits & (ONCE | V0_IS_DATA)))
        run_masked(kernel, &e, from, to);
    else
        kernel(&e, from, to);
    return TRAP_NONE;
}
