/* An access to a cache: the lookup, a hit, and a miss under SimpleScalar's rules. */
#include "cache.h"

#include "mem/cache/fill.h"
#include "mem/cache/prefetch.h"
#include "mem/cache/traffic.h"
#include "mem/cache/warming-clock.h"
#include "mem/cache/write-stream.h"
#include "util/error.h"

cycle_t cache_miss_latency(const struct cache *cache)
{
    const struct cache *next = cache->config.next;
    if (!next && cache->config.port)
        return cache->config.port->miss_latency;
    if (!next)
        return backing_latency(cache->config.backing, cache->config.block);
    return max_u64(next->config.latency, cache_miss_latency(next));
}

void cache_note_bypass(struct cache *cache, unsigned way)
{
    const struct replacement *policy = cache->config.replacement;
    if (way != REPLACEMENT_BYPASS || !policy->bypasses)
        fatal("the %s policy chose way %u of the %u in -%s; return a way, or set `bypasses` and "
              "return REPLACEMENT_BYPASS",
              policy->name, way, cache->config.ways, cache->config.option);
    cache->bypasses++;
}

/* A miss under SimpleScalar's rules */

/* Delays the request until the line is free: its own fill must finish, and it then needs the bus a
 * cycle. */
static ALWAYS_INLINE void evict(struct cache *cache, size_t line, struct cache_request *request,
                                struct access_mode mode)
{
    vacate(cache, line, mode);
    if (mode.timed) {
        request->now = max_u64(request->now, max_u64(cache->fill[line].ready, cache->bus_free));
        /* A shared cache has many banks. */
        cache->bus_free = cache->config.inclusion ? 0 : request->now + 1;
    }
    if (!mode.ordinary && cache->config.victims)
        dispose_of_victim(cache, cache->tag[line], cache->dirty[line], request);
    else if (cache->dirty[line])
        send_victim(cache, cache->tag[line], true, request, mode);
}

static ALWAYS_INLINE struct fill read_block(struct cache *cache, struct cache_request *read,
                                            struct access_mode mode)
{
    read->writes = false;
    read->supplied = 0;
    if (!mode.timed || likely(cache->config.mshrs == 0))
        return pass_down(cache, read, cache->config.block, mode);

    cycle_t *mshr = cache_take_mshr(cache, &read->now);
    struct fill fill = pass_down(cache, read, cache->config.block, mode);
    *mshr = fill.ready;
    return fill;
}

/* Puts the block in place of what `line` holds. With NO_LINE it only reads it. */
static ALWAYS_INLINE struct fill allocate_on_miss(struct cache *cache, size_t set, size_t line,
                                                  const struct cache_request *request,
                                                  bool prefetched, struct access_mode mode)
{
    struct cache *victims = mode.ordinary ? NULL : cache->config.victims;
    bool kept = mode.ordinary || line != NO_LINE, dirty = false;
    bool victim_hit = victims && take_from_victims(victims, request, &dirty);
    addr_t evicted = kept ? cache->tag[line] : 0;
    struct cache_request read = *request;
    if (evicted)
        evict(cache, line, &read, mode);
    cycle_t start = read.now;
    struct fill fill = victim_hit ? fill_at(start + victims->config.latency, FROM_L1)
                                  : read_block(cache, &read, mode);
    if (mode.timed) {
        cache->busy_until = max_u64(cache->busy_until, fill.ready);
        if (victims && !victim_hit && request_is_demand(request))
            victims->miss_cycles += fill.ready - start;
    }
    if (kept && mode.timed)
        cache->fill[line] = fill;
    if (kept)
        install(cache, set, line, request, dirty, mode);
    else if (request->writes && !cache->config.write_through)
        send_victim(cache, request->address, true, &read, mode);
    if (!mode.ordinary && cache->prefetch) {
        struct incoming_block block = {.request = *request,
                                       .tag = request->address | cache->offset_mask,
                                       .asked_at = request->now,
                                       .fill = fill,
                                       .prefetched = prefetched};
        prefetch_note_fill(cache->prefetch, &block, line, evicted);
    }
    return fill;
}

/* Prefetches */

