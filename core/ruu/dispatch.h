/* Dispatch: moves instructions, in order, from the fetch queue to the window. It executes them,
 * renames their registers, and puts each operand on the list of the instruction that produces it.
 */
#ifndef CORE_RUU_DISPATCH_H
#define CORE_RUU_DISPATCH_H

#include "core/common/execute.h"
#include "core/common/ordering.h"
#include "core/ruu/lsq.h"
#include "core/ruu/wheel.h"

/* Makes an operand wait for its producer, if it has one, and returns its bit of `waiting`. The host
 * would mispredict a test for that, so an operand without one joins the list of ruu.unused_entry.
 */
static ALWAYS_INLINE unsigned await(struct ruu *ruu, struct ruu_entry *entry, unsigned operand,
                                    link_t producer)
{
    entry->producer[operand] = producer;
    entry->next_consumer[operand] = linked(ruu, producer)->consumers;
    linked(ruu, producer)->consumers = link_to(ruu, entry) + operand;
    return (unsigned)(producer != 0) << operand;
}

static inline unsigned await_synthetic(struct ruu *ruu, struct ruu_entry *entry, seq_t seq)
{
    unsigned waiting = 0, operands = entry->base.insn.flags & INSN_STORE  ? OPERAND_DATA + 1
                                     : entry->base.insn.flags & INSN_LOAD ? OPERAND_BASE + 1
                                                                          : OPERANDS;
    for (unsigned operand = 0; operand < operands; operand++) {
        uint32_t distance =
            ruu->core.synthetic[slot_of(&ruu->core, &entry->base)].distance[operand];
        const struct ruu_entry *producer = ruu_entry_at(ruu, seq - distance);
        /* Nothing can wait for a store: it has no writeback. */
        bool is_store =
            producer->base.insn.flags & INSN_STORE && !reads_memory(&producer->base.insn);
        if (distance && distance <= seq - ruu->core.head && !is_complete(producer) && !is_store)
            waiting |= await(ruu, entry, operand, link_to(ruu, producer));
    }
    return waiting;
}

/* Returns the operands that it waits for. */
static ALWAYS_INLINE unsigned rename_registers(struct ruu *ruu, struct ruu_entry *entry, seq_t seq,
                                               bool plain)
{
    const struct insn *insn = &entry->base.insn;
    unsigned waiting, rd = insn->rd;

    if (!plain && ruu->core.synthetic) {
        waiting = await_synthetic(ruu, entry, seq);
    } else {
        waiting = await(ruu, entry, 0, ruu->producer[insn->rs1]);
        waiting |= await(ruu, entry, 1, ruu->producer[insn->rs2]);
        if (unlikely(insn->rs3 != REG_ZERO))
            waiting |= await(ruu, entry, 2, ruu->producer[insn->rs3]);
    }
    entry->consumers = 0;
    entry->displaced = ruu->producer[rd];
    ruu->producer[rd] = link_to(ruu, entry);
    return waiting;
}

/* A load needs the data of the store that it will read: the same that the store is waiting for, or
 * the result of an atomic. */
static inline unsigned await_store(struct ruu *ruu, struct ruu_entry *load,
                                   const struct ruu_entry *store)
{
    link_t producer = store->waiting & 1 << OPERAND_DATA ? store->producer[OPERAND_DATA] : 0;
    if (unlikely(reads_memory(&store->base.insn)))
        producer = is_complete(store) ? 0 : link_to(ruu, store);
    return await(ruu, load, OPERAND_STORED, producer);
}

static ALWAYS_INLINE void set_operation(struct ruu_entry *entry, unsigned waiting, unsigned needs,
                                        enum unit_class unit, enum route route)
{
    entry->waiting = (uint8_t)waiting;
    entry->needs = (uint8_t)needs;
    entry->unit = (uint8_t)unit;
    entry->route = (uint8_t)route;
}

static ALWAYS_INLINE void enter_lsq(struct ruu *ruu, struct ruu_entry *entry, unsigned waiting)
{
    bool writes = entry->base.insn.flags & INSN_STORE;

    count_reference(&ruu->core, &entry->base.insn);
    ruu->core.lsq_count++;
    if (!writes || unlikely(reads_memory(&entry->base.insn))) {
        entry->forwarder = lsq_find_store(ruu, entry->base.address);
        link_t vector_store =
            unlikely(ruu->core.vector_count) ? vector_store_before(ruu, entry) : 0;
        if (vector_store)
            waiting |= await(ruu, entry, OPERAND_STORED, vector_store);
        else if (in_window(ruu, entry->forwarder))
            waiting |= await_store(ruu, entry, ruu_entry_at(ruu, entry->forwarder));
    }
    if (writes)
        lsq_add_store(&ruu->lsq, entry);
    set_operation(entry, waiting | WAIT_ADDRESS, 1 << OPERAND_BASE, CLASS_INT_ALU, ROUTE_BY_AGE);
    ready_append_if(&ruu->ready, entry->base.tag, !(waiting & 1 << OPERAND_BASE));
}

