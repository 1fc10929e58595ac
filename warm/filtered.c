/* Nearly every access is in the virtual filters of both its TLB and its cache, and then only
 * records its time of use. Such hits commute with the other side's accesses. So the fetches run
 * ahead in one tight loop, up to a block that misses. The data references then catch up in another,
 * and that block is taken an instruction at a time. The misses so keep their order in the levels
 * below.
 *
 * A data miss can make an inclusive level take code back. The fetches that ran past it are then
 * undone. */
#include "warm/filtered.h"

#include "mem/cache/lines.h"
#include "mem/cache/prefetch.h"
#include "mem/cache/virtual-filter.h"
#include "mem/cache/write-stream.h"
#include "warm/access-list.h"
#include "warm/warm.h"

enum {
    FEW_BLOCKS = 4, /* do not repay the making of lists */
    ENTRY_WORDS = sizeof(struct virtual_hit) / sizeof(uint64_t),
    PCS_AT_ONCE = 512,
};

_Static_assert((int)ACCESS_REF_BITS <= GENERATION_SHIFT, "a key must have room for a reference");

/* The way of fetches, or of loads and stores. */
struct side {
    struct cache *table[SIDE_TABLES]; /* null is perfect */
    struct mmu_side *mmu;             /* or null */
    /* A filter's slots count words, which spares the host a shift. */
    const uint64_t *filter[SIDE_TABLES];
    struct side_shape shape;
    bool shows[2]; /* whether the cache's prefetcher sees reads that hit, and writes */
    bool has_filter[SIDE_TABLES]; /* of its own */
    bool fetches;
    /* The accesses that each table has served in full, and so has counted itself. */
    uint64_t served[SIDE_TABLES], served_writes;
};

struct filtered {
    const struct hierarchy *hierarchy;
    struct side code, data;
    struct virtual_hit always, never; /* stand for a perfect table, and for one with no filter */
    uint64_t unused_time;

    /* The blocks that `fetches` lists, and their references. The numbers below count from these. */
    const struct block **block;
    const uint64_t *ref;
    size_t next_block, next_ref;     /* to be fetched, and to be made */
    size_t first_ahead;              /* the block at which the fetches began to run ahead */
    size_t next_fetch, next_access;  /* in the two lists, or before */
    size_t first_listed, listed_end; /* the references that `accesses` covers */
    struct fetch_list fetches;
    struct side_accesses accesses;
    uint64_t earlier_use[ACCESSES_MAX]; /* what each fetch that ran ahead overwrote */
};

/* Hits */

static ALWAYS_INLINE const struct virtual_hit *entry_at(const uint64_t *filter, size_t slot)
{
    return (const struct virtual_hit *)(filter + slot);
}

static ALWAYS_INLINE const struct virtual_hit *entry_of(const struct side *side,
                                                        enum table_of_side t, uint64_t ref)
{
    return entry_at(side->filter[t], filter_slot(side->shape.of[t], ref));
}

/* The difference is 1 for a read where a write would hit too. */
static ALWAYS_INLINE bool has_key(const struct virtual_hit *entry, uint64_t key)
{
    return entry->key - key <= 1;
}

static ALWAYS_INLINE bool filter_has(const struct side *side, enum table_of_side t, uint64_t ref)
{
    return has_key(entry_of(side, t, ref), ref | side->shape.of[t].key_mask);
}

static ALWAYS_INLINE bool is_known(const struct side *side, uint64_t ref)
{
    return filter_has(side, OF_TLB, ref) && filter_has(side, OF_CACHE, ref);
}

static ALWAYS_INLINE uint64_t clock_of(const struct side *side, enum table_of_side t)
{
    return side->table[t] ? side->table[t]->clock : 0;
}

/* The data cache's clock counts the references (mem/cache/warming-clock.h). */
static ALWAYS_INLINE void advance_clocks(const struct side *side, uint64_t uses)
{
#pragma GCC unroll 2
    for (int t = 0; t < SIDE_TABLES; t++)
        if (side->table[t])
            side->table[t]->clock += uses;
}

