#include "cache.h"

#include "models/prefetcher.h"
#include "models/replacement.h"

enum {
    /* Cleared in the tag of a prefetched block until its first use. */
    TAG_USED = 1,
};

struct cache_request {
    addr_t pc, address;
    enum cache_command command;
    cycle_t now;
};

/* Each step below is written once, and is specialised by the compiler for several constant
 * modes. */
struct access_mode {
    bool timed;
    bool ordinary; /* untimed, LRU, write-back, 2^n sets, no prefetcher and no victim cache */
    bool alone;    /* known not to be on a chip */
    unsigned ways; /* 0 if it is not known */
};

static const struct access_mode TIMED = {.timed = true};
static const struct access_mode UNTIMED = {.timed = false};

static struct access serve_timed(struct cache *cache, struct cache_request request);

static bool trains_prefetcher(enum cache_command command)
{
    return is_demand(command) || command == CACHE_PREFETCH;
}

/* What a miss of this kind asks of the next level. */
static enum cache_command read_for(enum cache_command command)
{
    return command == CACHE_WRITE        ? CACHE_READ
           : command == CACHE_WRITE_BACK ? CACHE_READ_REST
                                         : command;
}

static cycle_t backing_latency(const struct backing *backing, uint32_t bytes)
{
    return backing->first + (cycle_t)backing->next * ((bytes - 1) / backing->width);
}

cycle_t cache_miss_latency(const struct cache *cache)
{
    const struct cache *next = cache->config.next;
    if (!next && cache->config.port)
        return cache->config.port->miss_latency;
    if (!next)
        return backing_latency(cache->config.backing, cache->config.block);
    return max_u64(next->config.latency, cache_miss_latency(next));
}

/* Queues for the channel, and returns the cycle at which the transfer starts. */
static cycle_t reserve_channel(struct backing *backing, uint32_t bytes, cycle_t now)
{
    if (backing->bandwidth == 0)
        return now;
    if (now > backing->free_at) {
        backing->free_at = now;
        backing->overhang = 0;
    }
    cycle_t start = backing->free_at;
    double cycles = backing->overhang + bytes / backing->bandwidth;
    backing->free_at += (cycle_t)cycles;
    backing->overhang = cycles - (double)(cycle_t)cycles;
    return start;
}

static cycle_t transfer(struct backing *backing, uint32_t bytes, cycle_t now)
{
    cycle_t latency = backing_latency(backing, bytes);
    if (!backing->channel)
        return reserve_channel(backing, bytes, now) + latency;
    double duration = backing->bandwidth == 0 ? 0 : bytes / backing->bandwidth;
    return channel_transfer(backing->channel, now, duration, latency);
}

static ALWAYS_INLINE struct port *port_of(const struct cache *cache, struct access_mode mode)
{
    return mode.alone ? NULL : cache->config.port;
}

static ALWAYS_INLINE cycle_t port_time(struct cache_request request, struct access_mode mode)
{
    return mode.timed ? request.now : UNTIMED_CYCLE;
}

/* Sends a request for `bytes` to the next level, and says when it is done. */
static ALWAYS_INLINE struct fill pass_down(struct cache *cache, struct cache_request request,
                                           uint32_t bytes, struct access_mode mode)
{
    struct cache *next = cache->config.next;
    struct port *port = port_of(cache, mode);
    struct fill done = {0};
    if (!next && port)
        done = port->access(port, request.address, request.command, port_time(request, mode));
    if (mode.ordinary) {
        if (next)
            next->serve_untimed(next, request.pc, request.address, request.command);
        return done;
    }
    if (!next && !port && mode.timed)
        done = (struct fill){transfer(cache->config.backing, bytes, request.now), FROM_MEMORY};
    /* This goes round more than once only if the next level has smaller blocks. */
    for (addr_t offset = 0; next && offset < bytes; offset += next->config.block) {
        struct cache_request part = request;
        if (unlikely(bytes > next->config.block))
            part.address = (request.address & -(addr_t)bytes) + offset;
        if (mode.timed) {
            struct access access = serve_timed(next, part);
            if (request.now + access.latency > done.ready)
                done = (struct fill){request.now + access.latency, access.level};
        } else {
            next->serve_untimed(next, part.pc, part.address, part.command);
        }
    }
    if (mode.timed)
        cache->busy_until = max_u64(cache->busy_until, done.ready);
    return done;
}

