#include "mem/vm/mmu.h"

#include "mem/vm/tlb.h"

void mmu_attach(struct mmu *mmu, const struct page_table *pages)
{
    placement_seed(&mmu->placement, pages->seed);
    mmu->code.pages = mmu->data.pages = pages;
    memset(mmu->code.known, UINT8_MAX, sizeof mmu->code.known);
    memset(mmu->data.known, UINT8_MAX, sizeof mmu->data.known);
    struct cache *first_levels[] = {mmu->code.tlb, mmu->code.cache, mmu->data.tlb, mmu->data.cache};
    for (size_t i = 0; i < COUNT_OF(first_levels); i++)
        if (first_levels[i])
            first_levels[i]->hit_filter.virtual_version = 0;
}

void mmu_settle(struct mmu *mmu)
{
    memset(mmu->walker.free_at, 0, sizeof mmu->walker.free_at);
    mmu->unblamed = 0;
}

/* Frames */

/* Whether it lies in the code of a program other than the first (os/process/space.h). */
static bool is_relocated_code(const struct mmu_side *side, addr_t address)
{
    return side->fetches && address >= MEMORY_SIZE;
}

static unsigned page_bits_of(const struct known_page *page)
{
    return page->huge_start ? HUGE_PAGE_BITS : GUEST_PAGE_BITS;
}

/* A relocated huge page need not be aligned, so it moves down to where it is. */
static addr_t unplaced_address(const struct mmu_side *side, addr_t address, addr_t huge_start)
{
    if (huge_start)
        return in_zone(ZONE_HUGE_PAGES, address - huge_start % HUGE_PAGE_SIZE);
    return in_zone(is_relocated_code(side, address) ? ZONE_PROGRAMS : ZONE_SMALL_PAGES, address);
}

/* What a TLB knows the page by. Huge pages share the entries with small ones, and are indexed by
 * their own numbers. */
static addr_t tlb_key(const struct mmu_side *side, const struct cache *tlb, addr_t address,
                      addr_t huge_start)
{
    if (!huge_start || tlb->block_bits >= HUGE_PAGE_BITS)
        return unplaced_address(side, address, huge_start);
    unsigned shift = (unsigned)max_u64(tlb->block_bits, GUEST_PAGE_BITS);
    return in_zone(ZONE_HUGE_PAGES, huge_start >> HUGE_PAGE_BITS << shift);
}

static addr_t in_zero_page(addr_t unplaced, bool huge)
{
    return in_zone(ZONE_ZERO_PAGES,
                   huge ? unplaced % HUGE_PAGE_SIZE : HUGE_PAGE_SIZE + unplaced % GUEST_PAGE_SIZE);
}

const struct known_page *mmu_learn_page(struct mmu_side *side, addr_t address)
{
    const struct mmu *mmu = side->mmu;
    addr_t start = page_floor(address);
    struct page_info info = {0};
    if ((mmu->has_zero_page || mmu->huge_pages) && !is_relocated_code(side, start))
        info = side->pages->describe(side->pages, start, mmu->huge_pages);

    struct known_page *page = &side->known[(start >> GUEST_PAGE_BITS) % KNOWN_PAGES];
    *page = (struct known_page){start >> GUEST_PAGE_BITS, side->pages->version,
                                .huge_start = info.huge_start};
    addr_t unplaced = unplaced_address(side, start, info.huge_start);
    addr_t frame = placement_apply(&mmu->placement, unplaced, page_bits_of(page));
    bool is_zero = info.unwritten && mmu->has_zero_page;
    page->to_physical[false] = (is_zero ? in_zero_page(unplaced, info.huge_start) : frame) - start;
    page->to_physical[true] = frame - start;
    if (!side->tlb)
        return page;
    addr_t key = tlb_key(side, side->tlb, start, info.huge_start);
    page->to_tlb_key = key - start;
    page->filter_key = key << 1 | side->tlb->key_mask;
    page->filter_index = hit_filter_index(page->filter_key, side->tlb->key_multiplier);
    return page;
}

/* TLBs */

