#include "core/chip/directory.h"

#include <inttypes.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/random.h"

enum {
    SPACE_SHIFT = 56, /* above every guest address */
    SPARSE_WAYS = 16,
    SPARSE_COVERAGE = 2, /* entries for each line of the private caches, at the least */
};

_Static_assert((int)CORES_MAX <= CACHE_CORES_MAX, "a shared cache must tell all cores apart");

static struct agent *first_of(struct directory *d, uint64_t cores)
{
    return &d->agent[__builtin_ctzll(cores)];
}

static uint8_t *way_hint(const struct directory *d, addr_t address)
{
    return &d->way_hint[address >> d->cache->block_bits & d->hint_mask];
}

/* Null if the hint is wrong, or the block is not on the chip. */
static ALWAYS_INLINE struct coherence_entry *guess_entry(const struct directory *d, addr_t address)
{
    const struct cache *shared = d->cache;
    uint64_t block = address >> shared->block_bits, sets = shared->config.sets;
    uint64_t set = likely(is_power_of_two(sets)) ? block & (sets - 1) : block % sets;
    struct coherence_entry *entry = &d->entry[*way_hint(d, address) * sets + set];
    return likely(entry->tag == (address | shared->offset_mask)) ? entry : NULL;
}

/* For the block that a line of the shared cache holds. */
static struct coherence_entry *open_entry(struct directory *d, size_t line)
{
    struct coherence_entry *entry = directory_entry_of(d, line);
    entry->tag = d->cache->tag[line];
    entry->line = (uint32_t)line;
    *way_hint(d, entry->tag) = (uint8_t)(line % d->cache->config.ways);
    return entry;
}

/* The first of the sparse directory's ways for the block. */
static struct coherence_entry *sparse_set(const struct directory *d, addr_t address)
{
    return &d->entry[(address >> d->cache->block_bits & d->sparse_mask) * SPARSE_WAYS];
}

static struct coherence_entry *find_sparse(const struct directory *d, addr_t address)
{
    struct coherence_entry *set = sparse_set(d, address);
    for (unsigned way = 0; way < SPARSE_WAYS; way++)
        if (set[way].tag == (address | d->cache->offset_mask))
            return &set[way];
    return NULL;
}

/* Null if the directory does not list the block. This is not an access. */
static ALWAYS_INLINE struct coherence_entry *find_entry(const struct agent *agent, addr_t address)
{
    struct directory *d = agent->directory;
    if (d->sparse)
        return find_sparse(d, address ^ agent->space);
    struct coherence_entry *entry = guess_entry(d, address ^ agent->space);
    if (likely(entry))
        return entry;
    size_t line = cache_find(d->cache, address ^ agent->space);
    return line == NO_LINE ? NULL : open_entry(d, line);
}

/* Looks for a block in a core's caches, from the largest up, and says whether there was a copy. */
static bool snoop_core(const struct agent *agent, const struct coherence_entry *entry,
                       enum snoop snoop)
{
    struct cache *shared = agent->directory->cache;
    addr_t block = (entry->tag ^ agent->space) & ~shared->offset_mask;
    struct copies all = {0};

    for (size_t i = agent->cache_count; i-- > 0 && !(all.any && snoop == SNOOP_LOOK);)
        cache_snoop(agent->cache[i], block, shared->config.block, snoop, &all);
    if (all.dirty && snoop != SNOOP_LOOK && agent->directory->sparse)
        cache_absorb(shared, entry->tag, true, agent->directory->now);
    else if (all.dirty && snoop != SNOOP_LOOK)
        shared->dirty[entry->line] = true;
    return all.any;
}

/* Returns those of `cores` that had a copy. */
static uint64_t snoop_cores(struct directory *d, const struct coherence_entry *entry,
                            uint64_t cores, enum snoop snoop)
{
    uint64_t holders = 0;
    for (; cores; cores &= cores - 1)
        if (snoop_core(first_of(d, cores), entry, snoop))
            holders |= first_of(d, cores)->bit;
    return holders;
}

/* A real core would notify the directory when it evicts its last copy, off the critical path. It is
 * cheaper for the host to drop stale sharers here, when they matter. */
static bool any_other_holds(struct coherence_entry *entry, const struct agent *agent)
{
    for (uint64_t others; (others = entry->sharers & ~agent->bit);) {
        const struct agent *other = first_of(agent->directory, others);
        if (snoop_core(other, entry, entry->exclusive ? SNOOP_CLEAN : SNOOP_LOOK))
            return true;
        entry->sharers &= ~other->bit;
    }
    return false;
}

