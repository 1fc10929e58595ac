#include "core/ruu/writeback.h"

#include "core/common/execute.h"

/* Undoes the dispatch of the youngest instruction, which is first on any list that it joined. */
static void undo_dispatch(struct ruu *ruu, seq_t seq)
{
    struct ruu_entry *entry = ruu_entry_at(ruu, seq);

    for (unsigned operand = OPERANDS; operand--;) {
        link_t producer = entry->waiting & 1u << operand ? entry->producer[operand] : 0;
        linked(ruu, producer)->consumers = entry->next_consumer[operand];
    }
    /* The one that it displaced may have completed since, or even given up its slot. */
    ruu->producer[entry->base.insn.rd] =
        linked(ruu, entry->displaced)->base.tag < seq ? entry->displaced : 0;
    entry->base.tag = NO_SEQ;
    if (entry->base.done_at >= ruu->core.now)
        wheel_remove(ruu, entry);
    if (entry->base.insn.flags & INSN_MEMORY) {
        ruu->core.lsq_count--;
        lsq_squash(&ruu->lsq, entry, seq);
    }
    if (unlikely(ruu->ready.backlog_count) && age_set_has(backlog_of(ruu, entry), seq)) {
        age_set_remove(backlog_of(ruu, entry), seq);
        ruu->ready.backlog_count--;
    }
    if (unlikely(ruu->limited)) {
        ruu->unissued -= entry->base.done_at == 0;
        count_renamed(ruu, &entry->base.insn, -1);
    }
}

void squash_wrong_path(struct ruu *ruu)
{
    seq_t branch = ruu->core.mispredicted;

    while (ruu->core.tail != branch + 1)
        undo_dispatch(ruu, --ruu->core.tail);
    ready_squash(&ruu->ready, branch);
    fetch_redirect(&ruu->core, entry_at(&ruu->core, branch), ruu->core.config.redirect_stall,
                   CAUSE_MISPREDICTION);
    leave_wrong_path(&ruu->core);
}
