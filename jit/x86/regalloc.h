/* Register allocation: which guest registers live in host registers, loop by loop. */
#ifndef JIT_X86_REGALLOC_H
#define JIT_X86_REGALLOC_H

#include "isa/vector/vector.h"
#include "jit/region.h"
#include "jit/x86/assembler.h"

/* The host registers that have fixed jobs. RAX, RDX, XMM0 and XMM1 are scratch. */
enum {
    HOST_CONTEXT = RBP,
    HOST_BUDGET = R15,
    HOST_BLOCKS = R14, /* the ends of the trace's arrays, in variants that keep one */
    HOST_REFS = R13,
    XMM0 = 0,
    XMM1 = 1,
    /* These are scratch too in a block that needs_vector_scratch(). */
    HOST_ELEMENT = R11,
    FIRST_VECTOR_SCRATCH = 11, /* to XMM15 */
};

typedef uint64_t reg_set; /* of guest registers, both files */

#define INT_REGS ((reg_set)UINT32_MAX)
#define FP_REGS (~INT_REGS)

static inline reg_set insn_operands(const struct insn *insn)
{
    return bit(insn->rs1) | bit(insn->rs2) | bit(insn->rs3);
}

static inline reg_set reg_bit(unsigned reg)
{
    return reg == REG_SINK ? 0 : bit(reg);
}

/* Of a vector load or store: its segments follow each other in memory. */
static inline bool is_unit_stride(const struct insn *insn)
{
    return vector_shape(insn) != SHAPE_STRIDED && vector_shape(insn) != SHAPE_INDEXED;
}

/* All vector instructions do but plain copies, which compilers put in otherwise scalar code. */
bool needs_vector_scratch(const struct insn *insn);

/* A guest register that is not held lives in its place in the context. */
struct regmap {
    reg_set held;
    reg_set clean; /* held, but never written here, so the context has the value too */
    uint8_t host[REG_SINK];
};

/* The map that holds at every jump between regions. */
struct regmap regmap_global(enum variant variant);

/* Improves on the map that surrounds the nodes, where that repays the moves on the way in and
 * out. Returns whether the result differs. */
bool regmap_refine(struct regmap *map, const struct flowgraph *region, node_set nodes);

/* Frees the registers that the block needs as scratch. Returns whether the map has changed. */
bool regmap_free_scratch(struct regmap *map, const struct block *block);

/* Emits the moves from one map to another. They leave the flags and scratch registers alone. */
void regmap_switch(struct code *code, const struct regmap *from, const struct regmap *to);

/* Copies a held register to its place in the context, and back. */
void regmap_spill(struct code *code, const struct regmap *map, unsigned reg);
void regmap_fill(struct code *code, const struct regmap *map, unsigned reg);

#endif
