#include "study/livepoints/recorder.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "warm/warm.h"

enum {
    MARK_SPACING = LEAD_MAX / (MARKS - 1),
    OUTCOMES_KEPT = 30,
};

struct recorder *recorder_create(struct hierarchy *hierarchy, uint64_t history)
{
    struct recorder *r = xcalloc(1, sizeof *r);
    r->hierarchy = hierarchy;
    r->visit_mask = (UINT64_C(2) << log2_u64(history + (uint64_t)2 * LEAD_MAX)) - 1;
    r->visit = xcalloc(r->visit_mask + 1, sizeof *r->visit);
    return r;
}

void recorder_destroy(struct recorder *r)
{
    for (size_t i = 0; i < MARKS; i++)
        for (size_t c = 0; c < HIERARCHY_CACHES_MAX; c++)
            contents_free(&r->mark[i].contents[c]);
    free(r->visit);
    free(r);
}

static struct mark *leave_mark(struct recorder *r)
{
    struct mark *mark = &r->mark[r->marks++ % MARKS];
    mark->position = r->position;
    mark->visits = r->visits;
    mark->words = r->words;
    mark->refs = r->refs;
    for (size_t i = 0; i < r->hierarchy->count; i++)
        contents_take(&mark->contents[i], r->hierarchy->cache[i]);
    return mark;
}

struct mark *recorder_mark(struct recorder *r, uint64_t lead)
{
    for (uint64_t i = r->marks - min_u64(r->marks, MARKS); i < r->marks; i++)
        if (r->position - r->mark[i % MARKS].position <= lead)
            return &r->mark[i % MARKS];
    return leave_mark(r);
}

static size_t local_history_slot(addr_t pc)
{
    return (pc / 2 ^ pc >> 17) % LOCAL_HISTORY_SLOTS;
}

const struct local_history *recorder_local_history(const struct recorder *r, addr_t pc)
{
    const struct local_history *local_history = &r->local_history[local_history_slot(pc)];
    return local_history->pc == pc && local_history->outcomes ? local_history : NULL;
}

static void note_branch(struct recorder *r, const struct block *block, addr_t next_pc)
{
    struct local_history *local_history = &r->local_history[local_history_slot(block->last_pc)];
    if (unlikely(local_history->pc != block->last_pc))
        *local_history = (struct local_history){.pc = block->last_pc, .outcomes = 1};
    bool taken = next_pc != block->pc + block->bytes;
    uint32_t outcomes = local_history->outcomes << 1 | taken;
    local_history->outcomes = (outcomes | (outcomes >> 1 & 1U << OUTCOMES_KEPT)) & INT32_MAX;
    local_history->target = taken ? next_pc : local_history->target;
}

static void note_code_and_data(struct recorder *r, const struct trace *trace)
{
    if (r->marks == 0 || r->position - r->mark[(r->marks - 1) % MARKS].position >= MARK_SPACING)
        leave_mark(r);
    for (size_t i = 0; i < trace->block_count; i++)
        for (size_t k = 0; k < trace->block[i]->count; k++)
            r->word[r->words++ % LEAD_RING] = trace->block[i]->insn[k].word;
    for (size_t i = 0; i < trace->ref_count; i++)
        r->address[r->refs++ % LEAD_RING] = trace->ref[i] >> 1;
}

static void consume(void *self, const struct trace *trace)
{
    struct recorder *r = self;
    if (r->after_branch && trace->block[0]->pc != r->next_pc)
        r->visit[r->visits++ & r->visit_mask] = (struct visit){.pc = r->next_pc};
    if (r->position + LEAD_MAX >= r->next_point)
        note_code_and_data(r, trace);

    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        r->visit[r->visits++ & r->visit_mask] =
            (struct visit){.pc = block->pc,
                           .bytes = block->bytes,
                           .count = (uint8_t)block->count,
                           .refs = (uint8_t)block->refs,
                           .flags = block->flags,
                           .last_length = (uint8_t)(block->pc + block->bytes - block->last_pc)};
        r->position += block->count;
        if (block->flags & INSN_CONTROL)
            note_branch(r, block,
                        i + 1 < trace->block_count ? trace->block[i + 1]->pc : trace->next_pc);
    }
    r->next_pc = trace->next_pc;
    r->after_branch = trace->block[trace->block_count - 1]->flags & INSN_CONTROL;

    struct warmer caches = {.hierarchy = r->hierarchy, .orders_sets = true};
    warmer_sink(&caches).consume(&caches, trace);
    epochs_follow(&r->epochs, r->hierarchy);
}

struct trace_sink recorder_sink(struct recorder *recorder)
{
    return (struct trace_sink){consume, recorder};
}
