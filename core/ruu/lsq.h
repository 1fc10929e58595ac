/* The load/store queue: which store a load must wait for, and which gives it its data.
 *
 * Addresses are known to the simulator from dispatch on, so a load finds its store once, through a
 * hash table, and the queue is never searched. The machine learns an address only at writeback. */
#ifndef CORE_RUU_LSQ_H
#define CORE_RUU_LSQ_H

#include "core/ruu/ready.h"

static inline seq_t *store_chain(const struct lsq *lsq, addr_t address)
{
    return &lsq->last_store[(address * GOLDEN_RATIO) >> lsq->hash_shift];
}

static inline bool in_window(const struct core *core, seq_t seq)
{
    return seq >= core->head;
}

/* The youngest store to this very address, whatever its size; or something not in the window. */
static inline seq_t lsq_find_store(const struct core *core, addr_t address)
{
    seq_t store = *store_chain(&core->lsq, address);
    while (in_window(core, store) && entry_at(core, store)->address != address)
        store = entry_at(core, store)->older_store;
    return store;
}

static inline void lsq_add_store(struct lsq *lsq, struct entry *store)
{
    seq_t *chain = store_chain(lsq, store->address);
    store->older_store = *chain;
    *chain = store->tag;
    age_set_add(&lsq->unaddressed, store->tag);
}

static ALWAYS_INLINE void operands_ready(struct core *core, const struct entry *entry)
{
    if (entry->route == ROUTE_BY_AGE)
        ready_add_by_age(&core->ready, entry->tag);
    else if (entry->route == ROUTE_URGENT)
        ready_add_urgent(&core->ready, entry->tag);
    else
        age_set_add(&core->lsq.parked, entry->tag);
}

/* The address add has completed, and the access is next. */
static ALWAYS_INLINE void lsq_address_ready(struct core *core, struct entry *entry)
{
    bool writes = entry->insn.flags & INSN_STORE, reads = !writes || reads_memory(&entry->insn);

    if (writes)
        age_set_remove(&core->lsq.unaddressed, entry->tag);
    entry->waiting &= ~WAIT_ADDRESS;
    entry->needs = entry->waiting;
    entry->unit = reads ? CLASS_LOAD : CLASS_STORE;
    entry->route = reads ? ROUTE_LOAD : ROUTE_URGENT;
    if (!entry->waiting)
        operands_ready(core, entry);
}

/* A load may go once the addresses of all older stores are known. */
static ALWAYS_INLINE void lsq_wake_loads(struct core *core)
{
    struct lsq *lsq = &core->lsq;
    while (lsq->parked.oldest < lsq->unaddressed.oldest) {
        seq_t load = lsq->parked.oldest;
        age_set_remove(&lsq->parked, load);
        ready_add_urgent(&core->ready, load);
    }
}

/* For the youngest memory instruction. */
static inline void lsq_squash(struct lsq *lsq, const struct entry *entry, seq_t seq)
{
    lsq->count--;
    age_set_discard(&lsq->parked, seq);
    if (entry->insn.flags & INSN_STORE) {
        age_set_discard(&lsq->unaddressed, seq);
        *store_chain(lsq, entry->address) = entry->older_store;
    }
}

static inline bool stores_are_held(const struct core *core)
{
    return core->lsq.held_until > core->now;
}

static inline bool store_buffer_is_full(const struct core *core)
{
    return (unlikely(core->config.store_buffer) &&
            core->lsq.buffer[core->lsq.buffer_next] > core->now) ||
           stores_are_held(core);
}

/* Also sets what is to blame for it. */
static inline uint32_t scripted_load_latency(struct core *core, struct entry *load)
{
    const struct synthetic_insn *synthetic = &core->synthetic[slot_of(core, load)];
    if (!core->source->synthetic_access) {
        load->cause = synthetic->load_cause;
        return synthetic->load_latency;
    }
    struct access access = core->source->synthetic_access(core->source, load->pc, core->now);
    if (access.latency > 1 || access.cache_miss || access.tlb_miss)
        load->cause = blame_access(core, load, access);
    else if (load->cause == CAUSE_DEPENDENCES)
        load->cause = CAUSE_L1;
    return access.latency;
}

/* A store that must queue for a block that other cores are passing round keeps later stores back.
 * They would otherwise all join that queue, and make it as long as they liked. */
static inline void hold_if_contended(struct core *core, struct access access)
{
    if (unlikely(access.level == FROM_PEER) &&
        access.latency > core->hierarchy->port->transfer_latency) {
        core->lsq.held_until = core->now + access.latency;
        core->lsq.buffer_cause = CAUSE_COHERENCE;
    }
}

/* Nothing else limits the stores of a machine with no store buffer. One that finds the queues for
 * MSHRs or bandwidth full keeps later stores back until there is room. */
static __attribute__((noinline, cold, unused)) void
hold_until_queues_have_room(struct core *core, struct entry *store, struct access access)
{
    core->lsq.held_until = core->now + access.latency - core->hierarchy->memory.backlog_max;
    core->lsq.buffer_cause = blame_access(core, store, access);
}

/* What is still to come of a store that went to the cache when it was dispatched. */
static inline struct access rest_of_write(const struct core *core, const struct entry *store)
{
    cycle_t done = max_u64(store->written.ready, core->now + 1);
    return (struct access){.latency = (uint32_t)(done - core->now), .level = store->written.level};
}

/* Sends a store to the cache. Only the store buffer and fences wait for it to finish: stores
 * overlap their misses there, but leave in order. */
static ALWAYS_INLINE void lsq_write(struct core *core, struct entry *store, bool plain,
                                    bool on_chip)
{
    struct lsq *lsq = &core->lsq;
    struct access access = {.latency = 1};

    if (on_chip && unlikely(store->written.ready))
        access = rest_of_write(core, store);
    else if (plain || !core->synthetic)
        access = hierarchy_store(core->hierarchy, store->pc, store->address, core->now);
    else if (core->source->synthetic_access)
        access = core->source->synthetic_access(core->source, store->pc, core->now);
    if (unlikely(access.latency > core->hierarchy->memory.backlog_max) &&
        !core->config.store_buffer)
        hold_until_queues_have_room(core, store, access);
    if (!on_chip && (plain || (!core->config.store_buffer && !core->observer)))
        return;
    bool is_last = core->now + access.latency > lsq->buffer_drained_at;
    bool is_quick = access.latency == 1 && access.level == FROM_L1 && !access.tlb_miss;
    enum cause cause =
        (is_last && !is_quick) || !plain ? blame_access(core, store, access) : CAUSE_L1;
    if (is_last) {
        lsq->buffer_drained_at = core->now + access.latency;
        lsq->buffer_cause = cause;
    }
    if (on_chip)
        hold_if_contended(core, access);
    if (!core->config.store_buffer)
        return;
    lsq->buffer[lsq->buffer_next] = lsq->buffer_drained_at;
    if (++lsq->buffer_next == core->config.store_buffer)
        lsq->buffer_next = 0;
}

#endif