/* These two are for an access that is known to hit. */
static ALWAYS_INLINE void record_use_of(const struct side *side, enum table_of_side t, uint64_t ref)
{
    if (side->table[t])
        *entry_of(side, t, ref)->last_use = ++side->table[t]->clock;
}

static ALWAYS_INLINE void record_use(const struct side *side, uint64_t ref)
{
    record_use_of(side, OF_CACHE, ref);
    record_use_of(side, OF_TLB, ref);
}

/* Records the uses of a list's accesses, from number `i` to the first that misses or whose source
 * is not before `end`. Returns the number of that one. `earlier`, unless null, gets the times that
 * the cache's lines had. */
static ALWAYS_INLINE size_t take_hits(const struct side *side, const struct side_accesses *list,
                                      size_t i, size_t end, uint64_t *earlier)
{
    const uint64_t *const lines = side->filter[OF_CACHE], *const pages = side->filter[OF_TLB];
    const uint64_t line_time = clock_of(side, OF_CACHE) + 1 - i;
    const uint64_t page_time = clock_of(side, OF_TLB) + 1 - i;
#pragma GCC unroll 2
    for (; list->access[i] < (uint64_t)end << ACCESS_SOURCE_SHIFT; i++) {
        const struct virtual_hit *line = entry_at(lines, list->slot[OF_CACHE][i]);
        const struct virtual_hit *page = entry_at(pages, list->slot[OF_TLB][i]);
        if (unlikely(page->key != list->key[OF_TLB][i] || !has_key(line, list->key[OF_CACHE][i])))
            break;
        if (earlier)
            earlier[i] = *line->last_use;
        *line->last_use = line_time + i;
        *page->last_use = page_time + i;
    }
    return i;
}

/* Single accesses */

static const struct known_page *page_of(const struct side *side, addr_t address)
{
    static const struct known_page untranslated;
    return side->mmu ? mmu_page(side->mmu, address) : &untranslated;
}

/* These two make an access that a filter lacks, and tell the filter what is then known of it. */
static __attribute__((noinline)) void serve_in_tlb(struct side *side, uint64_t ref)
{
    const addr_t address = ref >> 1;
    struct cache *tlb = side->table[OF_TLB];
    if (side->mmu)
        mmu_warm_tlb(side->mmu, address);
    else
        cache_warm(tlb, side->fetches ? address : 0, address, false);
    side->served[OF_TLB]++;
    if (side->has_filter[OF_TLB]) {
        const addr_t key = address + page_of(side, address)->to_tlb_key;
        virtual_filter_learn(tlb, address, key, key);
    }
}

/* The sets of the levels below are seldom in the host's own caches. This lets it load them all at
 * once, and meanwhile do other work. */
static ALWAYS_INLINE void preload_sets_below(const struct side *side, uint64_t ref)
{
    const addr_t physical = (ref >> 1) + page_of(side, ref >> 1)->to_physical[ref & 1];
    for (const struct cache *c = side->table[OF_CACHE]->config.next; c; c = c->config.next) {
        const size_t set = set_of(c, physical, UNTIMED);
        __builtin_prefetch(&c->tag[set]);
        __builtin_prefetch(&c->tag[set + c->config.ways - 1]);
        __builtin_prefetch(&c->dirty[set]);
        __builtin_prefetch(c->line_state + set * c->config.replacement->line_size);
    }
}

static __attribute__((noinline)) void serve_in_cache(struct side *side, addr_t pc, uint64_t ref)
{
    const addr_t address = ref >> 1;
    struct cache *cache = side->table[OF_CACHE];
    if (side->mmu)
        mmu_warm_cache(side->mmu, pc, address, ref & 1);
    else if (side->fetches)
        cache_warm_fetch(cache, pc);
    else if (side->has_filter[OF_CACHE])
        cache_warm(cache, pc, address, ref & 1);
    else
        cache_warm_slowly(cache, pc, address, ref & 1);
    side->served[OF_CACHE]++;
    side->served_writes += ref & 1;
    if (side->has_filter[OF_CACHE]) {
        const struct known_page *page = page_of(side, address);
        virtual_filter_learn(cache, address, address + page->to_physical[false],
                             address + page->to_physical[true]);
    }
}