static ALWAYS_INLINE unsigned ways_of(const struct cache *cache, struct access_mode mode)
{
    return mode.ways ? mode.ways : cache->config.ways;
}

/* The first line of the address's set. */
static ALWAYS_INLINE size_t set_of(const struct cache *cache, addr_t address,
                                   struct access_mode mode)
{
    uint64_t block = address >> cache->block_bits;
    uint32_t sets = cache->config.sets;
    uint64_t set = mode.ordinary || is_power_of_two(sets) ? block & (sets - 1) : block % sets;
    return set * ways_of(cache, mode);
}

static struct cache_set set_for_policy(const struct cache *cache, size_t set)
{
    return (struct cache_set){set, cache->config.ways, cache->last_use + set,
                              cache->line_state + set * cache->config.replacement->line_size};
}

/* Compares every way without branching, since the host could not predict which will match. */
static ALWAYS_INLINE size_t find_line(const struct cache *cache, size_t set, addr_t address,
                                      struct access_mode mode)
{
    addr_t tag = address | cache->offset_mask;
    addr_t ignored = mode.ordinary ? 0 : TAG_USED;
    unsigned found = 0; /* one more than the way */
#pragma GCC unroll 8
    for (unsigned way = 0; way < ways_of(cache, mode); way++)
        found += ((cache->tag[set + way] | ignored) == tag) * (way + 1);
    return found ? set + found - 1 : NO_LINE;
}

static ALWAYS_INLINE size_t choose_line(struct cache *cache, size_t set, struct access_mode mode)
{
    /* An empty line was last used at time 0. */
    if (mode.ordinary)
        return set + index_of_least(cache->last_use + set, ways_of(cache, mode));
    if (cache->empty_lines > 0)
        for (size_t line = set; line < set + cache->config.ways; line++)
            if (cache->tag[line] == 0)
                return line;
    struct cache_set ways = set_for_policy(cache, set);
    return set + cache->config.replacement->victim(cache->replacement, &ways);
}

static ALWAYS_INLINE void count_access(struct cache *cache, size_t set, size_t line,
                                       enum cache_command command)
{
    struct sram *sram = cache->sram;
    bool missed = line == NO_LINE;
    ++*(is_write(command) ? &sram->writes : &sram->reads);
    if (missed)
        cache->misses++;
    if (!is_demand(command))
        cache->non_demand_accesses++;
    else if (missed)
        cache->demand_misses++;
    if (sram->cold_entries > 0 &&
        !(missed ? sram_set_is_warm(sram, set) : sram_is_warm(sram, line)))
        sram_count_cold(sram, missed);
}

/* No key is 0, so that marks an invalid entry. */
static ALWAYS_INLINE void set_filter_entry(struct cache *cache, size_t line, bool write, bool valid)
{
    uint64_t key = (cache->tag[line] & ~cache->offset_mask) << 1 | write | cache->key_mask;
    size_t index = hit_filter_index(key, cache->key_multiplier);
    cache->hit_filter.key[index] = valid ? key : 0;
    if (valid)
        cache->hit_filter.line[index] = (uint32_t)line;
}

/* The hit filter has an entry for writes only while the line is dirty. */
static ALWAYS_INLINE void set_filter_entries(struct cache *cache, size_t line, bool valid)
{
    if (!cache->sram->hit_filter)
        return;
    cache->hit_filter.replaced_by_mru = false;
    set_filter_entry(cache, line, false, valid);
    if (cache->dirty[line])
        set_filter_entry(cache, line, true, valid);
}

static ALWAYS_INLINE void use_line(struct cache *cache, size_t line)
{
    cache->last_use[line] = ++cache->clock;
    if (cache->sram->cold_entries > 0)
        sram_mark_warm(cache->sram, line);
}

