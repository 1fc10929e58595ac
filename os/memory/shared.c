#include "os/memory/shared.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/memory/backing.h"
#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"
#include "util/random.h"

enum {
    COPY_CHUNK = 64 << 10
};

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

/* The program cannot be told, as a replay would not be refused at the same point. */
static _Noreturn void refused(void)
{
    fatal("the host refuses memory for the program's processes to share: %s; raise `ulimit -n` "
          "and `ulimit -f`, or free some memory",
          strerror(errno));
}

static int create_file(void)
{
    return memfd_create("guest pages", MFD_CLOEXEC);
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
    *pages = (struct shared_pages){pool, number, base, .file = create_file(), .copy = -1};
    if (pages->file < 0)
        refused();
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
        refused();
}

void shared_pages_release(const struct region *region)
{
    struct shared_pages *pages = region->pages;
    pages->mapped -= region->end - region->start;
    if (pages->mapped > 0)
        return;
    pages->pool->shared[pages->number] = NULL;
    close(pages->file);
    free(pages);
}

static bool write_at(int file, const void *data, uint64_t length, uint64_t offset)
{
    return pwrite(file, data, length, (off_t)offset) == (ssize_t)length;
}

void shared_pages_write(const struct shared_pages *pages, const void *data, uint64_t length,
                        uint64_t offset)
{
    if (!write_at(pages->file, data, length, offset))
        refused();
}

void shared_pages_zero(const struct shared_pages *pages, uint64_t length, uint64_t offset)
{
    if (fallocate(pages->file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, (off_t)offset,
                  (off_t)length) != 0)
        refused();
}

bool shared_pages_read_next(const struct shared_pages *pages, uint64_t *offset,
                            uint8_t page[GUEST_PAGE_SIZE])
{
    off_t at = lseek(pages->file, (off_t)*offset, SEEK_DATA);
    *offset = page_floor((uint64_t)at);
    return at >= 0 && read_all_at(pages->file, page, GUEST_PAGE_SIZE, *offset);
}

/* Workers */

/* Holes stay holes. */
static bool make_copy(struct shared_pages *pages)
{
    pages->copy = create_file();
    if (pages->copy < 0 || ftruncate(pages->copy, (off_t)pages->size) != 0)
        return false;
    for (off_t at = 0; (at = lseek(pages->file, at, SEEK_DATA)) >= 0; at += COPY_CHUNK) {
        uint8_t chunk[COPY_CHUNK];
        size_t size = min_u64(sizeof chunk, pages->size - (uint64_t)at);
        if (!read_all_at(pages->file, chunk, size, (uint64_t)at) ||
            !write_at(pages->copy, chunk, size, (uint64_t)at))
            return false;
    }
    return errno == ENXIO;
}

bool shared_pages_before_fork(struct memory_pool *pool)
{
    for (size_t i = 0; i < SHARED_PAGES_MAX; i++)
        if (pool->shared[i] && !make_copy(pool->shared[i]))
            return false;
    return true;
}

void shared_pages_after_fork(struct memory_pool *pool, bool is_worker)
{
    for (size_t i = 0; i < SHARED_PAGES_MAX; i++) {
        struct shared_pages *pages = pool->shared[i];
        if (!pages || pages->copy < 0)
            continue;
        close(is_worker ? pages->file : pages->copy);
        pages->file = is_worker ? pages->copy : pages->file;
        pages->copy = -1;
    }
}

void shared_pages_attach_all(const struct memory *memory)
{
    FOR_EACH_REGION (region, memory)
        if (region->pages && region->backed)
            backing_attach(memory, region, region->permissions);
}
