/* The vector unit of the out-of-order core. core/vector-plan.h says what each instruction
 * costs.
 *
 * A vector instruction is one entry of the window. It waits for its scalar operands like any other,
 * and issuing hands it to this unit. There it starts, oldest first, once its vector operands are
 * ready and a pipe is free. Vector registers are renamed without limit, and vl and vtype are known
 * at dispatch. An operation that chains may start one latency after a producer that does.
 *
 * Loads use one pipe of their own, and send one line a cycle through a cache port. A store sends
 * its lines at commit. No vector access takes data from a store in the window: a vector load waits
 * until an overlapping store has committed, and a scalar load until a vector store has its data. */
#ifndef CORE_RUU_VECTOR_UNIT_H
#define CORE_RUU_VECTOR_UNIT_H

#include "core/ruu/ruu.h"

void vector_unit_create(struct vector_unit *unit, const struct core *core, struct srams *srams);
void vector_unit_settle(struct vector_unit *unit, const struct core *core);

/* Issue has found the instruction's scalar operands ready. */
void vector_issue(struct ruu *ruu, struct ruu_entry *entry, bool plain);
/* Runs for one cycle. Call it only while core.vector_count is not zero. */
void vector_stage(struct ruu *ruu);
/* The youngest vector store in the window that overlaps a scalar load and lacks its data, or 0. */
link_t vector_store_before(const struct ruu *ruu, const struct ruu_entry *load);
/* For a store at the head of the window: moves on to its next line. False if it has no more. */
bool vector_store_goes_on(struct ruu *ruu, struct ruu_entry *store);

#endif
