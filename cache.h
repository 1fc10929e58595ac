/* Caches and TLBs: set-associative and write-allocate. An access is told when it will complete at
 * the time that it is made. Warming and the pipeline run the same code; only the pipeline queues.
 *
 * Under SimpleScalar's rules a miss takes its line at once. Under the real rules the block waits in
 * an MSHR, and takes a line when it arrives. The parts of a cache are in mem/cache/.
 *
 * Warm bits: a hit on a line touched since they were reset is warm, and so is a miss in a set
 * whose ways have all been touched since. Anything else is cold. */
#ifndef CACHE_H
#define CACHE_H

#include "mem/cache/backing.h"
#include "mem/cache/classify.h"
#include "mem/cache/request.h"
#include "sram.h"

#define NO_LINE SIZE_MAX
#define NO_EVENT UINT64_MAX

enum {
    LATENCY_MAX = 100000, /* cycles, in any option */
    CACHES_ABOVE_MAX = 5,
    CACHE_CORES_MAX = 64, /* that share one */
};

/* What a cache holds of the blocks in those above it. */
enum inclusion_policy {
    NON_INCLUSIVE,
    INCLUSIVE, /* all: a block that it evicts is taken from them too */
    EXCLUSIVE, /* none: it takes in their victims, and gives up a block that they ask for */
};

enum snoop {
    SNOOP_LOOK,
    SNOOP_CLEAN, /* the caller takes the dirty data */
    SNOOP_INVALIDATE,
};

/* On a chip, what lies behind a core's own caches: see core/chip/directory.h. `now` is
 * UNTIMED_CYCLE while warming. A call may probe any core's caches, the caller's too. */
struct port {
    struct fill (*access)(struct port *self, const struct cache_request *request);
    /* cache_serve_prefetch() for the shared cache. */
    bool (*prefetch)(struct port *self, const struct cache_request *request);
    /* Asks for the right to write a block. The time is 0 if there is nothing to wait for. */
    struct fill (*own)(struct port *self, addr_t address, cycle_t now);
    /* cache_manage() for the other cores' caches and the shared one. */
    void (*manage)(struct port *self, addr_t first, uint32_t bytes, enum snoop snoop, cycle_t now);
    /* Whether fetching one block could push the other off the chip. */
    bool (*may_displace)(const struct port *self, addr_t address, addr_t other);
    cycle_t miss_latency, transfer_latency; /* from memory and from another core, with no queue */
    struct cache *shared;
    unsigned core;
};

/* For the shared cache of a chip. */
struct inclusion {
    /* Takes back the copies of a block that an inclusive cache is about to evict. It may make the
     * line dirty. */
    void (*recall)(struct inclusion *self, size_t line);
    unsigned bits; /* that each line has for this */
};

/* Translates the addresses that a first level's prefetcher asks for. */
struct prefetch_translator {
    /* Sets the request's `address` and `page_bits` from its virtual address, or returns false. */
    bool (*translate)(struct prefetch_translator *self, struct cache_request *request);
};

/* Sees each request that a cache serves, hits included. Observing changes no result. */
struct cache_observer {
    void (*before)(void *self, const struct cache_request *request);
    /* Between the two, the levels below have served whatever the request sent them. */
    void (*after)(void *self, const struct cache_request *request, struct access access);
    void *self;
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
    bool classifies;       /* its misses */
    struct cache *victims; /* catches what this cache evicts; or null */
    struct cache *next;    /* null in the last cache */
    struct backing *backing;
    struct port *port;                      /* in a core's own caches on a chip; else null */
    struct inclusion *inclusion;            /* in a shared cache; else null */
    unsigned cores;                         /* that share it; 1 in a private cache */
    bool prefetched_into;                   /* a prefetcher above may choose this level to fill */
    bool first_for_fetches;                 /* fetch reads it */
    bool serves_fetches;                    /* and nothing else */
    bool scattered_pages;                   /* the next frame does not hold the next page */
    struct prefetch_translator *translator; /* null if addresses are not translated */

    enum inclusion_policy inclusion_policy;