static bool owns(const struct agent *agent, const struct coherence_entry *entry)
{
    return entry->exclusive && entry->sharers == agent->bit;
}

/* How the directory handles a request. */
struct handling {
    bool probes; /* other cores must answer first */
    bool missed; /* it is a coherence miss */
};

static struct handling note_request(struct agent *agent, struct coherence_entry *entry, bool probes)
{
    struct handling handling = {probes, probes || entry->invalidated & agent->bit};
    agent->coherence_misses += handling.missed;
    entry->invalidated &= ~agent->bit;
    return handling;
}

/* When the core has its answer. `lookup` is when the shared cache has the block, for a request that
 * arrived at `arrival`. A block that changes hands is busy until the receiver has acknowledged. */
static struct fill answer(struct directory *d, struct coherence_entry *entry, cycle_t arrival,
                          struct fill lookup, struct handling handling)
{
    cycle_t *free_at = &d->free_at[entry->line];
    bool queued = *free_at > arrival;
    cycle_t ready = lookup.ready;

    if (queued) {
        d->queue_wait += *free_at - arrival;
        ready = max_u64(ready, *free_at + d->cache->config.latency);
    }
    if (handling.probes) {
        ready += d->probe;
        *free_at = ready + 2 * d->hop;
        d->cache->busy_until = max_u64(d->cache->busy_until, *free_at);
    }
    return (struct fill){ready + d->hop, queued || handling.missed ? FROM_PEER : lookup.level,
                         lookup.dirty};
}

/* I to S, or to E if nobody else has the block. An owner elsewhere goes from M or E to S. */
static struct handling share(struct agent *agent, struct coherence_entry *entry)
{
    struct directory *d = agent->directory;
    bool shared = any_other_holds(entry, agent), downgrades = shared && entry->exclusive;

    d->downgrades += downgrades;
    d->blocks_sent += downgrades;
    entry->sharers |= agent->bit;
    entry->exclusive = !shared;
    return note_request(agent, entry, downgrades);
}

/* Takes the block from every core that has it, and frees the entry. */
static void close_entry(struct directory *d, struct coherence_entry *entry, size_t index)
{
    d->recalls += snoop_cores(d, entry, entry->sharers, SNOOP_INVALIDATE) != 0;
    *entry = (struct coherence_entry){0};
    d->free_at[index] = 0;
}

/* The block's entry in a sparse directory. A new one replaces the next in turn whose block no core
 * has any more; only if there is none is a block recalled. */
static struct coherence_entry *open_sparse(struct directory *d, addr_t address)
{
    struct coherence_entry *entry = find_sparse(d, address), *set = sparse_set(d, address);
    if (entry)
        return entry;
    uint8_t *turn = &d->next_way[(set - d->entry) / SPARSE_WAYS];
    for (unsigned tried = 0; tried <= SPARSE_WAYS; tried++) {
        entry = &set[(*turn)++ % SPARSE_WAYS];
        entry->sharers = snoop_cores(d, entry, entry->sharers, SNOOP_LOOK);
        if (!entry->sharers)
            break;
    }
    size_t index = (size_t)(entry - d->entry);
    close_entry(d, entry, index);
    entry->tag = address | d->cache->offset_mask;
    entry->line = (uint32_t)index;
    return entry;
}

/* Completes an access to the shared cache if the hint is right. */
static ALWAYS_INLINE struct coherence_entry *try_hit(struct directory *d,
                                                     const struct cache_request *request)
{
    struct coherence_entry *entry =
        d->cache->plain && !d->cache->prefetch ? guess_entry(d, request->address) : NULL;
    if (likely(entry))
        cache_use_line(d->cache, entry->line, request);
    return entry;
}

/* Lists the core as a sharer, and returns when it has the block. */
static ALWAYS_INLINE struct fill grant(struct agent *agent, struct coherence_entry *entry,
                                       const struct cache_request *request, struct access lookup,
                                       bool from_peer)
{
    struct directory *d = agent->directory;
    if (owns(agent, entry))
        return fill_after(lookup, request->now + d->hop);
    struct handling handling = share(agent, entry);
    handling.probes |= from_peer;
    if (request->warming)
        return fill_after(lookup, request->now + d->hop);
    return answer(d, entry, request->now, fill_after(lookup, request->now), handling);
}

/* The shared cache's lines are the directory's entries. */
static struct fill access_with_lines(struct agent *agent, const struct cache_request *request)
{
    struct directory *d = agent->directory;
    struct cache *shared = d->cache;
    struct coherence_entry *entry = try_hit(d, request);
    struct access lookup = {.latency = shared->config.latency, .level = FROM_L3};
    if (unlikely(!entry)) {
        lookup = cache_serve(shared, request);
        entry = open_entry(d, shared->served_line);
    } else if (!request->warming) {
        lookup = cache_hit_time(shared, entry->line, request_is_demand(request), request->now);
    }
    return grant(agent, entry, request, lookup, false);
}

