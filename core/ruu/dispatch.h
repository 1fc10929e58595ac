/* Dispatch: moves instructions, in order, from the fetch queue to the window. It executes them,
 * renames their registers, and puts each operand on the list of the instruction that produces it.
 */
#ifndef CORE_RUU_DISPATCH_H
#define CORE_RUU_DISPATCH_H

#include "core/chip/ordering.h"
#include "core/execute.h"
#include "core/ruu/lsq.h"
#include "core/ruu/wheel.h"

/* Makes an operand wait for its producer, if it has one, and returns its bit of `waiting`. The host
 * could not predict whether it has, so without one the operand joins nobody's list. */
static ALWAYS_INLINE unsigned await(struct core *core, struct entry *entry, unsigned operand,
                                    link_t producer)
{
    entry->producer[operand] = producer;
    entry->next_consumer[operand] = linked(core, producer)->consumers;
    linked(core, producer)->consumers = link_to(core, entry) + operand;
    return (unsigned)(producer != 0) << operand;
}

static inline unsigned await_synthetic(struct core *core, struct entry *entry, seq_t seq)
{
    unsigned waiting = 0, operands = entry->insn.flags & INSN_STORE  ? OPERAND_DATA + 1
                                     : entry->insn.flags & INSN_LOAD ? OPERAND_BASE + 1
                                                                     : OPERANDS;
    for (unsigned operand = 0; operand < operands; operand++) {
        uint32_t distance = core->synthetic[slot_of(core, entry)].distance[operand];
        const struct entry *producer = entry_at(core, seq - distance);
        /* Nothing can wait for a store: it has no writeback. */
        bool is_store = producer->insn.flags & INSN_STORE && !reads_memory(&producer->insn);
        if (distance && distance <= seq - core->head && !is_complete(producer) && !is_store)
            waiting |= await(core, entry, operand, link_to(core, producer));
    }
    return waiting;
}

/* Returns the operands that it waits for. */
static ALWAYS_INLINE unsigned rename_registers(struct core *core, struct entry *entry, seq_t seq,
                                               bool plain)
{
    const struct insn *insn = &entry->insn;
    unsigned waiting, rd = insn->rd;

    if (!plain && core->synthetic) {
        waiting = await_synthetic(core, entry, seq);
    } else {
        waiting = await(core, entry, 0, core->producer[insn->rs1]);
        waiting |= await(core, entry, 1, core->producer[insn->rs2]);
        if (unlikely(insn->rs3 != REG_ZERO))
            waiting |= await(core, entry, 2, core->producer[insn->rs3]);
    }
    entry->consumers = 0;
    entry->displaced = core->producer[rd];
    core->producer[rd] = link_to(core, entry);
    return waiting;
}

/* A load needs the data of the store that it will read: the same that the store is waiting for, or
 * the result of an atomic. */
static inline unsigned await_store(struct core *core, struct entry *load, const struct entry *store)
{
    link_t producer = store->waiting & 1 << OPERAND_DATA ? store->producer[OPERAND_DATA] : 0;
    if (unlikely(reads_memory(&store->insn)))
        producer = is_complete(store) ? 0 : link_to(core, store);
    return await(core, load, OPERAND_STORED, producer);
}

static ALWAYS_INLINE void set_operation(struct entry *entry, unsigned waiting, unsigned needs,
                                        enum unit_class unit, enum route route)
{
    entry->waiting = (uint8_t)waiting;
    entry->needs = (uint8_t)needs;
    entry->unit = (uint8_t)unit;
    entry->route = (uint8_t)route;
}

static ALWAYS_INLINE void enter_lsq(struct core *core, struct entry *entry, unsigned waiting)
{
    bool writes = entry->insn.flags & INSN_STORE;

    count_reference(core, &entry->insn);
    core->lsq.count++;
    if (!writes || unlikely(reads_memory(&entry->insn))) {
        entry->forwarder = lsq_find_store(core, entry->address);
        if (in_window(core, entry->forwarder))
            waiting |= await_store(core, entry, entry_at(core, entry->forwarder));
    }
    if (writes)
        lsq_add_store(&core->lsq, entry);
    set_operation(entry, waiting | WAIT_ADDRESS, 1 << OPERAND_BASE, CLASS_INT_ALU, ROUTE_BY_AGE);
    ready_append_if(&core->ready, entry->tag, !(waiting & 1 << OPERAND_BASE));
}

/* False if the fetch queue has been emptied. */
static ALWAYS_INLINE bool check_prediction(struct core *core, struct entry *branch, bool plain)
{
    enum verdict verdict = judge_prediction(core, branch, plain);

    core->mix->branches++;
    if (!plain && !on_wrong_path(core))
        train_predictor(core, branch, TRAIN_AT_DISPATCH, plain);
    if (likely(verdict == PREDICTED))
        return true;
    if (!plain && predicts_perfectly(core)) {
        fetch_redirect(core, branch, 0, CAUSE_FRONT_END);
        return false;
    }
    branch->marks |= MARK_MISPREDICTED;
    if (verdict == MISFETCHED || core->source->redirect) {
        fetch_redirect(core, branch, core->config.redirect_stall, CAUSE_FRONT_END);
        return false;
    }
    if (!on_wrong_path(core))
        enter_wrong_path(core, branch->tag);
    return true;
}

/* A full load/store queue holds up any instruction, as in SimpleScalar. */
static inline bool lsq_has_room(const struct core *core)
{
    return core->lsq.count != core->config.lsq_size;
}

/* False if no other can follow it in this cycle. */
static ALWAYS_INLINE bool enter_window(struct core *core, struct entry *entry, seq_t seq,
                                       struct outcome outcome, bool plain)
{
    unsigned waiting = rename_registers(core, entry, seq, plain), flags = entry->insn.flags;

