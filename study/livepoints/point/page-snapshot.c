#include "study/livepoints/point/page-snapshot.h"

#include <stdlib.h>

#include "os/memory/page-state.h"
#include "util/alloc.h"
#include "util/sort.h"

/* Taking */

static void add_run(struct page_runs *runs, addr_t start, uint64_t length)
{
    if (runs->count > 0 && runs->run[runs->count - 1].end == start)
        runs->run[runs->count - 1].end += length;
    else
        *APPEND(runs->run, runs->count) = (struct page_run){start, start + length};
}

static void add_region(struct page_snapshot *s, const struct memory *memory,
                       const struct region *region)
{
    for (addr_t start = region->start, end; start < region->end; start = end) {
        end = page_state_run_end(memory, start, region->end, PAGE_UNWRITTEN);
        if (page_state(memory, start) & PAGE_UNWRITTEN)
            add_run(&s->unwritten, start + memory->physical_base, end - start);
    }
    for (addr_t at = (region->start + HUGE_PAGE_SIZE - 1) & -HUGE_PAGE_SIZE; at < region->end;
         at += HUGE_PAGE_SIZE) {
        if (page_state_describe(memory, at, HUGE_PAGES_MADVISE).huge_start)
            add_run(&s->advised_huge, at + memory->physical_base, HUGE_PAGE_SIZE);
        if (page_state_describe(memory, at, HUGE_PAGES_ALWAYS).huge_start)
            add_run(&s->always_huge, at + memory->physical_base, HUGE_PAGE_SIZE);
    }
}

/* The spaces' bases rise with their indices. */
struct page_snapshot page_snapshot_take(const struct process *process, size_t events)
{
    struct page_snapshot snapshot = {.events = events};
    for (size_t i = 0; i < SPACES_MAX; i++) {
        const struct memory *memory = process->spaces[i] ? process->spaces[i]->memory : NULL;
        if (!memory)
            continue;
        FOR_EACH_REGION (region, memory)
            if (region->backed && region_is_private_and_anonymous(region))
                add_region(&snapshot, memory, region);
    }
    return snapshot;
}

void page_snapshot_free(struct page_snapshot *snapshot)
{
    free(snapshot->unwritten.run);
    free(snapshot->advised_huge.run);
    free(snapshot->always_huge.run);
}

/* Each run is its distance from the last and its length, in pages. */
static void runs_exchange(const struct codec *c, struct page_runs *runs)
{
    addr_t last = 0;
    FOR_EACH_ELEMENT (run, runs->run, runs->count) {
        addr_t *const bounds[] = {&run->start, &run->end};
        for (size_t i = 0; i < COUNT_OF(bounds); i++) {
            uint64_t pages = (*bounds[i] - last) / GUEST_PAGE_SIZE;
            pages = codec_number(c, pages, 0, (RELOCATED_END - last) / GUEST_PAGE_SIZE);
            *bounds[i] = last += pages * GUEST_PAGE_SIZE;
        }
    }
}

void page_snapshot_exchange(const struct codec *c, struct page_snapshot *snapshot)
{
    if (c->reading)
        *snapshot = (struct page_snapshot){0};
    UINT32(snapshot->events);
    runs_exchange(c, &snapshot->unwritten);
    runs_exchange(c, &snapshot->advised_huge);
    runs_exchange(c, &snapshot->always_huge);
}

/* Answering */

/* The run that holds the address, or null. */
static const struct page_run *run_at(const struct page_runs *runs, addr_t address)
{
    size_t i = FIRST_WHERE(k, runs->count, runs->run[k].end > address);
    return i < runs->count && runs->run[i].start <= address ? &runs->run[i] : NULL;
}

static addr_t huge_start_in(const struct page_runs *runs, addr_t address)
{
    const struct page_run *run = run_at(runs, address);
    return run ? address - (address - run->start) % HUGE_PAGE_SIZE : 0;
}

static struct page_info describe(const struct page_table *table, addr_t address,
                                 enum huge_pages huge_pages)
{
    const struct snapshot_table *t = (const struct snapshot_table *)table;
    const struct page_snapshot *s = t->snapshot;
    if (!s)
        return (struct page_info){0};
    addr_t huge = huge_pages == HUGE_PAGES_ALWAYS    ? huge_start_in(&s->always_huge, address)
                  : huge_pages == HUGE_PAGES_MADVISE ? huge_start_in(&s->advised_huge, address)
                                                     : 0;
    addr_t start = huge ? huge : page_floor(address);
    const struct page_run *run = run_at(&s->unwritten, start);
    return (struct page_info){huge, run && (!huge || run->end >= huge + HUGE_PAGE_SIZE) &&
                                        !hashmap_find(&t->written, start + (huge != 0))};
}

void snapshot_table_show(struct snapshot_table *t, const struct page_snapshot *snapshot)
{
    t->table.describe = describe;
    t->table.version++;
    t->snapshot = snapshot;
    hashmap_clear(&t->written);
}

void snapshot_table_note_write(struct snapshot_table *t, addr_t address)
{
    if (!describe(&t->table, address, HUGE_PAGES_NONE).unwritten)
        return;
    hashmap_at(&t->written, page_floor(address));
    hashmap_at(&t->written, huge_start_in(&t->snapshot->always_huge, address) + 1);
    t->table.version++;
}
