/* Writeback: completes the operations that are due, wakes what waited for their results, and
 * recovers from a mispredicted branch. Its width is unlimited. */
#ifndef CORE_RUU_WRITEBACK_H
#define CORE_RUU_WRITEBACK_H

#include "core/ruu/lsq.h"
#include "core/ruu/wheel.h"

/* Squashes all that follows the mispredicted branch, and redirects fetch. */
void squash_wrong_path(struct ruu *ruu);

static ALWAYS_INLINE void wake_consumers(struct ruu *ruu, link_t link)
{
    while (link) {
        unsigned operand = link_operand(link), bit = 1u << operand;
        struct ruu_entry *consumer = linked(ruu, link - operand);
        bool was_last = (consumer->waiting & consumer->needs) == bit;

        link = consumer->next_consumer[operand];
        consumer->waiting ^= bit;
        if (was_last)
            operands_ready(ruu, consumer);
    }
}

static ALWAYS_INLINE void complete(struct ruu *ruu, struct ruu_entry *entry, bool plain)
{
    link_t *producer = &ruu->producer[entry->base.insn.rd];

    *producer = *producer == link_to(ruu, entry) ? 0 : *producer;
    entry->base.tag = NO_SEQ;
    wake_consumers(ruu, entry->consumers);
    if (!plain && ruu->core.config.training == TRAIN_AT_WRITEBACK &&
        entry->base.insn.flags & INSN_CONTROL)
        train_predictor(&ruu->core, &entry->base, TRAIN_AT_WRITEBACK, plain);
    bool accessed = entry->unit == CLASS_LOAD || entry->unit == CLASS_STORE;
    observe(&ruu->core, &entry->base, accessed ? STEP_ACCESSED : STEP_WRITEBACK, plain);
}

static ALWAYS_INLINE void writeback_stage(struct ruu *ruu, bool plain)
{
    link_t *due = wheel_list(ruu, ruu->core.now);
    link_t link = *due;

    if (!link)
        return;
    *due = 0;
    ruu->core.active = true;
    do {
        struct ruu_entry *entry = linked(ruu, link);
        link = entry->next_event;
        if (unlikely(entry->base.done_at != ruu->core.now)) {
            wheel_add(ruu, entry, entry->base.done_at);
        } else if (entry->waiting & WAIT_ADDRESS) {
            observe(&ruu->core, &entry->base, STEP_WRITEBACK, plain);
            lsq_address_ready(ruu, entry);
        } else {
            complete(ruu, entry, plain);
        }
    } while (link);

    if (on_wrong_path(&ruu->core) && is_complete(ruu_entry_at(ruu, ruu->core.mispredicted)))
        squash_wrong_path(ruu);
}

#endif
