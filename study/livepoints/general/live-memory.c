#include "study/livepoints/general/live-memory.h"

#include <stdlib.h>

#include "os/memory/pages.h"
#include "os/replay/replay.h"
#include "study/livepoints/point/detailed-window.h"
#include "util/host/worker-pool.h"
#include "util/sort.h"

enum {
    LINE = GUEST_PAGE_SIZE / 64, /* so that a word has a bit for each line of a page */
    FILTER_SLOTS = 4096,
    /* A wrong path near the end often joins the correct path beyond it. */
    SCOUTED_BEYOND = 2048,
    CODE_PAGES_MAX = 1024, /* that are kept for later points, each of which must load them */
};

/* The scout */

/* It goes by virtual address, whatever the process. So a child that is forked within the stretch
 * finds what it inherits. */
struct scout {
    struct sim *sim;
    uint64_t end;
    struct hashmap pages;          /* by address: a bit for each line */
    uint64_t filter[FILTER_SLOTS]; /* one more than the numbers of some lines that are in it */
};

static void note_range(void *self, addr_t address, uint64_t length)
{
    struct scout *scout = self;
    for (uint64_t line = address / LINE; address < MEMORY_SIZE && line * LINE < address + length;
         line++) {
        if (likely(scout->filter[line % FILTER_SLOTS] == line + 1))
            continue;
        scout->filter[line % FILTER_SLOTS] = line + 1;
        *hashmap_at(&scout->pages, page_floor(line * LINE)) |= (uint64_t)1 << line % 64;
    }
}

/* Decoding a block may look at the instruction after it. */
static void note_code(struct scout *scout, addr_t pc, uint64_t bytes)
{
    note_range(scout, pc % MEMORY_SIZE, bytes + sizeof(uint32_t));
}

/* The address of shared data is not within any process's own range, and is passed over. */
static void note_trace(void *self, const struct trace *trace)
{
    struct scout *scout = self;
    const addr_t base = scout->sim->process->memory->physical_base;
    for (size_t i = 0; i < trace->block_count; i++)
        note_code(scout, trace->block[i]->pc, trace->block[i]->bytes);
    note_code(scout, trace->next_pc, 0);
    for (size_t i = 0; i < trace->ref_count; i++)
        note_range(scout, (trace->ref[i] >> 1) - base, sizeof(uint64_t));
    for (size_t i = 0; i < trace->extent_count; i++)
        note_range(scout, trace->extent[i].address - base, trace->extent[i].bytes);
}

/* The result is empty if the stretch crossed a gap between regions, which has no trace. Otherwise
 * it is the fingerprint, and then the pages. */
static void run_scout(void *self, size_t task, struct bytes *result)
{
    (void)task;
    struct scout *scout = self;
    struct sim *sim = scout->sim;
    struct process *process = sim->process;
    const struct trace_sink sink = {note_trace, scout};
    uint64_t outside = process->icount - sim->position;
    sim->tick.call = NULL;
    process->pool.on_kernel_read = note_range;
    process->pool.on_kernel_read_self = scout;
    note_code(scout, process_hart(process)->pc, 0);
    sim_trace(sim, &sink, scout->end - sim->position);
    if (process->icount - sim->position != outside)
        return;
    put_fixed(result, sim_running(sim) ? hart_fingerprint(process_hart(process)) : 0,
              sizeof(uint64_t));
    sim_trace(sim, &sink, process->roi ? 0 : SCOUTED_BEYOND);
    FOR_EACH_ENTRY (page, &scout->pages)
        bytes_write(result, page, sizeof *page);
}

static pid_t fork_scout(void *self)
{
    return process_fork(((struct scout *)self)->sim->process);
}

/* The simulation waits for its scout, so a new one finds the same state. */
static void stay(void *self, size_t task)
{
    (void)self, (void)task;
}

static void take_pages(struct live_memory *live, struct cursor *result)
{
    struct hashmap pages = {0};
    hashmap_copy(&pages, &live->code);
    for (struct key_value page; cursor_left(result) > 0 && cursor_read(result, &page, sizeof page);)
        *hashmap_at(&pages, page.key) |= page.value;
    free(live->page);
    live->page = hashmap_sorted(&pages);
    live->page_count = pages.count;
    hashmap_free(&pages);
}

uint64_t live_memory_find(struct live_memory *live, struct sim *sim, uint64_t end)
{
    live->is_all_live = true;
    if (sim->chip)
        return 0;
    AUTO_FREE struct scout *scout = NEW(struct scout, .sim = sim, .end = end);
    struct worker_pool *pool =
        worker_pool_create((struct worker_tasks){.run = run_scout,
                                                 .fork = fork_scout,
                                                 .rewind = stay,
                                                 .self = scout,
                                                 .warnings = sim->launch.warnings,
                                                 .interrupted = sim->launch.interrupted});
    struct cursor *result = NULL;
    uint64_t fingerprint = 0;
    if (worker_pool_fork_task(pool)) {
        worker_pool_wait(pool, 0);
        result = worker_pool_take(pool, 0);
    }
    if (result && cursor_left(result) > 0) {
        live->is_all_live = false;
        fingerprint = get_fixed(result, sizeof fingerprint);
        take_pages(live, result);
    }
    worker_pool_destroy(pool);
    return fingerprint;
}

void live_memory_note_code(struct live_memory *live, addr_t pc)
{
    if (live->code.count > CODE_PAGES_MAX)
        hashmap_clear(&live->code);
    *hashmap_at(&live->code, page_floor(pc % MEMORY_SIZE)) = UINT64_MAX;
}

