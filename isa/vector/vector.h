/* Vector instructions: their operands, and what they do under a given vtype and vl.
 *
 * A struct insn names only scalar registers. A vector operand is a group of registers whose size
 * depends on vtype, so it is worked out from the word and the operation's shape when it is needed.
 * Whether the groups are legal depends on nothing else, so the decoder checks every vtype once. */
#ifndef ISA_VECTOR_VECTOR_H
#define ISA_VECTOR_VECTOR_H

#include "isa/opcode.h"

/* How an operand's elements lie in its registers. */
enum layout {
    LAYOUT_NONE,
    LAYOUT_SCALAR, /* an X or F register */
    LAYOUT_MASK,   /* a bit for each element, in one register */
    LAYOUT_EIGHTH, /* groups with elements of SEW / 8 to 2 * SEW bits */
    LAYOUT_QUARTER,
    LAYOUT_HALF,
    LAYOUT_SEW,
    LAYOUT_WIDE,
    LAYOUT_E16,
    LAYOUT_EEW,     /* the width is in the word */
    LAYOUT_FIRST,   /* element 0 of one register */
    LAYOUT_FIRST_W, /* the same, of 2 * SEW bits */
    LAYOUT_WHOLE,   /* 1, 2, 4 or 8 registers, whatever vl and LMUL are */
};

/* The bits in an element. A constant expression, which is not for LAYOUT_EEW. */
#define LAYOUT_BITS(layout, sew)                                                                   \
    ((layout) == LAYOUT_MASK                                 ? 1                                   \
     : (layout) == LAYOUT_E16                                ? 16                                  \
     : (layout) == LAYOUT_WIDE || (layout) == LAYOUT_FIRST_W ? 2 * (sew)                           \
     : (layout) >= LAYOUT_EIGHTH && (layout) <= LAYOUT_HALF                                        \
         ? (sew) / 8 << (((layout)-LAYOUT_EIGHTH) & 3)                                             \
         : (sew))

enum shape_trait {
    READS_VD = 1 << 0,
    V0_IS_DATA = 1 << 1,     /* and not a mask */
    APART = 1 << 2,          /* the destination may overlap no source */
    NO_RESUME = 1 << 3,      /* it is illegal unless vstart is zero */
    ONCE = 1 << 4,           /* its semantics run once, and not for each run of active elements */
    SEW_IS_INTEGER = 1 << 5, /* a conversion that allows SEW = 8 */
};

enum shape {
#define SHAPE(name, ...) SHAPE_##name,
#include "isa/vector/vector.def"
};

/* Sets of values of funct3, under the specification's names less their "OP". */
enum variants {
    IVV = 1 << 0,
    FVV = 1 << 1,
    MVV = 1 << 2,
    IVI = 1 << 3,
    IVX = 1 << 4,
    FVF = 1 << 5,
    MVX = 1 << 6,
    UNSIGNED_IMMEDIATE = 1 << 8,
    SIX_BIT_IMMEDIATE = 1 << 9,

    IVU6 = IVI | UNSIGNED_IMMEDIATE | SIX_BIT_IMMEDIATE,
    I_VX = IVV | IVX,
    I_XI = IVX | IVI,
    I_XU = I_XI | UNSIGNED_IMMEDIATE,
    I_VXI = IVV | I_XI,
    I_VXU = IVV | I_XU,
    M_VX = MVV | MVX,
    F_VF = FVV | FVF,
    WITH_VS1 = IVV | FVV | MVV,

    EEW_8 = 1 << 0, /* of loads and stores */
    ANY_EEW = EEW_8 | 7 << 5,
};

struct shape_info {
    uint8_t vd, vs2, vs1; /* enum layout */
    uint8_t traits;       /* enum shape_trait */
    const char *syntax;
};

struct vector_info {
    uint16_t variants; /* enum variants */
    uint8_t shape;     /* enum shape */
};

extern const struct shape_info shape_info[];
extern const struct vector_info vector_info[OP_COUNT];

static inline enum shape vector_shape(const struct insn *insn)
{
    return (enum shape)vector_info[insn->op].shape;
}

/* Fields of the word. A store has its data in the place of vd. */

static inline unsigned insn_vd(const struct insn *insn)
{
    return insn->word >> 7 & 31;
}

static inline unsigned insn_vs1(const struct insn *insn)
{
    return insn->word >> 15 & 31;
}

static inline unsigned insn_vs2(const struct insn *insn)
{
    return insn->word >> 20 & 31;
}

static inline bool insn_reads_v0(const struct insn *insn)
{
    return !(insn->word >> 25 & 1);
}

/* One member of enum variants. */
static inline unsigned insn_variant(const struct insn *insn)
{
    return 1U << (insn->word >> 12 & 7);
}

