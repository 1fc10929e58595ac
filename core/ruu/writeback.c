#include "core/ruu/writeback.h"

#include "core/execute.h"

/* Undoes the dispatch of the youngest instruction, which is first on any list that it joined. */
static void squash(struct core *core, seq_t seq)
{
    struct entry *entry = entry_at(core, seq);

    for (unsigned operand = OPERANDS; operand--;) {
        link_t producer = entry->waiting & 1u << operand ? entry->producer[operand] : 0;
        linked(core, producer)->consumers = entry->next_consumer[operand];
    }
    /* The one that it displaced may have completed since, or even given up its slot. */
    core->producer[entry->insn.rd] =
        linked(core, entry->displaced)->tag < seq ? entry->displaced : 0;
    entry->tag = NO_SEQ;
    if (entry->done_at >= core->now)
        wheel_remove(core, entry);
    if (entry->insn.flags & INSN_MEMORY)
        lsq_squash(&core->lsq, entry, seq);
    if (unlikely(core->ready.backlog_count) && age_set_has(backlog_of(core, entry), seq)) {
        age_set_remove(backlog_of(core, entry), seq);
        core->ready.backlog_count--;
    }
    if (unlikely(core->limited)) {
        core->unissued -= entry->done_at == 0;
        count_renamed(core, &entry->insn, -1);
    }
}

void squash_wrong_path(struct core *core)
{
    seq_t branch = core->mispredicted;

    while (core->tail != branch + 1)
        squash(core, --core->tail);
    ready_squash(&core->ready, branch);
    fetch_redirect(core, entry_at(core, branch), core->config.redirect_stall, CAUSE_MISPREDICTION);
    leave_wrong_path(core);
}
