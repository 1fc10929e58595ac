/* Building a cache. What it does with an access is in cache.c. */
#include "cache.h"

#include "mem/cache/prefetch.h"
#include "mem/cache/write-stream.h"
#include "models/replacement.h"
#include "util/error.h"

enum {
    ADDRESS_BITS = 48,
    STATUS_BITS = 2, /* valid and dirty */
    PAGE_ENTRY_BITS = 64,
};

static unsigned line_bits(const struct cache_config *config)
{
    unsigned tag =
        ADDRESS_BITS -
        (unsigned)min_u64(log2_u64((uint64_t)config->block * config->sets), ADDRESS_BITS);
    unsigned directory = config->inclusion ? config->inclusion->bits : 0;
    return tag + STATUS_BITS + directory + (config->is_tlb ? PAGE_ENTRY_BITS : 8 * config->block);
}

static void create_models(struct cache *cache, const struct options *options, struct srams *srams,
                          uint64_t seed)
{
    const struct replacement *replacement = cache->config.replacement;
    cache->replacement = srams_allocate(srams, 1, replacement->size);
    cache->line_state = srams_allocate_kept(srams, cache->empty_lines, replacement->line_size);
    if (replacement->init)
        replacement->init(cache->replacement, &cache->config, options, srams, seed);

    const struct prefetcher *prefetcher = cache->config.prefetcher;
    if (prefetcher) {
        cache->prefetcher = srams_allocate(srams, 1, prefetcher->size);
        if (prefetcher->init)
            prefetcher->init(cache->prefetcher, &cache->config, options, srams);
        cache->prefetch = prefetch_unit_create(cache, srams);
    }
    if (cache->config.classifies)
        cache->classifier = classifier_create(srams, cache->empty_lines, cache->block_bits);
    cache->plain = !replacement->hit && !cache->write_stream && !cache->classifier &&
                   !(prefetcher && prefetcher->sees_all_hits);
}

/* Under SimpleScalar's rules a hit that sets off a prefetch may have to wait for the queues. */
static bool watches_hits(const struct cache *cache)
{
    const struct cache_config *c = &cache->config;
    const struct prefetcher *p = c->prefetcher;
    return !cache->plain && c->real_rules && c->level == FROM_L1 && !c->replacement->hit &&
           !c->classifies && (!p || (p->access && !p->fill && !p->uses_time));
}

static void check_models(const struct cache_config *config)
{
    const struct prefetcher *prefetcher = config->prefetcher;
    if (prefetcher && prefetcher->tick && !prefetcher->uses_time)
        fatal("the %s prefetcher has a `tick`, so it must set `uses_time`", prefetcher->name);
    if (prefetcher && prefetcher->branch && !(config->serves_fetches && config->level == FROM_L1))
        fatal("the %s prefetcher follows branches, so it is for -prefetcher:il1, and not for -%s",
              prefetcher->name, config->option);
    if (!config->replacement->bypasses)
        return;
    const char *name = config->replacement->name;
    if (config->inclusion_policy == INCLUSIVE)
        fatal("-%s is inclusive, so the %s policy cannot bypass it; give -cache:rules real and "
              "-%sinclusion non-inclusive",
              config->option, name, config->option);
    if (config->is_tlb || config->victims || strcmp(config->option, "cache:victim") == 0)
        fatal("the %s policy of -%s may bypass, which a TLB, a victim cache and the cache in front "
              "of one cannot; choose another",
              name, config->option);
}

static void create_queues(struct cache *cache, struct srams *srams)
{
    const struct cache_config *config = &cache->config;
    cache->mshr_free = srams_allocate(srams, config->mshrs, sizeof *cache->mshr_free);
    cache->next_event = NO_EVENT;
    bool may_lose_block = config->real_rules || config->replacement->bypasses ||
                          (config->prefetcher && !config->prefetcher->observe);
    cache->has_fill_buffer = may_lose_block && config->first_for_fetches;
    if (cache->has_fill_buffer)
        srams_keep(srams, &cache->fill_buffer, sizeof cache->fill_buffer);
    if (!config->real_rules)
        return;
    cache->queues = cache_queues_create(config, srams);
    if (config->stream_bytes > 0)
        cache->write_stream = srams_allocate_kept(srams, 1, sizeof *cache->write_stream);
    if (config->bandwidth > 0) {
        cache->link = srams_allocate(srams, 1, sizeof *cache->link);
        cache->link->clock = 1;
    }
}

static void prepare_hit_filter(struct cache *cache, struct srams *srams)
{
    /* A multiplicative hash. Adjacent blocks get adjacent entries, which share the host's cache
     * lines. The step is one plus an irrational fraction, which spreads blocks that lie a power of
     * two apart. */
    const uint64_t step =
        ((uint64_t)1 << (64 - HIT_FILTER_BITS)) + (GOLDEN_RATIO >> (HIT_FILTER_BITS + 3));
    /* A write's entry is half the table away, but a TLB does not tell writes from reads. */
    cache->key_mask = cache->offset_mask << 1 | cache->config.is_tlb;
    cache->key_multiplier = step >> (cache->block_bits + 1) | (uint64_t)1 << 63;
    if (cache->config.level == FROM_L1 && cache->plain) {
        cache->sram->hit_filter = &cache->hit_filter;
        cache->sram->hit_filter_size = offsetof(struct hit_filter, line);
        cache->mru = srams_allocate(srams, cache->config.sets, sizeof *cache->mru);
    } else if (cache->watches_hits) {
        /* It has no keys, but may have a virtual filter. */
        cache->sram->hit_filter = &cache->hit_filter;
        cache->sram->hit_filter_size = offsetof(struct hit_filter, key);
    }
}

struct cache *cache_create(const struct cache_config *config, const struct options *options,
                           struct srams *srams, uint64_t seed)
{
    check_models(config);
    size_t first_table = srams->count;
    uint64_t lines = (uint64_t)config->sets * config->ways;
    struct sram_shape shape = {
        .entries = lines, .bytes = sizeof(addr_t), .bits = line_bits(config), .ways = config->ways};

    struct cache *cache = srams_allocate(srams, 1, sizeof *cache);
    cache->config = *config;
    cache->block_bits = log2_u64(config->block);
    cache->offset_mask = config->block - 1;
    cache->sram = sram_create(srams, config->name, config->option, shape);
    cache->sram->reads_are_accesses = true;
    cache->tag = cache->sram->data;
    cache->last_use = srams_allocate_kept(srams, lines, sizeof *cache->last_use);
    cache->dirty = srams_allocate_kept(srams, lines, sizeof *cache->dirty);
    cache->fill = srams_allocate(srams, lines, sizeof *cache->fill);
    cache->miss_latency = cache_miss_latency(cache);
    cache->empty_lines = lines;
    srams_keep(srams, &cache->empty_lines, sizeof cache->empty_lines);
    srams_keep(srams, &cache->clock, sizeof cache->clock);
    create_queues(cache, srams);
    create_models(cache, options, srams, seed);
    cache->watches_hits = watches_hits(cache);
    prepare_hit_filter(cache, srams);
    cache_choose_mode(cache);

    for (size_t i = first_table; i < srams->count; i++)
        srams->table[i]->penalty = cache->miss_latency;
    srams_power_on(srams);
    return cache;
}
