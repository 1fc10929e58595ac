/* What the models' vector units have in common: the work that each instruction asks for.
 *
 * The datapath is -vector:width bits wide, so an instruction occupies it for
 *
 *     beats = ceil(elements * widest element / width)
 *
 * cycles, and its last result comes the latency of the scalar operation after its last beat. A load
 * or store also takes a cache access for each line that it touches. cbo.zero goes the same way. */
#ifndef CORE_COMMON_VECTOR_H
#define CORE_COMMON_VECTOR_H

#include "core/common/state.h"

/* The work of the instruction in one slot of the ring. */
struct vector_op {
    uint32_t reads, writes; /* vector registers, a bit for each */
    uint32_t beats, latency;
    bool chains; /* it works element by element, so it can overlap a producer or consumer that does
                  */

    addr_t low, high; /* all bytes that it touches lie from `low` up to `high` */
    addr_t *line;     /* an address in each line, in order */
    uint32_t lines, line_capacity;

    /* For the model. They start as zero. */
    uint32_t lines_done;
    bool has_operands, started;
    cycle_t chain_at, done_at;
};

static inline struct vector_op *vector_op_of(const struct core *core, const struct entry *entry)
{
    return &core->vector_op[slot_of(core, entry)];
}

/* execute_entry() for an instruction of CLASS_VECTOR, which also fills in its vector_op. The
 * outcome has the first line. An access that touches none loses its INSN_MEMORY flags. */
struct outcome execute_vector(struct core *core, struct entry *entry);

/* The same for cbo.clean, cbo.flush and cbo.inval, once all older accesses are done. */
struct outcome execute_block_management(struct core *core, const struct entry *entry);

#endif