static ALWAYS_INLINE void install(struct cache *cache, size_t set, size_t line, addr_t tag,
                                  bool dirty, struct access_mode mode)
{
    if (cache->tag[line] == 0)
        cache->empty_lines--;
    cache->tag[line] = tag;
    cache->dirty[line] = dirty;
    use_line(cache, line);
    if (!mode.ordinary && cache->config.replacement->fill) {
        struct cache_set ways = set_for_policy(cache, set);
        cache->config.replacement->fill(cache->replacement, &ways, (unsigned)(line - set));
    }
}

/* The line must hold a block. */
static bool is_unused_prefetch(const struct cache *cache, size_t line)
{
    return !(cache->tag[line] & TAG_USED);
}

static void invalidate(struct cache *cache, size_t line)
{
    cache->prefetch_useless += is_unused_prefetch(cache, line);
    set_filter_entries(cache, line, false);
    cache->tag[line] = 0;
    cache->last_use[line] = 0;
    cache->dirty[line] = false;
    cache->empty_lines++;
}

/* Nobody waits for a write-back, but it does keep the levels below busy. */
static ALWAYS_INLINE void write_back(struct cache *cache, size_t line, cycle_t now,
                                     struct access_mode mode)
{
    if (cache->dirty[line]) {
        cache->writebacks++;
        struct cache_request request = {
            .address = cache->tag[line], .command = CACHE_WRITE_BACK, .now = now};
        pass_down(cache, request, cache->config.block, mode);
    }
}

/* A victim cache (Jouppi, 1990) holds what its cache has evicted, until that is wanted back. */
static void give_to_victims(struct cache *victims, addr_t tag, bool dirty, cycle_t now,
                            struct access_mode mode)
{
    size_t set = set_of(victims, tag, mode);
    size_t line = choose_line(victims, set, mode);
    victims->replacements += victims->tag[line] != 0;
    write_back(victims, line, now, mode);
    install(victims, set, line, tag | TAG_USED, dirty, mode);
}

static bool take_from_victims(struct cache *victims, struct cache_request request, bool *dirty)
{
    size_t set = set_of(victims, request.address, UNTIMED);
    size_t line = find_line(victims, set, request.address, UNTIMED);
    count_access(victims, set, line, read_for(request.command));
    if (line == NO_LINE)
        return false;
    *dirty = victims->dirty[line];
    sram_mark_warm(victims->sram, line);
    invalidate(victims, line);
    return true;
}

/* Returns when the line is free: its own fill must finish, and it then needs the bus a cycle. */
static ALWAYS_INLINE cycle_t evict(struct cache *cache, size_t line, cycle_t now,
                                   struct access_mode mode)
{
    if (cache->tag[line] == 0)
        return now;
    cache->replacements++;
    if (!mode.ordinary)
        cache->prefetch_useless += is_unused_prefetch(cache, line);
    set_filter_entries(cache, line, false);
    struct inclusion *inclusion = mode.alone ? NULL : cache->config.inclusion;
    if (inclusion)
        inclusion->recall(inclusion, line);
    if (mode.timed) {
        now = max_u64(now, max_u64(cache->fill[line].ready, cache->bus_free));
        cache->bus_free = inclusion ? 0 : now + 1; /* a shared cache has many banks */
    }
    if (!mode.ordinary && cache->config.victims) {
        cache->writebacks += cache->dirty[line];
        give_to_victims(cache->config.victims, cache->tag[line], cache->dirty[line], now, mode);
    } else {
        write_back(cache, line, now, mode);
    }
    return now;
}

cycle_t *cache_take_mshr(struct cache *cache, cycle_t *now)
{
    cycle_t *mshr = &cache->mshr_free[index_of_least(cache->mshr_free, cache->config.mshrs)];
    cycle_t start = max_u64(*now, *mshr);
    cache->mshr_wait += start - *now;
    *now = start;
    return mshr;
}

static ALWAYS_INLINE struct fill read_block(struct cache *cache, struct cache_request request,
                                            struct access_mode mode)
{
    request.command = read_for(request.command);
    if (!mode.timed || likely(cache->config.mshrs == 0))
        return pass_down(cache, request, cache->config.block, mode);

    cycle_t *mshr = cache_take_mshr(cache, &request.now);
    struct fill fill = pass_down(cache, request, cache->config.block, mode);
    *mshr = fill.ready;
    return fill;
}