    bool real_rules;           /* the fields below matter only with these */
    uint32_t prefetch_queue;   /* prefetches that may wait for an MSHR */
    uint32_t write_back_queue; /* victims that may be on their way down; at least 1 */
    uint32_t fill_cycles;      /* for which an arriving block keeps accesses out */
    uint32_t victim_cycles;    /* by which reading a dirty victim out holds up a miss */
    /* Stores stream after so many bytes without a gap, if that is not 0, and until more than so
     * many have broken the run. */
    uint32_t stream_bytes, stream_breaks;
    uint32_t stream_cycles; /* from one streamed block to the next, at the least */
    uint32_t stream_piece;  /* bytes in each write of a block with gaps; 0 is all at once */
    bool stream_needs_miss; /* a run begins only at a store that misses */
    double bandwidth;       /* bytes a cycle to and from the next cache; 0 is unlimited */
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
    /* One more than the version of the page table for which the virtual filter holds; or 0. */
    uint64_t virtual_version;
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
    uint64_t clock;     /* orders the uses */
    cycle_t next_event; /* no block arrives, and no prefetcher acts, before this */
    bool plain;         /* no model needs to see a hit */
    bool batches;       /* it and those behind it can serve a batch: see mem/cache/batch.h */
    struct cache_config config;

    struct access (*serve_untimed)(struct cache *cache, const struct cache_request *request);
    const struct cache_observer *observer; /* or null */
    unsigned block_bits;
    uint64_t empty_lines;
    size_t served_line;                  /* in a shared cache: where the last access ended */
    char *line_state;                    /* the replacement policy's */
    void *replacement, *prefetcher;      /* the models' own state */
    struct prefetch_unit *prefetch;      /* null without a prefetcher */
    struct warming_clock *warming_clock; /* in a first level, if some model uses time */
    cycle_t bus_free, *mshr_free;
    cycle_t busy_until;                /* nothing is in flight after this */
    cycle_t miss_latency;              /* cache_miss_latency() */
    struct cache_queues *queues;       /* null under SimpleScalar's rules */
    struct memory_channel *link;       /* to the next cache; null if its bandwidth is unlimited */
    struct write_stream *write_stream; /* or null */
    struct classifier *classifier;     /* or null */
    struct cache *above[CACHES_ABOVE_MAX]; /* those of its core whose misses lead here */
    size_t above_count;
    /* The tag of the last block that a fetch missed. Fetch can read it from the fill buffer, and so
     * gets on even if the block is bypassed, or evicted before fetch has retried. */
    addr_t fill_buffer;
    bool has_fill_buffer;
    bool watches_hits;  /* it is not `plain`, but nothing that sees a hit needs a time */
    bool ignores_marks; /* it warms in a way that cannot tell unused prefetches from the rest */
    bool has_marks;     /* such a cache may hold one */

    /* The reads and writes are counted in the sram, and the hits are the rest of them. */
    uint64_t misses, replacements, writebacks, invalidations;
    uint64_t non_demand_accesses, demand_misses;
    uint64_t prefetch_hits, prefetch_misses, prefetch_useful, prefetch_useless;
    uint64_t prefetch_demanded; /* the useful ones whose first use was a demand access */
    uint64_t bypasses, recalls, streamed;
    uint64_t misses_of_kind[MISS_KINDS];
    /* Only timed accesses count these. `miss_cycles` sums the latencies of the demand misses. */
    uint64_t merged, miss_cycles, prefetch_late, prefetch_dropped, mshr_wait, write_back_wait;
    /* In the first data level of a machine without limits: the queued work that stores have left
     * beyond `usual_backlog`, in cycles. Counters only grow, so two of them follow its changes. */
    cycle_t store_backlog;
    uint64_t backlog_rises, backlog_falls;
    cycle_t usual_backlog; /* 0 in any other cache */

    /* In a first level only. */
    uint64_t *mru; /* for warm/mru-filter.c: the line that each set used last */
    struct virtual_filter *virtual_filter; /* null unless warm/filtered.c can use one */
    struct hit_filter hit_filter;
};

struct options;

/* Reads NAME:SETS:BLOCK:WAYS:POLICY, the value of `option`. Any mistake is fatal. */
struct cache_config cache_parse(const char *option, const char *text);
/* If `word` is a size such as 512K, returns the cache that `value` describes with as many sets as
 * make that size. Otherwise it returns `word`. The caller frees either. */
char *cache_resize(const char *option, const char *value, const char *word);
/* The policy that `option` names. An unknown name is fatal. */
const struct replacement *cache_find_replacement(const char *option, const char *name);
/* The prefetcher that `option` names, or null for none. An unknown name is fatal. */
const struct prefetcher *cache_find_prefetcher(const char *option, const char *name);

/* The cache belongs to `srams`. The options are for its models. */
struct cache *cache_create(const struct cache_config *config, const struct options *options,
                           struct srams *srams, uint64_t seed);
