/* A cache's array of lines: finding, choosing, filling and emptying them. */
#ifndef MEM_CACHE_LINES_H
#define MEM_CACHE_LINES_H

#include "cache.h"
#include "mem/cache/virtual-filter.h"
#include "models/replacement.h"

enum {
    /* Cleared in the tag of a prefetched block until its first use. */
    TAG_USED = 1,
    BRANCH_FREE_WAYS_MAX = 8,
};

/* Each step of an access is written once, and is specialised by the compiler for several constant
 * modes. */
struct access_mode {
    bool timed;
    /* Untimed, SimpleScalar's rules, LRU, write-back, 2^n sets, no prefetches, no victim cache. */
    bool ordinary;
    bool alone;    /* known not to be on a chip */
    unsigned ways; /* 0 if it is not known */
};

#define TIMED ((struct access_mode){.timed = true})
#define UNTIMED ((struct access_mode){.timed = false})

static ALWAYS_INLINE struct access_mode mode_of(const struct cache_request *request)
{
    return (struct access_mode){.timed = !request->warming};
}

static ALWAYS_INLINE unsigned ways_of(const struct cache *cache, struct access_mode mode)
{
    return mode.ways ? mode.ways : cache->config.ways;
}

static ALWAYS_INLINE size_t set_number(const struct cache *cache, addr_t address,
                                       struct access_mode mode)
{
    uint64_t block = address >> cache->block_bits;
    uint32_t sets = cache->config.sets;
    return mode.ordinary || is_power_of_two(sets) ? block & (sets - 1) : block % sets;
}

/* The first line of the address's set. */
static ALWAYS_INLINE size_t set_of(const struct cache *cache, addr_t address,
                                   struct access_mode mode)
{
    return set_number(cache, address, mode) * ways_of(cache, mode);
}

static inline struct cache_set set_for_policy(const struct cache *cache, size_t set,
                                              const struct cache_request *request)
{
    return (struct cache_set){.first_line = set,
                              .ways = cache->config.ways,
                              .last_use = cache->last_use + set,
                              .line =
                                  cache->line_state + set * cache->config.replacement->line_size,
                              .request = request,
                              .number = set_number(cache, request->address, UNTIMED),
                              .tag = cache->tag + set,
                              .dirty = cache->dirty + set};
}

/* Compares a few ways without branching, since the host could not predict which will match. With
 * many, its misprediction costs less than comparing them all. */
static ALWAYS_INLINE size_t find_line(const struct cache *cache, size_t set, addr_t address,
                                      struct access_mode mode)
{
    addr_t tag = address | cache->offset_mask;
    addr_t ignored = mode.ordinary ? 0 : TAG_USED;
    if (ways_of(cache, mode) > BRANCH_FREE_WAYS_MAX) {
#pragma GCC unroll 8
        for (size_t line = set; line < set + ways_of(cache, mode); line++)
            if ((cache->tag[line] | ignored) == tag)
                return line;
        return NO_LINE;
    }
    unsigned found = 0; /* one more than the way */
#pragma GCC unroll 8
    for (unsigned way = 0; way < ways_of(cache, mode); way++)
        found += ((cache->tag[set + way] | ignored) == tag) * (way + 1);
    return found ? set + found - 1 : NO_LINE;
}

/* For a policy that named no way of the set. It is fatal unless that was a bypass. */
void cache_note_bypass(struct cache *cache, unsigned way);

/* The line for the block that is asked for, or NO_LINE if the policy bypasses the cache. */
static ALWAYS_INLINE size_t choose_line(struct cache *cache, size_t set,
                                        const struct cache_request *request,
                                        struct access_mode mode)
{
    /* An empty line was last used at time 0. */
    if (mode.ordinary)
        return set + index_of_least(cache->last_use + set, ways_of(cache, mode));
    if (cache->empty_lines > 0)
        for (size_t line = set; line < set + cache->config.ways; line++)
            if (cache->tag[line] == 0)
                return line;
    struct cache_set ways = set_for_policy(cache, set, request);
    unsigned way = cache->config.replacement->victim(cache->replacement, &ways);
    if (likely(way < ways.ways))
        return set + way;
    cache_note_bypass(cache, way);
    return NO_LINE;
}

static ALWAYS_INLINE void count_request(struct cache *cache, const struct cache_request *request)
{
    ++*(request->writes ? &cache->sram->writes : &cache->sram->reads);
    cache->non_demand_accesses += !request_is_demand(request);
}

static ALWAYS_INLINE void count_access(struct cache *cache, size_t set, size_t line,
                                       const struct cache_request *request)
{
    struct sram *sram = cache->sram;
    bool missed = line == NO_LINE;
    count_request(cache, request);
    if (missed) {
        cache->misses++;
        cache->demand_misses += request_is_demand(request);
    }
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
    valid &= !cache->observer;
    if (!valid && cache->hit_filter.virtual_version)
        virtual_filter_drop(cache, line);
    if (!cache->plain)
        return;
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

/* Puts the block that was asked for in the line. */
static ALWAYS_INLINE void install(struct cache *cache, size_t set, size_t line,
                                  const struct cache_request *request, bool dirty,
                                  struct access_mode mode)
{
    addr_t evicted = cache->tag[line];
    if (evicted == 0)
        cache->empty_lines--;
    cache->tag[line] = request->address | cache->offset_mask;
    cache->dirty[line] = dirty;
    use_line(cache, line);
    if (!mode.ordinary && cache->config.replacement->fill) {
        struct cache_set ways = set_for_policy(cache, set, request);
        ways.evicted = evicted;
        cache->config.replacement->fill(cache->replacement, &ways, (unsigned)(line - set));
    }
}

static inline bool is_unused_prefetch(addr_t tag)
{
    return tag != 0 && !(tag & TAG_USED);
}

static inline void mark_prefetched(struct cache *cache, size_t line, struct access_mode mode)
{
    if (mode.timed || !cache->ignores_marks)
        cache->tag[line] &= ~(addr_t)TAG_USED;
}

static inline void invalidate(struct cache *cache, size_t line)
{
    cache->prefetch_useless += is_unused_prefetch(cache->tag[line]);
    set_filter_entries(cache, line, false);
    cache->tag[line] = 0;
    cache->last_use[line] = 0;
    cache->dirty[line] = false;
    cache->empty_lines++;
}

/* Takes the block of a line from the caches above, which may make the line dirty. */
void cache_recall(struct cache *cache, size_t line);

/* Readies a line that holds a block to be filled with another. */
static ALWAYS_INLINE void vacate(struct cache *cache, size_t line, struct access_mode mode)
{
    cache->replacements++;
    if (!mode.ordinary)
        cache->prefetch_useless += is_unused_prefetch(cache->tag[line]);
    set_filter_entries(cache, line, false);
    if (!mode.alone && cache->config.inclusion_policy == INCLUSIVE)
        cache_recall(cache, line);
}

#endif