/* For a load or store: log2 of the bytes in an element, or in an index if it has them. */
static inline unsigned insn_eew_shift(const struct insn *insn)
{
    return insn->word >> 12 & 3;
}

/* The fields in a segment, or the number of whole registers. */
static inline unsigned insn_fields(const struct insn *insn)
{
    return 1 + (insn->flags & INSN_MEMORY ? insn->word >> 29 : insn_vs1(insn));
}

static inline int64_t vector_immediate(const struct insn *insn)
{
    unsigned variants = vector_info[insn->op].variants, low = insn_vs1(insn);
    if (variants & SIX_BIT_IMMEDIATE)
        return low | (insn->word >> 26 & 1) << 5;
    return variants & UNSIGNED_IMMEDIATE ? low : (int64_t)(low ^ 16) - 16;
}

/* vtype. Its low five bits hold all that matters, as tails and masked elements are always left
 * undisturbed. */

enum {
    VTYPES = 32
};

/* log2 of SEW / 8. */
static inline unsigned vtype_sew_shift(unsigned vtype)
{
    return vtype >> 3 & 3;
}

/* log2 of LMUL. */
static inline int vtype_lmul_shift(unsigned vtype)
{
    return (int)((vtype & 7) ^ 4) - 4;
}

/* SEW may not exceed LMUL * ELEN, which also rules out the reserved LMUL. */
static inline bool vtype_is_legal(uint64_t vtype)
{
    return (vtype & ~UINT64_C(0xdf)) == 0 &&
           (int)vtype_sew_shift((unsigned)vtype) <= vtype_lmul_shift((unsigned)vtype) + 3;
}

/* LMUL * VLEN / SEW, for a legal vtype. */
static inline unsigned vector_vlmax(const struct vector_state *v)
{
    return 8U * v->vlenb >> (3 + (int)vtype_sew_shift(v->vtype) - vtype_lmul_shift(v->vtype));
}

/* For one that comes from a file: whether a hart can have it. */
static inline bool vector_setting_is_sound(struct vector_setting setting)
{
    const struct vector_state v = vector_state_with(setting);
    return is_power_of_two(v.vlenb) && v.vlenb >= VLEN_MIN / 8 &&
           (vtype_is_legal(v.vtype) ? v.vl <= vector_vlmax(&v)
                                    : v.vtype == VTYPE_ILLEGAL && v.vl == 0);
}

/* vsetvl: sets vtype, and returns the new vl. */
static inline uint64_t vector_configure(struct vector_state *v, uint64_t avl, uint64_t vtype)
{
    bool legal = vtype_is_legal(vtype);
    v->vtype = legal ? (uint8_t)vtype : VTYPE_ILLEGAL;
    v->vl = legal ? (uint16_t)min_u64(avl, vector_vlmax(v)) : 0;
    v->vstart = 0;
    v->used = true;
    return v->vl;
}

/* The value of the vtype CSR. */
static inline uint64_t vector_vtype(const struct vector_state *v)
{
    return v->vtype == VTYPE_ILLEGAL ? UINT64_C(1) << 63 : v->vtype;
}

/* False if the instruction would raise an illegal-instruction exception because of vtype. */
static inline bool vector_allows(const struct insn *insn, unsigned vtype)
{
    return insn->legal_vtypes >> vtype % VTYPES & 1;
}

static inline bool vector_is_legal(const struct insn *insn, const struct vector_state *v)
{
    return v->file && vector_allows(insn, v->vtype);
}

/* The number of elements, or segments, that it works on; active or not, and whatever vstart is. */
static inline unsigned vector_length(const struct insn *insn, const struct vector_state *v)
{
    switch (vector_shape(insn)) {
    case SHAPE_REGISTERS:
        return insn_fields(insn) * v->vlenb >> insn_eew_shift(insn);
    case SHAPE_COPY:
        return insn_fields(insn) * v->vlenb >> vtype_sew_shift(v->vtype);
    case SHAPE_MASK_BYTES:
        return (v->vl + 7U) / 8;
    case SHAPE_EXTRACT:
        return 1;
    default:
        return v->vl;
    }
}

/* Register groups */

struct register_group {
    uint8_t first, count; /* of the registers, those of all fields together; count 0 is none */
    uint8_t bits;         /* in an element */
    int8_t emul_shift;    /* log2 of the registers in one field, which may be a fraction */
};

struct vector_operands {
    struct register_group vd, vs2, vs1;
};

struct vector_operands vector_operands(const struct insn *insn, unsigned vtype);

/* A bit for each of the group's registers. */
static inline uint32_t group_set(struct register_group group)
{
    return (uint32_t)(((UINT64_C(1) << group.count) - 1) << group.first);
}

/* For insn_decode(): an OP_ILLEGAL record unless the word is in vector.def. */
struct insn vector_decode(uint32_t word);

#endif