/* Without `timed` it leaves out what only an access with a time can count. */
void cache_register_stats(struct cache *cache, struct stats *stats, bool timed);
/* Picks the fastest warming code that fits the cache and those behind it. */
void cache_choose_mode(struct cache *cache);
/* Sets the observer, which is not copied, or with null removes it. Meanwhile the hit filter stays
 * empty. It does not see a pipeline fetch again from the line that it has just read, nor warming in
 * batches (see `orders_sets` in warm/warm.h). */
void cache_observe(struct cache *cache, const struct cache_observer *observer);

/* A request from the cache's own core, whose virtual address is its physical one. `now` may be
 * UNTIMED_CYCLE. */
static inline struct cache_request cache_request_for(const struct cache *cache,
                                                     enum request_kind kind, addr_t pc,
                                                     addr_t address, cycle_t now)
{
    return (struct cache_request){.address = address,
                                  .virtual_address = address,
                                  .pc = pc,
                                  .now = now == UNTIMED_CYCLE ? 0 : now,
                                  .kind = kind,
                                  .core = cache->config.port ? cache->config.port->core : 0,
                                  .level = cache->config.level,
                                  .page_bits = BASE_PAGE_BITS,
                                  .writes = kind == REQUEST_STORE,
                                  .instruction = kind == REQUEST_FETCH,
                                  .warming = now == UNTIMED_CYCLE};
}

/* Any request from a core or its page walker, timed or not, but for a prefetch. */
struct access cache_submit(struct cache *cache, const struct cache_request *request);
/* The same for a request from cache_request_for(). */
struct access cache_access_slowly(struct cache *cache, enum request_kind kind, addr_t pc,
                                  addr_t address, cycle_t now);
/* A request that the level above passes down, timed or not. */
struct access cache_serve(struct cache *cache, const struct cache_request *request);
/* Brings a block into the request's `level`, which is this one or one below. Nothing waits for it.
 * Returns false if it was dropped. */
bool cache_prefetch(struct cache *cache, const struct cache_request *request);
/* The same for a prefetch that does not come from the cache's own prefetcher. */
bool cache_serve_prefetch(struct cache *cache, const struct cache_request *request);

/* Installs the blocks that have arrived by `now`, in order, and lets the prefetcher act. Every
 * timed access does this itself. */
void cache_advance(struct cache *cache, cycle_t now);
/* Installs all that is on its way to the cache, in no time, and empties its queues. */
void cache_finish_fills(struct cache *cache);

/* How many entries are in use, and how many there are. The size is 0 where there is no limit. */
struct queue_occupancy {
    unsigned used, size;
};

struct cache_occupancy {
    struct queue_occupancy mshrs, prefetches, write_backs;
};

struct cache_occupancy cache_occupancy(const struct cache *cache, cycle_t now);

/* A miss holds a miss status holding register (MSHR) until its block arrives. This takes the first
 * to be free, and delays `now` until then. The caller stores the time of arrival in it. */
cycle_t *cache_take_mshr(struct cache *cache, cycle_t *now);

/* The cycles from `now` until this cache and those behind it have nothing in flight. */
cycle_t cache_backlog(const struct cache *cache, cycle_t now);

/* Writes back what is dirty and empties the cache, in no time. */
void cache_flush(struct cache *cache);

/* The line that holds the address, or NO_LINE. This is not an access. */
size_t cache_find(const struct cache *cache, addr_t address);
/* Whether the block is in a line or on its way to one. This is not an access. */
bool cache_holds(const struct cache *cache, addr_t address);
/* Whether the addresses lie in different blocks of one set. */
bool cache_blocks_compete(const struct cache *cache, addr_t address, addr_t other);

struct copies {
    bool any, dirty;
};

/* For a directory: adds what the cache holds of some whole blocks to `found`, and acts on it. */
void cache_snoop(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop,
                 struct copies *found);

/* For a directory: takes a core's copy of a block. A cache that is not inclusive makes room for it.
 * Returns whether it did. This is not an access, and `now` may be UNTIMED_CYCLE. */
bool cache_absorb(struct cache *cache, addr_t address, bool dirty, cycle_t now);

/* cbo.clean and cbo.flush: writes back what is dirty of these bytes, and then does the same as
 * cache_snoop(). `now` may be UNTIMED_CYCLE. */
void cache_manage(struct cache *cache, addr_t first, uint32_t bytes, enum snoop snoop, cycle_t now);

/* The longest that a miss takes when nothing else is in flight. */
cycle_t cache_miss_latency(const struct cache *cache);

