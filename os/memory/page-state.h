/* The state of each page of private anonymous memory: whether it has been written, and what
 * madvise() has said of huge pages. It lies in the table of permissions, and is kept only in a pool
 * that `tracks_pages`. Ranges are whole pages.
 *
 * An unwritten page lacks PAGE_STORE and is read-only on the host, so the first store to it traps
 * in either engine and no later one costs anything. Each run of such pages is one of the host's
 * mappings, and their number is limited. Past that limit, a region's pages all count as written. */
#ifndef OS_MEMORY_PAGE_STATE_H
#define OS_MEMORY_PAGE_STATE_H

#include "os/memory/memory.h"

enum {
    PAGE_ADVICE = PAGE_ADVISED_HUGE | PAGE_ADVISED_SMALL,
    PAGE_STATE = PAGE_UNWRITTEN | PAGE_ADVICE,
    /* Of regions and runs of unwritten pages together, in a pool. With the gaps between them that
     * is half of Linux's usual vm.max_map_count. */
    TRACKED_RUNS_MAX = 16384,
};

static inline bool region_is_private_and_anonymous(const struct region *region)
{
    return !region->shared && region->kind != REGION_FILE;
}

static inline unsigned page_state(const struct memory *memory, addr_t address)
{
    return memory->permission[address >> GUEST_PAGE_BITS] & PAGE_STATE;
}

/* The end of the run of pages from `start` whose states agree in the bits of `mask`. */
addr_t page_state_run_end(const struct memory *memory, addr_t start, addr_t end, unsigned mask);

/* Gives the bits of `mask` these values. Only backed pages may become unwritten. */
void page_state_set(const struct memory *memory, addr_t start, addr_t end, unsigned mask,
                    unsigned bits);
/* Gives the pages from `to` on the states of a range, in the same or another address space. */
void page_state_copy(const struct memory *memory, addr_t to, const struct memory *from,
                     addr_t start, addr_t end);

/* Fills in the table of permissions, and keeps the states. */
void page_state_permit(const struct memory *memory, addr_t start, addr_t end, unsigned permissions);
/* Makes the unwritten pages read-only on the host, after something has made the range writable. */
void page_state_guard(const struct memory *memory, addr_t start, addr_t end);
/* Takes PAGE_STORE from the page of the memory's doorbell. */
void page_state_mark_doorbell(const struct memory *memory);

/* For a virtual address, and with a virtual `huge_start`. */
struct page_info page_state_describe(const struct memory *memory, addr_t address,
                                     enum huge_pages huge_pages);

#endif
