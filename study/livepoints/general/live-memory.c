#include "study/livepoints/general/live-memory.h"

#include <stdlib.h>

#include "os/memory/pages.h"
#include "util/sort.h"

enum {
    CODE_PAGES_MAX = 1024 /* that are kept for later points, each of which must load them */
};

void live_memory_set(struct live_memory *live, struct cursor *pages)
{
    live->is_all_live = !pages;
    if (!pages)
        return;
    struct hashmap all = {0};
    hashmap_copy(&all, &live->code);
    for (struct key_value page; cursor_left(pages) > 0 && cursor_read(pages, &page, sizeof page);)
        *hashmap_at(&all, page.key) |= page.value;
    free(live->page);
    live->page = hashmap_sorted(&all);
    live->page_count = all.count;
    hashmap_free(&all);
}

void live_memory_note_code(struct live_memory *live, addr_t pc)
{
    if (live->code.count > CODE_PAGES_MAX)
        hashmap_clear(&live->code);
    *hashmap_at(&live->code, page_floor(pc % MEMORY_SIZE)) = UINT64_MAX;
}

/* Writing. Each page follows the address of its end, and zero ends the list. A page is its hash,
 * or in version 6 its offset in the file; or else zero, a bit for each line, and those lines. */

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
    return hash == HASHMAP_FREE || hash == 0 ? 1 : hash;
}

static void write_whole_page(struct live_memory *live, const struct codec *c, addr_t address,
                             const uint8_t *page)
{
    if (is_all_zero(page, GUEST_PAGE_SIZE))
        return;
    uint64_t hash = hash_page(page);
    live->store_page(live->self, hash, page);
    archive_put(c->archive, address + GUEST_PAGE_SIZE);
    archive_put(c->archive, hash);
}

static void write_lines(const struct codec *c, addr_t address, const uint8_t *page, uint64_t wanted)
{
    uint8_t lines[GUEST_PAGE_SIZE];
    uint64_t kept = 0;
    size_t size = 0;
    for (; wanted; wanted &= wanted - 1) {
        const uint8_t *line = page + (size_t)__builtin_ctzll(wanted) * LIVE_LINE;
        if (is_all_zero(line, LIVE_LINE))
            continue;
        kept |= wanted & -wanted;
        memcpy(lines + size, line, LIVE_LINE);
        size += LIVE_LINE;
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

static uint64_t offset_of_page(const struct live_memory *live, uint64_t name)
{
    const struct general_contents *g = live->g;
    if (!g->names_pages_by_hash)
        return name;
    size_t found = FIRST_WHERE(i, g->page_count, g->page[i].key >= name);
    if (found == g->page_count || g->page[found].key != name)
        archive_damaged(live->archive);
    return g->page[found].value;
}

static void read_page(const struct live_memory *live, const struct codec *c, uint8_t *page)
{
    uint64_t name = archive_get(c->archive);
    if (name) {
        archive_read_part(live->archive, offset_of_page(live, name), page, GUEST_PAGE_SIZE);
        return;
    }
    uint8_t lines[GUEST_PAGE_SIZE], *line = lines;
    uint64_t kept = archive_get(c->archive);
    archive_read(c->archive, lines, (size_t)__builtin_popcountll(kept) * LIVE_LINE);
    for (; kept; kept &= kept - 1, line += LIVE_LINE)
        memcpy(page + (size_t)__builtin_ctzll(kept) * LIVE_LINE, line, LIVE_LINE);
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
    hashmap_free(&live->code);
    free(live->page);
}