/* Returns when the second level or the walker has the translation. */
static cycle_t refill(struct mmu_side *side, addr_t address, addr_t huge_start, bool prefetches,
                      cycle_t now)
{
    struct mmu *mmu = side->mmu;
    addr_t walked = huge_start ? huge_start : address;
    if (!mmu->l2_tlb)
        return walker_walk(&mmu->walker, walked, huge_start, prefetches, now);
    struct tlb_lookup lookup =
        tlb_look_up(mmu->l2_tlb, tlb_key(side, mmu->l2_tlb, address, huge_start));
    cycle_t looked_up = cycles_after(now, mmu->l2_latency);
    if (!lookup.missed)
        return tlb_wait_for(mmu->l2_tlb, lookup, looked_up);
    return tlb_fill(mmu->l2_tlb, lookup, now,
                    walker_walk(&mmu->walker, walked, huge_start, prefetches, looked_up));
}

struct tlb_outcome {
    cycle_t ready;
    bool missed;
};

/* A walk may set off a prefetcher, whose translations replace known pages, so this takes a copy. */
static __attribute__((noinline)) struct tlb_outcome
translate_slowly(struct mmu_side *side, addr_t address, struct known_page page, cycle_t now)
{
    struct tlb_lookup lookup = tlb_look_up(side->tlb, address + page.to_tlb_key);
    if (!lookup.missed)
        return (struct tlb_outcome){tlb_wait_for(side->tlb, lookup, now), false};
    cycle_t ready = refill(side, address, page.huge_start, false, now);
    return (struct tlb_outcome){tlb_fill(side->tlb, lookup, now, ready), true};
}

static ALWAYS_INLINE struct tlb_outcome translate(struct mmu_side *side, addr_t address,
                                                  const struct known_page *page, cycle_t now)
{
    size_t line;
    if (!side->tlb)
        return (struct tlb_outcome){now, false};
    if (unlikely(!cache_try_hit(side->tlb, address + page->to_tlb_key, false, &line)))
        return translate_slowly(side, address, *page, now);
    return (struct tlb_outcome){tlb_wait_for(side->tlb, (struct tlb_lookup){line, false}, now),
                                false};
}

static bool is_in_tlbs(const struct mmu_side *side, addr_t address, const struct known_page *page)
{
    const struct cache *l2 = side->mmu->l2_tlb;
    addr_t key = address + page->to_tlb_key;
    if (!side->tlb || cache_hit_is_known(side->tlb, key, false))
        return true;
    return (l2 && tlb_line_of(l2, tlb_key(side, l2, address, page->huge_start)) != NO_LINE) ||
           cache_find(side->tlb, key) != NO_LINE;
}

cycle_t mmu_walk_backlog(struct mmu_side *side, addr_t address, cycle_t now)
{
    cycle_t backlog = walker_free_at(&side->mmu->walker, now) - now;
    return backlog > 0 && !is_in_tlbs(side, address, mmu_page(side, address)) ? backlog : 0;
}

/* A prefetch to a page that no TLB has is dropped, unless it may walk and a walk can begin. Such a
 * walk fills the second level, and must not read through the cache that is prefetching.
 * It may begin once the core has made the access that set it off. Were it to wait for that one's
 * own translation, walks would form a chain into the future, and later accesses would wait for
 * them. */
bool mmu_translate_prefetch(struct prefetch_translator *translator, struct cache_request *request)
{
    struct mmu_side *side = (struct mmu_side *)translator;
    struct mmu *mmu = side->mmu;
    addr_t address = request->virtual_address;
    const struct known_page *page = mmu_page(side, address);
    request->address = address + page->to_physical[false];
    request->page_bits = (uint8_t)page_bits_of(page);
    if (is_in_tlbs(side, address, page))
        return true;
    if (!mmu->prefetches_walk)
        return false;
    cycle_t start = request->warming
                        ? UNTIMED_CYCLE
                        : walker_free_at(&mmu->walker, min_u64(request->now, side->accessed_at));
    if (!request->warming && start > request->now)
        return false;
    cycle_t ready = refill(side, address, page->huge_start, true, start);
    request->now = request->warming ? request->now : max_u64(request->now, ready);
    return true;
}

/* Accesses */

/* The CPI stack gives an access one cause. This picks the TLB for as many cycles in all as
 * translation took, by carrying the difference over to the next access. */