/* Under the real rules, software and the front end may prefetch into a first level. */
static inline bool cache_takes_prefetches(const struct cache *cache)
{
    const struct cache_config *config = &cache->config;
    return config->prefetcher || config->prefetched_into ||
           (config->real_rules && config->level == FROM_L1);
}

static inline size_t hit_filter_index(uint64_t key, uint64_t multiplier)
{
    return key * multiplier >> (64 - HIT_FILTER_BITS);
}

static inline bool cache_hit_is_known(const struct cache *cache, addr_t address, bool write)
{
    uint64_t key = address << 1 | write | cache->key_mask;
    return cache->hit_filter.key[hit_filter_index(key, cache->key_multiplier)] == key;
}

/* Finds the line if the hit filter has the access. This changes nothing. */
static ALWAYS_INLINE bool cache_find_known_hit(const struct cache *cache, addr_t address,
                                               bool write, size_t *line)
{
    uint64_t key = address << 1 | write | cache->key_mask;
    size_t index = hit_filter_index(key, cache->key_multiplier);
    if (unlikely(cache->hit_filter.key[index] != key))
        return false;
    *line = cache->hit_filter.line[index];
    return true;
}

static ALWAYS_INLINE void cache_count_known_hit(struct cache *cache, size_t line, bool write)
{
    cache->last_use[line] = ++cache->clock;
    ++*(write ? &cache->sram->writes : &cache->sram->reads);
}

/* Completes the access if the hit filter has it. */
static ALWAYS_INLINE bool cache_try_hit(struct cache *cache, addr_t address, bool write,
                                        size_t *line)
{
    if (!cache_find_known_hit(cache, address, write, line))
        return false;
    cache_count_known_hit(cache, *line, write);
    return true;
}

/* Completes an access to a `plain` cache below the first level, whose line the caller knows. */
static inline void cache_use_line(struct cache *cache, size_t line,
                                  const struct cache_request *request)
{
    struct sram *sram = cache->sram;
    bool write = request->writes;
    ++*(write ? &sram->writes : &sram->reads);
    cache->non_demand_accesses += !request_is_demand(request);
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
    return access_until(fill, now, false);
}

/* cache_try_hit() for a timed access. A block that has arrived may have taken the line. */
static ALWAYS_INLINE bool cache_try_timed_hit(struct cache *cache, addr_t address, bool write,
                                              cycle_t now, size_t *line)
{
    return likely(now < cache->next_event) && cache_try_hit(cache, address, write, line);
}

/* cache_find_known_hit() for a timed access that would take just the cache's own latency. */
static ALWAYS_INLINE bool cache_find_prompt_hit(const struct cache *cache, addr_t address,
                                                bool write, cycle_t now, size_t *line)
{
    return likely(now < cache->next_event) && cache_find_known_hit(cache, address, write, line) &&
           likely(!cache_fill_is_pending(cache, *line, now));
}

/* A load or a store. */
static ALWAYS_INLINE struct access cache_access(struct cache *cache, addr_t pc, addr_t address,
                                                bool write, cycle_t now)
{
    size_t line;
    if (cache_try_timed_hit(cache, address, write, now, &line))
        return cache_hit_time(cache, line, true, now);
    return cache_access_slowly(cache, write ? REQUEST_STORE : REQUEST_LOAD, pc, address, now);
}

static ALWAYS_INLINE struct access cache_fetch(struct cache *cache, addr_t pc, cycle_t now)
{
    size_t line;
    if (cache_try_timed_hit(cache, pc, false, now, &line))
        return cache_hit_time(cache, line, true, now);
    return cache_access_slowly(cache, REQUEST_FETCH, pc, pc, now);
}

static inline void cache_warm_slowly(struct cache *cache, addr_t pc, addr_t address, bool write)
{
    cache_access_slowly(cache, write ? REQUEST_STORE : REQUEST_LOAD, pc, address, UNTIMED_CYCLE);
}

static ALWAYS_INLINE void cache_warm(struct cache *cache, addr_t pc, addr_t address, bool write)
{
    size_t line;
    if (!cache_try_hit(cache, address, write, &line))
        cache_warm_slowly(cache, pc, address, write);
}

static ALWAYS_INLINE void cache_warm_fetch(struct cache *cache, addr_t pc)
{
    size_t line;
    if (!cache_try_hit(cache, pc, false, &line))
        cache_access_slowly(cache, REQUEST_FETCH, pc, pc, UNTIMED_CYCLE);
}

#endif
