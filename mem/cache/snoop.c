/* What is done to a cache's contents other than by an access: probes, recalls and flushes. */
#include "mem/cache/queues.h"
#include "mem/cache/traffic.h"

size_t cache_find(const struct cache *cache, addr_t address)
{
    return find_line(cache, set_of(cache, address, UNTIMED), address, UNTIMED);
}

bool cache_holds(const struct cache *cache, addr_t address)
{
    return cache_find(cache, address) != NO_LINE ||
           (cache->queues && incoming_find(cache, address));
}

bool cache_blocks_compete(const struct cache *cache, addr_t address, addr_t other)
{
    return (address ^ other) > cache->offset_mask &&
           set_of(cache, address, UNTIMED) == set_of(cache, other, UNTIMED);
}

static void snoop_line(struct cache *cache, size_t line, enum snoop snoop, struct copies *found)
{
    found->any = true;
    found->dirty |= cache->dirty[line];
    if (snoop == SNOOP_INVALIDATE) {
        cache->invalidations++;
        invalidate(cache, line);
    } else if (snoop == SNOOP_CLEAN && cache->dirty[line]) {
        set_filter_entries(cache, line, false);
        cache->dirty[line] = false;
    }
}

/* The accesses that wait for the block keep their times. */
static void snoop_incoming(struct cache *cache, struct incoming_block *block, enum snoop snoop,
                           struct copies *found)
{
    if (!block)
        return;
    block->invalidated = snoop == SNOOP_INVALIDATE;
    if (block->passing)
        return;
    found->any = true;
    found->dirty |= block->dirty;
    block->dirty &= snoop == SNOOP_LOOK;
    cache->invalidations += block->invalidated;
}

void cache_snoop(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop,
                 struct copies *found)
{
    for (addr_t offset = 0; offset < bytes; offset += cache->config.block) {
        size_t line = cache_find(cache, first + offset);
        if (snoop == SNOOP_INVALIDATE && cache->classifier)
            classifier_forget(cache->classifier, first + offset);
        if (line != NO_LINE)
            snoop_line(cache, line, snoop, found);
        else if (cache->queues)
            snoop_incoming(cache, incoming_find(cache, first + offset), snoop, found);
    }
}

/* Once the level below recalls a line that is warm, it has recalled most older ones too. Their ways
 * count as warm, or else a set that is never full would take each recall for a cold miss. */
static void note_recall(struct cache *above, addr_t address)
{
    struct sram *sram = above->sram;
    size_t line = sram->cold_entries > 0 ? cache_find(above, address) : NO_LINE;
    if (line == NO_LINE || !sram_is_warm(sram, line))
        return;
    for (unsigned way = 0; way < sram->shape.ways; way++)
        sram_mark_warm(sram, line - line % sram->shape.ways + way);
}

/* Returns whether `above` had a copy. If its block is larger, all of that is written back. */
static bool recall_from(struct cache *cache, struct cache *above, addr_t tag)
{
    uint32_t bytes = (uint32_t)max_u64(cache->config.block, above->config.block);
    addr_t first = tag & -(addr_t)bytes;
    struct copies found = {0};
    note_recall(above, first);
    cache_snoop(above, first, bytes, SNOOP_INVALIDATE, &found);
    for (addr_t offset = 0; found.dirty && offset < bytes; offset += cache->config.block)
        cache_absorb(cache, first + offset, true, UNTIMED_CYCLE);
    return found.any;
}

void cache_recall(struct cache *cache, size_t line)
{
    struct inclusion *inclusion = cache->config.inclusion;
    if (inclusion) {
        inclusion->recall(inclusion, line);
        return;
    }
    bool any = false;
    for (size_t i = 0; i < cache->above_count; i++)
        any |= recall_from(cache, cache->above[i], cache->tag[line]);
    cache->recalls += any;
}

void cache_manage(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop, cycle_t now)
{
    struct cache_request cause = cache_request_for(cache, REQUEST_WRITE_BACK, 0, first, now);
    for (addr_t offset = 0; offset < bytes; offset += cache->config.block) {
        struct copies found = {0};
        cache_snoop(cache, first + offset, 1, SNOOP_LOOK, &found);
        if (found.dirty)
            send_victim(cache, first + offset, true, &cause, mode_of(&cause));
    }
    cache_snoop(cache, first, bytes, snoop, &(struct copies){0});
}

void cache_flush(struct cache *cache)
{
    struct cache_request cause = cache_request_for(cache, REQUEST_WRITE_BACK, 0, 0, UNTIMED_CYCLE);
    if (cache->queues)
        cache_finish_fills(cache);
    cache->fill_buffer = 0;
    if (cache->classifier)
        classifier_forget_all(cache->classifier);
    for (size_t line = 0; line < cache->sram->shape.entries; line++) {
        /* Whatever went before, the line is now known to be empty. */
        sram_mark_warm(cache->sram, line);
        if (cache->tag[line] == 0)
            continue;
        cache->invalidations++;
        if (cache->config.inclusion_policy == INCLUSIVE)
            cache_recall(cache, line);
        if (cache->dirty[line])
            send_victim(cache, cache->tag[line], true, &cause, UNTIMED);
        if (cache->tag[line] != 0)
            invalidate(cache, line);
    }
}