/* The first step of any access. */
static ALWAYS_INLINE void translate(struct side *side, uint64_t ref)
{
    if (likely(filter_has(side, OF_TLB, ref)))
        record_use_of(side, OF_TLB, ref);
    else
        serve_in_tlb(side, ref);
}

/* The second step, if the filter has the access. */
static ALWAYS_INLINE bool try_hit(const struct side *side, uint64_t ref)
{
    if (unlikely(!filter_has(side, OF_CACHE, ref)))
        return false;
    record_use_of(side, OF_CACHE, ref);
    return true;
}

static void fetch(struct side *code, addr_t pc)
{
    translate(code, pc << 1);
    if (!try_hit(code, pc << 1))
        serve_in_cache(code, pc, pc << 1);
}

/* A hit that a prefetcher or write streaming must see. */
static ALWAYS_INLINE void show_hit(const struct side *data, addr_t pc, uint64_t ref)
{
    struct cache *dl1 = data->table[OF_CACHE];
    const size_t line = (size_t)(entry_of(data, OF_CACHE, ref)->last_use - dl1->last_use);
    const addr_t address = ref >> 1, physical = dl1->tag[line] - (~address & dl1->offset_mask);
    if (ref & 1) {
        if (dl1->write_stream)
            write_stream_follow(dl1, &(struct cache_request){physical, address, .writes = true},
                                false);
        if (!data->shows[true])
            return;
    } else if (!data->shows[false]) {
        return;
    }
    const bool is_huge =
        data->mmu && data->mmu->mmu->huge_pages && mmu_page(data->mmu, address)->huge_start;
    prefetch_observe_warm_hit(dl1->prefetch, pc, ref, physical,
                              is_huge ? HUGE_PAGE_BITS : BASE_PAGE_BITS, line);
}

static ALWAYS_INLINE bool watches_data(const struct filtered *f)
{
    return f->data.table[OF_CACHE] && !f->data.table[OF_CACHE]->plain;
}

static ALWAYS_INLINE void access_data(struct filtered *f, addr_t pc, uint64_t ref)
{
    translate(&f->data, ref);
    if (!try_hit(&f->data, ref))
        serve_in_cache(&f->data, pc, ref);
    else if (watches_data(f))
        show_hit(&f->data, pc, ref);
}

/* One fetch and then one reference for each instruction of a block, from `insn` at `pc` on.
 * `refs_end` follows its last reference. To fetch again from the line that hit last changes
 * nothing, unless data share its cache. */
static void finish_block(struct filtered *f, const struct block *block, const struct insn *insn,
                         addr_t pc, size_t refs_end)
{
    const unsigned bits = f->hierarchy->unified ? 0 : f->code.shape.line_bits;
    uint64_t last_hit = UINT64_MAX;
    for (const struct insn *end = block->insn + block->count; insn < end; pc += insn++->length) {
        if (!is_known(&f->code, pc << 1)) {
            fetch(&f->code, pc);
            last_hit = UINT64_MAX;
        } else if (last_hit != pc >> bits) {
            record_use(&f->code, pc << 1);
            last_hit = pc >> bits;
        }
        if (insn->flags & INSN_MEMORY)
            access_data(f, pc, f->ref[f->next_ref++]);
    }
    while (f->next_ref < refs_end) /* the further lines of a wide access */
        access_data(f, block->last_pc, f->ref[f->next_ref++]);
}

/* The fetches */

static ALWAYS_INLINE size_t refs_before(const struct filtered *f, size_t block)
{
    return f->fetches.before[block].refs;
}

/* Advances over the blocks whose fetches all hit. The first fetch of the next must be known to. */
static __attribute__((noinline)) void fetch_ahead(struct filtered *f)
{
    const struct side_accesses *list = &f->fetches.lines;
    size_t first = f->next_fetch;
    while (access_source(list->access[first]) < f->next_block)
        first++;
    f->next_fetch = take_hits(&f->code, list, first, f->fetches.blocks, f->earlier_use);
    advance_clocks(&f->code, f->next_fetch - first);
    f->next_block = min_u64(access_source(list->access[f->next_fetch]), f->fetches.blocks);
}

