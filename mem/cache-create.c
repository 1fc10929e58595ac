/* Building a cache and naming its statistics. What it does with an access is in cache.c. */
#include "cache.h"

#include "models/prefetcher.h"
#include "models/replacement.h"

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
    }
    cache->plain = !replacement->hit && !(prefetcher && prefetcher->sees_all_hits);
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
    }
}

struct cache *cache_create(const struct cache_config *config, const struct options *options,
                           struct srams *srams, uint64_t seed)
{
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
    cache->mshr_free = srams_allocate(srams, config->mshrs, sizeof *cache->mshr_free);
    cache->empty_lines = lines;
    srams_keep(srams, &cache->empty_lines, sizeof cache->empty_lines);
    srams_keep(srams, &cache->clock, sizeof cache->clock);
    create_models(cache, options, srams, seed);
    prepare_hit_filter(cache, srams);
    cache_choose_mode(cache);

    for (size_t i = first_table; i < srams->count; i++)
        srams->table[i]->penalty = cache_miss_latency(cache);
    srams_power_on(srams);
    return cache;
}

static void register_prefetch_stats(struct cache *c, struct stats *stats)
{
    stats_formula(stats, "prefetch_accesses", "blocks that the prefetcher asked for", FORMAT_COUNT,
                  SUM(&c->prefetch_hits, &c->prefetch_misses), NULL);
    stats_counter(stats, "prefetch_hits", "of those, already there", &c->prefetch_hits)->roles |=
        ROLE_MORE_IS_BETTER;
    stats_counter(stats, "prefetch_misses", "of those, brought in", &c->prefetch_misses);
    stats_counter(stats, "prefetch_useful", "prefetched blocks used before their eviction",
                  &c->prefetch_useful)
        ->roles |= ROLE_MORE_IS_BETTER;
    struct statistic *accuracy = stat_with(
        stats_share(stats, "prefetch_accuracy", "share of prefetched blocks that were used",
                    FORMAT_REAL, SUM(&c->prefetch_useful),
                    SUM(&c->prefetch_useful, &c->prefetch_useless)),
        ROLE_MORE_IS_BETTER);
    stats_add_term(stats, &accuracy->undecided, &c->prefetch_misses, 1);
    stats_add_term(stats, &accuracy->undecided, &c->prefetch_useful, -1);
    stats_add_term(stats, &accuracy->undecided, &c->prefetch_useless, -1);
    if (c->config.prefetcher->register_stats)
        c->config.prefetcher->register_stats(c->prefetcher, stats);
}

static void register_demand_stats(struct cache *c, struct stats *stats, bool timed)
{
    struct statistic *accesses = stats_formula(
        stats, "demand_accesses", "reads and writes, without prefetches and write-backs",
        FORMAT_COUNT, SUM(&c->sram->reads, &c->sram->writes), NULL);
    stats_add_term(stats, &accesses->numerator, &c->non_demand_accesses, -1);
    stats_counter(stats, "demand_misses", "of those, times the block was absent", &c->demand_misses)
        ->roles |= ROLE_MAIN;
    const struct statistic *instructions = stats_find(stats, "sim_num_insn");
    if (instructions) {
        uint64_t *executed = stats->counter[instructions->numerator.term[0].counter];
        struct statistic *mpki =
            stat_with(stats_formula(stats, "demand_mpki", "demand misses in 1,000 instructions",
                                    FORMAT_REAL, NULL, SUM(executed)),
                      ROLE_MAIN);
        stats_add_term(stats, &mpki->numerator, &c->demand_misses, 1000);
    }
    if (!timed)
        return;
    stats_counter(stats, "merged", "demand accesses that found the block still on its way",
                  &c->merged);
    stats_formula(stats, "miss_latency", "mean cycles of a demand miss", FORMAT_REAL,
                  SUM(&c->miss_cycles), SUM(&c->demand_misses));
}

/* Lateness is as Srinath and others define it for feedback-directed prefetching (2007). */
static void register_prefetch_quality(struct cache *c, struct stats *stats, bool timed)
{
    stats_counter(stats, "prefetch_useless", "prefetched blocks that left unused",
                  &c->prefetch_useless);
    stats_share(stats, "prefetch_coverage", "share of would-be demand misses that were prefetched",
                FORMAT_REAL, SUM(&c->prefetch_useful), SUM(&c->prefetch_useful, &c->demand_misses))
        ->roles |= ROLE_MORE_IS_BETTER;
    if (!timed)
        return;
    stats_counter(stats, "prefetch_late", "prefetched blocks still on their way at their first use",
                  &c->prefetch_late);
    stats_share(stats, "prefetch_lateness", "share of the useful prefetches that were late",
                FORMAT_REAL, SUM(&c->prefetch_late), SUM(&c->prefetch_useful));
}

/* SimpleScalar has none of these, so the text under its names leaves them out. */
static void register_extra_stats(struct cache *c, struct stats *stats, bool timed)
{
    size_t first = stats->count;
    register_demand_stats(c, stats, timed);
    if (c->config.prefetcher)
        register_prefetch_quality(c, stats, timed);
    for (size_t i = first; i < stats->count; i++)
        stats->entry[i].extra = true;
}

void cache_register_stats(struct cache *c, struct stats *stats, bool timed)
{
    uint64_t *const *accesses = SUM(&c->sram->reads, &c->sram->writes);
    stats_group(stats, c->config.name, ROLE_CACHE);
    stats_formula(stats, "accesses", "reads and writes", FORMAT_COUNT, accesses, NULL);
    struct statistic *hits = stat_with(
        stats_formula(stats, "hits", "times the block was there", FORMAT_COUNT, accesses, NULL),
        ROLE_MORE_IS_BETTER);
    stats_add_term(stats, &hits->numerator, &c->misses, -1);
    stats_counter(stats, "misses", "times the block was absent", &c->misses)->roles |=
        ROLE_MISSES | ROLE_MAIN;
    stats_counter(stats, "replacements", "valid blocks evicted", &c->replacements);
    stats_counter(stats, "writebacks", "dirty blocks evicted or flushed", &c->writebacks)->roles |=
        ROLE_TRAFFIC;
    stats_counter(stats, "invalidations", "blocks flushed", &c->invalidations);
    stats_share(stats, "miss_rate", "share of reads and writes that missed", FORMAT_REAL,
                SUM(&c->misses), accesses)
        ->roles |= ROLE_MAIN;
    stats_formula(stats, "repl_rate", "evictions for each read or write", FORMAT_REAL,
                  SUM(&c->replacements), accesses);
    stats_formula(stats, "wb_rate", "dirty evictions for each read or write", FORMAT_REAL,
                  SUM(&c->writebacks), accesses);
    stats_formula(stats, "inv_rate", "blocks flushed for each read or write", FORMAT_REAL,
                  SUM(&c->invalidations), accesses);
    if (timed && c->config.mshrs)
        stats_counter(stats, "mshr_wait", "cycles spent waiting for a free MSHR", &c->mshr_wait);
    if (c->config.prefetcher)
        register_prefetch_stats(c, stats);
    register_extra_stats(c, stats, timed);
    if (c->config.replacement->register_stats)
        c->config.replacement->register_stats(c->replacement, stats);
    stats_group(stats, NULL, 0);
}
