/* Under LRU, an access to the most recently used (MRU) line of its set changes nothing but a count.
 * So each first level has a filter that holds the MRU line of every set, and only the accesses that
 * miss it are served, in a batch (Puzak's trace stripping).
 *
 * Fetches and data meet in the second level, where their order matters. So each request carries a
 * sequence number: data reference n has 2n + 1, and the fetches just before it have 2n. */
#include "warm/mru-filter.h"

#include "mem/cache/batch.h"

enum {
    REFS_MAX = 8192,
    FETCHES_MAX = 512, /* in one batch */
    SETS_MAX = 4096,   /* a larger filter would take too long to clear after each use in detail */
    USUAL_PAGE_BITS = 12,
};

_Static_assert(2 * REFS_MAX + 1 < 1 << (64 - REQUEST_BITS), "the sequence number must fit");
_Static_assert(2 * RELOCATED_END <= (addr_t)1 << REQUEST_BITS, "and so must the reference");

/* Its entries are block numbers, but the data cache's are keys as in cache.h: there a write also
 * misses the filter unless the line is known to be dirty. */
struct mru_filter {
    uint64_t *mru;
    uint64_t set_mask;
};

struct request_batch {
    uint64_t *request;
    size_t count;
};

/* The next block to fetch, and the counts of those before it. */
struct fetch_progress {
    const struct block **block;
    uint64_t insns, refs, stores;
};

static bool can_filter(const struct cache *cache)
{
    return cache && cache->batches && cache->config.sets <= SETS_MAX;
}

bool mru_filter_suits(const struct hierarchy *h, const struct trace *trace)
{
    return can_filter(h->il1) && can_filter(h->dl1) && can_filter(h->itlb) && can_filter(h->dtlb) &&
           !h->unified && !h->mmu && h->il1->config.next == h->dl1->config.next &&
           h->itlb->config.block >= BLOCK_SPAN && trace->ref_count <= REFS_MAX;
}

/* Any other use of the cache resets `replaced_by_mru`, and the filter then starts empty. */
static struct mru_filter mru_filter_of(struct cache *cache)
{
    if (!cache->hit_filter.replaced_by_mru) {
        memset(cache->hit_filter.key, 0, sizeof cache->hit_filter.key);
        memset(cache->mru, UINT8_MAX, cache->config.sets * sizeof *cache->mru);
        cache->hit_filter.replaced_by_mru = true;
        cache->hit_filter.virtual_version = 0;
    }
    return (struct mru_filter){cache->mru, cache->config.sets - 1};
}

static ALWAYS_INLINE uint64_t *mru_of(struct mru_filter filter, uint64_t number)
{
    return &filter.mru[number & filter.set_mask];
}

/* Zero if the block is the one that its set used last. */
static ALWAYS_INLINE uint64_t difference(struct mru_filter filter, uint64_t number)
{
    return *mru_of(filter, number) ^ number;
}

static ALWAYS_INLINE uint64_t with_sequence(uint64_t reference, uint64_t sequence)
{
    return reference | sequence << REQUEST_BITS;
}

/* The host shifts faster by a constant, so the loops are also compiled for the usual sizes. */
#define WITH_SIZES(cache, tlb, function, ...)                                                      \
    ((tlb)->block_bits == USUAL_PAGE_BITS && (cache)->block_bits == 5                              \
         ? function(__VA_ARGS__, 5, USUAL_PAGE_BITS)                                               \
     : (tlb)->block_bits == USUAL_PAGE_BITS && (cache)->block_bits == 6                            \
         ? function(__VA_ARGS__, 6, USUAL_PAGE_BITS)                                               \
         : function(__VA_ARGS__, (cache)->block_bits, (tlb)->block_bits))

static ALWAYS_INLINE void filter_data(const struct hierarchy *h, const struct trace *trace,
                                      struct request_batch *lines, struct request_batch *pages,
                                      unsigned line_bits, unsigned page_bits)
{
    const struct mru_filter cache = mru_filter_of(h->dl1), tlb = mru_filter_of(h->dtlb);
    const uint64_t *ref = trace->ref, key_mask = (UINT64_C(2) << line_bits) - 2;
    const size_t refs = trace->ref_count;
    uint64_t *line_end = lines->request, *page_end = pages->request;
#pragma GCC unroll 4
    for (size_t n = 0; n < refs; n++) {
        uint64_t key = ref[n] | key_mask, page = ref[n] >> (page_bits + 1);
        uint64_t *mru = mru_of(cache, key >> (line_bits + 1));
        /* The difference is 1 for a read of a line that was written. */
        if (unlikely(*mru - key > 1)) {
            *mru = key;
            *line_end++ = with_sequence(key, 2 * n + 1);
        }
        if (unlikely(difference(tlb, page))) {
            *mru_of(tlb, page) = page;
            *page_end++ = page << (page_bits + 1);
        }
    }
    lines->count = (size_t)(line_end - lines->request);
    pages->count = (size_t)(page_end - pages->request);
}

