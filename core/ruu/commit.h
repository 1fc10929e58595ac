/* Commit: retires completed instructions in order, and sends stores to the data cache. */
#ifndef CORE_RUU_COMMIT_H
#define CORE_RUU_COMMIT_H

#include "core/ruu/lsq.h"

/* False if it must wait. Commit comes before the units are released, so a port that a load used in
 * the last cycle is still taken, and one that a store takes now is free for this cycle's loads. */
static ALWAYS_INLINE bool write_store(struct ruu *ruu, struct ruu_entry *store, bool plain,
                                      bool on_chip)
{
    if (unlikely(plain && !on_chip ? stores_are_held(&ruu->core)
                                   : store_buffer_is_full(&ruu->core))) {
        store->base.cause = (uint8_t)ruu->core.stores.cause;
        return false;
    }
    if (!units_take(&ruu->units, POOL_MEMPORT)) {
        store->base.cause = CAUSE_BUSY_UNITS;
        ruu->core.active = true;
        return false;
    }
    write_to_cache(&ruu->core, &store->base, plain, on_chip);
    return likely(store->base.insn.unit != CLASS_VECTOR) || !vector_store_goes_on(ruu, store);
}

static ALWAYS_INLINE void commit_stage(struct ruu *ruu, bool plain, bool on_chip)
{
    seq_t first = ruu->core.head,
          limit = min_u64(first + ruu->core.config.commit_width, ruu->core.tail);
    seq_t seq = first;

    for (; seq != limit; seq++) {
        struct ruu_entry *entry = ruu_entry_at(ruu, seq);
        unsigned flags = entry->base.insn.flags;
        if (!is_complete(entry))
            break;
        if (flags & (INSN_STORE | INSN_CONTROL)) {
            if (flags & INSN_CONTROL)
                train_predictor(&ruu->core, &entry->base, TRAIN_AT_COMMIT, plain);
            else if (!write_store(ruu, entry, plain, on_chip))
                break;
        }
        bool memory = flags & INSN_MEMORY;
        ruu->core.lsq_count -= memory;
        ruu->core.slip += (ruu->core.now - entry->base.dispatched_at + 1)
                          << memory; /* both halves */
        if (!plain && ruu->limited)
            count_renamed(ruu, &entry->base.insn, -1);
        observe(&ruu->core, &entry->base, STEP_COMMIT, plain);
    }
    ruu->core.head = seq;
    ruu->core.committed = (uint32_t)(seq - first);
}

#endif
