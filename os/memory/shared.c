#include "os/memory/shared.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/memory/snapshot.h"
#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"
#include "util/random.h"

addr_t physical_scatter(uint64_t seed, uint64_t limit)
{
    return page_floor(mix64(seed) % limit);
}

addr_t memory_physical_shared(const struct memory *memory, addr_t address)
{
    const struct region *region = memory_region(memory, address);
    return region->pages->physical_base +
           (region->offset + (address - region->start)) % SHARED_SIZE_MAX;
}

void shared_pages_refused(void)
{
    fatal("the host refuses memory for the program's processes to share: %s; raise `ulimit -n` "
          "and `ulimit -f`, or free some memory",
          strerror(errno));
}

int shared_file_create(uint64_t size)
{
    int file = memfd_create("guest pages", MFD_CLOEXEC);
    if (file < 0 || ftruncate(file, (off_t)size) == 0)
        return file;
    close(file);
    return -1;
}

bool shared_file_zero(int file, uint64_t length, uint64_t offset)
{
    int mode = FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE;
    return fallocate(file, mode, (off_t)offset, (off_t)length) == 0;
}

struct shared_pages *shared_pages_create(struct memory_pool *pool, unsigned number)
{
    for (unsigned i = 0; number == SHARED_PAGES_MAX && i < SHARED_PAGES_MAX; i++)
        if (!pool->shared[i])
            number = i;
    if (number == SHARED_PAGES_MAX)
        return NULL;
    struct shared_pages *pages = xcalloc(1, sizeof *pages);
    addr_t base = SHARED_START + number * SHARED_SLOT_SIZE +
                  physical_scatter(number + 1, SHARED_SLOT_SIZE - SHARED_SIZE_MAX);
    *pages = (struct shared_pages){pool, number, base, .file = shared_file_create(0), .copy = -1};
    if (pages->file < 0)
        shared_pages_refused();
    return pool->shared[number] = pages;
}

void shared_pages_hold(const struct region *region)
{
    struct shared_pages *pages = region->pages;
    uint64_t length = region->end - region->start;
    pages->mapped += length;
    if (region->offset + length <= pages->size)
        return;
    pages->size = region->offset + length;
    if (ftruncate(pages->file, (off_t)pages->size) != 0)
        shared_pages_refused();
}

void shared_pages_release(const struct region *region)
{
    struct shared_pages *pages = region->pages;
    pages->mapped -= region->end - region->start;
    if (pages->mapped > 0)
        return;
    pages->pool->shared[pages->number] = NULL;
    snapshots_forget_pages(pages);
    close(pages->file);
    free(pages);
}

void shared_pages_write(const struct shared_pages *pages, const void *data, uint64_t length,
                        uint64_t offset)
{
    snapshots_settle(pages, offset, length);
    if (!write_all_at(pages->file, data, length, offset))
        shared_pages_refused();
}

void shared_pages_zero(const struct shared_pages *pages, uint64_t length, uint64_t offset)
{
    snapshots_settle(pages, offset, length);
    if (!shared_file_zero(pages->file, length, offset))
        shared_pages_refused();
}

bool shared_pages_read_next(const struct shared_pages *pages, uint64_t *offset,
                            uint8_t page[GUEST_PAGE_SIZE])
{
    if (*offset == 0)
        snapshots_fetch_all(pages);
    off_t at = lseek(pages->file, (off_t)*offset, SEEK_DATA);
    *offset = page_floor((uint64_t)at);
    return at >= 0 && read_all_at(pages->file, page, GUEST_PAGE_SIZE, *offset);
}
