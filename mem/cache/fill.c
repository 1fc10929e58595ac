#include "mem/cache/fill.h"

#include "mem/cache/prefetch.h"
#include "mem/cache/traffic.h"

/* Gives a block that has arrived a line, and returns it, or NO_LINE. The victim leaves last: the
 * levels below may then probe this cache, which must be in order. */
static size_t place(struct cache *cache, struct incoming_block *block, bool timed)
{
    struct cache_request *request = &block->request;
    bool wanted = !block->passing && !block->invalidated;
    size_t set = set_of(cache, block->tag, UNTIMED);
    size_t line = wanted ? choose_line(cache, set, request, UNTIMED) : NO_LINE;
    addr_t evicted = line == NO_LINE ? 0 : cache->tag[line];
    bool unused = block->prefetched && !block->used, evicted_dirty = false;

    if (line != NO_LINE) {
        if (evicted)
            vacate(cache, line, UNTIMED);
        evicted_dirty = cache->dirty[line];
        install(cache, set, line, request, block->dirty, UNTIMED);
        if (!request->warming)
            cache->fill[line] = block->fill;
        if (unused)
            mark_prefetched(cache, line, mode_of(request));
        else
            set_filter_entries(cache, line, true);
    } else {
        cache->prefetch_useless += unused;
    }
    if (cache->prefetch)
        prefetch_note_fill(cache->prefetch, block, line, evicted);

    request->now = block->due;
    request->warming = !timed;
    if (evicted)
        dispose_of_victim(cache, evicted, evicted_dirty, request);
    else if (line == NO_LINE && wanted && block->dirty)
        send_victim(cache, block->tag, true, request, mode_of(request));
    return line != NO_LINE && (cache->tag[line] | TAG_USED) == block->tag ? line : NO_LINE;
}

static void place_first_due(struct cache *cache)
{
    /* The next level's own fills come first, as they may take blocks from this one. */
    struct cache *next = cache->config.next;
    if (next && next->next_event <= incoming_first_due(cache))
        cache_advance(next, incoming_first_due(cache));
    struct incoming_block block = incoming_take(cache);
    place(cache, &block, true);
    struct cache_queues *queues = cache->queues;
    if (block.due >= queues->filling_until)
        queues->filling_from = queues->filling_until = block.due;
    queues->filling_until += cache->config.fill_cycles;
}

void cache_advance(struct cache *cache, cycle_t now)
{
    for (;;) {
        cycle_t due = incoming_first_due(cache);
        cycle_t acts = cache->prefetch ? prefetch_next_event(cache->prefetch, now) : NO_EVENT;
        cache->next_event = min_u64(due, acts);
        if (cache->next_event > now)
            break;
        if (due <= acts)
            place_first_due(cache);
        else
            prefetch_run_event(cache->prefetch);
    }
    /* While a block is being written, no hit may take the quick way. */
    if (cache->config.fill_cycles > 0 && cache->queues->filling_until >= now)
        cache->next_event = min_u64(cache->next_event, cache->queues->filling_from);
}

static void clear_marks(struct cache *cache)
{
    for (size_t line = 0; line < cache->sram->shape.entries; line++)
        cache->tag[line] |= cache->tag[line] ? TAG_USED : 0;
    cache->has_marks = false;
}

void cache_finish_fills(struct cache *cache)
{
    while (incoming_first_due(cache) != NO_EVENT) {
        struct incoming_block block = incoming_take(cache);
        place(cache, &block, false);
    }
    cache->next_event = NO_EVENT;
    if (cache->queues)
        queues_clear(cache);
    if (cache->has_marks)
        clear_marks(cache);
    if (cache->prefetch)
        prefetch_pause(cache->prefetch);
}

static bool is_included(const struct cache *cache)
{
    while ((cache = cache_below(cache)))
        if (cache->config.inclusion_policy == INCLUSIVE)
            return true;
    return false;
}

/* A block that comes with the request needs no read. But an inclusive level must make room for it,
 * unless it is a victim, which that level has already. */