/* Puts the block in place of what `line` holds. */
static ALWAYS_INLINE void bring_in(struct cache *cache, size_t set, size_t line,
                                   struct cache_request request, struct access_mode mode)
{
    struct cache *victims = cache->config.victims;
    bool dirty = false;
    bool victim_hit = !mode.ordinary && victims && take_from_victims(victims, request, &dirty);
    request.now = evict(cache, line, request.now, mode);
    struct fill fill = victim_hit ? (struct fill){request.now + victims->config.latency, FROM_L1}
                                  : read_block(cache, request, mode);
    if (mode.timed) {
        cache->fill[line] = fill;
        cache->busy_until = max_u64(cache->busy_until, fill.ready);
        if (victims && !victim_hit && is_demand(request.command))
            victims->miss_cycles += fill.ready - request.now;
    }
    install(cache, set, line, request.address | cache->offset_mask, dirty, mode);
}

static void prefetch(struct cache *cache, struct cache_request request, size_t demanded,
                     struct access_mode mode)
{
    size_t set = set_of(cache, request.address, mode);
    if (find_line(cache, set, request.address, mode) != NO_LINE) {
        cache->prefetch_hits++;
        return;
    }
    size_t line = choose_line(cache, set, mode);
    /* Fetch would retry for ever if its block could be pushed out before it was used. */
    if (line == demanded)
        return;
    cache->prefetch_misses++;
    bring_in(cache, set, line, request, mode);
    cache->tag[line] &= ~(addr_t)TAG_USED;
}

static void run_prefetcher(struct cache *cache, struct cache_request request, size_t line, bool hit,
                           struct access_mode mode)
{
    struct demand demand = {.pc = request.pc,
                            .address = request.address,
                            .block = cache->config.block,
                            .degree = cache->config.prefetch_degree,
                            .write = request.command == CACHE_WRITE,
                            .hit = hit};
    addr_t wanted[PREFETCH_DEGREE_MAX];
    unsigned count = cache->config.prefetcher->observe(cache->prefetcher, &demand, wanted);
    const struct port *port = cache->config.port;
    /* The block asked for may still be on its way to the level above, unknown to the directory. */
    for (unsigned i = 0; i < count; i++)
        if (!port || !port->may_displace(port, wanted[i], request.address))
            prefetch(cache,
                     (struct cache_request){request.pc, wanted[i], CACHE_PREFETCH, request.now},
                     line, mode);
    /* The block asked for stays the most recent, so that using it again changes nothing. */
    use_line(cache, line);
}

/* Returns whether this was the first use of a prefetched block. A write-back is not a use. */
static ALWAYS_INLINE bool hit_line(struct cache *cache, size_t set, size_t line,
                                   struct cache_request request, struct access_mode mode)
{
    use_line(cache, line);
    if (mode.ordinary)
        return false;
    bool prefetched = is_unused_prefetch(cache, line) && trains_prefetcher(request.command);
    if (prefetched) {
        cache->prefetch_useful++;
        cache->prefetch_late += mode.timed && cache_fill_is_pending(cache, line, request.now);
        cache->tag[line] |= TAG_USED;
    }
    if (cache->config.replacement->hit) {
        struct cache_set ways = set_for_policy(cache, set);
        cache->config.replacement->hit(cache->replacement, &ways, (unsigned)(line - set));
    }
    return prefetched;
}

static struct access access_until(struct fill done, cycle_t now, bool missed)
{
    return (struct access){.latency = (uint32_t)min_u64(done.ready - now, INT32_MAX),
                           .level = done.level,
                           .cache_miss = missed};
}

/* A store that goes on to the next level is done when both levels have it. */
static struct access write_onward(struct cache *cache, struct cache_request request,
                                  struct access here, struct access_mode mode)
{
    struct fill done = pass_down(cache, request, sizeof(uint64_t), mode);
    if (mode.timed && done.ready > request.now + here.latency)
        return access_until(done, request.now, here.cache_miss);
    return here;
}

/* Whether a block that misses here is in the victim cache, and so must come back to be written. */
static bool among_victims(const struct cache *cache, addr_t address)
{
    const struct cache *victims = cache->config.victims;
    return victims && cache_find(victims, address) != NO_LINE;
}

