/* What the guest's kernel would tell a memory management unit (mem/vm/) about a page, beyond the
 * frame that it lies in. Addresses are relocated ones (os/process/space.h).
 *
 * The answers are the same throughout any one trace, as the first write to a page ends a trace just
 * before it. They therefore do not depend on the engine, or on which machines are watching. */
#ifndef OS_MEMORY_PAGE_TABLE_H
#define OS_MEMORY_PAGE_TABLE_H

#include "util/base.h"

#define HUGE_PAGE_BITS 21
#define HUGE_PAGE_SIZE ((uint64_t)1 << HUGE_PAGE_BITS)

/* As in Linux's /sys/kernel/mm/transparent_hugepage/enabled. */
enum huge_pages {
    HUGE_PAGES_NONE,
    HUGE_PAGES_MADVISE,
    HUGE_PAGES_ALWAYS,
};

struct page_info {
    addr_t huge_start; /* of the huge page that holds the address, or 0 if it is in a small one */
    bool unwritten;    /* it is private and anonymous, and none of it has been written */
};

struct page_table {
    struct page_info (*describe)(const struct page_table *self, addr_t address,
                                 enum huge_pages huge_pages);
    uint64_t seed;    /* of the placement of frames */
    uint64_t version; /* grows whenever an answer may have changed */
    /* The latest version that differs from the one before only by the first write to a page. */
    uint64_t written_version;
    addr_t written_page;
};

#endif