/* A block that only other cores have comes from one of them, by way of the shared cache. */
static struct fill access_sparse(struct agent *agent, struct cache_request *request)
{
    struct directory *d = agent->directory;
    if (request->kind == REQUEST_WRITE_BACK && request->supplied)
        return fill_after(cache_serve(d->cache, request), request->now + d->hop);
    if (!request->warming)
        cache_advance(d->cache, request->now);
    struct coherence_entry *entry = find_sparse(d, request->address);
    bool shared = entry && any_other_holds(entry, agent);
    bool from_peer = shared && cache_absorb(d->cache, request->address, false, d->now);
    request->takes_dirty &= !shared;
    struct access lookup = cache_serve(d->cache, request);
    entry = open_sparse(d, request->address);
    struct fill fill = grant(agent, entry, request, lookup, from_peer);
    /* In warming, a prefetch that the request set off may have evicted its block already. */
    if (d->cache->prefetch && d->cache->config.inclusion_policy == INCLUSIVE &&
        !cache_holds(d->cache, request->address))
        close_entry(d, entry, entry->line);
    return fill;
}

/* The request as it reaches the shared cache. */
static struct cache_request carry(const struct agent *agent, const struct cache_request *sent)
{
    struct directory *d = agent->directory;
    struct cache_request request = *sent;
    request.address ^= agent->space;
    request.now += d->hop;
    d->now = request.warming ? UNTIMED_CYCLE : request.now;
    return request;
}

static void save_counters(const struct agent *agent)
{
    const struct directory *d = agent->directory;
    for (size_t i = 0; unlikely(agent->is_uncounted) && i < d->counters; i++)
        d->saved[i] = *d->stats->counter[d->first_counter + i];
}

static void restore_counters(const struct agent *agent)
{
    const struct directory *d = agent->directory;
    for (size_t i = 0; unlikely(agent->is_uncounted) && i < d->counters; i++)
        *d->stats->counter[d->first_counter + i] = d->saved[i];
}

static struct fill access_shared(struct port *port, const struct cache_request *sent)
{
    struct agent *agent = (struct agent *)port;
    struct cache_request request = carry(agent, sent);

    save_counters(agent);
    agent->directory->blocks_sent++;
    uint64_t misses = agent->directory->cache->misses;
    struct fill done = agent->directory->sparse ? access_sparse(agent, &request)
                                                : access_with_lines(agent, &request);
    agent->shared_misses += agent->directory->cache->misses - misses;
    restore_counters(agent);
    return done;
}

static bool prefetch_shared(struct port *port, const struct cache_request *sent)
{
    struct agent *agent = (struct agent *)port;
    struct cache_request request = carry(agent, sent);

    save_counters(agent);
    bool accepted = cache_serve_prefetch(port->shared, &request);
    restore_counters(agent);
    return accepted;
}

/* I or S to M, and every other core to I. A block that is not on the chip will come as E. */
static struct fill take_ownership(struct port *port, addr_t address, cycle_t now)
{
    struct agent *agent = (struct agent *)port;
    struct directory *d = agent->directory;
    struct coherence_entry *entry = find_entry(agent, address);

    d->now = now == UNTIMED_CYCLE ? now : now + d->hop;
    if (!entry && d->sparse) /* a store of a whole block reads nothing */
        share(agent, entry = open_sparse(d, address ^ agent->space));
    if (!entry || owns(agent, entry))
        return (struct fill){0};
    uint64_t holders = snoop_cores(d, entry, entry->sharers & ~agent->bit, SNOOP_INVALIDATE);
    struct handling handling = note_request(agent, entry, holders != 0);
    if (holders && d->sparse && !snoop_core(agent, entry, SNOOP_LOOK))
        cache_absorb(d->cache, entry->tag, false, d->now);

    d->invalidations += (unsigned)__builtin_popcountll(holders);
    d->blocks_sent += holders && entry->exclusive;
    entry->invalidated |= holders;
    entry->sharers = agent->bit;
    entry->exclusive = true;
    if (now == UNTIMED_CYCLE)
        return (struct fill){0};
    struct access lookup = d->sparse ? (struct access){d->cache->config.latency, .level = FROM_L3}
                                     : cache_hit_time(d->cache, entry->line, false, d->now);
    return answer(d, entry, d->now, fill_after(lookup, d->now), handling);
}

