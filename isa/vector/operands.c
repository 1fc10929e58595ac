/* Decodes vector instructions, and applies the specification's rules for register groups (section
 * "Vector Operands" of V 1.0). */
#include "isa/encoding.h"
#include "isa/vector/vector.h"

const struct shape_info shape_info[] = {
#define SHAPE(name, vd, vs2, vs1, traits, syntax)                                                  \
    {LAYOUT_##vd, LAYOUT_##vs2, LAYOUT_##vs1, traits, syntax},
#include "isa/vector/vector.def"
};

const struct vector_info vector_info[OP_COUNT] = {
#define VECTOR(name, mnemonic, encoding, variants, shape, ...)                                     \
    [OP_##name] = {variants, SHAPE_##shape},
#define VECTOR_LOAD(...) VECTOR(__VA_ARGS__, )
#define VECTOR_STORE(...) VECTOR(__VA_ARGS__, )
#include "isa/vector/vector.def"
};

/* EMUL = (EEW / SEW) * LMUL, so that every operand has the same number of elements. */
static struct register_group group_of(const struct insn *insn, enum layout layout, unsigned first,
                                      unsigned vtype)
{
    if (layout == LAYOUT_NONE || layout == LAYOUT_SCALAR)
        return (struct register_group){0};
    unsigned sew = 8U << vtype_sew_shift(vtype);
    unsigned bits = layout == LAYOUT_EEW ? 8U << insn_eew_shift(insn) : LAYOUT_BITS(layout, sew);
    struct register_group group = {(uint8_t)first, 1, (uint8_t)bits, 0};
    if (layout == LAYOUT_WHOLE) {
        group.count = (uint8_t)insn_fields(insn);
        group.emul_shift = (int8_t)log2_u64(group.count);
    } else if (layout >= LAYOUT_EIGHTH && layout <= LAYOUT_EEW) {
        group.emul_shift = (int8_t)(vtype_lmul_shift(vtype) + log2_u64(bits) - log2_u64(sew));
        group.count = group.emul_shift > 0 ? 1 << group.emul_shift : 1;
    }
    return group;
}

struct vector_operands vector_operands(const struct insn *insn, unsigned vtype)
{
    const struct shape_info *shape = &shape_info[vector_shape(insn)];
    enum layout vs1 = insn_variant(insn) & WITH_VS1 ? shape->vs1 : LAYOUT_NONE;
    struct vector_operands operands = {
        .vd = group_of(insn, shape->vd, insn_vd(insn), vtype),
        .vs2 = group_of(insn, shape->vs2, insn_vs2(insn), vtype),
        .vs1 = group_of(insn, vs1, insn_vs1(insn), vtype),
    };
    if ((insn->flags & INSN_MEMORY) && shape->vd != LAYOUT_WHOLE)
        operands.vd.count = (uint8_t)min_u64(operands.vd.count * insn_fields(insn), VECTOR_REGS);
    return operands;
}

static bool group_is_legal(struct register_group group, enum layout layout)
{
    if (group.count == 0)
        return true;
    unsigned alignment = group.emul_shift > 0 ? 1U << group.emul_shift : 1;
    return (layout == LAYOUT_MASK || (group.bits >= 8 && group.bits <= 64)) &&
           group.emul_shift >= -3 && group.count <= 8 && group.first % alignment == 0 &&
           group.first + group.count <= VECTOR_REGS;
}

/* The allowed overlaps are those in which working upwards overwrites no element that is still to be
 * read. */
static bool overlap_is_legal(struct register_group vd, struct register_group source, bool apart)
{
    if (!(group_set(vd) & group_set(source)))
        return true;
    if (apart)
        return false;
    if (vd.bits > source.bits)
        return source.emul_shift >= 0 && source.first + source.count == vd.first + vd.count;
    return vd.bits == source.bits || vd.first == source.first;
}

static bool destination_is_legal(const struct insn *insn, const struct shape_info *shape,
                                 struct vector_operands o)
{
    if ((insn->flags & INSN_STORE) || shape->vd == LAYOUT_FIRST || shape->vd == LAYOUT_FIRST_W)
        return true;
    bool apart = (shape->traits & APART) || ((insn->flags & INSN_LOAD) && insn_fields(insn) > 1);
    if (insn_reads_v0(insn) && (group_set(o.vd) & 1) && (shape->vd != LAYOUT_MASK || apart))
        return false;
    return overlap_is_legal(o.vd, o.vs2, apart) && overlap_is_legal(o.vd, o.vs1, apart);
}

/* To read one register at two element widths is reserved too. Compilers have emitted such code, and
 * its meaning is plain, so it is allowed here. */
static bool is_legal(const struct insn *insn, unsigned vtype)
{
    const struct shape_info *shape = &shape_info[vector_shape(insn)];
    if (!vtype_is_legal(vtype) && vector_shape(insn) != SHAPE_REGISTERS)
        return false;
    bool floating = !(insn->flags & INSN_MEMORY) && (insn_variant(insn) & F_VF);
    if (floating && vtype_sew_shift(vtype) == 0 && !(shape->traits & SEW_IS_INTEGER))
        return false;
    struct vector_operands o = vector_operands(insn, vtype);
    return group_is_legal(o.vd, shape->vd) && group_is_legal(o.vs2, shape->vs2) &&
           group_is_legal(o.vs1, shape->vs1) && destination_is_legal(insn, shape, o);
}

static void find_scalar_operands(struct insn *insn)
{
    unsigned variant = insn_variant(insn);
    if (insn->flags & INSN_MEMORY) {
        insn->rs1 = (uint8_t)insn_vs1(insn);
        insn->rs2 = vector_shape(insn) == SHAPE_STRIDED ? (uint8_t)insn_vs2(insn) : REG_ZERO;
        return;
    }
    unsigned file = variant & F_VF ? REG_F0 : 0;
    if (variant & (IVX | MVX | FVF))
        insn->rs1 = (uint8_t)(file + insn_vs1(insn));
    if (shape_info[vector_shape(insn)].vd == LAYOUT_SCALAR)
        insn->rd = (uint8_t)(file + insn_vd(insn));
}

struct insn vector_decode(uint32_t word)
{
    struct insn insn = {.word = word};
    for (enum opcode op = OP_FIRST_VECTOR; op < OP_ILLEGAL; op++) {
        const struct opcode_info *info = &opcode_info[op];
        if ((word & info->mask) != info->match || !(vector_info[op].variants & insn_variant(&insn)))
            continue;
        insn.op = op;
        insn.flags = info->flags;
        if (shape_info[vector_shape(&insn)].vd == LAYOUT_WHOLE &&
            (!is_power_of_two(insn_fields(&insn)) || insn_fields(&insn) > 8))
            break;
        find_scalar_operands(&insn);
        for (unsigned vtype = 0; vtype < VTYPES; vtype++)
            insn.legal_vtypes |= (uint32_t)is_legal(&insn, vtype) << vtype;
        return insn;
    }
    return (struct insn){.op = OP_ILLEGAL, .word = word};
}
