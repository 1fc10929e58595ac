/* The memory management unit: what lies between a core and its first-level caches on a machine with
 * physical addresses. An access looks in its side's TLB, then in the second-level TLB, then waits
 * for the walker, and only then goes to the cache. SimpleScalar's machine has none of this.
 *
 * The TLBs decide only how long a translation takes. The frame itself always comes from the guest's
 * page table and the placement, so no entry is ever stale, and none is shot down. */
#ifndef MEM_VM_MMU_H
#define MEM_VM_MMU_H

#include "mem/vm/walker.h"
#include "options/options.h"

enum {
    KNOWN_PAGES = 1024
};

/* The translation of one small page, or of that part of a huge one, as sums to add to an address.
 * A table of these is no part of the hardware, and only saves the host from working them out. */
struct known_page {
    uint64_t number, version; /* of the page, and of the page table */
    addr_t to_physical[2];    /* for a read, and for a write; they differ on the zero page */
    addr_t to_tlb_key;
    addr_t huge_start; /* as in struct page_info */
    /* The key of its first byte in the TLB's hit filter, and where that would be. */
    uint64_t filter_key, filter_index;
};

/* The way of fetches, or of loads and stores. */
struct mmu_side {
    struct prefetch_translator translator;
    struct mmu *mmu;
    const struct page_table *pages;
    struct cache *tlb, *cache; /* null is perfect */
    uint32_t perfect_latency;  /* in place of the cache's */
    /* While the cache serves an access, when the core made it. Otherwise NO_EVENT. */
    cycle_t accessed_at;
    bool fetches;
    bool has_filters; /* it has a cache, and a TLB whose entries map whole pages */
    struct known_page known[KNOWN_PAGES];
};

struct mmu {
    struct mmu_side code, data;
    struct cache *l2_tlb; /* or null */
    uint32_t l2_latency;
    struct walker walker;
    struct frame_placement placement;
    enum huge_pages huge_pages;
    bool has_zero_page;
    bool prefetches_walk;
    int64_t unblamed; /* cycles of translation that the CPI stack has yet to be charged */
};

/* mem/vm/options.c */

void mmu_declare_options(struct options *options, bool timed);
/* Whether the options ask for a unit at all, and whether that needs to be told of the pages. */
bool mmu_is_wanted(const struct options *options);
bool mmu_needs_page_states(const struct options *options);

/* The tables of a unit, any of which may be null. */
struct mmu_tables {
    struct cache *il1, *dl1, *itlb, *dtlb, *l2_tlb, *pwc;
};

/* It belongs to `srams`. Until mmu_attach(), every page is small and has been written. */
struct mmu *mmu_create(const struct options *options, struct srams *srams, uint64_t seed,
                       struct mmu_tables tables);

/* mem/vm/mmu.c */

/* The page table must last for as long as accesses are made. */
void mmu_attach(struct mmu *mmu, const struct page_table *pages);
/* Forgets the walks in flight. */
void mmu_settle(struct mmu *mmu);

/* A fetch, load or store at a relocated address. */
struct access mmu_access(struct mmu_side *side, addr_t pc, addr_t address, bool write, cycle_t now);
/* The same without time, in its two steps. */
void mmu_warm_tlb(struct mmu_side *side, addr_t address);
void mmu_warm_cache(struct mmu_side *side, addr_t pc, addr_t address, bool write);
/* A store of a whole line; and an access that needs no cache, and takes a cycle if it is timed. */
struct access mmu_store_line(struct mmu_side *side, addr_t pc, addr_t address, cycle_t now);
struct access mmu_translate(struct mmu_side *side, addr_t address, cycle_t now);
/* The cycles for which an access would wait for its walk to begin. This is not an access. */
cycle_t mmu_walk_backlog(struct mmu_side *side, addr_t address, cycle_t now);

/* For struct prefetch_translator. */
bool mmu_translate_prefetch(struct prefetch_translator *side, struct cache_request *request);

const struct known_page *mmu_learn_page(struct mmu_side *side, addr_t address);

/* Null if the page is not known at this version of the page table. */
static ALWAYS_INLINE const struct known_page *mmu_known_page(const struct mmu_side *side,
                                                             addr_t address, uint64_t version)
{
    uint64_t number = address >> GUEST_PAGE_BITS;
    const struct known_page *page = &side->known[number % KNOWN_PAGES];
    return likely(page->number == number && page->version == version) ? page : NULL;
}

static ALWAYS_INLINE const struct known_page *mmu_page(struct mmu_side *side, addr_t address)
{
    return mmu_known_page(side, address, side->pages->version) ?: mmu_learn_page(side, address);
}

/* cache_hit_is_known() of the page, in a TLB whose entries map whole pages. */
static ALWAYS_INLINE bool known_page_hits(const struct known_page *page, const struct cache *tlb)
{
    return tlb->hit_filter.key[page->filter_index] == page->filter_key;
}

/* This is not an access. */
static inline addr_t mmu_physical(struct mmu_side *side, addr_t address, bool write)
{
    return address + mmu_page(side, address)->to_physical[write];
}

#endif