static bool prefetch_on_miss(struct cache *cache, const struct cache_request *request)
{
    size_t set = set_of(cache, request->address, UNTIMED);
    size_t line = choose_line(cache, set, request, UNTIMED);
    /* Fetch would retry for ever if its block could be pushed out before it was used. */
    if (line == NO_LINE || line == prefetch_demanded_line(cache->prefetch))
        return false;
    if (request->warming)
        allocate_on_miss(cache, set, line, request, true, UNTIMED);
    else
        allocate_on_miss(cache, set, line, request, true, TIMED);
    mark_prefetched(cache, line, mode_of(request));
    return true;
}

static bool prefetch_on_fill(struct cache *cache, const struct cache_request *request)
{
    struct cache_request own = *request;
    own.level = cache->config.level;
    size_t line;
    if (!own.warming && !queues_admit_prefetch(cache, own.now))
        return false;
    allocate_on_fill(cache, &own, true, &line);
    return true;
}

/* A prefetch for a lower level takes no MSHR here. The prefetcher there sees it. */
static bool prefetch_below(struct cache *cache, const struct cache_request *request)
{
    struct cache *next = cache->config.next;
    if (!next)
        return cache->config.port->prefetch(cache->config.port, request);
    return cache_serve_prefetch(next, request);
}

bool cache_prefetch(struct cache *cache, const struct cache_request *request)
{
    if (cache_holds(cache, request->address)) {
        cache->prefetch_hits++;
        return true;
    }
    if (request->level > cache->config.level && cache_below(cache))
        return prefetch_below(cache, request);
    bool issued = (cache->queues ? prefetch_on_fill : prefetch_on_miss)(cache, request);
    ++*(issued ? &cache->prefetch_misses : &cache->prefetch_dropped);
    if (issued && cache->classifier)
        classifier_access(cache->classifier, request->address, true);
    cache->has_marks |= issued && cache->ignores_marks && !request->warming;
    return issued;
}

bool cache_serve_prefetch(struct cache *cache, const struct cache_request *request)
{
    if (!request->warming && request->now >= cache->next_event)
        cache_advance(cache, request->now);
    bool held = cache_holds(cache, request->address);
    bool issued = cache_prefetch(cache, request);
    if (cache->prefetch && cache->config.level > FROM_L1)
        prefetch_observe(cache->prefetch, request, (struct cache_lookup){NO_LINE, .hit = held});
    return issued;
}

/* Hits */

/* A write-back is not a use. */
static bool is_use(const struct cache_request *request)
{
    return request->kind != REQUEST_WRITE_BACK;
}

/* Returns whether this was the first use of a prefetched block. */
static ALWAYS_INLINE bool hit_line(struct cache *cache, size_t set, size_t line,
                                   const struct cache_request *request, struct access_mode mode)
{
    use_line(cache, line);
    if (mode.ordinary)
        return false;
    bool prefetched = !(cache->tag[line] & TAG_USED) && is_use(request);
    if (prefetched) {
        cache->prefetch_useful++;
        cache->prefetch_demanded += request_is_demand(request);
        cache->prefetch_late += mode.timed && cache_fill_is_pending(cache, line, request->now);
        cache->tag[line] |= TAG_USED;
    }
    if (cache->config.replacement->hit) {
        struct cache_set ways = set_for_policy(cache, set, request);
        cache->config.replacement->hit(cache->replacement, &ways, (unsigned)(line - set));
    }
    return prefetched;
}

/* Only an owner has dirty blocks. Returns when the core owns the one that it is about to write. */
static ALWAYS_INLINE struct fill acquire_ownership(struct cache *cache, bool dirty,
                                                   const struct cache_request *request,
                                                   struct access_mode mode)
{
    struct port *port = port_of(cache, mode);
    if (!port || !request->writes || request->kind != REQUEST_STORE || dirty)
        return (struct fill){0};
    struct fill owned =
        port->own(port, request->address, mode.timed ? request->now : UNTIMED_CYCLE);
    cache->busy_until = max_u64(cache->busy_until, owned.ready);
    return owned;
}

/* The write waits for ownership, and so does whatever follows it to the block. */
static ALWAYS_INLINE struct access once_owned(struct cache *cache, size_t line, struct fill owned,
                                              struct access access,
                                              const struct cache_request *request)
{
    if (likely(owned.ready == 0) || owned.ready < request->now + access.latency)
        return access;
    struct incoming_block *incoming = cache->queues ? incoming_find(cache, request->address) : NULL;
    if (line != NO_LINE)
        cache->fill[line] = owned;
    else if (incoming)
        incoming->fill = owned;
    return access_until(owned, request->now, access.cache_miss);
}

