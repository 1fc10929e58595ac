#include "mem/hierarchy.h"

#include "mem/dram/dram.h"

void hierarchy_register_stats(struct hierarchy *hierarchy, struct stats *stats, bool timed)
{
    for (size_t i = 0; i < hierarchy->count; i++)
        cache_register_stats(hierarchy->cache[i], stats, timed);
    if (hierarchy->mmu)
        walker_register_stats(&hierarchy->mmu->walker, stats, timed);
    if (hierarchy->memory.dram)
        dram_register_stats(hierarchy->memory.dram, stats);
    if (!timed || !hierarchy->dl1)
        return;
    struct statistic *backlog =
        stats_formula(stats, "store_backlog", "cycles of queued work that stores left unfinished",
                      FORMAT_COUNT, SUM(&hierarchy->dl1->backlog_rises), NULL);
    stats_add_term(stats, &backlog->numerator, &hierarchy->dl1->backlog_falls, -1);
    backlog->extra = backlog->may_be_negative = true;
}

void hierarchy_attach(struct hierarchy *hierarchy, const struct page_table *pages)
{
    if (hierarchy->mmu)
        mmu_attach(hierarchy->mmu, pages);
}

void hierarchy_warm_fetch(const struct hierarchy *h, addr_t pc)
{
    if (h->mmu) {
        mmu_warm_tlb(&h->mmu->code, pc);
        mmu_warm_cache(&h->mmu->code, pc, pc, false);
        return;
    }
    if (h->il1)
        cache_warm_fetch(h->il1, pc);
    if (h->itlb)
        cache_warm(h->itlb, pc, pc, false);
}

void hierarchy_warm_data(const struct hierarchy *h, addr_t pc, addr_t address, bool write)
{
    if (h->mmu) {
        mmu_warm_tlb(&h->mmu->data, address);
        mmu_warm_cache(&h->mmu->data, pc, address, write);
        return;
    }
    if (h->dl1)
        cache_warm(h->dl1, pc, address, write);
    if (h->dtlb)
        cache_warm(h->dtlb, 0, address, false);
}

/* In hardware it would wait in the load queue until it was squashed. Were it sent, wrong paths
 * could pile up misses without bound, since nothing waits for them. */
struct access hierarchy_squashed_load(struct hierarchy *h, addr_t pc, addr_t address, cycle_t now)
{
    cycle_t backlog = h->dl1 ? cache_backlog(h->dl1, now + h->skew) : 0;
    if (backlog > h->memory.backlog_max &&
        !cache_holds(h->dl1, hierarchy_physical(h, address, false)))
        return (struct access){.latency = (uint32_t)min_u64(backlog, INT32_MAX),
                               .level = FROM_MEMORY};
    cycle_t walks = h->mmu ? mmu_walk_backlog(&h->mmu->data, address, now + h->skew) : 0;
    if (walks > 0)
        return (struct access){.latency = (uint32_t)min_u64(walks, INT32_MAX),
                               .flags = ACCESS_BLAMES_TLB};
    return hierarchy_load(h, pc, address, now);
}

static bool prefetch_into(struct hierarchy *h, struct cache *cache, addr_t pc, addr_t address,
                          cycle_t now)
{
    struct cache_request request = cache_request_for(cache, REQUEST_PREFETCH, pc, address,
                                                     now == UNTIMED_CYCLE ? now : now + h->skew);
    request.instruction = cache->config.serves_fetches;
    if (!request.warming && request.now >= cache->next_event)
        cache_advance(cache, request.now);
    struct prefetch_translator *translator = cache->config.translator;
    return (!translator || translator->translate(translator, &request)) &&
           !cache_holds(cache, request.address) && cache_prefetch(cache, &request);
}

bool hierarchy_prefetch(struct hierarchy *h, addr_t pc, addr_t address, cycle_t now)
{
    return h->dl1 && prefetch_into(h, h->dl1, pc, address, now);
}

bool hierarchy_prefetch_code_slowly(struct hierarchy *h, addr_t pc, cycle_t now)
{
    return prefetch_into(h, h->il1, pc, pc, now);
}

