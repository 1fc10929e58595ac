/* Keeps one copy in the host's memory of a large file that is mapped several times at once.
 *
 * The first mapping is ordinary memory. When a second comes, the first one's pages move to a
 * nameless file that never changes again, and the host maps that privately for both, and for any
 * later one. The caller still reads the guest's file and corrects the pages that differ. So nothing
 * here has to follow changes, and no result depends on it. */
#include <unistd.h>

#include "os/fs/file.h"
#include "os/memory/pages.h"
#include "os/memory/shared.h"
#include "util/alloc.h"
#include "util/file.h"

enum {
    WORTH_SHARING_BYTES = 1 << 20,
    CACHED_FILES_MAX = 32,
};

/* It lasts as long as that first mapping is whole. */
struct cached_file {
    const struct inode *inode; /* only to be compared */
    struct memory *memory;
    addr_t start;
    uint64_t length, offset;
    int copy; /* -1 until a second mapping comes */
};

/* A hole would take memory as soon as it was read, so a sparse range is refused. */
static bool write_pages(const struct cached_file *cached, const struct region *region)
{
    struct pagemap map = pagemap_open(cached->memory);
    uint64_t holes = 0, at = 0;
    for (; at < cached->length && holes <= cached->length / 2; at += GUEST_PAGE_SIZE) {
        if (pagemap_holds_zeros(&map, region, cached->start + at))
            holes += GUEST_PAGE_SIZE;
        else if (!write_all_at(cached->copy, memory_host(cached->memory, cached->start + at),
                               GUEST_PAGE_SIZE, at))
            break;
    }
    pagemap_close(&map);
    return at == cached->length;
}

static bool make_copy(struct cached_file *cached)
{
    const struct region *region = memory_region(cached->memory, cached->start);
    if (!region || region->kind != REGION_FILE || region->pages ||
        region->end - cached->start < cached->length)
        return false;
    cached->copy = shared_file_create(cached->length);
    memory_unlock(cached->memory, cached->start, cached->length);
    bool is_made = cached->copy >= 0 && write_pages(cached, region);
    void *host = memory_host(cached->memory, cached->start);
    /* A mapping that fails may leave zeros. */
    if (is_made &&
        !memory_map_host_file(cached->memory, cached->start, cached->length, cached->copy, 0) &&
        !read_all_at(cached->copy, host, cached->length, 0))
        shared_pages_refused();
    memory_lock(cached->memory, cached->start, cached->length);
    return is_made;
}

static void forget(struct files *files, struct cached_file *cached)
{
    if (cached->copy >= 0)
        close(cached->copy);
    *cached = files->cached[--files->cached_count];
}

bool page_cache_fill(struct files *files, const struct inode *inode, addr_t start, uint64_t length,
                     uint64_t offset)
{
    struct memory *memory = files->process->memory;
    if (!inode || length < WORTH_SHARING_BYTES || memory->host_page != GUEST_PAGE_SIZE)
        return false;
    for (size_t i = 0; i < files->cached_count; i++) {
        struct cached_file *cached = &files->cached[i];
        if (cached->inode != inode || offset < cached->offset ||
            offset + length > cached->offset + cached->length)
            continue;
        if (cached->copy >= 0 || make_copy(cached))
            return memory_map_host_file(memory, start, length, cached->copy,
                                        offset - cached->offset);
        forget(files, cached);
        return false;
    }
    if (files->cached_count < CACHED_FILES_MAX)
        *APPEND(files->cached, files->cached_count) =
            (struct cached_file){inode, memory, start, length, offset, .copy = -1};
    return false;
}

void page_cache_forget(struct files *files, const struct memory *memory, addr_t start,
                       uint64_t length)
{
    for (size_t i = files->cached_count; i-- > 0;) {
        struct cached_file *cached = &files->cached[i];
        if (cached->memory == memory && cached->start < start + length &&
            start < cached->start + cached->length)
            forget(files, cached);
    }
}