/* False if the fetch queue has been emptied. */
static ALWAYS_INLINE bool check_prediction(struct ruu *ruu, struct ruu_entry *branch, bool plain)
{
    enum prediction_result result = prediction_result_of(&ruu->core, &branch->base, plain);

    ruu->core.mix->branches++;
    if (!plain && !on_wrong_path(&ruu->core))
        train_predictor(&ruu->core, &branch->base, TRAIN_AT_DISPATCH, plain);
    if (likely(result == PREDICTED))
        return true;
    if (!plain && predicts_perfectly(&ruu->core)) {
        fetch_redirect(&ruu->core, &branch->base, 0, CAUSE_FRONT_END);
        return false;
    }
    branch->base.marks |= MARK_MISPREDICTED;
    if (result == MISFETCHED || ruu->core.source->redirect) {
        fetch_redirect(&ruu->core, &branch->base, ruu->core.config.redirect_stall, CAUSE_FRONT_END);
        return false;
    }
    if (!on_wrong_path(&ruu->core))
        enter_wrong_path(&ruu->core, branch->base.tag);
    return true;
}

/* A full load/store queue holds up any instruction, as in SimpleScalar. */
static inline bool lsq_has_room(const struct ruu *ruu)
{
    return ruu->core.lsq_count != ruu->core.config.lsq_size;
}

/* False if no other can follow it in this cycle. */
static ALWAYS_INLINE bool enter_window(struct ruu *ruu, struct ruu_entry *entry, seq_t seq,
                                       struct outcome outcome, bool plain)
{
    unsigned waiting = rename_registers(ruu, entry, seq, plain), flags = entry->base.insn.flags;

    ruu->core.tail = seq + 1;
    entry->base.tag = seq;
    entry->base.dispatched_at = ruu->core.now;
    entry->base.done_at = 0;
    /* Fetch's causes all come earlier in the list, so this needs no branch. */
    entry->base.cause = (uint8_t)max_u64(entry->base.cause, waiting ? CAUSE_DEPENDENCES : 0);
    if (!plain && ruu->limited) {
        ruu->unissued++;
        count_renamed(ruu, &entry->base.insn, 1);
    }
    if (flags & INSN_MEMORY) {
        entry->base.address = outcome.address;
        enter_lsq(ruu, entry, waiting);
        return lsq_has_room(ruu);
    }
    if (flags & INSN_CONTROL) {
        entry->base.next_pc = outcome.next_pc;
        set_operation(entry, waiting, waiting, entry->base.insn.unit, ROUTE_URGENT);
        ready_prepend_if(&ruu->ready, seq, !waiting);
        return check_prediction(ruu, entry, plain);
    }
    set_operation(entry, waiting, waiting, entry->base.insn.unit, ROUTE_BY_AGE);
    ready_append_if(&ruu->ready, seq, !waiting);
    return true;
}

/* An atomic on a chip has already made its access (core/common/ordering.h). It enters the window as
 * an ordinary operation, whose latency is the rest of its time. */
static inline void enter_atomic(struct ruu *ruu, struct ruu_entry *entry, seq_t seq, addr_t address)
{
    rename_registers(ruu, entry, seq, false);
    count_reference(&ruu->core, &entry->base.insn);
    if (ruu->limited)
        count_renamed(ruu, &entry->base.insn, 1);
    ruu->core.tail = seq + 1;
    ruu->atomic = entry->base.tag = seq;
    entry->base.dispatched_at = ruu->core.now;
    entry->base.address = address;
    set_operation(entry, 0, 0, CLASS_LOAD, ROUTE_URGENT);
    observe(&ruu->core, &entry->base, STEP_DISPATCH, false);
    observe(&ruu->core, &entry->base, STEP_ISSUE, false);
    entry->base.cause = CAUSE_ATOMICS;
    wheel_add(ruu, entry, ruu->core.now + 1 + atomic_cycles(&ruu->core, &entry->base.insn));
    observe(&ruu->core, &entry->base, STEP_ACCESS, false);
    entry->base.insn.flags &= ~INSN_MEMORY;
}

