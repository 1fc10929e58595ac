/* Caches and TLBs: set-associative, write-allocate, with SimpleScalar's timing. Warming and the
 * pipeline make the same changes to the contents; only the pipeline also asks how long they take.
 *
 * Warm bits: a hit on a line touched since they were reset is warm, and so is a miss in a set
 * whose ways have all been touched since. Anything else is cold. */
#ifndef CACHE_H
#define CACHE_H

#include "mem/cache-channel.h"
#include "sram.h"

#define NO_LINE SIZE_MAX
#define UNLIMITED_BACKLOG UINT32_MAX

enum {
    LATENCY_MAX = 100000 /* cycles, in any option */
};

enum memory_level {
    FROM_L1,
    FROM_L2,
    FROM_L3,
    FROM_MEMORY,
    FROM_PEER, /* on a chip: another core had the block, or had taken it */
};

enum cache_command {
    /* Demand accesses, which the program itself makes. */
    CACHE_READ,
    CACHE_WRITE,
    CACHE_PREFETCH, /* a read for a prefetcher of a level above */
    /* Prefetchers do not learn from these two. */
    CACHE_WRITE_BACK,
    CACHE_READ_REST, /* the rest of a block that a write-back missed */
};

static inline bool is_demand(enum cache_command command)
{
    return command == CACHE_READ || command == CACHE_WRITE;
}

static inline bool is_write(enum cache_command command)
{
    return command == CACHE_WRITE || command == CACHE_WRITE_BACK;
}

/* How an access went. */
struct access {
    uint32_t latency;
    uint8_t level;   /* enum memory_level: where the data came from, or is still coming from */
    bool cache_miss; /* in the first cache asked */
    bool tlb_miss;
};

/* What lies behind the last cache: memory, or a TLB's page walk. */
struct backing {
    uint32_t first, next; /* cycles for the first `width` bytes, and for each further */
    uint32_t width;
    double bandwidth;               /* bytes a cycle; 0 is unlimited */
    cycle_t free_at;                /* the channel is taken until this cycle */
    double overhang;                /* and for this fraction of it */
    struct memory_channel *channel; /* replaces those two on a chip; or null */
    /* The queues on the way here are full while what is in flight needs more cycles than this to
     * finish. It is UNLIMITED_BACKLOG on a machine with no limit on MSHRs or bandwidth. */
    uint32_t backlog_max;
};

struct fill {
    cycle_t ready : 61;
    cycle_t level : 3;
};

#define UNTIMED_CYCLE UINT64_MAX

enum snoop {
    SNOOP_LOOK,
    SNOOP_CLEAN, /* the caller takes the dirty data */
    SNOOP_INVALIDATE,
};

/* On a chip, what lies behind a core's own caches: see core/chip/directory.h. `now` is
 * UNTIMED_CYCLE while warming. A call may probe any core's caches, the caller's too. */
struct port {
    struct fill (*access)(struct port *self, addr_t address, enum cache_command command,
                          cycle_t now);
    /* Asks for the right to write a block. The time is 0 if there is nothing to wait for. */
    struct fill (*own)(struct port *self, addr_t address, cycle_t now);
    /* cache_manage() for the other cores' caches and the shared one. */
    void (*manage)(struct port *self, addr_t first, uint32_t bytes, enum snoop snoop, cycle_t now);
    /* Whether fetching one block could push the other off the chip. */
    bool (*may_displace)(const struct port *self, addr_t address, addr_t other);
    cycle_t miss_latency, transfer_latency; /* from memory and from another core, with no queue */
};

/* For a shared cache, which must hold all that the private ones do. */
struct inclusion {
    /* Takes back the copies of a block that is about to be evicted. It may make the line dirty. */
    void (*recall)(struct inclusion *self, size_t line);
    unsigned bits; /* that each line has for this */
};

struct cache_config {
    char name[32];
    const char *option; /* for messages */
    uint32_t sets, block, ways;
    const struct replacement *replacement;
    const struct prefetcher *prefetcher; /* or null */
    unsigned prefetch_degree;
    enum memory_level level;
    uint32_t latency; /* of a hit */
    uint32_t mshrs;   /* misses outstanding at once; 0 is unlimited */
    bool write_through, no_write_allocate;
    bool is_tlb;
    struct cache *victims; /* catches what this cache evicts; or null */
    struct cache *next;    /* null in the last cache */
    struct backing *backing;
    struct port *port;           /* in a core's own caches on a chip; else null */
    struct inclusion *inclusion; /* in a shared cache; else null */
};