/* The block that made a reference. It counts those that begin by then, first in groups: the host
 * could not predict a search, and would wait for each step of one without branches. */
static ALWAYS_INLINE size_t block_of_ref(const struct filtered *f, size_t ref)
{
    size_t block = 0;
#pragma GCC unroll 4
    for (size_t step = COLUMN_BLOCKS / 4; step > 0; step /= 4)
        block += step * ((refs_before(f, block + step) <= ref) +
                         (refs_before(f, block + 2 * step) <= ref) +
                         (refs_before(f, block + 3 * step) <= ref));
    return block;
}

static addr_t pc_of_ref(const struct filtered *f, size_t ref)
{
    const size_t block = block_of_ref(f, ref);
    addr_t pc;
    insn_of_ref(f->block[block], ref - refs_before(f, block), &pc);
    return pc;
}

/* It grows when a level below recalls a line. */
static ALWAYS_INLINE uint64_t empty_code_lines(const struct filtered *f)
{
    return f->code.table[OF_CACHE] ? f->code.table[OF_CACHE]->empty_lines : 0;
}

/* The last reference has taken code back. This undoes the fetches of the later blocks, and fetches
 * the rest of its own again. The TLB needs no repair, as all those fetches will hit it again. */
static __attribute__((noinline)) void refetch(struct filtered *f)
{
    const struct side_accesses *list = &f->fetches.lines;
    const size_t ref = f->next_ref - 1, block = block_of_ref(f, ref);
    addr_t pc;
    const struct insn *insn = insn_of_ref(f->block[block], ref - refs_before(f, block), &pc);
    while (f->next_fetch > 0 && access_source(list->access[f->next_fetch - 1]) > block) {
        const size_t i = --f->next_fetch;
        uint64_t *last_use = entry_at(f->code.filter[OF_CACHE], list->slot[OF_CACHE][i])->last_use;
        if (*last_use != 0) /* the line is not empty */
            *last_use = f->earlier_use[i];
    }
    f->next_block = block + 1;
    finish_block(f, f->block[block], insn + 1, pc + insn->length, refs_before(f, f->next_block));
}

/* Takes the next block in order. Most that miss do so in their first fetch, and the rest of such a
 * one is left to fetch_ahead(). */
static void take_missed_block(struct filtered *f)
{
    const struct block *block = f->block[f->next_block];
    const struct insn *insn = block->insn;
    addr_t pc = block->pc;
    if (!is_known(&f->code, pc << 1)) {
        fetch(&f->code, pc);
        if (is_known(&f->code, pc << 1))
            return;
        if (insn->flags & INSN_MEMORY)
            access_data(f, pc, f->ref[f->next_ref++]);
        pc += insn++->length;
    }
    finish_block(f, block, insn, pc, refs_before(f, ++f->next_block));
}

/* The data */

/* Advances to the first reference that misses, or else to number `end`, but not past those that are
 * listed. The next reference must be known to hit. */
static __attribute__((noinline)) void skip_data_hits(struct filtered *f, size_t end)
{
    struct side_accesses *list = &f->accesses;
    if (f->next_ref >= f->listed_end) {
        f->first_listed = f->next_ref;
        f->listed_end = min_u64(f->next_ref + LISTED_REFS, refs_before(f, f->fetches.blocks));
        f->next_access = 0;
        list_references(list, &f->data.shape, f->ref + f->next_ref, f->listed_end - f->next_ref);
    }
    size_t i = f->next_access;
    while (access_source(list->access[i]) < f->next_ref - f->first_listed)
        i++;
    end = min_u64(end, f->listed_end);
    f->next_access = take_hits(&f->data, list, i, end - f->first_listed, NULL);
    end = min_u64(end, f->first_listed + access_source(list->access[f->next_access]));
    advance_clocks(&f->data, end - f->next_ref);
    f->next_ref = end;
}

/* These two make the references of the blocks that have been fetched. They stop and return false
 * after one that takes code back. */
