/* The memory hierarchy: caches, TLBs and memory, wired as the options say. */
#ifndef MEM_HIERARCHY_H
#define MEM_HIERARCHY_H

#include "cache.h"
#include "mem/vm/mmu.h"
#include "options/options.h"

enum {
    HIERARCHY_CACHES_MAX = 11,
    CACHE_BLOCK_MAX = 1 << 16,
};

struct hierarchy {
    struct cache *il1, *dl1, *itlb, *dtlb; /* null is perfect; il1 may be a data cache */
    struct mmu *mmu; /* null if the caches see relocated addresses, with the TLBs beside them */
    uint32_t fetch_latency; /* of a hit */
    cycle_t skew;           /* how far the caches' time is ahead of the pipeline's */
    bool flushes;           /* at each system call */
    bool prefetches_data;   /* some level of this core's data side does */
    bool software_prefetch; /* prefetch.r and prefetch.w have an effect */
    bool needs_pcs;         /* a model looks at the PCs of loads and stores */
    bool uses_time;         /* a model learns from time, which warming must supply */
    bool limited;           /* MSHRs or bandwidth are, here or in what a chip shares */
    bool unified;           /* il1 is a data cache */
    struct prefetch_unit *branch_watcher; /* il1's prefetcher, if it follows branches; or null */
    /* After a fetch that hits, those whose PCs differ only in these bits are hits that change
     * nothing but a count. It is 0 where that does not hold. */
    addr_t repeat_mask;
    addr_t nearby_mask; /* the same for the TLB alone, where there is also a cache */
    struct cache *cache[HIERARCHY_CACHES_MAX]; /* each once, in print order */
    size_t count;
    struct backing memory, page_walk;
    struct port *port; /* null unless this is one core's part of a chip */
};

/* sim-outorder's -cache:dl1 to -tlb:lat in its order, then our additions. */
void hierarchy_declare_options(struct options *options);
/* sim-cache's options and defaults instead: no latencies. */
void hierarchy_declare_untimed_options(struct options *options);
/* The need (options/needs.h) of an option that matters only when a load or store misses. */
#define NEEDS_DATA_MISSES NEEDS_EITHER("cache:dl1", "tlb:dtlb", "no load or store then misses")

/* The hierarchy belongs to `srams`, which frees, resets and saves it. After srams_reset() or
 * srams_restore(), call hierarchy_settle(). An impossible hierarchy is fatal. With a port it is one
 * core's part of a chip, whose levels lead there. */
struct hierarchy *hierarchy_create(const struct options *options, struct srams *srams,
                                   uint64_t seed, struct port *port);
/* The third level of a chip, which the options must name. */
struct hierarchy *hierarchy_create_shared(const struct options *options, struct srams *srams,
                                          uint64_t seed, unsigned cores,
                                          struct inclusion *inclusion);
/* Without `timed` it leaves out what only an access with a time can count. */
void hierarchy_register_stats(struct hierarchy *hierarchy, struct stats *stats, bool timed);

/* Says whose pages the accesses are to from here on. The table must last as long as they do. */
void hierarchy_attach(struct hierarchy *hierarchy, const struct page_table *pages);

/* Sizes the queues for a core that runs `ratio` cycles in each of memory's. */
void hierarchy_set_clock(struct hierarchy *hierarchy, double ratio);

/* Finishes all that is in flight. The next timed access comes at cycle `now` or later; the
 * pipeline's clock may go back here, and nowhere else. */
void hierarchy_settle(struct hierarchy *hierarchy, cycle_t now);
/* The same for a core of a chip, in two steps. The first installs the blocks that are on their way.
 * After it, all caches of the chip are idle at `idle`. */
void hierarchy_finish_fills(struct hierarchy *hierarchy);
void hierarchy_settle_at(struct hierarchy *hierarchy, cycle_t idle, cycle_t now);

/* A time of the caches' after which nothing is in flight. */
cycle_t hierarchy_idle_at(const struct hierarchy *hierarchy);

/* Whether warming leaves the same in both, given that they have the same tables. */
bool hierarchies_warm_alike(const struct hierarchy *a, const struct hierarchy *b);

/* Whether it has prefetchers, MSHRs or a bandwidth limit. Their queues are not warmed. */
bool hierarchy_misses_can_queue(const struct hierarchy *hierarchy);

/* The unit in which a wide access (isa/opcode.h) reaches the data side. */
static inline unsigned hierarchy_line_bytes(const struct hierarchy *h)
{
    enum {
        WITHOUT_CACHE = 64
    };
    return h->dl1 ? 1U << h->dl1->block_bits : WITHOUT_CACHE;
}

/* Call at each system call: empties the data side if the options ask for that. */
void hierarchy_system_call(struct hierarchy *hierarchy);

/* cbo.clean, or with `invalidates` cbo.flush and cbo.inval, in every level of the data side. The
 * write-backs keep the levels below busy, but nothing waits for them. `now` may be UNTIMED_CYCLE.
 */
void hierarchy_manage_block(struct hierarchy *hierarchy, addr_t first, uint32_t bytes,
                            bool invalidates, cycle_t now);

/* The functions here take relocated addresses. This is what the data caches and the directory know
 * one by. It is not an access. */
static inline addr_t hierarchy_physical(const struct hierarchy *h, addr_t address, bool write)
{
    return h->mmu ? mmu_physical(&h->mmu->data, address, write) : address;
}