enum {
    HIT_FILTER_BITS = 12,
    HIT_FILTER_ENTRIES = 1 << HIT_FILTER_BITS,
};

/* The hit filter, like zsim's filter cache: a direct-mapped table of the accesses that are known to
 * be warm hits, and to change nothing but their line's time of last use. Nearly all are. It is no
 * part of the hardware, and only saves the host a search of the set. A key is a reference, address
 * << 1 | is a write, with the offset bits set. */
struct hit_filter {
    bool replaced_by_mru; /* it is empty while warm/mru-filter.c uses the cache's `mru` */
    uint64_t key[HIT_FILTER_ENTRIES];
    uint32_t line[HIT_FILTER_ENTRIES];
};

/* Way w of set s is line s * ways + w of each array. */
struct cache {
    addr_t *tag; /* the address of the block's last byte; 0 in an empty line */
    uint64_t *last_use;
    bool *dirty;
    struct fill *fill;
    struct sram *sram;
    addr_t offset_mask;
    uint64_t key_mask, key_multiplier;
    uint64_t clock; /* orders the uses */
    bool plain;     /* no model needs to see a hit */
    bool batches;   /* it and those behind it can serve a batch: see mem/cache-batch.h */
    struct cache_config config;

    void (*serve_untimed)(struct cache *cache, addr_t pc, addr_t address,
                          enum cache_command command);
    unsigned block_bits;
    uint64_t empty_lines;
    size_t served_line;             /* in a shared cache: where the last access ended */
    char *line_state;               /* the replacement policy's */
    void *replacement, *prefetcher; /* the models' own state */
    cycle_t bus_free, *mshr_free;
    cycle_t busy_until; /* nothing is in flight after this */

    /* The reads and writes are counted in the sram, and the hits are the rest of them. */
    uint64_t misses, replacements, writebacks, invalidations;
    uint64_t non_demand_accesses, demand_misses;
    uint64_t prefetch_hits, prefetch_misses, prefetch_useful, prefetch_useless;
    /* Only timed accesses count these. `miss_cycles` sums the latencies of the demand misses. */
    uint64_t merged, miss_cycles, prefetch_late, mshr_wait;
    /* In the first data level of a machine without limits: the queued work that stores have left
     * beyond `usual_backlog`, in cycles. Counters only grow, so two of them follow its changes. */
    cycle_t store_backlog;
    uint64_t backlog_rises, backlog_falls;
    cycle_t usual_backlog; /* 0 in any other cache */

    /* In a first level only. */
    uint64_t *mru; /* for warm/mru-filter.c: the line that each set used last */
    struct hit_filter hit_filter;
};

struct options;

/* Reads NAME:SETS:BLOCK:WAYS:POLICY, the value of `option`. Any mistake is fatal. */
struct cache_config cache_parse(const char *option, const char *text);
/* The prefetcher that `option` names, or null for none. An unknown name is fatal. */
const struct prefetcher *cache_find_prefetcher(const char *option, const char *name);

/* The cache belongs to `srams`. The options are for its models. */
struct cache *cache_create(const struct cache_config *config, const struct options *options,
                           struct srams *srams, uint64_t seed);
/* Without `timed` it leaves out what only an access with a time can count. */
void cache_register_stats(struct cache *cache, struct stats *stats, bool timed);
/* For cache_create(): picks the fastest warming code that fits the configuration. */
void cache_choose_mode(struct cache *cache);

/* Any access, with and without time. `pc` is for a prefetcher. */
struct access cache_access_slowly(struct cache *cache, addr_t pc, addr_t address, bool write,
                                  cycle_t now);
void cache_warm_slowly(struct cache *cache, addr_t pc, addr_t address, bool write);
/* A timed request that comes through a port to the shared cache. */
struct access cache_serve(struct cache *cache, addr_t address, enum cache_command command,
                          cycle_t now);