static struct access after_translation(struct mmu *mmu, struct access access,
                                       struct tlb_outcome translation, cycle_t now)
{
    cycle_t delay = translation.ready - now;
    access.tlb_miss = translation.missed;
    if (likely(delay == 0))
        return access;
    access.latency = (uint32_t)min_u64(access.latency + delay, INT32_MAX);
    mmu->unblamed += (int64_t)delay;
    if (2 * mmu->unblamed >= (int64_t)access.latency) {
        access.flags |= ACCESS_BLAMES_TLB;
        mmu->unblamed -= access.latency;
    }
    return access;
}

static ALWAYS_INLINE struct cache_request request_for(const struct mmu_side *side, addr_t pc,
                                                      addr_t address, addr_t physical,
                                                      unsigned page_bits, bool write, cycle_t now)
{
    enum request_kind kind = side->fetches ? REQUEST_FETCH : write ? REQUEST_STORE : REQUEST_LOAD;
    struct cache_request request = cache_request_for(side->cache, kind, pc, physical, now);
    request.virtual_address = address;
    request.page_bits = (uint8_t)page_bits;
    return request;
}

/* Any access. `supplied` is as in struct cache_request. */
static __attribute__((noinline)) struct access access_slowly(struct mmu_side *side, addr_t pc,
                                                             addr_t address, bool write,
                                                             cycle_t now, uint32_t supplied)
{
    const struct known_page *page = mmu_page(side, address);
    addr_t physical = address + page->to_physical[write];
    unsigned page_bits = page_bits_of(page);
    struct tlb_outcome translation = translate(side, address, page, now);
    struct cache *cache = side->cache;
    struct access access = {.latency = side->perfect_latency};
    size_t line;
    if (cache && now == UNTIMED_CYCLE && cache_try_hit(cache, physical, write, &line))
        return access;
    if (cache && now != UNTIMED_CYCLE &&
        cache_try_timed_hit(cache, physical, write, translation.ready, &line)) {
        access = cache_hit_time(cache, line, true, translation.ready);
    } else if (cache) {
        struct cache_request request =
            request_for(side, pc, address, physical, page_bits, write, translation.ready);
        request.supplied = supplied;
        side->accessed_at = now;
        access = cache_submit(cache, &request);
        side->accessed_at = NO_EVENT;
    }
    return after_translation(side->mmu, access, translation, now);
}

/* Nearly every access is to a known page, and is in the hit filters of both the TLB and the cache.
 * That case calls nothing. */
struct access mmu_access(struct mmu_side *side, addr_t pc, addr_t address, bool write, cycle_t now)
{
    const struct known_page *page = mmu_known_page(side, address, side->pages->version);
    struct cache *tlb = side->tlb;
    if (unlikely(!page || !side->has_filters || !known_page_hits(page, tlb)))
        return access_slowly(side, pc, address, write, now, 0);
    size_t entry = tlb->hit_filter.line[page->filter_index], line;
    if (unlikely(tlb->fill[entry].ready > now ||
                 !cache_try_timed_hit(side->cache, address + page->to_physical[write], write, now,
                                      &line)))
        return access_slowly(side, pc, address, write, now, 0);
    tlb->last_use[entry] = ++tlb->clock;
    tlb->sram->reads++;
    return cache_hit_time(side->cache, line, true, now);
}

void mmu_warm_tlb(struct mmu_side *side, addr_t address)
{
    translate(side, address, mmu_page(side, address), UNTIMED_CYCLE);
}

void mmu_warm_cache(struct mmu_side *side, addr_t pc, addr_t address, bool write)
{
    const struct known_page *page = mmu_page(side, address);
    addr_t physical = address + page->to_physical[write];
    size_t line;
    if (!side->cache || cache_try_hit(side->cache, physical, write, &line))
        return;
    struct cache_request request =
        request_for(side, pc, address, physical, page_bits_of(page), write, UNTIMED_CYCLE);
    cache_submit(side->cache, &request);
}

struct access mmu_store_line(struct mmu_side *side, addr_t pc, addr_t address, cycle_t now)
{
    return access_slowly(side, pc, address, true, now, side->cache ? side->cache->config.block : 0);
}

struct access mmu_translate(struct mmu_side *side, addr_t address, cycle_t now)
{
    return after_translation(side->mmu, (struct access){.latency = 1},
                             translate(side, address, mmu_page(side, address), now), now);
}
