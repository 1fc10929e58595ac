/* The statistics of a cache. */
#include "cache.h"

#include "models/prefetcher.h"
#include "models/replacement.h"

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
    if (c->config.prefetcher && c->config.prefetcher->register_stats)
        c->config.prefetcher->register_stats(c->prefetcher, stats);
}

static void register_demand_stats(struct cache *c, struct stats *stats, bool timed)
{
    struct statistic *accesses = stats_formula(
        stats, "demand_accesses", "reads and writes, without prefetches and write-backs",
        FORMAT_COUNT, SUM(&c->sram->reads, &c->sram->writes), NULL);
    stats_add_term(stats, &accesses->numerator, &c->non_demand_accesses, -1);
    stats_counter(stats, "demand_misses", "of those, times the block was absent", &c->demand_misses)
        ->roles |= ROLE_DEMAND_MISSES | ROLE_MAIN;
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
                FORMAT_REAL, SUM(&c->prefetch_demanded),
                SUM(&c->prefetch_demanded, &c->demand_misses))
        ->roles |= ROLE_MORE_IS_BETTER;
    if (!timed)
        return;
    stats_counter(stats, "prefetch_late", "prefetched blocks still on their way at their first use",
                  &c->prefetch_late);
    stats_share(stats, "prefetch_lateness", "share of the useful prefetches that were late",
                FORMAT_REAL, SUM(&c->prefetch_late), SUM(&c->prefetch_useful));
}

static void register_queue_stats(struct cache *c, struct stats *stats)
{
    if (cache_takes_prefetches(c))
        stats_counter(stats, "prefetch_dropped", "prefetches that found no room or no translation",
                      &c->prefetch_dropped);
    if (c->queues)
        stats_counter(stats, "victim_wait", "cycles that misses waited for victims to leave",
                      &c->write_back_wait);
    if (c->link)
        stats_counter(stats, "link_wait",
                      "cycles that blocks waited for the link to the next cache", &c->link->wait);
}

/* SimpleScalar has none of these, so the text under its names leaves them out. */
static void register_extra_stats(struct cache *c, struct stats *stats, bool timed)
{
    size_t first = stats->count;
    register_demand_stats(c, stats, timed);
    if (cache_takes_prefetches(c))
        register_prefetch_quality(c, stats, timed);
    if (timed)
        register_queue_stats(c, stats);
    if (c->write_stream)
        stats_counter(stats, "streamed", "blocks that streaming stores sent past the cache",
                      &c->streamed);
    if (c->config.replacement->bypasses)
        stats_counter(stats, "bypasses", "blocks that the policy chose not to keep", &c->bypasses);
    if (c->config.inclusion_policy == INCLUSIVE && !c->config.inclusion)
        stats_counter(stats, "recalls", "victims that had to be taken from the caches above",
                      &c->recalls);
    for (size_t i = first; i < stats->count; i++)
        stats->entry[i].extra = true;
}

static void register_kinds_of_miss(struct cache *c, struct stats *stats)
{
    static const char *const descriptions[MISS_KINDS] = {
        [MISS_COMPULSORY] = "of those, times it would be absent from a cache of any size",
        [MISS_CAPACITY] = "times it would be absent from a fully associative one of this size",
        [MISS_CONFLICT] = "times it would be in that one",
    };
    for (enum miss_kind kind = 0; kind < MISS_KINDS; kind++)
        stats_counter(stats, miss_kind_name(kind), descriptions[kind], &c->misses_of_kind[kind])
            ->roles |= ROLE_MAIN;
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
    if (c->classifier)
        register_kinds_of_miss(c, stats);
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
    if (cache_takes_prefetches(c))
        register_prefetch_stats(c, stats);
    register_extra_stats(c, stats, timed);
    if (c->config.replacement->register_stats)
        c->config.replacement->register_stats(c->replacement, stats);
    stats_group(stats, NULL, 0);
}
