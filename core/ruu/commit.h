/* Commit: retires completed instructions in order, and sends stores to the data cache. */
#ifndef CORE_RUU_COMMIT_H
#define CORE_RUU_COMMIT_H

#include "core/ruu/lsq.h"

/* False if it must wait. Commit comes before the units are released, so a port that a load used in
 * the last cycle is still taken, and one that a store takes now is free for this cycle's loads. */
static ALWAYS_INLINE bool write_store(struct core *core, struct entry *store, bool plain,
                                      bool on_chip)
{
    if (unlikely(plain && !on_chip ? stores_are_held(core) : store_buffer_is_full(core))) {
        store->cause = (uint8_t)core->lsq.buffer_cause;
        return false;
    }
    if (!units_take(&core->units, POOL_MEMPORT)) {
        store->cause = CAUSE_BUSY_UNITS;
        core->active = true;
        return false;
    }
    lsq_write(core, store, plain, on_chip);
    return true;
}

static ALWAYS_INLINE void commit_stage(struct core *core, bool plain, bool on_chip)
{
    seq_t first = core->head, limit = min_u64(first + core->config.commit_width, core->tail);
    seq_t seq = first;

    for (; seq != limit; seq++) {
        struct entry *entry = entry_at(core, seq);
        unsigned flags = entry->insn.flags;
        if (!is_complete(entry))
            break;
        if (flags & (INSN_STORE | INSN_CONTROL)) {
            if (flags & INSN_CONTROL)
                train_predictor(core, entry, TRAIN_AT_COMMIT, plain);
            else if (!write_store(core, entry, plain, on_chip))
                break;
        }
        bool memory = flags & INSN_MEMORY;
        core->lsq.count -= memory;
        core->counters.slip += (core->now - entry->dispatched_at + 1) << memory; /* both halves */
        if (!plain && core->limited)
            count_renamed(core, &entry->insn, -1);
        observe(core, entry, STEP_COMMIT, plain);
    }
    core->head = seq;
    core->committed = (uint32_t)(seq - first);
    core->active |= seq != first;
}

#endif