static ALWAYS_INLINE bool must_keep_order(struct ruu *ruu, struct ruu_entry *entry)
{
    return unlikely(is_atomic(&entry->base.insn) || is_fence(&entry->base.insn)) &&
           (ruu->core.tail != ruu->core.head || ordering_must_wait(&ruu->core, &entry->base));
}

/* In-order issue is only this: dispatch waits while the last operation lacks an operand. */
static inline bool last_lacks_operands(const struct ruu *ruu)
{
    const struct ruu_entry *last = ruu_entry_at(ruu, ruu->core.tail - 1);
    unsigned not_operands = last->base.insn.flags & INSN_MEMORY ? 1 << OPERAND_STORED : 0;
    return ruu->core.tail != ruu->core.head && (last->waiting & ~not_operands);
}

static inline bool exceeds_limits(const struct ruu *ruu, const struct insn *insn)
{
    const struct core_config *config = &ruu->core.config;
    if (config->in_order && last_lacks_operands(ruu))
        return true;
    if (!config->wrong_path && on_wrong_path(&ruu->core))
        return true;
    if (config->issue_queue && ruu->unissued == config->issue_queue)
        return true;
    enum rename_class file = insn->rd >= REG_F0 ? RENAME_FLOATING : RENAME_INTEGER;
    return insn->rd != REG_SINK && config->rename_registers[file] &&
           ruu->renamed[file] == config->rename_registers[file];
}

static ALWAYS_INLINE bool must_wait(const struct ruu *ruu, const struct ruu_entry *entry,
                                    bool plain)
{
    /* A system call waits for an empty window, and so never executes on a wrong path. */
    if (unlikely(entry->base.insn.flags & INSN_TRAP) && ruu->core.tail != ruu->core.head &&
        !(on_wrong_path(&ruu->core) && entry->base.insn.op == OP_NO_CODE))
        return true;
    return !plain && ruu->limited && exceeds_limits(ruu, &entry->base.insn);
}

/* False if dispatch goes no further in this cycle, or pauses. */
static ALWAYS_INLINE bool dispatch_one(struct ruu *ruu, seq_t seq, bool plain, bool on_chip)
{
    struct ruu_entry *entry = ruu_entry_at(ruu, seq);
    struct outcome outcome;

    if (must_wait(ruu, entry, plain) || (on_chip && must_keep_order(ruu, entry)))
        return false;
    bool is_direct = execute_directly(&ruu->core, &entry->base, &outcome), goes_on = false;
    bool completed = is_direct || execute_by_source(&ruu->core, &entry->base, &outcome);
    ruu->core.active = true;
    if (on_chip && unlikely(is_atomic(&entry->base.insn)) && completed) {
        enter_atomic(ruu, entry, seq, outcome.address);
    } else if (likely(completed)) {
        goes_on = enter_window(ruu, entry, seq, outcome, plain);
        if (!plain)
            prefetch_at_dispatch(&ruu->core, &entry->base);
        if (on_chip && entry->base.insn.flags & INSN_STORE)
            publish_store(&ruu->core, &entry->base);
        observe(&ruu->core, &entry->base, STEP_DISPATCH, plain);
    }
    if (!is_direct && unlikely(!completed || ruu->core.source->redirect)) {
        follow_redirect(&ruu->core);
        goes_on = false;
    }
    if (!plain && core_budget(&ruu->core) == 0)
        ruu->core.paused = true;
    return goes_on && (plain || !ruu->core.paused);
}

static ALWAYS_INLINE void dispatch_stage(struct ruu *ruu, bool plain, bool on_chip)
{
    const struct core_config *config = &ruu->core.config;
    seq_t first = ruu->core.tail,
          widest = first + config->decode_width - (plain ? 0 : ruu->dispatched);
    seq_t offered = min_u64(widest, ruu->core.fetched);
    if (offered == first)
        return;
    seq_t limit = min_u64(offered, ruu->core.head + config->ruu_size);

    if (lsq_has_room(ruu) && !(on_chip && in_window(ruu, ruu->atomic)))
        for (seq_t seq = first; seq != limit && dispatch_one(ruu, seq, plain, on_chip);)
            seq++;
    if (!plain || unlikely(ruu->core.paused))
        ruu->dispatched = (plain ? 0 : ruu->dispatched) + (uint32_t)(ruu->core.tail - first);

    /* If the next one was there in time, the front end is not to blame for it. An atomic or a fence
     * that waits before an empty window has set its own cause. */
    if (ruu->core.tail < offered && ruu->core.tail < ruu->core.fetched &&
        (plain || !ruu->core.paused) && !(on_chip && ruu->core.tail == ruu->core.head))
        ruu_entry_at(ruu, ruu->core.tail)->base.cause = CAUSE_DEPENDENCES;
}

#endif
