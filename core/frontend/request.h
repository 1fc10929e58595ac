/* The second stage: the oldest block of the fetch target queue goes to the instruction cache. A
 * miss holds up those behind it, but fetch-directed prefetch has already asked for their lines. */
#ifndef CORE_FRONTEND_REQUEST_H
#define CORE_FRONTEND_REQUEST_H

#include "core/common/fetch.h"
#include "core/frontend/state.h"

/* A block that begins where there is no code, or that the loop buffer supplies, reads nothing. */
static ALWAYS_INLINE bool reads_cache(const struct fetch_block *block, unsigned variant)
{
    return block->first_byte < block->end_byte && !is_from_loop(block, variant);
}

static ALWAYS_INLINE void prefetch_block(struct core *core, const struct fetch_block *block,
                                         unsigned variant)
{
    struct frontend *frontend = core->frontend;
    addr_t line_mask = frontend->config.line_mask;

    if (!reads_cache(block, variant))
        return;
    for (addr_t at = block->first_byte; at < block->end_byte; at = frontend->prefetched + 1) {
        if ((at | line_mask) != frontend->prefetched &&
            hierarchy_prefetch_code(core->hierarchy, at, core->now)) {
            frontend->counters.prefetches++;
            core->front.line = NO_ADDRESS; /* it may have been the victim */
        }
        frontend->prefetched = at | line_mask;
    }
}

static inline void wait_for_line(struct core *core, const struct fetch_block *block, cycle_t cycles,
                                 enum cause cause)
{
    struct frontend *frontend = core->frontend;

    frontend->request_at = core->now + cycles;
    core->front.retries++;
    /* The wait for an empty block falls on the instruction that straddles it. */
    for (seq_t seq = frontend->requested_end;
         seq < max_u64(block->end, frontend->requested_end + 1); seq++)
        if (seq < core->front.predicted)
            entry_at(core, seq)->cause = (uint8_t)cause;
        else
            core->front.cause = (uint8_t)cause;
}

/* False if the block must wait. It is asked for again in the last cycle of the miss. */
static inline bool survives_miss(struct core *core, const struct fetch_block *block,
                                 struct access access)
{
    fetch_note_miss(core, access);
    if (access.latency <= 1 || core->front.retries >= FETCH_RETRIES_MAX)
        return true;
    wait_for_line(core, block, access.latency - 1, fetch_miss_cause(access));
    return false;
}

/* No line is on its way, which could evict the latest, and no translation. */
static ALWAYS_INLINE bool is_quiet(const struct hierarchy *h, cycle_t now)
{
    return (!h->il1 || h->il1->next_event == NO_EVENT) && itlb_is_idle(h, now);
}

/* False if the block must wait. */
static ALWAYS_INLINE bool read_line(struct core *core, const struct fetch_block *block, addr_t at)
{
    struct front_end *front = &core->front;
    struct access access = fetch_access(core, at);

    if (unlikely(!fetch_hit(access)))
        return survives_miss(core, block, access);
    bool stays = front->line_mask && is_quiet(core->hierarchy, core->now);
    front->line = stays ? at | front->line_mask : NO_ADDRESS;
    return true;
}

/* Reads each line of the block, or returns false if it must wait. The cache counts at least an
 * access for each instruction, as it does under SimpleScalar's fetch stage and in warming. */
static ALWAYS_INLINE bool read_lines(struct core *core, struct fetch_block *block, uint64_t insns)
{
    addr_t last = block->end_byte - 1;

    for (uint64_t lines = 1;; lines++) {
        addr_t at = block->first_byte, line_end = at | core->frontend->config.line_mask;
        bool known = (at | core->front.line_mask) == core->front.line;
        if (!known && !read_line(core, block, at))
            return false;
        if (likely(line_end >= last)) {
            hierarchy_count_repeats(core->hierarchy, max_u64(insns, lines) - lines + known);
            return true;
        }
        hierarchy_count_repeats(core->hierarchy, known);
        block->first_byte = line_end + 1;
    }
}

static inline bool read_synthetic(struct core *core, const struct fetch_block *block)
{
    const struct synthetic_insn *first =
        &core->synthetic[core->frontend->requested_end & core->ring_mask];
    if (first->fetch_delay == 0 || core->front.retries > 0)
        return true;
    wait_for_line(core, block, first->fetch_delay, first->fetch_cause);
    return false;
}

static inline void observe_fetch(struct core *core, const struct fetch_block *block)
{
    for (seq_t seq = core->frontend->requested_end; seq != block->end; seq++) {
        struct entry *entry = entry_at(core, seq);
        if (core->activity)
            activity_fetch(core->activity, &entry->insn);
        entry->marks = entry->insn.op == OP_NO_CODE ? MARK_NO_CODE : core->front.marks;
        core->front.marks = 0;
        if (core->observer_count)
            report_event(core, entry, STEP_FETCH);
    }
}

static ALWAYS_INLINE void request_stage(struct core *core, struct fetch_block *block,
                                        unsigned variant)
{
    struct frontend *frontend = core->frontend;
    uint64_t insns = block->end - frontend->requested_end;

    core->active = true;
    if (is_synthetic(core, variant)
            ? !read_synthetic(core, block)
            : reads_cache(block, variant) && !read_lines(core, block, insns))
        return;
    core->front.retries = 0;
    if (variant & FEATURE_GENERAL && (core->observer_count || core->activity))
        observe_fetch(core, block);
    if (block->bubbles) {
        frontend->counters.bubbles += block->bubbles;
        if (!has_queue(frontend, variant) || block->flags & BLOCK_HOLDS_PREDICTOR)
            frontend->predict_at = core->now + 1 + block->bubbles;
    }
    if (is_from_loop(block, variant))
        frontend->counters.loop_insns += insns;
    block->arrives_at = core->now + frontend->config.depth - 1;
    frontend->counters.blocks++;
    frontend->counters.insns += insns;
    frontend->requested_end = block->end;
    frontend->requested++;
}

#endif
