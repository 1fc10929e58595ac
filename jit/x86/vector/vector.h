/* The translation of one vector instruction into AVX2.
 *
 * The vector registers stay in the context. An instruction is done in chunks: a chunk is as many
 * elements as fit a host register, or a smaller power of two, and each element has a lane of that
 * register. Exactly the chunk's bytes are read and written, so the tail is undisturbed. Where the
 * host has no operation of an element's width, the lanes are wider than the elements.
 *
 * vector.def says what the instructions mean. Only the common cases of common instructions are
 * translated, and the interpreter is called for the rest. Sizes here are in bytes. */
#ifndef JIT_X86_VECTOR_VECTOR_H
#define JIT_X86_VECTOR_VECTOR_H

#include "isa/vector/vector.h"
#include "jit/translate.h"

/* The host's vector registers, by their jobs. RAX and RDX are scratch as ever. */
enum {
    RESULT = XMM0,
    TEMP = XMM1,
    TEMP2 = FIRST_VECTOR_SCRATCH,
    LEFT,   /* vs2 */
    RIGHT,  /* vs1 */
    SCALAR, /* lasts for the instruction: its scalar operand, or a reduction's result so far */
    ACTIVE, /* all ones in the lanes that v0 selects */
};

enum {
    RESUME_JUMPS_MAX = 32, /* at most 16 chunks are emitted, with two each */
};

/* A vector instruction while it is being translated. */
struct simd_insn {
    struct translation *t;
    const struct insn *insn;
    const struct vector_rule *rule;
    struct register_group vd, vs2, vs1;
    unsigned sew, vlmax;
    unsigned length; /* in elements; only a prediction unless `length_is_known` */
    bool length_is_known;
    bool masked;    /* it reads v0 */
    unsigned lane;  /* the size of a lane */
    unsigned index; /* the host register that counts elements */

    /* The current chunk. */
    unsigned lanes;
    unsigned first; /* its first element, unless `indexed` */
    bool indexed;   /* the index register has the first element */

    uint8_t *resume_jump[RESUME_JUMPS_MAX];
    unsigned resume_count;
};

enum vector_trait {
    SIGNED_VS2 = 1 << 0, /* how an element is extended to its lane */
    SIGNED_VS1 = 1 << 1,
    SIGNED = SIGNED_VS2 | SIGNED_VS1,
    SWAPPED = 1 << 2,       /* the operation is vs1 op vs2 */
    INVERTED = 1 << 3,      /* a mask result is the complement of the operation's */
    MULTIPLIES_VD = 1 << 4, /* and adds vs2, where others multiply vs2 and add vd */
    NEGATED = 1 << 5,       /* the product is subtracted, or a mask vs1 is complemented */
    DOUBLED = 1 << 6,       /* lanes are twice as wide as elements, so nothing overflows */
    ROUNDED = 1 << 7,       /* a right shift rounds as vxrm says */
    CLIPPED = 1 << 8,       /* the result saturates */
    TRUNCATES = 1 << 9,     /* a conversion rounds towards zero */
};

/* What `operation` means is up to `emit`. */
struct vector_rule {
    void (*emit)(struct simd_insn *v);
    uint32_t operation;
    uint16_t traits;
};

extern const struct vector_rule vector_access_rules[OP_COUNT], vector_integer_rules[OP_COUNT],
    vector_float_rules[OP_COUNT], vector_mask_rules[OP_COUNT], vector_permute_rules[OP_COUNT];

static inline unsigned size_of(struct register_group group)
{
    return group.bits / 8;
}

static inline bool has_trait(const struct simd_insn *v, enum vector_trait trait)
{
    return v->rule->traits & trait;
}

static inline bool has_scalar(const struct simd_insn *v)
{
    return !(insn_variant(v->insn) & WITH_VS1);
}

/* config.c */

