#include "study/livepoints/point/warmup-log.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "warm/warm.h"

enum {
    SNAPSHOT_SPACING = WARMING_MAX / (SNAPSHOTS - 1),
    OUTCOMES_KEPT = 30,
};

struct warmup_log *warmup_log_create(struct hierarchy *hierarchy, uint64_t history)
{
    struct warmup_log *log = xcalloc(1, sizeof *log);
    log->hierarchy = hierarchy;
    log->block_mask = (UINT64_C(2) << log2_u64(history + (uint64_t)2 * WARMING_MAX)) - 1;
    log->block = xcalloc(log->block_mask + 1, sizeof *log->block);
    return log;
}

void warmup_log_destroy(struct warmup_log *log)
{
    for (size_t i = 0; i < SNAPSHOTS; i++)
        for (size_t c = 0; c < HIERARCHY_CACHES_MAX; c++)
            free(log->snapshot[i].contents[c].line);
    free(log->block);
    free(log);
}

static struct cache_snapshot *take_snapshot(struct warmup_log *log)
{
    struct cache_snapshot *snapshot = &log->snapshot[log->snapshots++ % SNAPSHOTS];
    snapshot->position = log->position;
    snapshot->blocks = log->blocks;
    snapshot->words = log->words;
    snapshot->refs = log->refs;
    snapshot->settings = log->settings;
    snapshot->extents = log->extents;
    for (size_t i = 0; i < log->hierarchy->count; i++)
        contents_take(&snapshot->contents[i], log->hierarchy->cache[i]);
    return snapshot;
}

struct cache_snapshot *warmup_log_snapshot(struct warmup_log *log, uint64_t warming)
{
    for (uint64_t i = log->snapshots - min_u64(log->snapshots, SNAPSHOTS); i < log->snapshots; i++)
        if (log->position - log->snapshot[i % SNAPSHOTS].position <= warming &&
            log->extents - log->snapshot[i % SNAPSHOTS].extents <= EXTENT_RING)
            return &log->snapshot[i % SNAPSHOTS];
    return take_snapshot(log);
}

static size_t local_history_slot(addr_t pc)
{
    return (pc / 2 ^ pc >> 17) % LOCAL_HISTORY_SLOTS;
}

const struct local_history *warmup_log_local_history(const struct warmup_log *log, addr_t pc)
{
    const struct local_history *local_history = &log->local_history[local_history_slot(pc)];
    return local_history->pc == pc && local_history->outcomes ? local_history : NULL;
}

static void note_branch(struct warmup_log *log, const struct block *block, addr_t next_pc)
{
    struct local_history *local_history = &log->local_history[local_history_slot(block->last_pc)];
    if (unlikely(local_history->pc != block->last_pc))
        *local_history = (struct local_history){.pc = block->last_pc, .outcomes = 1};
    bool taken = next_pc != block->pc + block->bytes;
    uint32_t outcomes = local_history->outcomes << 1 | taken;
    local_history->outcomes = (outcomes | (outcomes >> 1 & 1U << OUTCOMES_KEPT)) & INT32_MAX;
    local_history->target = taken ? next_pc : local_history->target;
}

static void note_vectors(struct warmup_log *log, const struct trace *trace)
{
    for (size_t i = 0; i < trace->setting_count; i++)
        log->setting[log->settings++ % WARMING_RING] = trace->setting[i];
    bool manages_block = insn_manages_block(trace->block[trace->block_count - 1]->insn);
    for (size_t i = 0; i < trace->extent_count; i++) {
        struct extent extent = trace->extent[i];
        if (i > 0 && !trace->extent[i - 1].last)
            extent.address -= trace->extent[i - 1].address;
        else if (!manages_block || i + 1 < trace->extent_count)
            extent.address = 0;
        log->extent[log->extents++ % EXTENT_RING] = extent;
    }
}

static void note_code_and_data(struct warmup_log *log, const struct trace *trace)
{
    if (log->snapshots == 0 ||
        log->position - log->snapshot[(log->snapshots - 1) % SNAPSHOTS].position >=
            SNAPSHOT_SPACING)
        take_snapshot(log);
    for (size_t i = 0; i < trace->block_count; i++)
        for (size_t k = 0; k < trace->block[i]->count; k++)
            log->word[log->words++ % WARMING_RING] = trace->block[i]->insn[k].word;
    for (size_t i = 0; i < trace->ref_count; i++)
        log->address[log->refs++ % WARMING_RING] = trace->ref[i] >> 1;
    note_vectors(log, trace);
}

static void log_trace(void *self, const struct trace *trace)
{
    struct warmup_log *log = self;
    if (log->after_branch && trace->block[0]->pc != log->next_pc)
        log->block[log->blocks++ & log->block_mask] = (struct logged_block){.pc = log->next_pc};
    if (log->until_point <= WARMING_MAX)
        note_code_and_data(log, trace);

    for (size_t i = 0; i < trace->block_count; i++) {
        const struct block *block = trace->block[i];
        log->block[log->blocks++ & log->block_mask] = (struct logged_block){
            .pc = block->pc,
            .bytes = block->bytes,
            .count = (uint8_t)block->count,
            .refs = (uint8_t)block->refs,
            .flags = block->flags,
            .last_length = (uint8_t)(block->pc + block->bytes - block->last_pc)};
        log->position += block->count;
        if (block->flags & INSN_CONTROL)
            note_branch(log, block,
                        i + 1 < trace->block_count ? trace->block[i + 1]->pc : trace->next_pc);
    }
    log->next_pc = trace->next_pc;
    log->after_branch = trace->block[trace->block_count - 1]->flags & INSN_CONTROL;

    struct warmer caches = {.hierarchy = log->hierarchy, .orders_sets = true};
    warmer_sink(&caches).consume(&caches, trace);
    epochs_follow(&log->epochs, log->hierarchy);
}

static void log_in_region(void *self, const struct trace *trace)
{
    struct warmup_log *log = self;
    uint64_t before = log->position;
    log_trace(log, trace);
    log->until_point -= min_u64(log->until_point, log->position - before);
}

struct trace_sink warmup_log_sink(struct warmup_log *log)
{
    return (struct trace_sink){log_in_region, log};
}

struct trace_sink warmup_log_gap_sink(struct warmup_log *log)
{
    return (struct trace_sink){log_trace, log};
}