struct access hierarchy_store_line(struct hierarchy *h, addr_t pc, addr_t address, cycle_t now)
{
    if (h->mmu)
        return mmu_store_line(&h->mmu->data, pc, address, now + h->skew);
    struct access access = {.latency = 1};
    if (h->dl1) {
        struct cache_request request =
            cache_request_for(h->dl1, REQUEST_STORE, pc, address, now + h->skew);
        request.supplied = h->dl1->config.block;
        access = cache_submit(h->dl1, &request);
    }
    return with_translation(access, h->dtlb, address, now + h->skew);
}

/* The lower levels' blocks arrive first. */
void hierarchy_finish_fills(struct hierarchy *hierarchy)
{
    for (size_t i = hierarchy->count; i-- > 0;)
        cache_finish_fills(hierarchy->cache[i]);
}

cycle_t hierarchy_idle_at(const struct hierarchy *hierarchy)
{
    cycle_t idle = hierarchy->memory.free_at + 1;
    for (size_t i = 0; i < hierarchy->count; i++)
        idle = max_u64(idle, hierarchy->cache[i]->busy_until);
    return idle;
}

/* Moving the caches' time past all that is in flight saves visiting every line. */
void hierarchy_settle_at(struct hierarchy *hierarchy, cycle_t idle, cycle_t now)
{
    hierarchy->skew = idle - now;
    if (hierarchy->mmu)
        mmu_settle(hierarchy->mmu);
    if (hierarchy->dl1)
        hierarchy->dl1->store_backlog = 0;
}

void hierarchy_settle(struct hierarchy *hierarchy, cycle_t now)
{
    hierarchy_finish_fills(hierarchy);
    backing_settle(&hierarchy->memory);
    hierarchy_settle_at(hierarchy, hierarchy_idle_at(hierarchy), now);
}

void hierarchy_system_call(struct hierarchy *hierarchy)
{
    if (!hierarchy->flushes)
        return;
    if (hierarchy->dtlb)
        cache_flush(hierarchy->dtlb);
    if (hierarchy->mmu && hierarchy->mmu->l2_tlb)
        cache_flush(hierarchy->mmu->l2_tlb);
    for (struct cache *cache = hierarchy->dl1; cache; cache = cache->config.next) {
        cache_flush(cache);
        if (cache->config.victims)
            cache_flush(cache->config.victims);
    }
}

void hierarchy_manage_block(struct hierarchy *h, addr_t first, uint32_t bytes, bool invalidates,
                            cycle_t now)
{
    enum snoop snoop = invalidates ? SNOOP_INVALIDATE : SNOOP_CLEAN;
    now = now == UNTIMED_CYCLE ? now : now + h->skew;
    first = hierarchy_physical(h, first, false);
    for (struct cache *cache = h->dl1; cache; cache = cache->config.next) {
        cache_manage(cache, first, bytes, snoop, now);
        if (cache->config.victims)
            cache_manage(cache->config.victims, first, bytes, snoop, now);
    }
    if (h->port)
        h->port->manage(h->port, first, bytes, snoop, now);
}

/* What a model learns from time depends on the latencies and the MSHRs too. */
bool hierarchies_warm_alike(const struct hierarchy *a, const struct hierarchy *b)
{
    for (size_t i = 0; a->uses_time && i < a->count; i++) {
        const struct cache *one = a->cache[i], *other = b->cache[i];
        if (one->config.latency != other->config.latency ||
            one->miss_latency != other->miss_latency || one->config.mshrs != other->config.mshrs)
            return false;
    }
    return true;
}

bool hierarchy_misses_can_queue(const struct hierarchy *hierarchy)
{
    bool queues = backing_bandwidth(&hierarchy->memory) > 0 || hierarchy->memory.posts_writes;
    for (size_t i = 0; i < hierarchy->count; i++)
        queues |= hierarchy->cache[i]->config.mshrs > 0 || hierarchy->cache[i]->config.prefetcher;
    return queues;
}