static void manage(struct port *port, addr_t first, uint32_t bytes, enum snoop snoop, cycle_t now)
{
    const struct agent *agent = (struct agent *)port;
    struct directory *d = agent->directory;

    d->now = now == UNTIMED_CYCLE ? now : now + d->hop;
    for (addr_t at = first; at - first < bytes; at += d->cache->config.block) {
        struct coherence_entry *entry = find_entry(agent, at);
        if (entry)
            snoop_cores(d, entry, entry->sharers, snoop);
        cache_manage(d->cache, at ^ agent->space, 1, snoop, d->now);
        if (entry && snoop == SNOOP_INVALIDATE)
            close_entry(d, entry, entry->line);
    }
}

static bool may_displace(const struct port *port, addr_t address, addr_t other)
{
    const struct agent *agent = (const struct agent *)port;
    return cache_blocks_compete(agent->directory->cache, address ^ agent->space,
                                other ^ agent->space);
}

static struct announcement *announcement_of(const struct agent *agent)
{
    return &agent->directory->announced[agent - agent->directory->agent];
}

bool directory_must_announce(const struct port *port, addr_t address, cycle_t now)
{
    const struct agent *agent = (const struct agent *)port;
    const struct announcement *last = announcement_of(agent);
    struct directory *d = agent->directory;

    if (now < last->done_at && (address ^ agent->space ^ last->address) <= d->cache->offset_mask)
        return false;
    const struct coherence_entry *entry = find_entry(agent, address);
    return entry && snoop_cores(d, entry, entry->sharers & ~agent->bit, SNOOP_LOOK);
}

void directory_announce(const struct port *port, addr_t address, cycle_t done_at)
{
    const struct agent *agent = (const struct agent *)port;
    *announcement_of(agent) = (struct announcement){address ^ agent->space, done_at};
}

bool directory_store_under_way(const struct port *port, addr_t address, cycle_t now)
{
    const struct agent *agent = (const struct agent *)port;
    const struct directory *d = agent->directory;

    for (const struct announcement *store = d->announced; store < d->announced + d->cores; store++)
        if (store->address == (address ^ agent->space) && now < store->done_at &&
            store != announcement_of(agent))
            return true;
    return false;
}

void directory_lock(const struct port *port, addr_t address, cycle_t until)
{
    const struct agent *agent = (const struct agent *)port;
    struct directory *d = agent->directory;
    const struct coherence_entry *entry = find_entry(agent, address);
    /* The next request may set out early, so that its probe arrives just then. */
    cycle_t head_start = d->cache->config.latency + d->hop;

    if (!entry || until <= head_start)
        return;
    d->free_at[entry->line] = max_u64(d->free_at[entry->line], until - head_start);
    d->cache->busy_until = max_u64(d->cache->busy_until, d->free_at[entry->line]);
}

static void recall(struct inclusion *inclusion, size_t line)
{
    struct directory *d = (struct directory *)inclusion;
    struct coherence_entry *entry =
        d->sparse ? find_sparse(d, d->cache->tag[line]) : directory_entry_of(d, line);

    if (entry)
        close_entry(d, entry, d->sparse ? entry->line : line);
}

static void create_entries(struct directory *d, uint64_t entries)
{
    d->entries = entries;
    d->entry = srams_allocate_kept(d->srams, entries, sizeof *d->entry);
    d->free_at = srams_allocate_kept(d->srams, entries, sizeof *d->free_at);
}

static void create_line_entries(struct directory *d)
{
    create_entries(d, d->cache->sram->shape.entries);
    d->hint_mask = ((uint64_t)4 << log2_u64(d->entries)) - 1;
    d->way_hint = srams_allocate(d->srams, d->hint_mask + 1, sizeof *d->way_hint);
}

/* Every core has as many lines as this one. */
static void create_sparse_entries(struct directory *d, const struct agent *agent)
{
    uint64_t lines = 0;
    for (size_t i = 0; i < agent->cache_count; i++)
        lines += agent->cache[i]->sram->shape.entries;
    uint64_t sets = power_of_two_above(SPARSE_COVERAGE * lines * d->cores / SPARSE_WAYS + 1);
    d->sparse_mask = sets - 1;
    create_entries(d, sets * SPARSE_WAYS);
    d->next_way = srams_allocate_kept(d->srams, sets, sizeof *d->next_way);
}

struct directory *directory_create(const struct options *options, unsigned cores, uint64_t seed)
{
    struct directory *d = xcalloc(1, sizeof *d);