static __attribute__((noinline)) bool catch_up(struct filtered *f)
{
    const uint64_t empty_lines = empty_code_lines(f);
    const size_t end = refs_before(f, f->next_block);
    while (f->next_ref < end) {
        /* The list may lack this one, although something has come since the one before. */
        if (is_known(&f->data, f->ref[f->next_ref])) {
            record_use(&f->data, f->ref[f->next_ref++]);
            if (f->next_ref < end)
                skip_data_hits(f, end);
            continue;
        }
        const uint64_t ref = f->ref[f->next_ref];
        translate(&f->data, ref);
        if (!try_hit(&f->data, ref)) {
            preload_sets_below(&f->data, ref);
            serve_in_cache(&f->data, f->hierarchy->needs_pcs ? pc_of_ref(f, f->next_ref) : 0, ref);
        }
        f->next_ref++;
        if (unlikely(empty_code_lines(f) != empty_lines))
            return false;
    }
    return true;
}

/* Lists the PC of each memory instruction of a block, and returns how many. It writes one for every
 * instruction, and keeps those that count. */
static ALWAYS_INLINE size_t list_pcs(const struct block *block, addr_t *pcs)
{
    size_t count = 0;
    addr_t pc = block->pc;
    for (const struct insn *insn = block->insn, *end = insn + block->count; insn < end; insn++) {
        pcs[count] = pc;
        count += (insn->flags & INSN_MEMORY) != 0;
        pc += insn->length;
    }
    return count;
}

/* Makes the references up to number `end`. `pc` has the PCs of the first `count`, and the rest are
 * the last one's further lines. */
static ALWAYS_INLINE bool show_references(struct filtered *f, const addr_t *pc, size_t count,
                                          size_t end)
{
    const uint64_t empty_lines = empty_code_lines(f), *ref = f->ref + f->next_ref;
    const size_t first = f->next_ref;
    for (size_t i = 0; i < end - first; i++) {
        access_data(f, pc[min_u64(i, count - 1)], ref[i]);
        if (unlikely(empty_code_lines(f) != empty_lines)) {
            f->next_ref = first + i + 1;
            return false;
        }
    }
    f->next_ref = end;
    return true;
}

/* For a data cache whose models see every access. A batch of PCs ends with any wide access, whose
 * further lines have no place in it. */
static __attribute__((noinline)) bool catch_up_watched(struct filtered *f)
{
    for (size_t block = f->first_ahead; block < f->next_block;) {
        addr_t pcs[PCS_AT_ONCE + BLOCK_MAX];
        size_t count = 0;
        do
            count += f->block[block]->refs ? list_pcs(f->block[block], pcs + count) : 0;
        while (++block < f->next_block && count < PCS_AT_ONCE &&
               f->next_ref + count == refs_before(f, block));
        if (count > 0 && !show_references(f, pcs, count, refs_before(f, block)))
            return false;
    }
    return true;
}

/* The whole */

static void warm_listed_blocks(struct filtered *f)
{
    f->next_block = f->next_ref = f->next_fetch = f->listed_end = 0;
    while (f->next_block < f->fetches.blocks) {
        f->first_ahead = f->next_block;
        if (is_known(&f->code, f->block[f->next_block]->pc << 1))
            fetch_ahead(f);
        if (!(watches_data(f) ? catch_up_watched(f) : catch_up(f)))
            refetch(f);
        else if (f->next_block < f->fetches.blocks)
            take_missed_block(f);
    }
}

/* Drops what the page table's changes have made wrong. Most are the first write to one small page.
 */
static void update_filter(struct cache *table, struct mmu_side *mmu)
{
    const uint64_t version = mmu ? mmu->pages->version : 0;
    const uint64_t known = table->hit_filter.virtual_version;
    if (known == version + 1)
        return;
    if (known && known == version && mmu->pages->written_version == version &&
        !mmu_page(mmu, mmu->pages->written_page)->huge_start)
        virtual_filter_drop_range(table->virtual_filter, mmu->pages->written_page, GUEST_PAGE_SIZE);
    else
        virtual_filter_empty(table->virtual_filter);
    table->hit_filter.virtual_version = version + 1;
}

