/* Making the host's paging cheaper. Nothing here changes what memory holds, and every host may
 * decline any of it. */
#ifndef OS_MEMORY_PAGES_H
#define OS_MEMORY_PAGES_H

#include "os/memory/memory.h"

#define HUGE_PAGE_SIZE ((uint64_t)2 << 20)

/* The size must not be zero. */
static inline bool is_all_zero(const uint8_t *data, size_t size)
{
    return data[0] == 0 && memcmp(data, data + 1, size - 1) == 0;
}

/* Before a range is written in full: one request costs less than a fault for each page. */
void pages_prepare(void *start, size_t length);

/* The host's page table for a guest, read one huge page's worth at a time. */
struct page_survey {
    const struct memory *memory;
    int table;    /* -1 if the host does not show it */
    addr_t first; /* the address that entry[0] describes */
    uint64_t entry[HUGE_PAGE_SIZE / GUEST_PAGE_SIZE];
};

struct page_survey pages_survey(const struct memory *memory);
/* True only for a page that the host has never filled, and which therefore holds zeros. */
bool pages_untouched(struct page_survey *survey, addr_t page);
void pages_end_survey(struct page_survey *survey);

#endif