    d->inclusion = (struct inclusion){.recall = recall, .bits = cores + 1};
    d->cores = cores;
    d->hop = option_count(options, "noc:lat");
    d->srams = srams_create();
    d->hierarchy = hierarchy_create_shared(options, d->srams, seed, cores, &d->inclusion);
    d->hierarchy->memory.channel = &d->channel;
    d->channel.clock = 1;
    d->cache = d->hierarchy->cache[0];
    d->sparse = d->cache->config.real_rules;
    if (!d->sparse)
        create_line_entries(d);
    d->announced = srams_allocate(d->srams, cores, sizeof *d->announced);

    struct port port = {.access = access_shared,
                        .prefetch = prefetch_shared,
                        .shared = d->cache,
                        .own = take_ownership,
                        .manage = manage,
                        .may_displace = may_displace,
                        .miss_latency = 2 * d->hop + max_u64(d->cache->config.latency,
                                                             cache_miss_latency(d->cache))};
    for (; port.core < cores; port.core++)
        d->agent[port.core] =
            (struct agent){.port = port, .directory = d, .bit = (uint64_t)1 << port.core};
    return d;
}

void directory_destroy(struct directory *directory)
{
    srams_destroy(directory->srams);
    free(directory->saved);
    free(directory);
}

void directory_connect(struct directory *d, unsigned core, const struct hierarchy *caches)
{
    struct agent *agent = &d->agent[core];

    for (size_t i = 0; i < caches->count; i++) {
        const struct cache_config *config = &caches->cache[i]->config;
        if (config->is_tlb)
            continue;
        if (config->block > d->cache->config.block)
            fatal("-%s has larger blocks than the shared cache, which keeps them coherent; give "
                  "-cache:dl3 blocks of at least %" PRIu32 " bytes",
                  config->option, config->block);
        agent->cache[agent->cache_count++] = caches->cache[i];
    }
    if (d->sparse && !d->entry)
        create_sparse_entries(d, agent);
    /* A core answers from its last level. */
    d->probe = 2 * d->hop;
    for (const struct cache *cache = caches->dl1; cache; cache = cache->config.next)
        d->probe = 2 * d->hop + cache->config.latency;
    agent->port.transfer_latency = 2 * d->hop + d->cache->config.latency + d->probe;
}

void directory_set_space(struct directory *d, unsigned core, unsigned space)
{
    /* Pages are scattered as an operating system would, or copies of one program would all want
     * the same sets. */
    const addr_t page_number = 0xfffff000;
    addr_t scatter = space ? mix64(space) & page_number & ~d->cache->offset_mask : 0;
    addr_t bits = (addr_t)space << SPACE_SHIFT | scatter;
    struct agent *agent = &d->agent[core];

    if (bits == agent->space)
        return;
    /* They are listed from the first level down, so nothing is written back to an emptied one. */
    for (size_t i = 0; i < agent->cache_count; i++)
        if (d->sparse || agent->cache[i]->empty_lines < agent->cache[i]->sram->shape.entries)
            cache_flush(agent->cache[i]);
    for (size_t line = 0; line < d->entries; line++)
        if (d->entry[line].sharers & agent->bit)
            d->entry[line].sharers &= ~agent->bit;
    agent->space = bits;
}

void directory_register_stats(struct directory *d, struct stats *stats)
{
    d->stats = stats;
    d->first_counter = stats->counter_count;
    hierarchy_register_stats(d->hierarchy, stats, true);
    stats_group(stats, "coherence", 0);
    struct statistic *misses = stat_with(
        stats_formula(stats, "misses", "requests for a block that another core had, or had taken",
                      FORMAT_COUNT, NULL, NULL),
        ROLE_MISSES | ROLE_MAIN);
    for (unsigned core = 0; core < d->cores; core++)
        stats_add_term(stats, &misses->numerator, &d->agent[core].coherence_misses, 1);
    stats_counter(stats, "downgrades", "reads that made an owner share its block", &d->downgrades);
    stats_counter(stats, "invalidations", "copies that cores lost to another's write",
                  &d->invalidations);
    stats_counter(stats, "recalls", "blocks taken from cores as the shared cache evicted them",
                  &d->recalls);
    stats_counter(stats, "queue_wait", "cycles spent waiting for a block that was changing hands",
                  &d->queue_wait);
    stats_group(stats, NULL, 0);
    stats_counter(stats, "noc.blocks", "blocks sent over the interconnect", &d->blocks_sent);
    stats_counter(stats, "mem.channel_wait", "cycles spent queueing for memory's bandwidth",
                  &d->channel.wait);
    srams_register_stats(d->srams, stats);
    d->counters = stats->counter_count - d->first_counter;
    d->saved = xcalloc(d->counters, sizeof *d->saved);
}