/* A block that is in the victim cache must come back to be written. */
static bool writes_around(const struct cache *cache, const struct cache_request *request)
{
    const struct cache *victims = cache->config.victims;
    bool passes = cache->config.no_write_allocate || request->level > cache->config.level ||
                  is_streaming(cache, request);
    return request->writes && passes &&
           !(victims && cache_find(victims, request->address) != NO_LINE);
}

/* Returns the kind of miss that the request would be. */
static __attribute__((noinline)) enum miss_kind classify(struct cache *cache,
                                                         const struct cache_request *request)
{
    enum miss_kind kind =
        classifier_access(cache->classifier, request->address, !writes_around(cache, request));
    if (hands_over(cache, request, false))
        classifier_forget(cache->classifier, request->address);
    return kind;
}

/* An access to a block that waits in an MSHR. It counts as a hit, and waits too. */
static __attribute__((noinline)) struct access
merge(struct cache *cache, struct incoming_block *block, const struct cache_request *request)
{
    struct access access = {.latency = cache->config.latency, .level = cache->config.level};
    bool waits = !request->warming && block->fill.ready > request->now + access.latency;
    bool first_use = block->prefetched && !block->used && is_use(request);
    count_request(cache, request);
    if (cache->classifier)
        classify(cache, request);
    if (waits) {
        access = access_until(block->fill, request->now, false);
        access.latency += cache->config.fill_cycles;
    }
    cache->merged += waits && request_is_demand(request);
    cache->prefetch_useful += first_use;
    cache->prefetch_demanded += first_use && request_is_demand(request);
    cache->prefetch_late += first_use && waits;
    block->used |= first_use;
    if (request_is_demand(request) && block->request.kind == REQUEST_PREFETCH) {
        block->request.kind = request->kind;
        block->request.pc = request->pc;
    }
    struct fill owned = acquire_ownership(cache, block->dirty, request, mode_of(request));
    access = once_owned(cache, NO_LINE, owned, access, request);

    block->passing &= hands_over(cache, request, false);
    block->dirty |= request->writes && !cache->config.write_through;
    if (request->writes && cache->config.write_through)
        access = write_onward(cache, request, access);
    struct cache_lookup lookup = {NO_LINE, .hit = true, .merged = true, .first_use = first_use};
    if (cache->prefetch)
        prefetch_observe(cache->prefetch, request, lookup);
    if (hands_over(cache, request, block->dirty)) {
        access.flags |= block->dirty ? ACCESS_DIRTY : 0;
        block->passing = true;
        block->dirty = false;
    }
    return access;
}

/* An access */

static ALWAYS_INLINE struct access miss(struct cache *cache, size_t set, size_t *line,
                                        const struct cache_request *request,
                                        struct access_mode mode)
{
    if (!mode.ordinary && cache->has_fill_buffer && request->kind == REQUEST_FETCH)
        cache->fill_buffer = request->address | cache->offset_mask;
    if (!mode.ordinary && cache->queues)
        return allocate_on_fill(cache, request, false, line);
    *line = choose_line(cache, set, request, mode);
    return access_until(allocate_on_miss(cache, set, *line, request, false, mode), request->now,
                        true);
}

/* For an access that has found a line, or has been given one. */
static ALWAYS_INLINE void update_line(struct cache *cache, size_t line,
                                      const struct cache_request *request, struct access_mode mode)
{
    if (!mode.alone)
        cache->served_line = line;
    if (mode.ordinary || !cache->config.write_through)
        cache->dirty[line] |= request->writes;
    if (mode.ordinary || cache->tag[line] & TAG_USED)
        set_filter_entries(cache, line, true);
}

/* An exclusive cache gives up the block that a request has hit. It does so after its prefetcher has
 * acted, as a recall that this causes would not find dirty data between the levels. */
static void hand_over(struct cache *cache, size_t line, const struct cache_request *request,
                      struct access *access)
{
    if (cache->tag[line] != (request->address | cache->offset_mask) ||
        !hands_over(cache, request, cache->dirty[line]))
        return;
    access->flags |= cache->dirty[line] ? ACCESS_DIRTY : 0;
    invalidate(cache, line);
}

