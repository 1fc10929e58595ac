/* The way from a pipeline to the data cache: the store buffer, and the loads of synthetic traces.
 */
#ifndef CORE_COMMON_DATA_ACCESS_H
#define CORE_COMMON_DATA_ACCESS_H

#include "core/common/vector-work.h"

static inline bool stores_are_held(const struct core *core)
{
    return core->stores.held_until > core->now;
}

static inline bool store_buffer_is_full(const struct core *core)
{
    return (unlikely(core->config.store_buffer) &&
            core->stores.free_at[core->stores.next] > core->now) ||
           stores_are_held(core);
}

/* The latency that a synthetic trace gives a load. It also sets the cause. */
static inline uint32_t synthetic_load_latency(struct core *core, struct entry *load)
{
    const struct synthetic_insn *synthetic = &core->synthetic[slot_of(core, load)];
    if (!core->source->synthetic_access) {
        load->cause = synthetic->load_cause;
        return synthetic->load_latency;
    }
    struct access access = core->source->synthetic_access(core->source, load->pc, 0, core->now);
    if (access.latency > 1 || access.cache_miss || access.tlb_miss)
        load->cause = blame_access(core, load, access);
    else if (load->cause == CAUSE_DEPENDENCES)
        load->cause = CAUSE_L1;
    return access.latency;
}

/* What the data prefetch that has just been executed asks for, or NO_ADDRESS if it does nothing. */
static inline addr_t prefetch_address(const struct core *core, const struct entry *entry)
{
    struct source *source = core->source;
    struct extent byte;
    bool acts = core->hierarchy->software_prefetch && source->extents && !source->redirect &&
                source->extents(source, &entry->insn, &byte);
    return acts ? byte.address : NO_ADDRESS;
}

/* For a core with no load-store unit, which acts on a data prefetch as soon as it executes one. */
static inline void prefetch_at_dispatch(struct core *core, const struct entry *entry)
{
    addr_t address = is_data_prefetch(&entry->insn) ? prefetch_address(core, entry) : NO_ADDRESS;
    if (unlikely(address != NO_ADDRESS))
        hierarchy_prefetch(core->hierarchy, entry->pc, address, core->now);
}

/* A store that must queue for a block that other cores contend for holds later stores back. They
 * would otherwise all join that queue, whose length would have no bound. */
static inline void hold_if_contended(struct core *core, struct access access)
{
    if (unlikely(access.level == FROM_PEER) &&
        access.latency > core->hierarchy->port->transfer_latency) {
        core->stores.held_until = core->now + access.latency;
        core->stores.cause = CAUSE_COHERENCE;
    }
}

/* Nothing else limits the stores of a machine with no store buffer. One that finds the queues for
 * MSHRs or bandwidth full keeps later stores back until there is room. */
static __attribute__((noinline, cold, unused)) void
hold_until_queues_have_room(struct core *core, struct entry *store, struct access access)
{
    core->stores.held_until = core->now + access.latency - core->hierarchy->memory.backlog_max;
    core->stores.cause = blame_access(core, store, access);
}

/* The remaining latency of a store that went to the cache when it was dispatched. */
static inline struct access rest_of_write(const struct core *core, const struct entry *store)
{
    cycle_t done = max_u64(store->written.ready, core->now + 1);
    return (struct access){.latency = (uint32_t)(done - core->now), .level = store->written.level};
}

/* The access of a store, or of the line of a vector store that is its entry's address. */
static ALWAYS_INLINE struct access send_store(struct core *core, struct entry *store, bool plain,
                                              bool on_chip)
{
    struct access access = {.latency = 1};

    if (on_chip && unlikely(store->written.ready))
        access = rest_of_write(core, store);
    else if (plain || !core->synthetic)
        access = hierarchy_store(core->hierarchy, store->pc, store->address, core->now);
    else if (core->source->synthetic_access)
        access = core->source->synthetic_access(
            core->source, store->pc,
            store->insn.unit == CLASS_VECTOR ? vector_op_of(core, store)->lines_done : 0,
            core->now);
    if (unlikely(access.latency > core->hierarchy->memory.backlog_max) &&
        !core->config.store_buffer)
        hold_until_queues_have_room(core, store, access);
    return access;
}

/* Sends a store to the cache. Only the store buffer and fences wait for it to finish: stores
 * overlap their misses there, but leave in order. */
static ALWAYS_INLINE void write_to_cache(struct core *core, struct entry *store, bool plain,
                                         bool on_chip)
{
    struct store_buffer *stores = &core->stores;
    const struct hierarchy *h = core->hierarchy;
    if (plain && !on_chip &&
        hierarchy_try_prompt_hit(h, h->dl1, h->dtlb, store->address, true, core->now))
        return;
    struct access access = send_store(core, store, plain, on_chip);
    if (!on_chip && (plain || (!core->config.store_buffer && !core->observer_count)))
        return;
    bool is_last = core->now + access.latency > stores->drained_at;
    bool is_quick = access.latency == 1 && access.level == FROM_L1 && !access.tlb_miss;
    enum cause cause =
        (is_last && !is_quick) || !plain ? blame_access(core, store, access) : CAUSE_L1;
    if (is_last) {
        stores->drained_at = core->now + access.latency;
        stores->cause = cause;
    }
    if (on_chip)
        hold_if_contended(core, access);
    if (!core->config.store_buffer)
        return;
    stores->free_at[stores->next] = stores->drained_at;
    if (++stores->next == core->config.store_buffer)
        stores->next = 0;
}

#endif
