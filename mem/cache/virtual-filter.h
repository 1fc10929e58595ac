/* For warming: a hit filter (cache.h) that goes by virtual address, so that a hit needs no
 * translation. It is no part of the hardware.
 *
 * An entry is made after an access that the filter lacked, and is dropped when its line leaves the
 * cache. Of several virtual addresses for one line, only the latest has an entry. Each key holds a
 * generation above its reference, so a change of the page table empties the filter in constant
 * time. */
#ifndef MEM_CACHE_VIRTUAL_FILTER_H
#define MEM_CACHE_VIRTUAL_FILTER_H

#include <string.h>

#include "cache.h"

enum {
    /* Several times the lines of a large first level, as two that share an entry keep missing it.
     * Only the entries in use take room in the host's caches. */
    VIRTUAL_FILTER_ENTRIES = 8192,
    GENERATION_SHIFT = 49, /* the bits of a reference */
};

struct virtual_filter {
    struct virtual_hit {
        uint64_t key;       /* that of a write if both writes and reads hit; 0 if neither does */
        uint64_t *last_use; /* of its line */
    } entry[VIRTUAL_FILTER_ENTRIES];
    uint64_t key_mask;  /* the cache's, with the generation */
    unsigned shift;     /* from a reference to the number of its block */
    uint16_t of_line[]; /* where each line's entry last was */
};

/* For a first level that is `plain` or `watches_hits`. It belongs to `srams`. */
static inline struct virtual_filter *virtual_filter_create(const struct cache *cache,
                                                           struct srams *srams)
{
    struct virtual_filter *filter = srams_allocate(
        srams, 1, sizeof *filter + cache->sram->shape.entries * sizeof filter->of_line[0]);
    filter->key_mask = cache->key_mask;
    filter->shift = cache->block_bits + 1;
    return filter;
}

static ALWAYS_INLINE size_t virtual_filter_index(uint64_t ref, unsigned shift)
{
    return (ref >> shift) % VIRTUAL_FILTER_ENTRIES;
}

static inline void virtual_filter_empty(struct virtual_filter *filter)
{
    filter->key_mask += UINT64_C(1) << GENERATION_SHIFT;
    if (filter->key_mask >> GENERATION_SHIFT == 0)
        memset(filter->entry, 0, sizeof filter->entry);
}

/* Drops at least the entries of an aligned range, which is no smaller than a block. */
static inline void virtual_filter_drop_range(struct virtual_filter *filter, addr_t first,
                                             addr_t bytes)
{
    for (uint64_t ref = first << 1; ref < (first + bytes) << 1; ref += UINT64_C(1) << filter->shift)
        filter->entry[virtual_filter_index(ref, filter->shift)].key = 0;
}

static inline void virtual_filter_drop(const struct cache *cache, size_t line)
{
    struct virtual_filter *filter = cache->virtual_filter;
    struct virtual_hit *hit = &filter->entry[filter->of_line[line]];
    if (hit->last_use == &cache->last_use[line])
        hit->key = 0;
}

/* For a cache that `watches_hits`: the line, if reading it would be a warm hit that changed nothing
 * but its time of use and what the watching models know. Otherwise NO_LINE. */
size_t cache_watched_line(const struct cache *cache, addr_t address);

/* Gives an address an entry, if the one that it is read from is known to hit. `written` is where a
 * write to it goes. */
static inline void virtual_filter_learn(struct cache *cache, addr_t address, addr_t read,
                                        addr_t written)
{
    const size_t index = hit_filter_index(read << 1 | cache->key_mask, cache->key_multiplier);
    const size_t line = !cache->plain                            ? cache_watched_line(cache, read)
                        : cache_hit_is_known(cache, read, false) ? cache->hit_filter.line[index]
                                                                 : NO_LINE;
    if (line == NO_LINE)
        return;
    struct virtual_filter *filter = cache->virtual_filter;
    size_t place = virtual_filter_index(address << 1, filter->shift);
    bool writes_hit = written == read && cache->dirty[line];
    virtual_filter_drop(cache, line);
    filter->entry[place] =
        (struct virtual_hit){address << 1 | writes_hit | filter->key_mask, &cache->last_use[line]};
    filter->of_line[line] = (uint16_t)place;
}

#endif
