/* Issue: starts ready operations on free units, and loads on the data cache. */
#ifndef CORE_RUU_ISSUE_H
#define CORE_RUU_ISSUE_H

#include "core/ruu/lsq.h"
#include "core/ruu/wheel.h"

static ALWAYS_INLINE struct access load_from_cache(struct core *core, const struct entry *load)
{
    struct hierarchy *h = core->hierarchy;
    if (unlikely(h->limited) && load->tag > core->mispredicted)
        return hierarchy_squashed_load(h, load->pc, load->address, core->now);
    return hierarchy_load(h, load->pc, load->address, core->now);
}

static ALWAYS_INLINE uint32_t load_latency(struct core *core, struct entry *load, bool plain)
{
    if (unlikely(load->address == NO_ADDRESS))
        return 1;
    bool forwarded = in_window(core, load->forwarder);
    if (!plain && core->synthetic)
        return forwarded ? 1 : scripted_load_latency(core, load);
    struct access access = forwarded ? hierarchy_forward(core->hierarchy, load->address, core->now)
                                     : load_from_cache(core, load);
    if (access.latency > 1 || unlikely(access.cache_miss || access.tlb_miss))
        load->cause = blame_access(core, load, access);
    else if (!forwarded)
        load->cause = load->cause == CAUSE_DEPENDENCES ? CAUSE_L1 : load->cause;
    return access.latency;
}

static ALWAYS_INLINE bool start_on_unit(struct core *core, struct entry *entry,
                                        struct timing timing, bool plain)
{
    if (!units_take(&core->units, timing.pool))
        return false;
    if (timing.repeat > 1)
        units_hold(&core->units, timing.pool, core->now + timing.repeat);
    if (timing.latency > 1 && entry->cause != CAUSE_BUSY_UNITS)
        entry->cause = CAUSE_DEPENDENCES;
    wheel_add(core, entry, core->now + timing.latency);
    if (!plain)
        core->unissued--;
    observe(core, entry, STEP_ISSUE, plain);
    return true;
}

/* False if no unit is free for it. */
static ALWAYS_INLINE bool start(struct core *core, struct entry *entry, bool plain)
{
    if (plain && likely(entry->unit == CLASS_INT_ALU))
        return start_on_unit(core, entry, (struct timing){1, 1, POOL_IALU}, plain);
    if (entry->unit < CLASS_LOAD)
        return start_on_unit(core, entry, core->config.timing[entry->unit], plain);

    if (entry->unit == CLASS_LOAD) {
        if (!units_take(&core->units, POOL_MEMPORT))
            return false;
        wheel_add(core, entry, core->now + load_latency(core, entry, plain));
        observe(core, entry, STEP_ACCESS, plain);
        return true;
    }
    /* A store only has to be recorded in the queue: it goes to the cache when it commits. */
    entry->tag = NO_SEQ;
    observe(core, entry, STEP_ACCESS, plain);
    observe(core, entry, STEP_ACCESSED, plain);
    return true;
}

/* Returns the issue slots that are left. */
static inline uint32_t issue_from_backlog(struct core *core, uint32_t slots)
{
    struct ready_list *ready = &core->ready;
    seq_t oldest[POOL_COUNT];

    for (unsigned pool = 0; pool < POOL_COUNT; pool++)
        oldest[pool] = ready->backlog[pool].oldest;
    while (slots) {
        seq_t seq = NO_SEQ;
        for (unsigned pool = 0; pool < POOL_COUNT; pool++)
            seq = min_u64(seq, oldest[pool]);
        if (seq == NO_SEQ)
            break;
        struct entry *entry = entry_at(core, seq);
        struct timing timing = core->config.timing[entry->unit];
        entry->cause = CAUSE_BUSY_UNITS;
        oldest[timing.pool] = NO_SEQ;
        if (start_on_unit(core, entry, timing, false)) {
            age_set_remove(&ready->backlog[timing.pool], seq);
            oldest[timing.pool] = ready->backlog[timing.pool].oldest;
            ready->backlog_count--;
            slots--;
        }
    }
    return slots;
}

static ALWAYS_INLINE void issue_stage(struct core *core, bool plain)
{
    struct ready_list *ready = &core->ready;
    uint32_t slots = core->config.issue_width;

    units_start_cycle(&core->units, core->now);
    lsq_wake_loads(core);
    if (unlikely(ready->backlog_count))
        ready_extend_backlog(core);

    /* Those that stay behind close up at the front of the list. */
    uint64_t *left = ready->first;
    for (const uint64_t *member = left, *end = ready->end; member != end; member++) {
        if (likely(slots && start(core, member_entry(core, *member), plain)))
            slots--;
        else
            *left++ = *member;
    }
    if (left == ready->first)
        ready->first = ready->end = ready->middle;
    else
        ready_reenter(core, ready->first, left);

    if (unlikely(ready->backlog_count))
        slots = issue_from_backlog(core, slots);
    core->active |= slots != core->config.issue_width;
}

#endif
