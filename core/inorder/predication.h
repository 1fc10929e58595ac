/* Predicated branches (branch/predication.h). The instruction that such a branch may skip is its
 * shadow. The two issue together, and the late ALU chooses between the shadow's result and the old
 * value of its register. */
#ifndef CORE_INORDER_PREDICATION_H
#define CORE_INORDER_PREDICATION_H

#include "core/inorder/inorder.h"

/* For such a branch on the correct path, before and after it starts. */
bool waits_for_shadow(struct in_order *io, const struct entry *branch);
void apply_predicate(struct in_order *io, const struct entry *branch);

/* The cycle in which a shadow that issues now executes. */
static inline cycle_t start_in_shadow(const struct in_order *io)
{
    return io->core.now + io->late;
}

#endif
