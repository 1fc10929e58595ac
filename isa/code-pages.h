/* The decoded blocks by the page in which they start, to find those that a change of code has made
 * out of date. Only isa/block.c uses this. */
#ifndef ISA_CODE_PAGES_H
#define ISA_CODE_PAGES_H

#include "isa/block.h"
#include "util/hashmap.h"

/* No instruction is fetched as this: a short one has zeros in its upper half. */
#define NO_WORD UINT32_C(0xffff0000)

/* Zero is the empty one. */
struct code_pages {
    struct decoded_page *page;
    size_t count;
    struct hashmap index; /* by address: the place in `page`, plus one */
    size_t suspended;     /* pages that have suspended blocks */
};

/* The instruction at pc, or NO_WORD if it is not executable. It reads only as much as the
 * instruction needs: the next page may not be there. */
static inline uint32_t code_fetch(const struct memory *memory, addr_t pc)
{
    if (!memory_allows(memory, pc, 2, PAGE_EXECUTE))
        return NO_WORD;
    uint16_t half;
    memcpy(&half, memory_host(memory, pc), sizeof half);
    if ((half & 3) != 3)
        return half;
    uint32_t word = NO_WORD;
    if (memory_allows(memory, pc, 4, PAGE_EXECUTE))
        memcpy(&word, memory_host(memory, pc), sizeof word);
    return word;
}

void code_pages_clear(struct code_pages *pages);
void code_pages_add(struct code_pages *pages, const struct memory *memory,
                    struct decoded_block *decoded);

/* These two take blocks out, and put them at the front of `*list`, linked by `next_in_page`. The
 * first takes all that may depend on a range whose mapping has changed. The second takes those
 * that would decode otherwise after the guest's stores, and must come after the first. */
void code_pages_take_range(struct code_pages *pages, struct address_range range,
                           struct decoded_block **list);
void code_pages_take_rewritten(struct code_pages *pages, const struct memory *memory,
                               struct decoded_block **list);

/* Suspends every block: marks it as dropped, and sets it aside with its page. */
void code_pages_suspend(struct code_pages *pages);
/* Takes the suspended blocks of an executable page. Returns those that match its code, linked by
 * `next_in_page`; the rest stay dropped for good. */
struct decoded_block *code_pages_take_suspended(struct code_pages *pages,
                                                const struct memory *memory, addr_t address);

#endif