/* Only an owner has dirty lines. Returns when the core owns the block that it is about to write. */
static ALWAYS_INLINE struct fill acquire_ownership(struct cache *cache, size_t line,
                                                   struct cache_request request,
                                                   struct access_mode mode)
{
    struct port *port = port_of(cache, mode);
    if (!port || request.command != CACHE_WRITE || (line != NO_LINE && cache->dirty[line]))
        return (struct fill){0};
    struct fill owned = port->own(port, request.address, port_time(request, mode));
    cache->busy_until = max_u64(cache->busy_until, owned.ready);
    return owned;
}

/* The write waits for ownership, and so does whatever follows it to the line. */
static ALWAYS_INLINE struct access once_owned(struct cache *cache, size_t line, struct fill owned,
                                              struct access access, cycle_t now)
{
    if (likely(owned.ready == 0) || owned.ready < now + access.latency)
        return access;
    if (line != NO_LINE)
        cache->fill[line] = owned;
    return access_until(owned, now, access.cache_miss);
}

static ALWAYS_INLINE struct access serve(struct cache *cache, struct cache_request request,
                                         struct access_mode mode)
{
    const struct cache_config *config = &cache->config;
    bool write = is_write(request.command);
    size_t set = set_of(cache, request.address, mode);
    size_t line = find_line(cache, set, request.address, mode);
    bool hit = line != NO_LINE;
    count_access(cache, set, line, request.command);
    /* A prefetcher's table cannot tell whether a cold entry did harm, so it counts as a miss. */
    if (!mode.ordinary)
        cache->sram->list->mistaken = true;

    struct fill owned = acquire_ownership(cache, line, request, mode);
    struct access access = {.cache_miss = !hit};
    bool would_miss = !hit;
    if (hit) {
        would_miss = hit_line(cache, set, line, request, mode);
        if (mode.timed)
            access = cache_hit_time(cache, line, is_demand(request.command), request.now);
    } else if (!mode.ordinary && config->no_write_allocate && write &&
               !among_victims(cache, request.address)) {
        access = write_onward(cache, request, access, mode);
        return mode.timed ? once_owned(cache, line, owned, access, request.now) : access;
    } else {
        line = choose_line(cache, set, mode);
        bring_in(cache, set, line, request, mode);
        if (mode.timed)
            access = access_until(cache->fill[line], request.now, true);
    }
    if (mode.timed)
        access = once_owned(cache, line, owned, access, request.now);
    if (!mode.alone)
        cache->served_line = line;

    if (mode.ordinary || !config->write_through)
        cache->dirty[line] |= write;
    else if (write)
        access = write_onward(cache, request, access, mode);
    set_filter_entries(cache, line, true);

    if (!mode.ordinary && config->prefetcher && trains_prefetcher(request.command) &&
        (would_miss || config->prefetcher->sees_all_hits))
        run_prefetcher(cache, request, line, hit, mode);
    return access;
}

static struct access serve_timed(struct cache *cache, struct cache_request request)
{
    struct access access = serve(cache, request, TIMED);
    if (access.cache_miss && is_demand(request.command))
        cache->miss_cycles += access.latency;
    return access;
}

