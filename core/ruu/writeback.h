/* Writeback: completes the operations that are due, wakes what waited for their results, and
 * recovers from a mispredicted branch. Its width is unlimited. */
#ifndef CORE_RUU_WRITEBACK_H
#define CORE_RUU_WRITEBACK_H

#include "core/ruu/lsq.h"
#include "core/ruu/wheel.h"

/* Squashes all that follows the mispredicted branch, and redirects fetch. */
void squash_wrong_path(struct core *core);

static ALWAYS_INLINE void wake_consumers(struct core *core, link_t link)
{
    while (link) {
        unsigned operand = link_operand(link), bit = 1u << operand;
        struct entry *consumer = linked(core, link - operand);
        bool was_last = (consumer->waiting & consumer->needs) == bit;

        link = consumer->next_consumer[operand];
        consumer->waiting ^= bit;
        if (was_last)
            operands_ready(core, consumer);
    }
}

static ALWAYS_INLINE void complete(struct core *core, struct entry *entry, bool plain)
{
    link_t *producer = &core->producer[entry->insn.rd];

    *producer = *producer == link_to(core, entry) ? 0 : *producer;
    entry->tag = NO_SEQ;
    wake_consumers(core, entry->consumers);
    if (!plain && core->config.training == TRAIN_AT_WRITEBACK && entry->insn.flags & INSN_CONTROL)
        train_predictor(core, entry, TRAIN_AT_WRITEBACK, plain);
    observe(core, entry, entry->unit == CLASS_LOAD ? STEP_ACCESSED : STEP_WRITEBACK, plain);
}

static ALWAYS_INLINE void writeback_stage(struct core *core, bool plain)
{
    link_t *due = wheel_list(core, core->now);
    link_t link = *due;

    if (!link)
        return;
    *due = 0;
    core->active = true;
    do {
        struct entry *entry = linked(core, link);
        link = entry->next_event;
        if (unlikely(entry->done_at != core->now)) {
            wheel_add(core, entry, entry->done_at);
        } else if (entry->waiting & WAIT_ADDRESS) {
            observe(core, entry, STEP_WRITEBACK, plain);
            lsq_address_ready(core, entry);
        } else {
            complete(core, entry, plain);
        }
    } while (link);

    if (on_wrong_path(core) && is_complete(entry_at(core, core->mispredicted)))
        squash_wrong_path(core);
}

#endif
