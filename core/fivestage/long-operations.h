/* The operations in the adder, the multiplier and the divider of -pipeline:units pipelined
 * (Hennessy and Patterson, appendix C).
 *
 * Such an operation leaves the integer pipeline at ID. Nothing can stall it after that, so it is in
 * MEM, which it does not use, in the cycle of its `done_at`, and in WB a cycle later. Younger
 * instructions may overtake it. */
#ifndef CORE_FIVESTAGE_LONG_OPERATIONS_H
#define CORE_FIVESTAGE_LONG_OPERATIONS_H

#include "core/common/state.h"

enum long_unit {
    LONG_ADDER,
    LONG_MULTIPLIER,
    LONG_DIVIDER,
    LONG_UNITS,
};

enum {
    /* From the oldest unfinished instruction to the youngest. */
    OVERTAKING_SPAN_MAX = 256
};

struct long_operations {
    struct entry *entry[2 * OVERTAKING_SPAN_MAX]; /* from EX to WB, oldest first */
    unsigned count;
    cycle_t free_at[LONG_UNITS];
};

/* Begins a cycle: reports those that reach MEM or WB, and drops those that have left WB.
 * Returns whether one of the correct path started in the last cycle. */
bool long_operations_advance(struct long_operations *all, struct core *core);

/* Whether one of them is in WB in that cycle, and writes the register file that `insn` does. */
bool write_port_is_taken(const struct long_operations *all, const struct core *core,
                         const struct insn *insn, cycle_t cycle);
/* Whether one that is still in its unit writes the destination of `insn`. */
bool destination_is_pending(const struct long_operations *all, const struct core *core,
                            const struct insn *insn);
bool long_unit_is_busy(const struct long_operations *all, const struct core *core,
                       const struct insn *insn);
/* The oldest that is not yet in WB, or null. */
const struct entry *oldest_long_operation(const struct long_operations *all,
                                          const struct core *core);

/* The entry has its `done_at`. */
void long_operation_start(struct long_operations *all, const struct core *core,
                          struct entry *entry);
/* Drops those that follow the mispredicted branch. */
void long_operations_squash(struct long_operations *all, const struct core *core);

#endif
