/* Issue: starts ready operations on free units, and loads on the data cache. */
#ifndef CORE_RUU_ISSUE_H
#define CORE_RUU_ISSUE_H

#include "core/ruu/lsq.h"
#include "core/ruu/wheel.h"

static ALWAYS_INLINE struct access load_from_cache(struct ruu *ruu, const struct ruu_entry *load)
{
    struct hierarchy *h = ruu->core.hierarchy;
    if (unlikely(h->limited) && load->base.tag > ruu->core.mispredicted)
        return hierarchy_squashed_load(h, load->base.pc, load->base.address, ruu->core.now);
    return hierarchy_load(h, load->base.pc, load->base.address, ruu->core.now);
}

static ALWAYS_INLINE uint32_t load_latency(struct ruu *ruu, struct ruu_entry *load, bool plain)
{
    if (unlikely(load->base.address == NO_ADDRESS))
        return 1;
    bool forwarded = in_window(ruu, load->forwarder);
    if (!plain && ruu->core.synthetic)
        return forwarded ? 1 : synthetic_load_latency(&ruu->core, &load->base);
    const struct hierarchy *h = ruu->core.hierarchy;
    uint32_t latency = forwarded || unlikely(h->limited)
                           ? 0
                           : hierarchy_try_prompt_hit(h, h->dl1, h->dtlb, load->base.address, false,
                                                      ruu->core.now);
    if (latency == 1) {
        load->base.cause = load->base.cause == CAUSE_DEPENDENCES ? CAUSE_L1 : load->base.cause;
        return 1;
    }
    struct access access =
        latency     ? (struct access){.latency = latency, .level = h->dl1->config.level}
        : forwarded ? hierarchy_forward(ruu->core.hierarchy, load->base.address, ruu->core.now)
                    : load_from_cache(ruu, load);
    if (access.latency > 1 || unlikely(access.cache_miss || access.tlb_miss))
        load->base.cause = blame_access(&ruu->core, &load->base, access);
    else if (!forwarded)
        load->base.cause = load->base.cause == CAUSE_DEPENDENCES ? CAUSE_L1 : load->base.cause;
    return access.latency;
}

static ALWAYS_INLINE bool start_on_unit(struct ruu *ruu, struct ruu_entry *entry,
                                        struct timing timing, bool plain)
{
    if (!units_take(&ruu->units, timing.pool))
        return false;
    if (timing.repeat > 1)
        units_hold(&ruu->units, timing.pool, ruu->core.now + timing.repeat);
    if (timing.latency > 1 && entry->base.cause != CAUSE_BUSY_UNITS)
        entry->base.cause = CAUSE_DEPENDENCES;
    wheel_add(ruu, entry, ruu->core.now + timing.latency);
    if (!plain)
        ruu->unissued--;
    observe(&ruu->core, &entry->base, STEP_ISSUE, plain);
    return true;
}

/* False if no unit is free for it. */
static ALWAYS_INLINE bool start(struct ruu *ruu, struct ruu_entry *entry, bool plain)
{
    if (entry->unit < CLASS_LOAD)
        return start_on_unit(ruu, entry, ruu->core.config.timing[entry->unit], plain);

    if (unlikely(entry->base.insn.unit == CLASS_VECTOR)) {
        vector_issue(ruu, entry, plain);
        return true;
    }
    if (entry->unit == CLASS_LOAD) {
        if (!units_take(&ruu->units, POOL_MEMPORT))
            return false;
        wheel_add(ruu, entry, ruu->core.now + load_latency(ruu, entry, plain));
        observe(&ruu->core, &entry->base, STEP_ACCESS, plain);
        return true;
    }
    /* A store only has to be recorded in the queue: it goes to the cache when it commits. */
    entry->base.tag = NO_SEQ;
    observe(&ruu->core, &entry->base, STEP_ACCESS, plain);
    observe(&ruu->core, &entry->base, STEP_ACCESSED, plain);
    return true;
}

/* Returns the issue slots that are left. */
static inline uint32_t issue_from_backlog(struct ruu *ruu, uint32_t slots)
{
    struct ready_list *ready = &ruu->ready;
    seq_t oldest[POOL_COUNT];

    for (unsigned pool = 0; pool < POOL_COUNT; pool++)
        oldest[pool] = ready->backlog[pool].oldest;
    while (slots) {
        seq_t seq = NO_SEQ;
        for (unsigned pool = 0; pool < POOL_COUNT; pool++)
            seq = min_u64(seq, oldest[pool]);
        if (seq == NO_SEQ)
            break;
        struct ruu_entry *entry = ruu_entry_at(ruu, seq);
        struct timing timing = ruu->core.config.timing[entry->unit];
        entry->base.cause = CAUSE_BUSY_UNITS;
        oldest[timing.pool] = NO_SEQ;
        if (start(ruu, entry, false)) {
            age_set_remove(&ready->backlog[timing.pool], seq);
            oldest[timing.pool] = ready->backlog[timing.pool].oldest;
            ready->backlog_count--;
            slots--;
        }
    }
    return slots;
}

/* Starts what it can of the ready list, and returns the issue slots that are left. */
static ALWAYS_INLINE uint32_t issue_from_list(struct ruu *ruu, uint32_t slots, bool plain)
{
    struct ready_list *ready = &ruu->ready;
    cycle_t next_cycle = ruu->core.now + 1;
    link_t *due_next = wheel_list(ruu, next_cycle);

    /* Those that stay behind close up at the front of the list. */
    uint64_t *left = ready->first;
    const uint64_t *member = left, *end = ready->end;
    do {
        struct ruu_entry *entry = member_entry(ruu, *member);
        bool is_simple = plain && likely(entry->unit == CLASS_INT_ALU);
        if (unlikely(
                !(is_simple ? units_take(&ruu->units, POOL_IALU) : start(ruu, entry, plain)))) {
            *left++ = *member;
            continue;
        }
        if (is_simple)
            wheel_add_to(ruu, due_next, entry, next_cycle);
        slots--;
    } while (++member != end && slots > 0);
    if (left == ready->first && member == end) {
        ready->first = ready->end = ready->middle;
        return slots;
    }
    while (member != end)
        *left++ = *member++;
    ready_reenter(ruu, ready->first, left);
    return slots;
}

static ALWAYS_INLINE void issue_stage(struct ruu *ruu, bool plain)
{
    struct ready_list *ready = &ruu->ready;
    uint32_t slots = ruu->core.config.issue_width;

    units_start_cycle(&ruu->units, ruu->core.now);
    lsq_wake_loads(ruu);
    if (unlikely(ready->backlog_count))
        ready_extend_backlog(ruu);
    if (ready->first != ready->end)
        slots = issue_from_list(ruu, slots, plain);
    else
        ready->first = ready->end = ready->middle;

    if (unlikely(ready->backlog_count))
        slots = issue_from_backlog(ruu, slots);
    if (unlikely(ruu->core.vector_count))
        vector_stage(&ruu->vector, &ruu->core);
    if (slots != ruu->core.config.issue_width)
        ruu->core.active = true;
}

#endif