static struct fill accept_supplied(struct cache *cache, const struct cache_request *request,
                                   struct cache_request *onward)
{
    if (!request->warming)
        onward->now = max_u64(onward->now, cache->queues->blocked_until);
    if (request->kind != REQUEST_WRITE_BACK && is_included(cache))
        return pass_down(cache, onward, cache->config.block, mode_of(request));
    return fill_at(onward->now + cache->config.latency, cache->config.level);
}

static struct fill read_below(struct cache *cache, struct cache_request *onward)
{
    onward->supplied = 0;
    if (onward->warming)
        return pass_down(cache, onward, cache->config.block, UNTIMED);
    cycle_t *mshr = queues_admit_miss(cache, &onward->now);
    struct fill fill = pass_down(cache, onward, cache->config.block, TIMED);
    fill.ready = take_link(cache, cache->config.block, fill.ready);
    if (mshr)
        *mshr = fill.ready;
    return fill;
}

/* Sets when the block can be used, and returns whether it is at hand already. */
static bool ask_for(struct cache *cache, struct incoming_block *block)
{
    const struct cache_config *config = &cache->config;
    const struct cache_request *request = &block->request;
    if (config->victims && take_from_victims(config->victims, request, &block->dirty)) {
        block->fill = fill_at(request->now + config->victims->config.latency, FROM_L1);
        return true;
    }
    struct cache_request onward = *request;
    onward.writes = false;
    if (!block->passing)
        onward.takes_dirty = !config->write_through && !config->serves_fetches;
    bool supplied = request->supplied >= config->block;
    cache->queues->asking = block;
    block->fill = supplied ? accept_supplied(cache, request, &onward) : read_below(cache, &onward);
    cache->queues->asking = NULL;
    block->dirty |= block->fill.dirty;
    if (config->victims && !request->warming && request_is_demand(request))
        config->victims->miss_cycles += block->fill.ready - request->now;
    return supplied;
}

struct access allocate_on_fill(struct cache *cache, const struct cache_request *request,
                               bool prefetched, size_t *line)
{
    bool timed = !request->warming;
    if (unlikely(cache->queues->count.all == cache->queues->slots))
        place_first_due(cache);
    struct incoming_block block = {.request = *request,
                                   .tag = request->address | cache->offset_mask,
                                   .asked_at = request->now,
                                   .dirty = request->writes && !cache->config.write_through,
                                   .prefetched = prefetched,
                                   .passing = hands_over(cache, request, false)};
    uint64_t waited = cache->mshr_wait;
    bool at_hand = ask_for(cache, &block);
    block.due = at_hand ? request->now : block.fill.ready;

    struct access access = access_until(block.fill, request->now, true);
    access.flags = cache->mshr_wait != waited ? ACCESS_WAITED_FOR_MSHR : 0;
    if (block.passing) {
        access.flags |= block.dirty ? ACCESS_DIRTY : 0;
        block.dirty = false;
    }
    block.fill.dirty = false;
    if (timed)
        cache->busy_until = max_u64(cache->busy_until, block.fill.ready);
    *line = NO_LINE;
    if (timed && !at_hand)
        incoming_add(cache, &block);
    else
        *line = place(cache, &block, timed);
    return access;
}

bool cache_absorb(struct cache *cache, addr_t address, bool dirty, cycle_t now)
{
    size_t line = cache_find(cache, address);
    struct incoming_block *incoming = line == NO_LINE ? incoming_find(cache, address) : NULL;
    if (line != NO_LINE) {
        cache->dirty[line] |= dirty;
    } else if (incoming) {
        incoming->dirty |= dirty;
        incoming->passing = false;
    } else if (cache->config.inclusion_policy != INCLUSIVE) {
        if (cache->classifier)
            classifier_access(cache->classifier, address, true);
        struct cache_request cause = cache_request_for(cache, REQUEST_WRITE_BACK, 0, 0, now);
        struct incoming_block block = {.request = victim_request(cache, address, dirty, &cause),
                                       .tag = address | cache->offset_mask,
                                       .asked_at = cause.now,
                                       .due = cause.now,
                                       .fill = fill_at(cause.now, cache->config.level),
                                       .dirty = dirty};
        place(cache, &block, !cause.warming);
        return true;
    }
    return false;
}
