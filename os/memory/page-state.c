#include "os/memory/page-state.h"

#include "os/memory/backing.h"
#include "util/error.h"

static uint8_t *entry_of(const struct memory *memory, addr_t address)
{
    return &memory->permission[address >> GUEST_PAGE_BITS];
}

static uint8_t with_store_bit(unsigned entry)
{
    bool stores = (entry & (PAGE_WRITE | PAGE_UNWRITTEN)) == PAGE_WRITE;
    return (uint8_t)((entry & ~PAGE_STORE) | (stores ? PAGE_STORE : 0));
}

/* As page_state_run_end(), for any bits of the table. Runs are long, so it compares by words. */
static addr_t run_end(const struct memory *memory, addr_t start, addr_t end, unsigned mask)
{
    const uint64_t each_byte = UINT64_MAX / UINT8_MAX;
    const uint8_t *first = entry_of(memory, start), *at = first, *limit = entry_of(memory, end);
    for (uint64_t word; at + sizeof word <= limit; at += sizeof word) {
        memcpy(&word, at, sizeof word);
        if ((word ^ *first * each_byte) & mask * each_byte)
            break;
    }
    while (at < limit && !((*at ^ *first) & mask))
        at++;
    return start + (addr_t)(at - first) * GUEST_PAGE_SIZE;
}

addr_t page_state_run_end(const struct memory *memory, addr_t start, addr_t end, unsigned mask)
{
    return run_end(memory, start, end, mask & PAGE_STATE);
}

/* Visits the runs of pages in a range that have the same entry in the table. */
#define FOR_EACH_RUN(from, to, memory, start, end)                                                 \
    for (addr_t from = (start), to;                                                                \
         from < (end) && (to = run_end(memory, from, end, UINT8_MAX), true); from = to)

void page_state_mark_doorbell(const struct memory *memory)
{
    if (memory->doorbell)
        *entry_of(memory, memory->doorbell) &= (uint8_t)~PAGE_STORE;
}

static void set_entries(const struct memory *memory, addr_t start, addr_t end, unsigned entry)
{
    backing_permit(memory, start, end, with_store_bit(entry));
    page_state_mark_doorbell(memory);
}

/* An entry that does not change is not written, so the table of a large reservation stays sparse.
 */
static void fill(const struct memory *memory, addr_t start, addr_t end, unsigned entry)
{
    if (*entry_of(memory, start) != with_store_bit(entry))
        set_entries(memory, start, end, entry);
}

void page_state_permit(const struct memory *memory, addr_t start, addr_t end, unsigned permissions)
{
    if (!memory->pool->tracks_pages) {
        set_entries(memory, start, end, permissions);
        return;
    }
    FOR_EACH_RUN (from, to, memory, start, end)
        fill(memory, from, to, page_state(memory, from) | permissions);
    page_state_guard(memory, start, end);
}

void page_state_guard(const struct memory *memory, addr_t start, addr_t end)
{
    if (!memory->pool->tracks_pages)
        return;
    FOR_EACH_RUN (from, to, memory, start, end)
        if (*entry_of(memory, from) & PAGE_WRITE && *entry_of(memory, from) & PAGE_UNWRITTEN)
            backing_guard(memory, from, to);
}

/* The change in the number of runs of unwritten pages, when a run of pages changes sides. */
static int runs_gained(const struct memory *memory, addr_t start, addr_t end, bool unwritten)
{
    int neighbours = (start > 0 && page_state(memory, start - GUEST_PAGE_SIZE) & PAGE_UNWRITTEN) +
                     !!(page_state(memory, end) & PAGE_UNWRITTEN);
    return unwritten ? 1 - neighbours : neighbours - 1;
}

