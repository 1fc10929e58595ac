/* Atomics and fences on a chip. Each waits at dispatch until all before it has committed and, if it
 * orders stores, until those have reached the cache. So none is on a wrong path. An atomic then
 * takes its block for writing, and nothing follows it until it has committed. */
#ifndef CORE_ORDERING_H
#define CORE_ORDERING_H

#include "core/core.h"

/* lr and sc count too. */
static inline bool is_atomic(const struct insn *insn)
{
    return insn->op >= OP_LR_W && insn->op <= OP_AMOMAXU_D;
}

static inline bool is_fence(const struct insn *insn)
{
    return insn->op == OP_FENCE || insn->op == OP_FENCE_TSO;
}

/* Whether it must still wait for stores that have committed. */
static inline bool awaits_stores(const struct core *core, const struct insn *insn)
{
    const uint32_t after_writes = 1 << 24;
    return core->lsq.buffer_drained_at > core->now &&
           (is_atomic(insn) || (is_fence(insn) && insn->word & after_writes));
}

/* Makes an atomic's one access, sets its cause, and returns the cycles that it takes. */
static inline uint32_t perform_atomic(struct core *core, struct entry *entry)
{
    struct access access = hierarchy_store(core->hierarchy, entry->pc, entry->address, core->now);
    enum cause cause = blame_access(core, entry, access);

    entry->cause = cause == CAUSE_L1 ? CAUSE_ATOMICS : cause;
    return access.latency + core->config.atomic_latency;
}

#endif