static ALWAYS_INLINE struct access serve_lookup(struct cache *cache, size_t set, size_t line,
                                                const struct cache_request *request,
                                                struct access_mode mode)
{
    const struct cache_config *config = &cache->config;
    struct cache_lookup lookup = {.line = line, .hit = line != NO_LINE};
    count_access(cache, set, line, request);
    if (!mode.ordinary && unlikely(cache->classifier))
        cache->misses_of_kind[classify(cache, request)] += !lookup.hit;
    if (!mode.ordinary && !lookup.hit && config->replacement->miss) {
        struct cache_set ways = set_for_policy(cache, set, request);
        config->replacement->miss(cache->replacement, &ways);
    }

    struct fill owned = acquire_ownership(cache, lookup.hit && cache->dirty[line], request, mode);
    struct access access = {.latency = config->latency, .level = config->level};
    if (lookup.hit) {
        lookup.first_use = hit_line(cache, set, line, request, mode);
        if (mode.timed)
            access = cache_hit_time(cache, line, request_is_demand(request), request->now);
    } else if (!mode.ordinary && writes_around(cache, request)) {
        access = is_streaming(cache, request)
                     ? stream_store(cache, request)
                     : write_onward(cache, request, (struct access){.cache_miss = true});
        return once_owned(cache, NO_LINE, owned, access, request);
    } else {
        access = miss(cache, set, &lookup.line, request, mode);
    }
    if (mode.timed)
        access = once_owned(cache, lookup.line, owned, access, request);
    if (mode.ordinary || lookup.line != NO_LINE)
        update_line(cache, lookup.line, request, mode);
    if (!mode.ordinary && config->write_through && request->writes)
        access = write_onward(cache, request, access);

    uint32_t wait =
        !mode.ordinary && cache->prefetch ? prefetch_observe(cache->prefetch, request, lookup) : 0;
    if (!mode.timed && wait > access.latency)
        access.latency = wait;
    if (!mode.ordinary && lookup.hit && config->inclusion_policy == EXCLUSIVE)
        hand_over(cache, line, request, &access);
    return access;
}

/* Whether a request that finds no line is served by the fill buffer, or joins a streamed block. */
static bool is_buffered(const struct cache *cache, const struct cache_request *request)
{
    addr_t tag = request->address | cache->offset_mask;
    return request->kind == REQUEST_FETCH
               ? cache->fill_buffer == tag
               : is_streaming(cache, request) && cache->write_stream->gathering == tag;
}

static bool wants_streamed_block(const struct cache *cache, const struct cache_request *request)
{
    return cache->config.stream_piece && cache->write_stream && request_is_demand(request) &&
           cache->write_stream->gathering == (request->address | cache->offset_mask);
}

/* The read of a block follows the writes of its pieces. */
static __attribute__((noinline)) struct access serve_after_pieces(struct cache *cache, size_t set,
                                                                  struct cache_request request)
{
    uint32_t wait = stream_yield_block(cache, request.now);
    request.now += wait;
    struct access access = serve_lookup(cache, set, NO_LINE, &request, TIMED);
    access.latency += wait;
    return access;
}

static ALWAYS_INLINE struct access serve(struct cache *cache, const struct cache_request *request,
                                         struct access_mode mode)
{
    /* A prefetcher's table cannot tell whether a cold entry did harm, so it counts as a miss. */
    if (!mode.ordinary)
        cache->sram->list->mistaken = true;
    /* No cache has a victim while it is on its way, so a probe that a fill caused would miss it. */
    if (mode.timed && request->now >= cache->next_event && request->kind != REQUEST_WRITE_BACK)
        cache_advance(cache, request->now);
    size_t set = set_of(cache, request->address, mode);
    size_t line = find_line(cache, set, request->address, mode);
    if (!mode.ordinary && cache->write_stream && request->writes)
        write_stream_follow(cache, request,
                            line == NO_LINE && !incoming_find(cache, request->address));
    if (mode.ordinary || line != NO_LINE)
        return serve_lookup(cache, set, line, request, mode);