/* Serves the first levels, and returns how many requests it left in `onward` for the second. */
static __attribute__((noinline)) size_t warm_data(const struct hierarchy *h,
                                                  const struct trace *trace, uint64_t *onward)
{
    uint64_t line_requests[REFS_MAX], page_requests[REFS_MAX];
    struct request_batch lines = {line_requests, 0}, pages = {page_requests, 0};
    WITH_SIZES(h->dl1, h->dtlb, filter_data, h, trace, &lines, &pages);
    cache_serve_batch(h->dtlb, pages.request, pages.count, onward);
    return cache_serve_batch(h->dl1, lines.request, lines.count, onward);
}

/* Most blocks lie in three lines or fewer. That case is unrolled: the host would mispredict the
 * exit of a loop this short. */
static ALWAYS_INLINE bool are_all_mru(struct mru_filter filter, uint64_t first, uint64_t last)
{
    uint64_t any = difference(filter, first) | difference(filter, (first + last) / 2) |
                   difference(filter, last);
    if (unlikely(last - first > 2))
        for (uint64_t line = first + 1; line < last; line++)
            any |= difference(filter, line);
    return any == 0;
}

/* `refs` is the number of data references before the block. */
static __attribute__((noinline)) void filter_lines(struct cache *il1, const struct block *block,
                                                   uint64_t refs, struct request_batch *lines)
{
    const struct mru_filter filter = mru_filter_of(il1);
    const unsigned bits = il1->block_bits;
    const struct insn *insn = block->insn;
    addr_t pc = block->pc;
    for (uint64_t line = pc >> bits; line <= block->last_pc >> bits; line++) {
        if (!difference(filter, line))
            continue;
        for (; pc >> bits < line; pc += insn++->length)
            refs += (insn->flags & INSN_MEMORY) != 0;
        *mru_of(filter, line) = line;
        lines->request[lines->count++] = with_sequence(pc << 1, 2 * refs);
    }
}

static __attribute__((noinline)) void serve_page(struct cache *itlb, addr_t pc)
{
    uint64_t request = pc << 1, page = pc >> itlb->block_bits, unused[2];
    *mru_of(mru_filter_of(itlb), page) = page;
    cache_serve_batch(itlb, &request, 1, unused);
}

/* Goes on until the batch is full. The instruction TLB is served at once. */
static ALWAYS_INLINE void filter_fetches(const struct hierarchy *h, const struct trace *trace,
                                         struct fetch_progress *progress,
                                         struct request_batch *lines, unsigned line_bits,
                                         unsigned page_bits)
{
    const struct mru_filter cache = mru_filter_of(h->il1), tlb = mru_filter_of(h->itlb);
    const struct block **end = trace->block + trace->block_count;
    struct fetch_progress at = *progress;
    while (at.block < end) {
        const struct block *block = *at.block++;
        at.insns += block->count;
        at.refs += block->refs;
        at.stores += block->stores;
        if (unlikely(difference(tlb, block->pc >> page_bits)))
            serve_page(h->itlb, block->pc);
        if (likely(are_all_mru(cache, block->pc >> line_bits, block->last_pc >> line_bits)))
            continue;
        filter_lines(h->il1, block, at.refs - block->refs, lines);
        if (lines->count > FETCHES_MAX - BLOCK_MAX)
            break;
    }
    *progress = at;
}

/* The same as warm_data(), for one batch of fetches. */
static __attribute__((noinline)) size_t warm_fetches(const struct hierarchy *h,
                                                     const struct trace *trace,
                                                     struct fetch_progress *progress,
                                                     uint64_t *onward)
{
    uint64_t requests[FETCHES_MAX];
    struct request_batch lines = {requests, 0};
    WITH_SIZES(h->il1, h->itlb, filter_fetches, h, trace, progress, &lines);
    return cache_serve_batch(h->il1, lines.request, lines.count, onward);
}

/* Serves the fetches, and before each the data requests that are earlier. Returns the rest. */
static const uint64_t *serve_in_order(struct cache *shared, const uint64_t *fetch, size_t fetches,
                                      const uint64_t *data)
{
    for (const uint64_t *end = fetch + fetches; fetch < end;) {
        uint64_t merged[FETCHES_MAX];
        size_t count = 0;
        while (count < COUNT_OF(merged) && fetch < end) {
            size_t is_data = *data < *fetch;
            merged[count++] = min_u64(*data, *fetch);
            data += is_data;
            fetch += !is_data;
        }
        cache_serve_through(shared, merged, count);
    }
    return data;
}

uint64_t mru_filter_warm(const struct hierarchy *h, const struct trace *trace)
{
    struct cache *shared = h->dl1->config.next;
    uint64_t from_data[2 * REFS_MAX + 1], from_fetches[2 * FETCHES_MAX];
    uint64_t *data_end = from_data + warm_data(h, trace, from_data);
    *data_end = UINT64_MAX; /* later than any fetch */

    const uint64_t *data = from_data;
    struct fetch_progress progress = {.block = trace->block};
    while (progress.block < trace->block + trace->block_count) {
        size_t fetches = warm_fetches(h, trace, &progress, from_fetches);
        data = serve_in_order(shared, from_fetches, fetches, data);
    }
    cache_serve_through(shared, data, (size_t)(data_end - data));

    h->il1->sram->reads += progress.insns;
    h->itlb->sram->reads += progress.insns;
    h->dl1->sram->reads += progress.refs - progress.stores;
    h->dl1->sram->writes += progress.stores;
    h->dtlb->sram->reads += progress.refs;
    return progress.insns;
}
