/* Hints and queries that make the host's paging cheaper. Nothing here changes what memory holds,
 * and every host may decline any of it. */
#ifndef OS_MEMORY_PAGES_H
#define OS_MEMORY_PAGES_H

#include "os/memory/memory.h"

/* Before a range is written in full: one request costs less than a fault for each page. */
void pages_prepare(void *start, size_t length);

/* /proc/self/pagemap for the guest's memory, read one huge page's worth at a time. */
struct pagemap {
    const struct memory *memory;
    int table;    /* -1 if the host does not show it */
    addr_t first; /* the address that entry[0] describes */
    uint64_t entry[HUGE_PAGE_SIZE / GUEST_PAGE_SIZE];
};

struct pagemap pagemap_open(const struct memory *memory);
/* For a readable page of a private region. One that the host has never filled is not even looked
 * at, unless it comes from a file. */
bool pagemap_holds_zeros(struct pagemap *map, const struct region *region, addr_t page);
/* How many pages of an aligned range of HUGE_PAGE_SIZE take memory that no other process shares. */
unsigned pagemap_count_own(struct pagemap *map, addr_t start);
void pagemap_close(struct pagemap *map);

#endif
