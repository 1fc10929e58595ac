/* What the models' vector units have in common: the work that each instruction in flight asks for.
 * core/vector-plan.h has the rules. */
#ifndef CORE_COMMON_VECTOR_H
#define CORE_COMMON_VECTOR_H

#include "core/common/state.h"
#include "core/vector-plan.h"

struct vector_line {
    addr_t address;
    struct fill written; /* as in struct entry */
};

/* The work of the instruction in one slot of the ring. */
struct vector_op {
    struct vector_setting setting;
    struct vector_plan plan;

    addr_t low, high;         /* all bytes that it touches lie from `low` up to `high` */
    struct vector_line *line; /* in order */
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

/* execute_entry() for cbo.clean, cbo.flush and cbo.inval, once all older accesses are done. */
struct outcome execute_block_management(struct core *core, const struct entry *entry);

/* observe() of the step at which the instruction starts its beats. */
void vector_observe_start(struct core *core, const struct entry *entry, enum pipeline_step step);
/* Sends one of its lines to the data cache. */
struct access vector_access_line(struct core *core, const struct entry *entry, unsigned line,
                                 cycle_t now);
/* For a core that blocks: sends all its lines, each when the last is done. Returns the cycles that
 * this takes, which are at least its beats. */
uint32_t vector_access_in_turn(struct core *core, struct entry *entry);

#endif
