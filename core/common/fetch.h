/* Fetch: follows the predictor through the instruction cache, and fills the fetch queue. */
#ifndef CORE_COMMON_FETCH_H
#define CORE_COMMON_FETCH_H

#include "core/common/state.h"

enum {
    /* In a tiny cache something may always evict the block before fetch comes back for it. */
    FETCH_RETRIES_MAX = 8
};

/* Stands in for what cannot be fetched. INSN_TRAP sends it down the slow path of dispatch. */
extern const struct insn fetch_no_code_insn;

/* Each of these empties the fetch queue. A stall of zero leaves any wait for the cache as it is. */
void fetch_redirect(struct core *core, const struct entry *branch, cycle_t stall, enum cause cause);
void fetch_stop(struct core *core);
void fetch_restart(struct core *core, cycle_t stall); /* wherever the source now is */

/* Forgets all that it remembers of the code and the caches, which others may have changed. */
void fetch_forget(struct core *core);

/* Forgets only its pointer into the current block, which changes no timing. */
void fetch_drop_block(struct core *core);

/* The rare parts of the stage. The first returns false if fetch must stall for the miss. */
bool fetch_survives_miss(struct core *core, struct access access);
void fetch_no_code(struct core *core, seq_t seq, addr_t pc);
void fetch_synthetic(struct core *core, seq_t limit);

static ALWAYS_INLINE struct entry *enqueue(struct core *core, seq_t seq, const struct insn *insn,
                                           addr_t pc, bool plain)
{
    struct entry *entry = entry_at(core, seq);

    entry->insn = *insn;
    entry->pc = pc;
    entry->cause = core->front.cause;
    if (!plain && core->activity)
        activity_fetch(core->activity, insn);
    if (!plain && unlikely(core->observer_count)) {
        entry->marks = core->front.marks;
        core->front.marks = 0;
        report_event(core, entry, STEP_FETCH);
    }
    return entry;
}

static ALWAYS_INLINE struct access fetch_access(struct core *core, addr_t pc)
{
    struct hierarchy *h = core->hierarchy;
    return likely((pc ^ core->front.line) < h->nearby_mask)
               ? hierarchy_fetch_nearby(h, pc, core->now)
               : hierarchy_fetch(h, pc, core->now);
}

static ALWAYS_INLINE bool fetch_hit(struct access access)
{
    return !(access.latency || access.cache_miss || access.tlb_miss);
}

static inline void fetch_note_miss(struct core *core, struct access access)
{
    core->front.line = NO_ADDRESS;
    core->front.marks |=
        (access.cache_miss ? MARK_IL1_MISS : 0) | (access.tlb_miss ? MARK_ITLB_MISS : 0);
}

static inline enum cause fetch_miss_cause(struct access access)
{
    return access.tlb_miss && access.level != FROM_MEMORY ? CAUSE_TLB : CAUSE_ICACHE;
}

/* A translation that is on its way may hide behind the cache's latency. Each fetch must then go to
 * the TLB, which counts it as merged. */
static ALWAYS_INLINE bool itlb_is_idle(const struct hierarchy *h, cycle_t now)
{
    return !h->itlb || h->itlb->busy_until <= now + h->skew;
}

/* Completes a fetch that hits at once, as nearly all do. For any other it changes nothing. */
static ALWAYS_INLINE bool fetch_try_prompt_hit(struct core *core, addr_t pc)
{
    const struct hierarchy *h = core->hierarchy;
    size_t line;
    if (unlikely((pc ^ core->front.line) >= h->nearby_mask) ||
        !cache_find_prompt_hit(h->il1, pc, false, core->now + h->skew, &line))
        return false;
    cache_count_known_hit(h->il1, line, false);
    if (h->itlb)
        h->itlb->sram->reads++;
    return true;
}

/* False if fetch must come back later. */
static ALWAYS_INLINE bool access_icache(struct core *core, addr_t pc)
{
    struct front_end *front = &core->front;
    bool remembers = front->line_mask != 0;

    if (!fetch_try_prompt_hit(core, pc)) {
        struct access access = fetch_access(core, pc);
        if (unlikely(!fetch_hit(access)))
            return fetch_survives_miss(core, access);
        remembers &= itlb_is_idle(core->hierarchy, core->now);
    }
    front->line = remembers ? pc | front->line_mask : NO_ADDRESS;
    front->retries = 0;
    return true;
}

static ALWAYS_INLINE addr_t predict(struct core *core, seq_t seq, const struct insn *insn,
                                    addr_t pc, bool plain)
{
    struct prediction *prediction = &core->prediction[seq & core->ring_mask];
    if (plain || core->bpred)
        return bpred_lookup(core->bpred, pc, insn, prediction);
    prediction->next_pc = pc + insn->length; /* dispatch corrects it, at no cost */
    return prediction->next_pc;
}

/* Null if there is no code at pc. */
static ALWAYS_INLINE const struct insn *open_block(struct core *core, addr_t pc)
{
    const struct block *block = pc & 1 ? NULL : core->source->block_at(core->source, pc);
    if (!block)
        return NULL;
    core->front.block_end = block->insn + block->count;
    return block->insn;
}

static ALWAYS_INLINE void fetch_code(struct core *core, seq_t limit, bool plain)
{
    struct front_end *front = &core->front;
    const struct insn *next = front->next;
    uint32_t branches_left = core->config.fetch_branches;
    seq_t seq = core->fetched;
    addr_t pc = front->pc;
    uint64_t repeat_hits = 0;

    while (seq != limit) {
        if (next == front->block_end && unlikely(!(next = open_block(core, pc)))) {
            fetch_no_code(core, seq, pc);
            front->block_end = NULL;
            pc += entry_at(core, seq++)->insn.length;
            continue;
        }
        if ((pc | front->line_mask) == front->line)
            repeat_hits++;
        else if (!access_icache(core, pc))
            break;
        const struct insn *insn = next++;
        enqueue(core, seq++, insn, pc, plain);
        if (!(insn->flags & INSN_CONTROL)) {
            pc += insn->length;
            continue;
        }
        addr_t fall_through = pc + insn->length;
        pc = predict(core, seq - 1, insn, pc, plain);
        if (pc != fall_through && --branches_left == 0)
            break;
    }
    core->fetched = seq;
    front->next = next;
    front->pc = pc;
    hierarchy_count_repeats(core->hierarchy, repeat_hits);
}

static ALWAYS_INLINE void fetch_stage(struct core *core, bool plain)
{
    seq_t limit =
        min_u64(core->fetched + core->config.fetch_width, core->tail + core->config.ifq_size);
    if (core->now < core->front.resume_at || core->fetched == limit)
        return;

    core->active = true;
    if (!plain && core->synthetic)
        fetch_synthetic(core, limit);
    else
        fetch_code(core, limit, plain);
    if (likely(core->now >= core->front.resume_at))
        core->front.cause = CAUSE_FRONT_END;
}

#endif