#define DEFINE_UNTIMED(name, ...)                                                                  \
    static void name(struct cache *cache, addr_t pc, addr_t address, enum cache_command command)   \
    {                                                                                              \
        serve(cache, (struct cache_request){pc, address, command, 0},                              \
              (struct access_mode){__VA_ARGS__});                                                  \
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

void cache_choose_mode(struct cache *cache)
{
    const struct cache_config *c = &cache->config;
    bool ordinary = c->replacement->is_lru && is_power_of_two(c->sets) && !c->prefetcher &&
                    !c->victims && !c->write_through && !c->no_write_allocate &&
                    (!c->next || c->next->config.block >= c->block);
    bool alone = !c->port && !c->inclusion;
    cache->batches = ordinary && alone && (!c->next || c->next->batches);
    cache->serve_untimed = !ordinary               ? serve_any
                           : c->ways == 1 && alone ? serve_1_way
                           : c->ways == 2 && alone ? serve_2_ways
                           : c->ways == 4          ? (alone ? serve_4_ways : serve_4_ways_on_chip)
                           : c->ways == 8          ? (alone ? serve_8_ways : serve_8_ways_on_chip)
                           : c->ways == 16         ? serve_16_ways
                                                   : serve_ordinary;
}

cycle_t cache_backlog(const struct cache *cache, cycle_t now)
{
    cycle_t idle = now;
    if (cache->config.victims)
        idle = max_u64(idle, cache->config.victims->busy_until);
    for (; cache; cache = cache->config.next)
        idle = max_u64(idle, cache->busy_until);
    return idle - now;
}

/* Nothing waits for the prefetches and write-backs that an access causes, so they could queue
 * without bound. An access that adds to full queues therefore lasts until they have room. */
static __attribute__((noinline)) struct access
serve_with_back_pressure(struct cache *cache, struct cache_request request)
{
    cycle_t backlog = cache_backlog(cache, request.now);
    cycle_t excess = backlog - min_u64(backlog, cache->config.backing->backlog_max);
    struct access access = serve_timed(cache, request);
    if (excess > access.latency && cache_backlog(cache, request.now) > backlog) {
        access.latency = (uint32_t)min_u64(excess, INT32_MAX);
        access.level = access.cache_miss ? access.level : FROM_MEMORY;
    }
    return access;
}

/* This changes no timing. It lets a sampler see how much work its units leave unfinished. */
static void measure_backlog(struct cache *cache, struct cache_request request)
{
    cycle_t usual_end = request.now + cache->usual_backlog;
    uint64_t backlog = cache->busy_until - min_u64(cache->busy_until, usual_end);
    if (backlog <= cache->store_backlog)
        cache->backlog_falls += cache->store_backlog - backlog;
    else if (request.command == CACHE_WRITE)
        cache->backlog_rises += backlog - cache->store_backlog;
    else
        return;
    cache->store_backlog = backlog;
}

struct access cache_access_slowly(struct cache *cache, addr_t pc, addr_t address, bool write,
                                  cycle_t now)
{
    struct cache_request request = {pc, address, write ? CACHE_WRITE : CACHE_READ, now};
    if (cache->config.backing->backlog_max != UNLIMITED_BACKLOG)
        return serve_with_back_pressure(cache, request);
    struct access access = serve_timed(cache, request);
    if (access.cache_miss && cache->usual_backlog)
        measure_backlog(cache, request);
    return access;
}

struct access cache_serve(struct cache *cache, addr_t address, enum cache_command command,
                          cycle_t now)
{
    return serve_timed(cache, (struct cache_request){0, address, command, now});
}

void cache_warm_slowly(struct cache *cache, addr_t pc, addr_t address, bool write)
{
    cache->serve_untimed(cache, pc, address, write ? CACHE_WRITE : CACHE_READ);
}

size_t cache_find(const struct cache *cache, addr_t address)
{
    return find_line(cache, set_of(cache, address, UNTIMED), address, UNTIMED);
}

bool cache_blocks_compete(const struct cache *cache, addr_t address, addr_t other)
{
    return (address ^ other) > cache->offset_mask &&
           set_of(cache, address, UNTIMED) == set_of(cache, other, UNTIMED);
}

void cache_snoop(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop,
                 struct copies *found)
{
    for (addr_t offset = 0; offset < bytes; offset += cache->config.block) {
        size_t line = cache_find(cache, first + offset);
        if (line == NO_LINE)
            continue;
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
}

void cache_manage(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop, cycle_t now)
{
    for (addr_t offset = 0; offset < bytes; offset += cache->config.block) {
        size_t line = cache_find(cache, first + offset);
        if (line != NO_LINE)
            write_back(cache, line, now, (struct access_mode){.timed = now != UNTIMED_CYCLE});
    }
    cache_snoop(cache, first, bytes, snoop, &(struct copies){0});
}

void cache_flush(struct cache *cache)
{
    for (size_t line = 0; line < cache->sram->shape.entries; line++) {
        /* Whatever went before, the line is now known to be empty. */
        sram_mark_warm(cache->sram, line);
        if (cache->tag[line] != 0) {
            cache->invalidations++;
            write_back(cache, line, 0, UNTIMED);
            invalidate(cache, line);
        }
    }
}