/* One fetch, or one load or store, without time. */
void hierarchy_warm_fetch(const struct hierarchy *h, addr_t pc);
void hierarchy_warm_data(const struct hierarchy *h, addr_t pc, addr_t address, bool write);

/* With no MMU, the TLB works in parallel with the cache. */
static ALWAYS_INLINE struct access with_translation(struct access access, struct cache *tlb,
                                                    addr_t address, cycle_t now)
{
    if (tlb) {
        struct access translation = cache_access(tlb, 0, address, false, now);
        access.tlb_miss = translation.cache_miss;
        if (translation.latency > access.latency)
            access.latency = translation.latency;
    }
    return access;
}

/* Completes an access that is a prompt hit in both the cache and the TLB beside it, as nearly all
 * are, and returns its latency. For any other it returns 0 and changes nothing. */
static ALWAYS_INLINE uint32_t hierarchy_try_prompt_hit(const struct hierarchy *h,
                                                       struct cache *cache, struct cache *tlb,
                                                       addr_t address, bool write, cycle_t now)
{
    size_t line, entry;
    if (unlikely(h->mmu || !cache || !tlb) ||
        !cache_find_prompt_hit(cache, address, write, now + h->skew, &line) ||
        !cache_find_prompt_hit(tlb, address, false, now + h->skew, &entry))
        return 0;
    cache_count_known_hit(cache, line, write);
    cache_count_known_hit(tlb, entry, false);
    return (uint32_t)max_u64(cache->config.latency, tlb->config.latency);
}

/* One instruction. The latency is 0 if fetch has it, and otherwise the cycles until it retries. */
static ALWAYS_INLINE struct access hierarchy_fetch(struct hierarchy *h, addr_t pc, cycle_t now)
{
    struct access access = {.latency = h->fetch_latency};
    if (unlikely(h->mmu)) {
        access = mmu_access(&h->mmu->code, pc, pc, false, now + h->skew);
    } else {
        if (h->il1)
            access = cache_fetch(h->il1, pc, now + h->skew);
        access = with_translation(access, h->itlb, pc, now + h->skew);
    }
    if (access.latency == h->fetch_latency)
        access.latency = 0;
    return access;
}

/* The same, for a PC on the page of the last fetch, which hit. There must be a nearby_mask. */
static ALWAYS_INLINE struct access hierarchy_fetch_nearby(struct hierarchy *h, addr_t pc,
                                                          cycle_t now)
{
    struct access access = cache_fetch(h->il1, pc, now + h->skew);
    if (h->itlb)
        h->itlb->sram->reads++;
    if (access.latency == h->fetch_latency)
        access.latency = 0;
    return access;
}

static inline void hierarchy_count_repeats(struct hierarchy *h, uint64_t fetches)
{
    if (h->il1)
        h->il1->sram->reads += fetches;
    if (h->itlb)
        h->itlb->sram->reads += fetches;
}

static ALWAYS_INLINE struct access hierarchy_data(struct hierarchy *h, addr_t pc, addr_t address,
                                                  bool write, cycle_t now)
{
    if (unlikely(h->mmu))
        return mmu_access(&h->mmu->data, pc, address, write, now + h->skew);
    struct access access = {.latency = 1};
    if (h->dl1)
        access = cache_access(h->dl1, pc, address, write, now + h->skew);
    return with_translation(access, h->dtlb, address, now + h->skew);
}

static ALWAYS_INLINE struct access hierarchy_load(struct hierarchy *h, addr_t pc, addr_t address,
                                                  cycle_t now)
{
    return hierarchy_data(h, pc, address, false, now);
}

/* A load on a wrong path. If it finds no room in the queues, it waits and is never sent. */
struct access hierarchy_squashed_load(struct hierarchy *h, addr_t pc, addr_t address, cycle_t now);

static ALWAYS_INLINE struct access hierarchy_store(struct hierarchy *h, addr_t pc, addr_t address,
                                                   cycle_t now)
{
    return hierarchy_data(h, pc, address, true, now);
}

/* A store that writes all of its line. Under the real rules a miss then reads nothing. */
struct access hierarchy_store_line(struct hierarchy *h, addr_t pc, addr_t address, cycle_t now);

/* A software prefetch into the first data level, and a fetch-directed one into the instruction
 * cache. Each returns whether it was sent: it is not if the block is there or on its way, or if the
 * queues are full. For the first, `now` may be UNTIMED_CYCLE. */
bool hierarchy_prefetch(struct hierarchy *h, addr_t pc, addr_t address, cycle_t now);
bool hierarchy_prefetch_code_slowly(struct hierarchy *h, addr_t pc, cycle_t now);

static inline bool hierarchy_prefetch_code(struct hierarchy *h, addr_t pc, cycle_t now)
{
    addr_t physical = h->mmu ? mmu_physical(&h->mmu->code, pc, false) : pc;
    if (!h->il1 ||
        (now + h->skew < h->il1->next_event && cache_hit_is_known(h->il1, physical, false)))
        return false;
    return hierarchy_prefetch_code_slowly(h, pc, now);
}

/* A load that the store queue serves in one cycle: it still needs its translation. */
static ALWAYS_INLINE struct access hierarchy_forward(struct hierarchy *h, addr_t address,
                                                     cycle_t now)
{
    if (unlikely(h->mmu))
        return mmu_translate(&h->mmu->data, address, now + h->skew);
    return with_translation((struct access){.latency = 1}, h->dtlb, address, now + h->skew);
}

#endif
