/* Where a core's request enters its first level: what it waits for there, and warming's clock. */
#include "mem/cache/lines.h"
#include "mem/cache/prefetch.h"
#include "mem/cache/warming-clock.h"
#include "mem/cache/write-stream.h"

cycle_t cache_backlog(const struct cache *cache, cycle_t now)
{
    cycle_t idle = now;
    if (cache->config.victims)
        idle = max_u64(idle, cache->config.victims->busy_until);
    for (; cache; cache = cache->config.next)
        idle = max_u64(idle, cache->busy_until);
    return idle - now;
}

/* Under SimpleScalar's rules nothing waits for the prefetches and write-backs that an access
 * causes, so they could queue without bound. An access that adds to full queues therefore lasts
 * until they have room. */
static __attribute__((noinline)) struct access
serve_with_back_pressure(struct cache *cache, const struct cache_request *request)
{
    cycle_t backlog = cache_backlog(cache, request->now);
    cycle_t excess = backlog - min_u64(backlog, cache->config.backing->backlog_max);
    struct access access = cache_serve(cache, request);
    if (excess > access.latency && cache_backlog(cache, request->now) > backlog) {
        access.latency = (uint32_t)min_u64(excess, INT32_MAX);
        access.level = access.cache_miss ? access.level : FROM_MEMORY;
    }
    return access;
}

/* This changes no timing. It lets a sampler see how much work its units leave unfinished. */
static void measure_backlog(struct cache *cache, const struct cache_request *request)
{
    cycle_t usual_end = request->now + cache->usual_backlog;
    uint64_t backlog = cache->busy_until - min_u64(cache->busy_until, usual_end);
    if (backlog <= cache->store_backlog)
        cache->backlog_falls += cache->store_backlog - backlog;
    else if (request->writes)
        cache->backlog_rises += backlog - cache->store_backlog;
    else
        return;
    cache->store_backlog = backlog;
}

static __attribute__((noinline)) struct access warm_with_clock(struct cache *cache,
                                                               struct cache_request request)
{
    request.now = warming_now(cache);
    struct access access = cache->serve_untimed(cache, &request);
    if (access.latency > cache->config.latency)
        warming_note_stall(cache, &request, access.latency);
    return access;
}

static __attribute__((noinline)) struct access serve_after_fills(struct cache *cache,
                                                                 struct cache_request request)
{
    cache_advance(cache, request.now);
    uint32_t wait = queues_fill_wait(cache->queues, request.now);
    request.now += wait;
    struct access access = cache_serve(cache, &request);
    access.latency += wait;
    return access;
}

/* A model that sees every hit leaves the hit filter empty. This finds the line of a hit that the
 * filter would have had, or else NO_LINE. */
static ALWAYS_INLINE size_t watched_line(const struct cache *cache, addr_t address, bool write)
{
    size_t line = find_line(cache, set_of(cache, address, UNTIMED), address, UNTIMED);
    bool fits = line != NO_LINE && cache->tag[line] & TAG_USED && sram_is_warm(cache->sram, line) &&
                (!write || cache->dirty[line]);
    return fits ? line : NO_LINE;
}

/* Completes such a hit as quickly as it can. */
static ALWAYS_INLINE bool try_watched_hit(struct cache *cache, const struct cache_request *request,
                                          struct access *access)
{
    if (!request->warming && request->now >= cache->next_event)
        return false;
    size_t line = watched_line(cache, request->address, request->writes);
    if (line == NO_LINE)
        return false;
    count_request(cache, request);
    cache->last_use[line] = ++cache->clock;
    *access = request->warming ? (struct access){.latency = cache->config.latency}
                               : cache_hit_time(cache, line, true, request->now);
    if (request->writes && cache->write_stream)
        write_stream_follow(cache, request, false);
    if (cache->prefetch)
        prefetch_observe_hit(cache->prefetch, request, line);
    return true;
}

size_t cache_watched_line(const struct cache *cache, addr_t address)
{
    return cache->observer ? NO_LINE : watched_line(cache, address, false);
}

static __attribute__((noinline)) struct access submit_slowly(struct cache *cache,
                                                             const struct cache_request *request)
{
    if (request->warming)
        return unlikely(cache->warming_clock) ? warm_with_clock(cache, *request)
                                              : cache->serve_untimed(cache, request);
    if (cache->config.fill_cycles > 0 && request->now >= cache->next_event)
        return serve_after_fills(cache, *request);
    if (cache->config.backing->backlog_max != UNLIMITED_BACKLOG && !cache->queues)
        return serve_with_back_pressure(cache, request);
    struct access access = cache_serve(cache, request);
    if (access.cache_miss && cache->usual_backlog)
        measure_backlog(cache, request);
    return access;
}

static ALWAYS_INLINE struct access submit(struct cache *cache, const struct cache_request *request)
{
    struct access access;
    if (cache->watches_hits && request_is_demand(request) && !cache->observer &&
        try_watched_hit(cache, request, &access))
        return access;
    return submit_slowly(cache, request);
}

struct access cache_submit(struct cache *cache, const struct cache_request *request)
{
    return submit(cache, request);
}

struct access cache_access_slowly(struct cache *cache, enum request_kind kind, addr_t pc,
                                  addr_t address, cycle_t now)
{
    struct cache_request request = cache_request_for(cache, kind, pc, address, now);
    return submit(cache, &request);
}