/* A miss holds a miss status holding register (MSHR) until its block arrives. This takes the first
 * to be free, and delays `now` until then. The caller stores the time of arrival in it. */
cycle_t *cache_take_mshr(struct cache *cache, cycle_t *now);

/* The cycles from `now` until this cache and those behind it have nothing in flight. */
cycle_t cache_backlog(const struct cache *cache, cycle_t now);

/* Writes back what is dirty and empties the cache, in no time. */
void cache_flush(struct cache *cache);

/* The line that holds the address, or NO_LINE. This is not an access. */
size_t cache_find(const struct cache *cache, addr_t address);
/* Whether the addresses lie in different blocks of one set. */
bool cache_blocks_compete(const struct cache *cache, addr_t address, addr_t other);

struct copies {
    bool any, dirty;
};

/* For a directory: adds what the cache holds of some whole blocks to `found`, and acts on it. */
void cache_snoop(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop,
                 struct copies *found);

/* cbo.clean and cbo.flush: writes back what is dirty of these bytes, and then does the same as
 * cache_snoop(). `now` may be UNTIMED_CYCLE. */
void cache_manage(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop, cycle_t now);

/* The longest that a miss takes when nothing else is in flight. */
cycle_t cache_miss_latency(const struct cache *cache);

static inline size_t hit_filter_index(uint64_t key, uint64_t multiplier)
{
    return key * multiplier >> (64 - HIT_FILTER_BITS);
}

static inline bool cache_hit_is_known(const struct cache *cache, addr_t address, bool write)
{
    uint64_t key = address << 1 | write | cache->key_mask;
    return cache->hit_filter.key[hit_filter_index(key, cache->key_multiplier)] == key;
}

/* Completes the access if the hit filter has it. */
static ALWAYS_INLINE bool cache_try_hit(struct cache *cache, addr_t address, bool write,
                                        size_t *line)
{
    uint64_t key = address << 1 | write | cache->key_mask;
    size_t index = hit_filter_index(key, cache->key_multiplier);
    if (unlikely(cache->hit_filter.key[index] != key))
        return false;
    *line = cache->hit_filter.line[index];
    cache->last_use[*line] = ++cache->clock;
    ++*(write ? &cache->sram->writes : &cache->sram->reads);
    return true;
}

/* Completes an access to a `plain` cache below the first level, whose line the caller knows. */
static inline void cache_use_line(struct cache *cache, size_t line, enum cache_command command)
{
    struct sram *sram = cache->sram;
    bool write = is_write(command);
    ++*(write ? &sram->writes : &sram->reads);
    cache->non_demand_accesses += !is_demand(command);
    cache->last_use[line] = ++cache->clock;
    if (write)
        cache->dirty[line] = true;
    if (sram->cold_entries > 0 && !sram_is_warm(sram, line)) {
        sram_count_cold(sram, false);
        sram_mark_warm(sram, line);
    }
}

/* Whether the line's block will still be on its way when a lookup that begins now has ended. */
static inline bool cache_fill_is_pending(const struct cache *cache, size_t line, cycle_t now)
{
    return cache->fill[line].ready > now + cache->config.latency;
}

/* A hit on a block that is still on its way waits for it. A demand access then counts as merged. */
static inline struct access cache_hit_time(struct cache *cache, size_t line, bool demand,
                                           cycle_t now)
{
    if (likely(!cache_fill_is_pending(cache, line, now)))
        return (struct access){.latency = cache->config.latency, .level = cache->config.level};
    struct fill fill = cache->fill[line];
    cache->merged += demand;
    return (struct access){.latency = (uint32_t)min_u64(fill.ready - now, INT32_MAX),
                           .level = fill.level};
}

static ALWAYS_INLINE struct access cache_access(struct cache *cache, addr_t pc, addr_t address,
                                                bool write, cycle_t now)
{
    size_t line;
    if (cache_try_hit(cache, address, write, &line))
        return cache_hit_time(cache, line, true, now);
    return cache_access_slowly(cache, pc, address, write, now);
}

static ALWAYS_INLINE void cache_warm(struct cache *cache, addr_t pc, addr_t address, bool write)
{
    size_t line;
    if (!cache_try_hit(cache, address, write, &line))
        cache_warm_slowly(cache, pc, address, write);
}

#endif