    core->tail = seq + 1;
    entry->tag = seq;
    entry->dispatched_at = core->now;
    entry->done_at = 0;
    entry->cause += (waiting != 0) * (CAUSE_DEPENDENCES - entry->cause); /* with no branch */
    if (!plain && core->limited) {
        core->unissued++;
        count_renamed(core, &entry->insn, 1);
    }
    if (flags & INSN_MEMORY) {
        entry->address = outcome.address;
        enter_lsq(core, entry, waiting);
        return lsq_has_room(core);
    }
    if (flags & INSN_CONTROL) {
        entry->next_pc = outcome.next_pc;
        set_operation(entry, waiting, waiting, entry->insn.unit, ROUTE_URGENT);
        ready_prepend_if(&core->ready, seq, !waiting);
        return check_prediction(core, entry, plain);
    }
    set_operation(entry, waiting, waiting, entry->insn.unit, ROUTE_BY_AGE);
    ready_append_if(&core->ready, seq, !waiting);
    return true;
}

/* On a chip it has made its access already. From here on it is no memory instruction, but an
 * operation that takes the rest of its time. */
static inline void enter_atomic(struct core *core, struct entry *entry, seq_t seq, addr_t address)
{
    rename_registers(core, entry, seq, false);
    count_reference(core, &entry->insn);
    if (core->limited)
        count_renamed(core, &entry->insn, 1);
    core->tail = seq + 1;
    core->atomic = entry->tag = seq;
    entry->dispatched_at = core->now;
    entry->address = address;
    set_operation(entry, 0, 0, CLASS_LOAD, ROUTE_URGENT);
    observe(core, entry, STEP_DISPATCH, false);
    observe(core, entry, STEP_ISSUE, false);
    entry->cause = CAUSE_ATOMICS;
    wheel_add(core, entry, core->now + 1 + atomic_cycles(core, &entry->insn));
    observe(core, entry, STEP_ACCESS, false);
    entry->insn.flags &= ~INSN_MEMORY;
}

static ALWAYS_INLINE bool must_keep_order(struct core *core, struct entry *entry)
{
    return unlikely(is_atomic(&entry->insn) || is_fence(&entry->insn)) &&
           (core->tail != core->head || ordering_must_wait(core, entry));
}

/* In-order issue is only this: dispatch waits while the last operation lacks an operand. */
static inline bool last_lacks_operands(const struct core *core)
{
    const struct entry *last = entry_at(core, core->tail - 1);
    unsigned not_operands = last->insn.flags & INSN_MEMORY ? 1 << OPERAND_STORED : 0;
    return core->tail != core->head && (last->waiting & ~not_operands);
}

static inline bool exceeds_limits(const struct core *core, const struct insn *insn)
{
    const struct core_config *config = &core->config;
    if (config->in_order && last_lacks_operands(core))
        return true;
    if (!config->wrong_path && on_wrong_path(core))
        return true;
    if (config->issue_queue && core->unissued == config->issue_queue)
        return true;
    enum rename_class file = insn->rd >= REG_F0 ? RENAME_FLOATING : RENAME_INTEGER;
    return insn->rd != REG_SINK && config->rename_registers[file] &&
           core->renamed[file] == config->rename_registers[file];
}

static ALWAYS_INLINE bool must_wait(const struct core *core, const struct entry *entry, bool plain)
{
    /* A system call waits for an empty window, and so never executes on a wrong path. */
    if (unlikely(entry->insn.flags & INSN_TRAP) && core->tail != core->head &&
        !(on_wrong_path(core) && entry->insn.op == OP_NO_CODE))
        return true;
    return !plain && core->limited && exceeds_limits(core, &entry->insn);
}

/* False if dispatch goes no further in this cycle, or pauses. */
static ALWAYS_INLINE bool dispatch_one(struct core *core, seq_t seq, bool plain, bool on_chip)
{
    struct entry *entry = entry_at(core, seq);
    struct outcome outcome;

    if (must_wait(core, entry, plain) || (on_chip && must_keep_order(core, entry)))
        return false;
    bool completed = execute_entry(core, entry, &outcome), goes_on = false;
    if (on_chip && unlikely(is_atomic(&entry->insn)) && completed) {
        enter_atomic(core, entry, seq, outcome.address);
    } else if (likely(completed)) {
        goes_on = enter_window(core, entry, seq, outcome, plain);
        if (on_chip && entry->insn.flags & INSN_STORE)
            publish_store(core, entry);
        observe(core, entry, STEP_DISPATCH, plain);
    }
    if (unlikely(!completed || core->source->redirect)) {
        follow_redirect(core);
        core->active = true;
        goes_on = false;
    }
    if (!plain && core_budget(core) == 0)
        core->paused = true;
    return goes_on && (plain || !core->paused);
}

static ALWAYS_INLINE void dispatch_stage(struct core *core, bool plain, bool on_chip)
{
    const struct core_config *config = &core->config;
    seq_t first = core->tail, widest = first + config->decode_width - core->dispatched;
    seq_t limit = min_u64(min_u64(widest, core->fetched), core->head + config->ruu_size);

    if (lsq_has_room(core) && !(on_chip && in_window(core, core->atomic)))
        for (seq_t seq = first; seq != limit && dispatch_one(core, seq, plain, on_chip);)
            seq++;
    core->dispatched += (uint32_t)(core->tail - first);
    core->active |= core->tail != first;

    /* If the next one was there in time, the front end is not to blame for it. What waits before an
     * empty window has set its own cause. */
    if (core->tail < min_u64(widest, core->fetched) && (plain || !core->paused) &&
        !(on_chip && core->tail == core->head))
        entry_at(core, core->tail)->cause = CAUSE_DEPENDENCES;
}

#endif