    if (cache->queues && cache->queues->count.all > 0) {
        struct incoming_block *incoming = incoming_find(cache, request->address);
        if (incoming)
            return merge(cache, incoming, request);
    }
    if (is_buffered(cache, request)) {
        count_request(cache, request);
        return (struct access){.latency = cache->config.latency,
                               .level = cache->config.level,
                               .flags = request->writes ? ACCESS_STREAMED : 0};
    }
    if (mode.timed && wants_streamed_block(cache, request))
        return serve_after_pieces(cache, set, *request);
    return serve_lookup(cache, set, NO_LINE, request, mode);
}

static struct access serve_timed(struct cache *cache, const struct cache_request *request)
{
    struct access access = serve(cache, request, TIMED);
    if (access.cache_miss && request_is_demand(request))
        cache->miss_cycles += access.latency;
    if (unlikely(cache->warming_clock) && access.latency > cache->config.latency)
        warming_note_timed_stall(cache, request, access.latency);
    return access;
}

static struct access serve_observed(struct cache *cache, const struct cache_request *request);

struct access cache_serve(struct cache *cache, const struct cache_request *request)
{
    if (unlikely(cache->observer))
        return serve_observed(cache, request);
    return request->warming ? cache->serve_untimed(cache, request) : serve_timed(cache, request);
}

#define DEFINE_UNTIMED(name, ...)                                                                  \
    static struct access name(struct cache *cache, const struct cache_request *request)            \
    {                                                                                              \
        return serve(cache, request, (struct access_mode){__VA_ARGS__});                           \
    }

DEFINE_UNTIMED(serve_any, .ordinary = false)
DEFINE_UNTIMED(serve_ordinary, .ordinary = true)
DEFINE_UNTIMED(serve_1_way, .ordinary = true, .alone = true, .ways = 1)
DEFINE_UNTIMED(serve_2_ways, .ordinary = true, .alone = true, .ways = 2)
DEFINE_UNTIMED(serve_4_ways, .ordinary = true, .alone = true, .ways = 4)
DEFINE_UNTIMED(serve_8_ways, .ordinary = true, .alone = true, .ways = 8)
DEFINE_UNTIMED(serve_4_ways_on_chip, .ordinary = true, .ways = 4)
DEFINE_UNTIMED(serve_8_ways_on_chip, .ordinary = true, .ways = 8)
DEFINE_UNTIMED(serve_16_ways, .ordinary = true, .ways = 16)

static __attribute__((noinline, cold)) struct access
serve_observed(struct cache *cache, const struct cache_request *request)
{
    const struct cache_observer *observer = cache->observer;
    /* A block that has arrived takes its line first, as it would in serve(). */
    if (!request->warming && request->now >= cache->next_event &&
        request->kind != REQUEST_WRITE_BACK)
        cache_advance(cache, request->now);
    observer->before(observer->self, request);
    struct access access = (request->warming ? serve_any : serve_timed)(cache, request);
    observer->after(observer->self, request, access);
    return access;
}

void cache_observe(struct cache *cache, const struct cache_observer *observer)
{
    cache->observer = observer;
    cache_choose_mode(cache);
    if (observer)
        cache->serve_untimed = serve_observed;
    if (observer && cache->sram->hit_filter)
        memset(cache->sram->hit_filter, 0, cache->sram->hit_filter_size);
}

void cache_choose_mode(struct cache *cache)
{
    const struct cache_config *c = &cache->config;
    bool simple = c->replacement->is_lru && is_power_of_two(c->sets) && !c->prefetcher &&
                  !c->prefetched_into && !c->victims && !c->write_through &&
                  !c->no_write_allocate && !c->stream_bytes && !c->classifies &&
                  (!c->next || c->next->config.block >= c->block);
    bool alone = !c->port && !c->inclusion, ordinary = simple && !c->real_rules;
    cache->batches =
        simple && alone && c->inclusion_policy == NON_INCLUSIVE && (!c->next || c->next->batches);
    cache->ignores_marks = ordinary || cache->batches;
    cache->serve_untimed = !ordinary               ? serve_any
                           : c->ways == 1 && alone ? serve_1_way
                           : c->ways == 2 && alone ? serve_2_ways
                           : c->ways == 4          ? (alone ? serve_4_ways : serve_4_ways_on_chip)
                           : c->ways == 8          ? (alone ? serve_8_ways : serve_8_ways_on_chip)
                           : c->ways == 16         ? serve_16_ways
                                                   : serve_ordinary;
}
