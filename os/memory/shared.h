/* Memory that several regions map, in one address space or in several. It is a nameless file in the
 * host's memory, which the host maps at each of their addresses, so a store through one region
 * shows in the others at no cost to the engines. */
#ifndef OS_MEMORY_SHARED_H
#define OS_MEMORY_SHARED_H

#include "os/memory/memory.h"

#define SHARED_SIZE_MAX ((uint64_t)60 << 30) /* no region may begin to share beyond this offset */

struct shared_pages {
    struct memory_pool *pool;
    unsigned number;
    addr_t physical_base;
    int file;
    uint64_t size;   /* of the file */
    uint64_t mapped; /* the bytes of all its regions */

    /* See os/memory/snapshot.h. */
    struct snapshot *snapshots; /* a list: in a worker its own, and otherwise those of workers */
    int copy;                   /* the file for a worker that is about to be forked, or -1 */
    struct snapshot *coming;    /* that worker's, unless the copy is complete */
};

/* With that number, which is free; or with SHARED_PAGES_MAX, with the lowest free one. Null if
 * there is none. They last until their last region has gone. */
struct shared_pages *shared_pages_create(struct memory_pool *pool, unsigned number);
/* A region that has them has been mapped, or unmapped. */
void shared_pages_hold(const struct region *region);
void shared_pages_release(const struct region *region);

/* Both take whole pages. Failure is fatal. */
void shared_pages_write(const struct shared_pages *pages, const void *data, uint64_t length,
                        uint64_t offset);
void shared_pages_zero(const struct shared_pages *pages, uint64_t length, uint64_t offset);

/* Reads the first page from `*offset` on that has ever been written. False if there is none. The
 * first call of a scan must be from zero. */
bool shared_pages_read_next(const struct shared_pages *pages, uint64_t *offset,
                            uint8_t page[GUEST_PAGE_SIZE]);

/* A nameless file of zeros, or -1. */
int shared_file_create(uint64_t size);
bool shared_file_zero(int file, uint64_t length, uint64_t offset);
/* The program cannot be told, as a replay would not be refused at the same point. */
_Noreturn void shared_pages_refused(void);

/* The physical addresses of shared pages are the last quarter of all, in slots of this size. */
#define SHARED_SLOT_SIZE (RELOCATED_END / 4 / SHARED_PAGES_MAX)
#define SHARED_START (RELOCATED_END - SHARED_PAGES_MAX * SHARED_SLOT_SIZE)

/* Some whole pages, below `limit`. Bases are moved so, as an operating system scatters its frames,
 * or copies of one program would all want the same cache sets. */
addr_t physical_scatter(uint64_t seed, uint64_t limit);

#endif