static void set_without_limit(const struct memory *memory, addr_t start, addr_t end, unsigned mask,
                              unsigned bits)
{
    FOR_EACH_RUN (from, to, memory, start, end) {
        unsigned old = *entry_of(memory, from), new = (old & ~mask) | bits;
        fill(memory, from, to, new);
        if (!((old ^ new) & PAGE_UNWRITTEN))
            continue;
        memory->pool->unwritten_runs += runs_gained(memory, from, to, new &PAGE_UNWRITTEN);
        if (new &PAGE_WRITE &&new &PAGE_UNWRITTEN)
            backing_guard(memory, from, to);
        else if (new &PAGE_WRITE)
            backing_protect(memory, from, to, PAGE_WRITE);
    }
    memory->pool->page_table.version++;
}

void page_state_set(const struct memory *memory, addr_t start, addr_t end, unsigned mask,
                    unsigned bits)
{
    struct memory_pool *pool = memory->pool;
    if (!pool->tracks_pages)
        return;
    int64_t runs = pool->unwritten_runs;
    set_without_limit(memory, start, end, mask, bits);
    const struct region *region = memory_region(memory, start);
    if (!region || pool->unwritten_runs <= runs ||
        pool->unwritten_runs + (int64_t)pool->region_count <= pool->tracked_runs_max)
        return;
    set_without_limit(memory, region->start, region->end, PAGE_UNWRITTEN, 0);
    warn(pool->warnings,
         "the program's unwritten pages lie in more than %d separate runs, so some were given "
         "frames of their own before their first write; until then, reads of them can miss in the "
         "caches where the zero page would hit",
         pool->tracked_runs_max);
}

void page_state_copy(const struct memory *memory, addr_t to, const struct memory *from,
                     addr_t start, addr_t end)
{
    if (!memory->pool->tracks_pages)
        return;
    FOR_EACH_RUN (first, last, from, start, end)
        page_state_set(memory, to + (first - start), to + (last - start), PAGE_STATE,
                       page_state(from, first));
}

void memory_note_write(const struct memory *memory, addr_t address, uint64_t length)
{
    if (!memory->pool->tracks_pages || length == 0)
        return;
    addr_t start = page_floor(address), end = page_ceiling(address + length);
    if (!(page_state(memory, start) & PAGE_UNWRITTEN) &&
        run_end(memory, start, end, PAGE_UNWRITTEN) >= end)
        return;
    struct page_table *table = &memory->pool->page_table;
    const uint64_t before = table->version;
    page_state_set(memory, start, end, PAGE_UNWRITTEN, 0);
    if (table->version == before + 1 && end - start == GUEST_PAGE_SIZE) {
        table->written_version = table->version;
        table->written_page = memory_physical(memory, start);
    }
}

/* Linux uses a huge page where all of one fits in a mapping. Advice splits a mapping, and the main
 * thread's stack is mapped only as it grows. */
static bool can_be_huge(const struct memory *memory, addr_t start, enum huge_pages huge_pages)
{
    addr_t end = start + HUGE_PAGE_SIZE;
    unsigned state = page_state(memory, start);
    if (huge_pages == HUGE_PAGES_NONE || state & PAGE_ADVISED_SMALL ||
        (huge_pages == HUGE_PAGES_MADVISE && !(state & PAGE_ADVISED_HUGE)))
        return false;
    const struct region *region = memory_region(memory, start);
    return region && region_is_private_and_anonymous(region) && region->kind != REGION_STACK &&
           region->end >= end && run_end(memory, start, end, PAGE_ADVICE) == end;
}

struct page_info page_state_describe(const struct memory *memory, addr_t address,
                                     enum huge_pages huge_pages)
{
    addr_t start = address & -HUGE_PAGE_SIZE, end = start + HUGE_PAGE_SIZE;
    bool unwritten = page_state(memory, address) & PAGE_UNWRITTEN;
    if (!can_be_huge(memory, start, huge_pages))
        return (struct page_info){.unwritten = unwritten};
    return (struct page_info){start,
                              unwritten && run_end(memory, start, end, PAGE_UNWRITTEN) == end};
}