/* Leaves the rest of the block to the interpreter unless vtype is as predicted and vstart is 0. */
void require_vtype(struct translation *t);
unsigned config_vlmax(const struct translation *t);
/* Sets vector_state.used. */
void config_note_used(struct translation *t);

/* chunks.c */

/* Sets the size of a lane, and makes chunks as long as that allows. The size starts as that of the
 * widest element. */
void use_lanes_of(struct simd_insn *v, unsigned size);
/* Emits `chunk` for all the elements, v->lanes or fewer at a time, in order. If vl is zero, the
 * interpreter does the instruction instead. */
void for_each_chunk(struct simd_insn *v, void (*chunk)(struct simd_insn *v));
/* Goes the slow way unless vl is as predicted, after which the length is known. */
void require_length(struct simd_insn *v);
/* On the condition, has the interpreter do the rest of the instruction, by setting vstart to the
 * chunk's first element. The chunk must not have been written. */
void resume_if(struct simd_insn *v, enum x86_condition condition);
/* Puts the number of the chunk's first element in a register, and keeps the flags. */
void load_first(struct simd_insn *v, unsigned reg);

/* lanes.c */

/* An instruction on registers that are wide enough for the chunk. */
void simd(struct simd_insn *v, unsigned encoding, unsigned to, unsigned left, struct operand right);
void simd_regs(struct simd_insn *v, unsigned encoding, unsigned to, unsigned left, unsigned right);
void simd_copy(struct simd_insn *v, unsigned to, unsigned from);
/* Takes each byte from one register or the other, by the top bit of that byte in `mask`. */
void blend(struct simd_insn *v, unsigned to, unsigned if_clear, unsigned if_set, unsigned mask);
void broadcast(struct simd_insn *v, unsigned to, struct operand from, unsigned size);
/* Broadcasts a constant. Uses RDX. */
void splat(struct simd_insn *v, unsigned to, uint64_t value, unsigned size);
/* Changes the size of the chunk's elements in a register, by extension or by truncation. */
void extend(struct simd_insn *v, unsigned reg, unsigned from, unsigned to, bool is_signed);
void narrow(struct simd_insn *v, unsigned reg, unsigned from, unsigned to);

/* A load of less than a register fills the rest with copies, so that spare lanes raise no
 * floating-point flag of their own. `bytes` is a power of two. */
void load_bytes(struct simd_insn *v, unsigned to, struct operand from, unsigned bytes);
void store_bytes(struct simd_insn *v, struct operand to, unsigned from, unsigned bytes);

/* Where a register starts, and where a group has the chunk. */
struct operand register_at(const struct simd_insn *v, unsigned number);
struct operand chunk_at(const struct simd_insn *v, struct register_group group);
/* Loads the group's chunk, with an element in each lane. */
void load_lanes(struct simd_insn *v, unsigned to, struct register_group group, bool is_signed);
/* Broadcasts the scalar operand to SCALAR, as elements of SEW bits. */
void load_scalar(struct simd_insn *v);
/* Writes the active elements of vd's chunk. Uses TEMP and ACTIVE. */
void write_elements(struct simd_insn *v, unsigned from);

/* mask.c. All of these use RAX and RDX. */

/* Sets ACTIVE from v0, for elements of this size. */
void find_active(struct simd_insn *v, unsigned size);
/* Jumps if the instruction is masked and the chunk has no active element, to end_skip(). */
uint8_t *skip_if_inactive(struct simd_insn *v);
void end_skip(struct simd_insn *v, uint8_t *jump);
/* Writes the active bits of vd's chunk, from lanes that are all ones or all zeros. */
void write_mask(struct simd_insn *v, unsigned from);

/* record.c. All of these use RAX and RDX. */

/* Before an access that is to be traced: goes the slow way if the list of extents must grow. */
void require_room_for_extent(struct translation *t);
/* After it, if it is one extent. */
void record_extent(struct simd_insn *v, unsigned segment_bytes);
/* After every instruction. */
void record_instruction(struct translation *t);

#endif