static void connect_table(struct filtered *f, struct side *side, enum table_of_side t,
                          struct cache *table, bool may_filter)
{
    struct virtual_filter *filter = table && may_filter ? table->virtual_filter : NULL;
    side->table[t] = table;
    side->filter[t] = table ? &f->never.key : &f->always.key;
    side->shape.of[t] = (struct filter_shape){.key_mask = table ? 2 : UINT64_MAX};
    if (!table)
        return;
    side->shape.line_bits = (unsigned)min_u64(side->shape.line_bits, table->block_bits);
    if (!filter)
        return;
    side->has_filter[t] = true;
    update_filter(table, side->mmu ? &side->mmu->mmu->data : NULL);
    side->filter[t] = &filter->entry[0].key;
    side->shape.of[t] =
        (struct filter_shape){filter->key_mask, (VIRTUAL_FILTER_ENTRIES - 1) * ENTRY_WORDS,
                              filter->shift - log2_u64(ENTRY_WORDS)};
}

static void connect_sides(struct filtered *f, const struct hierarchy *h)
{
    f->hierarchy = h;
    f->unused_time = 0;
    f->always = (struct virtual_hit){UINT64_MAX, &f->unused_time};
    f->never = (struct virtual_hit){0};
    f->code = (struct side){
        .mmu = h->mmu ? &h->mmu->code : NULL, .fetches = true, .shape.line_bits = BASE_PAGE_BITS};
    f->data =
        (struct side){.mmu = h->mmu ? &h->mmu->data : NULL, .shape.line_bits = BASE_PAGE_BITS};
    connect_table(f, &f->code, OF_TLB, h->itlb, true);
    connect_table(f, &f->code, OF_CACHE, h->il1, h->il1 && h->il1->plain); /* no fetch is watched */
    connect_table(f, &f->data, OF_TLB, h->dtlb, true);
    connect_table(f, &f->data, OF_CACHE, h->dl1, true);
    if (h->dl1 && h->dl1->prefetch) {
        f->data.shows[false] = prefetch_sees_hits(h->dl1->prefetch, REQUEST_LOAD);
        f->data.shows[true] = prefetch_sees_hits(h->dl1->prefetch, REQUEST_STORE);
    }
}

static void count_hits(const struct side *side, uint64_t accesses, uint64_t writes)
{
    struct cache *tlb = side->table[OF_TLB], *cache = side->table[OF_CACHE];
    if (tlb)
        tlb->sram->reads += accesses - side->served[OF_TLB];
    if (cache) {
        cache->sram->reads += accesses - side->served[OF_CACHE] - (writes - side->served_writes);
        cache->sram->writes += writes - side->served_writes;
    }
}

/* Warms some blocks from `block` on, and moves past them. Returns what they held. */
static union block_totals warm_some(struct filtered *f, size_t left, bool runs_ahead)
{
    const struct block *block = *f->block;
    union block_totals totals = {{block->count, 0, block->refs, block->stores}};
    if (runs_ahead && left >= FEW_BLOCKS) {
        list_fetches(&f->fetches, &f->code.shape, f->block, left);
        warm_listed_blocks(f);
        totals = f->fetches.before[f->fetches.blocks];
        f->block += f->fetches.blocks;
    } else {
        f->next_ref = 0;
        finish_block(f, block, block->insn, block->pc, block->refs);
        f->block++;
    }
    if (totals.refs > 0)
        f->ref += totals.refs;
    return totals;
}

void warm_filtered(const struct hierarchy *h, const struct trace *trace)
{
    struct filtered f; /* too large to clear */
    connect_sides(&f, h);
    f.fetches.blocks = 0;
    f.block = trace->block;
    f.ref = trace->ref;
    /* A cache that serves both sides must see even their hits in order. */
    const bool runs_ahead = !h->unified && f.code.filter[OF_CACHE] != &f.never.key &&
                            f.code.filter[OF_TLB] != &f.never.key;
    uint64_t insns = 0, refs = 0, stores = 0;
    for (size_t left; (left = trace->block_count - (size_t)(f.block - trace->block)) > 0;) {
        const union block_totals totals = warm_some(&f, left, runs_ahead);
        insns += totals.insns;
        refs += totals.refs;
        stores += totals.stores;
    }
    count_hits(&f.code, insns, 0);
    count_hits(&f.data, refs, stores);
}