/* Writing. Each page follows the address of its end, and zero ends the list. A page is its offset
 * in the file; or else zero, a bit for each line, and those lines. */

static uint64_t hash_page(const uint8_t *page)
{
    uint64_t lane[4] = {1, 2, 3, 4}, word[COUNT_OF(lane)], hash = 0;
    for (size_t at = 0; at < GUEST_PAGE_SIZE; at += sizeof word) {
        memcpy(word, page + at, sizeof word);
        for (size_t i = 0; i < COUNT_OF(lane); i++)
            lane[i] = mix64(lane[i] + word[i]);
    }
    for (size_t i = 0; i < COUNT_OF(lane); i++)
        hash = mix64(hash + lane[i]);
    return hash == HASHMAP_FREE ? 0 : hash;
}

static void write_whole_page(struct live_memory *live, const struct codec *c, addr_t address,
                             const uint8_t *page)
{
    if (is_all_zero(page, GUEST_PAGE_SIZE))
        return;
    uint64_t *offset = hashmap_at(&live->stored, hash_page(page));
    if (*offset == 0) {
        *offset = archive_offset(live->archive);
        archive_write_part(live->archive, page, GUEST_PAGE_SIZE);
    }
    archive_put(c->archive, address + GUEST_PAGE_SIZE);
    archive_put(c->archive, *offset);
}

static void write_lines(const struct codec *c, addr_t address, const uint8_t *page, uint64_t wanted)
{
    uint8_t lines[GUEST_PAGE_SIZE];
    uint64_t kept = 0;
    size_t size = 0;
    for (; wanted; wanted &= wanted - 1) {
        const uint8_t *line = page + (size_t)__builtin_ctzll(wanted) * LINE;
        if (is_all_zero(line, LINE))
            continue;
        kept |= wanted & -wanted;
        memcpy(lines + size, line, LINE);
        size += LINE;
    }
    if (!kept)
        return;
    archive_put(c->archive, address + GUEST_PAGE_SIZE);
    archive_put(c->archive, 0);
    archive_put(c->archive, kept);
    archive_write(c->archive, lines, size);
}

static void write_all_pages(struct live_memory *live, const struct codec *c,
                            const struct memory *memory, const struct region *region)
{
    struct pagemap map = pagemap_open(memory);
    for (addr_t page = region->start; page < region->end; page += GUEST_PAGE_SIZE)
        if (!pagemap_holds_zeros(&map, region, page))
            write_whole_page(live, c, page, memory_host(memory, page));
    pagemap_close(&map);
}

static void write_live_pages(struct live_memory *live, const struct codec *c,
                             const struct memory *memory, const struct region *region)
{
    for (size_t next = FIRST_WHERE(i, live->page_count, live->page[i].key >= region->start);
         next < live->page_count && live->page[next].key < region->end; next++) {
        addr_t page = live->page[next].key;
        if (region->permissions & PAGE_WRITE)
            write_lines(c, page, memory_host(memory, page), live->page[next].value);
        else
            write_whole_page(live, c, page, memory_host(memory, page));
    }
}

/* Reading */

/* Gives the address of the next page, which lies in the range, or returns false. */
static bool next_page(const struct codec *c, addr_t start, addr_t end, addr_t *page)
{
    addr_t page_end = archive_get(c->archive);
    *page = page_end - GUEST_PAGE_SIZE;
    codec_require(c,
                  page_end == 0 || (*page >= start && *page < end && *page == page_floor(*page)));
    return page_end != 0;
}

static void read_page(const struct live_memory *live, const struct codec *c, uint8_t *page)
{
    uint64_t offset = archive_get(c->archive);
    if (offset) {
        archive_read_part(live->archive, offset, page, GUEST_PAGE_SIZE);
        return;
    }
    uint8_t lines[GUEST_PAGE_SIZE], *line = lines;
    uint64_t kept = archive_get(c->archive);
    archive_read(c->archive, lines, (size_t)__builtin_popcountll(kept) * LINE);
    for (; kept; kept &= kept - 1, line += LINE)
        memcpy(page + (size_t)__builtin_ctzll(kept) * LINE, line, LINE);
}

/* Both */

/* The kernel compares the pages of a shared mapping with their file, so all of those are live. */
static void exchange_region(void *self, const struct codec *c, const struct memory *memory,
                            const struct region *region)
{
    struct live_memory *live = self;
    if (c->reading) {
        for (addr_t page; next_page(c, region->start, region->end, &page);)
            read_page(live, c, memory_host(memory, page));
        return;
    }
    (live->is_all_live || region->shared ? write_all_pages : write_live_pages)(live, c, memory,
                                                                               region);
    archive_put(c->archive, 0);
}

static void exchange_shared(void *self, const struct codec *c, const struct shared_pages *pages)
{
    uint8_t page[GUEST_PAGE_SIZE];
    if (c->reading) {
        for (uint64_t offset; next_page(c, 0, 4 * MEMORY_SIZE, &offset);) {
            memset(page, 0, sizeof page);
            read_page(self, c, page);
            shared_pages_write(pages, page, sizeof page, offset);
        }
        return;
    }
    for (uint64_t offset = 0; shared_pages_read_next(pages, &offset, page);
         offset += GUEST_PAGE_SIZE)
        write_whole_page(self, c, offset, page);
    archive_put(c->archive, 0);
}

struct page_contents live_memory_contents(struct live_memory *live)
{
    return (struct page_contents){exchange_region, exchange_shared, live};
}

void live_memory_free(struct live_memory *live)
{
    hashmap_free(&live->stored);
    hashmap_free(&live->code);
    free(live->page);
}
