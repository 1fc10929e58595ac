/* A flush of the instruction cache does not say what was written: fence.i has no operand, and Linux
 * ignores the range that riscv_flush_icache() is given. So each page of code that the guest can
 * write is compared with a copy, and only if it differs are its blocks looked at one by one. */
#include "isa/code-pages.h"

#include <stdlib.h>

#include "util/alloc.h"

enum {
    /* So many comparisons cost about as much as decoding and translating the page again. It is
     * dropped then, or code that never runs again would slow down every flush for ever. */
    COMPARISONS_MAX = 16384,
    OVERHANG = 2, /* bytes by which an instruction can reach into the next page */
};

struct decoded_page {
    addr_t start;
    struct decoded_block *first;
    struct decoded_block *suspended; /* a page has either these or the others */
    uint8_t *copy;      /* of `low` to `high`; null if a block has come since it was made */
    uint16_t low, high; /* offsets that enclose all the bytes that its blocks depend on */
    uint16_t comparisons;
    bool is_changeable;
};

void code_pages_clear(struct code_pages *pages)
{
    for (size_t i = 0; i < pages->count; i++)
        free(pages->page[i].copy);
    free(pages->page);
    hashmap_free(&pages->index);
    *pages = (struct code_pages){0};
}

/* Other code can change only along with its mapping. */
static bool is_changeable(const struct memory *memory, addr_t address)
{
    const struct region *region = memory_region(memory, address);
    return region && region->permissions & PAGE_EXECUTE &&
           (region->permissions & PAGE_WRITE || region->shared);
}

static void forget_copy(struct decoded_page *page)
{
    free(page->copy);
    page->copy = NULL;
}

/* A block may reach into the next page. */
static bool has_changeable_blocks(const struct memory *memory, addr_t start)
{
    return is_changeable(memory, start) || is_changeable(memory, start + GUEST_PAGE_SIZE);
}

/* The instruction that cut a block short counts too. If it could not be fetched, its first half
 * said that it was a long one. */
static unsigned bytes_read(const struct decoded_block *decoded)
{
    unsigned follower = (decoded->follower & 3) == 3 ? 4 : 2;
    return decoded->block.bytes + (decoded->is_cut_short ? follower : 0);
}

void code_pages_add(struct code_pages *pages, const struct memory *memory,
                    struct decoded_block *decoded)
{
    addr_t start = page_floor(decoded->block.pc);
    uint64_t *place = hashmap_at(&pages->index, start);
    if (!*place) {
        (void)APPEND(pages->page, pages->count);
        *place = pages->count;
    }
    struct decoded_page *page = &pages->page[*place - 1];
    forget_copy(page);
    if (!page->first)
        *page = (struct decoded_page){.start = start,
                                      .low = GUEST_PAGE_SIZE,
                                      .is_changeable = has_changeable_blocks(memory, start)};
    page->low = (uint16_t)min_u64(page->low, decoded->block.pc - start);
    page->high = (uint16_t)max_u64(page->high, decoded->block.pc - start + bytes_read(decoded));
    decoded->next_in_page = page->first;
    page->first = decoded;
}

static void take(struct decoded_block **link, struct decoded_block **list)
{
    struct decoded_block *decoded = *link;
    *link = decoded->next_in_page;
    decoded->next_in_page = *list;
    *list = decoded;
}

static void take_all(struct decoded_page *page, struct decoded_block **list)
{
    while (page->first)
        take(&page->first, list);
    forget_copy(page);
}

void code_pages_take_range(struct code_pages *pages, struct address_range range,
                           struct decoded_block **list)
{
    for (size_t n = 0; n < pages->count; n++)
        if (pages->page[n].start < range.end &&
            pages->page[n].start + GUEST_PAGE_SIZE + OVERHANG > range.start)
            take_all(&pages->page[n], list);
}

static bool is_current(const struct decoded_block *decoded, const struct memory *memory)
{
    const struct block *block = &decoded->block;
    FOR_EACH_INSN (insn, pc, block)
        if (code_fetch(memory, pc) != insn->word)
            return false;
    return !decoded->is_cut_short ||
           code_fetch(memory, block->pc + block->bytes) == decoded->follower;
}

static void check_page(struct decoded_page *page, const struct memory *memory,
                       struct decoded_block **list)
{
    const uint8_t *code = memory_host(memory, page->start + page->low);
    size_t length = page->high - page->low;
    if (page->copy && memcmp(page->copy, code, length) == 0)
        return;
    for (struct decoded_block **link = &page->first; *link;) {
        if (is_current(*link, memory))
            link = &(*link)->next_in_page;
        else
            take(link, list);
    }
    forget_copy(page);
    page->copy = xmemdup(code, length, 1);
}

void code_pages_take_rewritten(struct code_pages *pages, const struct memory *memory,
                               struct decoded_block **list)
{
    for (size_t n = 0; n < pages->count; n++) {
        struct decoded_page *page = &pages->page[n];
        if (!page->is_changeable || !page->first)
            continue;
        if (++page->comparisons > COMPARISONS_MAX)
            take_all(page, list);
        else
            check_page(page, memory, list);
    }
}

void code_pages_suspend(struct code_pages *pages)
{
    for (size_t n = 0; n < pages->count; n++) {
        struct decoded_page *page = &pages->page[n];
        for (struct decoded_block *decoded = page->first; decoded; decoded = decoded->next_in_page)
            decoded->is_dropped = true;
        pages->suspended += page->first != NULL;
        take_all(page, &page->suspended);
    }
}

/* Code that the guest can write must be decoded when it first runs and no sooner, so none of its
 * blocks come back. */
struct decoded_block *code_pages_take_suspended(struct code_pages *pages,
                                                const struct memory *memory, addr_t address)
{
    const uint64_t *place =
        pages->suspended > 0 ? hashmap_find(&pages->index, page_floor(address)) : NULL;
    struct decoded_page *page = place ? &pages->page[*place - 1] : NULL;
    if (!page || !page->suspended || !memory_allows(memory, address, 1, PAGE_EXECUTE))
        return NULL;
    struct decoded_block *matching = NULL, *others = NULL;
    bool may_return = !has_changeable_blocks(memory, page->start);
    while (page->suspended)
        take(&page->suspended,
             may_return && is_current(page->suspended, memory) ? &matching : &others);
    pages->suspended--;
    return matching;
}
