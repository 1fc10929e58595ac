/* Mapped files. The guest gets a copy of the bytes, so that nothing on the host can change its
 * memory unseen. A shared copy is compared with the file whenever it matters. Only the large files
 * of a sysroot are mapped on the host too, as a program touches few of its libraries' pages.
 *
 * Once two mappings have a page in common, all shared mappings of that file are given the same
 * shared pages (os/memory/shared.h), so that a store through one shows in the other. */
#include <stddef.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/memory/interval-tree.h"
#include "os/procfs/procfs.h"
#include "os/replay/checkpoint.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

/* A shared mapping. */
struct mapping {
    struct file *file;
    struct memory *memory;
    addr_t start;
    uint64_t first_page, pages; /* in the file */
    uint64_t *clean;            /* for each page, its digest when it last matched the file */
    bool is_copy;               /* it has no shared pages */
    struct inode *inode;        /* the file's; one of /proc has none */
    struct interval by_address, by_page; /* in the trees of `files`, and of the inode */
};

/* A run of pages, counted from the start of a mapping. */
struct page_span {
    uint64_t first, end;
};

/* Finding mappings */

#define MAPPING_WITH(member, interval)                                                             \
    ((struct mapping *)((char *)(interval)-offsetof(struct mapping, member)))

/* The next that overlaps a range of addresses. The host's ranges for two address spaces may be
 * interleaved. */
static struct mapping *next_at(const struct files *files, const struct memory *memory, addr_t start,
                               uint64_t length, const struct mapping *after)
{
    const struct interval *found = after ? &after->by_address : NULL;
    do
        found = interval_next(files->mappings, memory->base + start, memory->base + start + length,
                              found);
    while (found && MAPPING_WITH(by_address, found)->memory != memory);
    return found ? MAPPING_WITH(by_address, found) : NULL;
}

/* The next that overlaps a range of the file's bytes. */
static struct mapping *next_of(const struct inode *inode, uint64_t offset, uint64_t length,
                               const struct mapping *after)
{
    if (!inode || length == 0)
        return NULL;
    uint64_t last = offset + min_u64(length - 1, UINT64_MAX - offset);
    const struct interval *found =
        interval_next(inode->mappings, offset / GUEST_PAGE_SIZE, last / GUEST_PAGE_SIZE + 1,
                      after ? &after->by_page : NULL);
    return found ? MAPPING_WITH(by_page, found) : NULL;
}

#define FOR_EACH_MAPPING_AT(each, files, memory, start, length)                                    \
    for (struct mapping *each = NULL; (each = next_at(files, memory, start, length, each));)
#define FOR_EACH_MAPPING_OF(each, inode, offset, length)                                           \
    for (struct mapping *each = NULL; (each = next_of(inode, offset, length, each));)

static void enter_in_trees(struct files *files, struct mapping *mapping)
{
    uint64_t host = mapping->memory->base + mapping->start, serial = files->mappings_made++;
    mapping->by_address =
        (struct interval){host, host + mapping->pages * GUEST_PAGE_SIZE, .serial = serial};
    mapping->by_page = (struct interval){mapping->first_page, mapping->first_page + mapping->pages,
                                         .serial = serial};
    interval_insert(&files->mappings, &mapping->by_address);
    files->mapping_count++;
    if (!mapping->inode)
        return;
    interval_insert(&mapping->inode->mappings, &mapping->by_page);
    mapping->inode->mapping_count++;
    mapping->inode->writable_mappings += file_writable(mapping->file);
    mapping->inode->copied_mappings += mapping->is_copy;
}

/* Must come before its place or its length changes. */
static void take_from_trees(struct files *files, struct mapping *mapping)
{
    interval_remove(&files->mappings, &mapping->by_address);
    files->mapping_count--;
    if (!mapping->inode)
        return;
    interval_remove(&mapping->inode->mappings, &mapping->by_page);
    mapping->inode->mapping_count--;
    mapping->inode->writable_mappings -= file_writable(mapping->file);
    mapping->inode->copied_mappings -= mapping->is_copy;
}

/* Keeping mappings and their files in step */

/* Zero for a page of zeros. */
static uint64_t digest(const uint8_t *page)
{
    uint64_t sum = 0;
    for (size_t i = 0; i < GUEST_PAGE_SIZE; i += sizeof(uint64_t)) {
        uint64_t word;
        memcpy(&word, page + i, sizeof word);
        sum += word ? mix64(mix64(word) + i) : 0;
    }
    return sum;
}

/* The pages of a mapping that begins at `origin` which a range of bytes touches. */
static struct page_span overlap(const struct mapping *mapping, uint64_t origin, uint64_t start,
                                uint64_t length)
{
    uint64_t end = length > UINT64_MAX - start ? UINT64_MAX : start + length;
    if (end <= origin || length == 0)
        return (struct page_span){0, 0};
    uint64_t first = (max_u64(start, origin) - origin) / GUEST_PAGE_SIZE;
    uint64_t last = (end - 1 - origin) / GUEST_PAGE_SIZE;
    return (struct page_span){min_u64(first, mapping->pages), min_u64(last + 1, mapping->pages)};
}

static bool peek_page(struct memory *memory, addr_t address, uint8_t *page)
{
    if (memory_read(memory, address, page, GUEST_PAGE_SIZE))
        return true;
    const struct region *region = memory_region(memory, address);
    if (!region || !region->backed)
        return false;
    memory_unlock(memory, address, GUEST_PAGE_SIZE);
    memcpy(page, memory_host(memory, address), GUEST_PAGE_SIZE);
    memory_lock(memory, address, GUEST_PAGE_SIZE);
    return true;
}

static bool fill_memory(struct memory *memory, addr_t address, const void *data, size_t size)
{
    if (memory_write(memory, address, data, size))
        return true;
    const struct region *region = memory_region(memory, address);
    if (!region || !region->backed || size > region->end - address)
        return false;
    addr_t start = page_floor(address);
    uint64_t length = page_ceiling(address + size) - start;
    memory_note_write(memory, start, length);
    memory_unlock(memory, start, length);
    memcpy(memory_host(memory, address), data, size);
    memory_lock(memory, start, length);
    return true;
}

bool request_fill(struct request *r, addr_t address, const void *data, size_t size)
{
    return fill_memory(r->process->memory, address, data, size);
}

static struct shared_pages *pages_of(const struct mapping *mapping)
{
    const struct region *region = memory_region(mapping->memory, mapping->start);
    return region ? region->pages : NULL;
}

/* A page now matches the file in every mapping that shows the same memory. */
static void mark_clean(struct mapping *mapping, uint64_t page, uint64_t sum)
{
    mapping->clean[page] = sum;
    uint64_t in_file = mapping->first_page + page;
    FOR_EACH_MAPPING_OF (other, mapping->inode, in_file * GUEST_PAGE_SIZE, 1)
        if (!mapping->is_copy && pages_of(other) == pages_of(mapping))
            other->clean[in_file - other->first_page] = sum;
}

/* Writes the pages that the guest has changed, but never makes the file longer. */
static void write_back(struct files *files, struct mapping *mapping, struct page_span span)
{
    struct file *file = mapping->file;
    if (span.first == span.end || !file_writable(file))
        return;
    uint64_t length = contents_size(files, file);
    bool appends = files->live && (file->flags & O_APPEND); /* pwrite() would obey that */
    if (appends)
        fcntl(file->host, F_SETFL, 0);
    for (uint64_t i = span.first; i < span.end; i++) {
        uint8_t page[GUEST_PAGE_SIZE];
        uint64_t offset = (mapping->first_page + i) * GUEST_PAGE_SIZE;
        if (offset >= length)
            break;
        if (!peek_page(mapping->memory, mapping->start + i * GUEST_PAGE_SIZE, page))
            continue;
        uint64_t now = digest(page);
        if (now == mapping->clean[i])
            continue;
        mark_clean(mapping, i, now);
        int64_t count =
            contents_write(files, file, page, min_u64(sizeof page, length - offset), offset);
        if (count < 0)
            warn(files->warnings, "cannot write a mapped file back: %s", strerror((int)-count));
    }
    if (appends)
        fcntl(file->host, F_SETFL, O_APPEND);
}

static struct page_span in_file(const struct mapping *mapping, uint64_t offset, uint64_t length)
{
    return overlap(mapping, mapping->first_page * GUEST_PAGE_SIZE, offset, length);
}

void mappings_write_back(struct request *r, const struct inode *inode, uint64_t offset,
                         uint64_t length)
{
    FOR_EACH_MAPPING_OF (mapping, inode, offset, length)
        write_back(r->files, mapping, in_file(mapping, offset, length));
}

void mappings_refresh(struct request *r, const struct inode *inode, uint64_t offset,
                      uint64_t length)
{
    FOR_EACH_MAPPING_OF (mapping, inode, offset, length) {
        struct page_span span = in_file(mapping, offset, length);
        for (uint64_t i = span.first; i < span.end; i++) {
            uint8_t page[GUEST_PAGE_SIZE] = {0};
            uint64_t position = (mapping->first_page + i) * GUEST_PAGE_SIZE;
            if (contents_read(r->files, mapping->file, page, sizeof page, position) < 0)
                continue;
            mapping->clean[i] = digest(page);
            fill_memory(mapping->memory, mapping->start + i * GUEST_PAGE_SIZE, page, sizeof page);
        }
    }
}

/* Mapping */

/* Takes a reference to the file. The digests start as zeros. */
static struct mapping *add_mapping(struct files *files, struct mapping mapping)
{
    struct mapping *added = xmemdup(&mapping, 1, sizeof mapping);
    added->inode = file_hold(mapping.file)->inode;
    added->clean = xcalloc(mapping.pages, sizeof *mapping.clean);
    enter_in_trees(files, added);
    return added;
}

/* Makes sure that no mapping straddles the address. */
static void split_at(struct files *files, const struct memory *memory, addr_t address)
{
    struct mapping *whole = next_at(files, memory, address, 1, NULL);
    uint64_t kept = whole ? (address - whole->start) / GUEST_PAGE_SIZE : 0;
    if (kept == 0)
        return;
    struct mapping rest = *whole;
    rest.start += kept * GUEST_PAGE_SIZE;
    rest.first_page += kept;
    rest.pages -= kept;
    take_from_trees(files, whole);
    whole->pages = kept;
    enter_in_trees(files, whole);
    memcpy(add_mapping(files, rest)->clean, whole->clean + kept, rest.pages * sizeof *rest.clean);
}

static int64_t can_map(struct request *r)
{
    const struct file *file = file_get(r->files, r->arg[0]);
    bool writes_file = r->arg[1];
    if (!file)
        return -EBADF;
    if (!file_readable(file) || (writes_file && !file_writable(file)))
        return -EACCES;
    if (file->type == &zero_type)
        return FILES_ZEROS;
    bool has_size = file->inode || procfs_size(file->location.path) > 0;
    return file->type == &regular_type && has_size ? 0 : -ENODEV;
}

int files_can_map(struct files *files, int fd, bool shared, bool writable)
{
    struct file_call call = {.arg = {(uint64_t)fd, shared && writable}};
    request_perform(files, &call, REQUEST_CAN_MAP, can_map);
    return (int)call.result;
}

/* Those that the inode's mappings share, or null. If there are any, few mappings lack them. */
static struct shared_pages *pages_of_inode(const struct inode *inode)
{
    if (!inode || inode->copied_mappings == inode->mapping_count)
        return NULL;
    FOR_EACH_MAPPING_OF (mapping, inode, 0, UINT64_MAX)
        if (!mapping->is_copy)
            return pages_of(mapping);
    return NULL;
}

/* Makes the pages, if they are null. */
static bool share_mapping(struct mapping *mapping, struct shared_pages **pages)
{
    if (!mapping->is_copy)
        return true;
    *pages = memory_share(mapping->memory, mapping->start, mapping->pages * GUEST_PAGE_SIZE, *pages,
                          mapping->first_page * GUEST_PAGE_SIZE);
    mapping->is_copy = !*pages;
    mapping->inode->copied_mappings -= !mapping->is_copy;
    return !mapping->is_copy;
}

/* Gives this and all other shared mappings of its inode the same pages. False if a limit refuses.
 */
static bool share_pages(struct mapping *mapping)
{
    struct shared_pages *pages = pages_of_inode(mapping->inode);
    bool is_done = share_mapping(mapping, &pages);
    for (struct mapping *other = NULL; is_done && mapping->inode->copied_mappings > 0;) {
        other = next_of(mapping->inode, 0, UINT64_MAX, other);
        is_done = share_mapping(other, &pages);
    }
    return is_done;
}

static bool is_aliased(const struct mapping *mapping)
{
    FOR_EACH_MAPPING_OF (other, mapping->inode, mapping->first_page * GUEST_PAGE_SIZE,
                         mapping->pages * GUEST_PAGE_SIZE)
        if (other != mapping)
            return true;
    return false;
}

static bool has_writable_mapping(const struct inode *inode)
{
    FOR_EACH_MAPPING_OF (mapping, inode, 0, UINT64_MAX)
        if (memory_allows(mapping->memory, mapping->start, 1, PAGE_WRITE))
            return true;
    return false;
}

/* For the newest mapping, while it is still empty. Copies will do as long as none can be written.
 */
static void share_if_aliased(struct request *r, struct mapping *fresh)
{
    const struct inode *inode = fresh->inode;
    bool may_differ = is_aliased(fresh) && inode->writable_mappings > 0;
    bool shares =
        (may_differ || pages_of_inode(inode)) && process_may_fork(r->process) && share_pages(fresh);
    if (may_differ && !shares && has_writable_mapping(inode))
        warn(r->files->warnings,
             "the program maps a page of a file twice with MAP_SHARED; a store through one "
             "mapping will not show in the other, so its results may be wrong");
}

/* For a private mapping. Whether the host maps the file may differ between passes, so this asks the
 * same questions either way. */
static int64_t fill_from_sysroot(struct request *r, struct file *file, uint64_t offset)
{
    uint64_t size = contents_size(r->files, file);
    uint64_t length = min_u64(r->arg[1], size - min_u64(size, offset));
    file->inode->denies_writes = true;
    int host = length > 0 ? contents_library_descriptor(r->files, file) : -1;
    if (host >= 0 &&
        memory_map_host_file(r->process->memory, r->arg[0], page_ceiling(length), host, offset))
        return (int64_t)length;
    for (uint64_t done = 0; done < length; done += CHUNK_SIZE) {
        size_t count = min_u64(length - done, CHUNK_SIZE);
        if (contents_read_kept(r->files, file, r->files->chunk, count, offset + done) < 0)
            return (int64_t)done;
        request_fill(r, r->arg[0] + done, r->files->chunk, count);
    }
    return (int64_t)length;
}

/* Stores only the pages that differ from the data, or with null from zeros. The range is unlocked.
 */
static void correct_pages(struct request *r, addr_t start, const uint8_t *data, uint64_t length)
{
    static const uint8_t zeros[GUEST_PAGE_SIZE];
    for (uint64_t at = 0; at < length; at += GUEST_PAGE_SIZE) {
        void *page = memory_host(r->process->memory, start + at);
        if (memcmp(page, data ? data + at : zeros, GUEST_PAGE_SIZE) != 0)
            memcpy(page, data ? data + at : zeros, GUEST_PAGE_SIZE);
    }
}

/* Gives how many bytes the file had. `clean` may be null. */
static uint64_t read_pages(struct request *r, struct file *file, uint64_t offset, bool is_cached,
                           uint64_t *clean)
{
    addr_t start = r->arg[0];
    uint64_t length = r->arg[1], done = 0;
    uint8_t *chunk = r->files->chunk;
    for (ssize_t count = CHUNK_SIZE; done < length && count == CHUNK_SIZE; done += (size_t)count) {
        count =
            contents_read(r->files, file, chunk, min_u64(length - done, CHUNK_SIZE), offset + done);
        if (count <= 0)
            break;
        memset(chunk + count, 0, page_ceiling((size_t)count) - (size_t)count);
        if (is_cached)
            correct_pages(r, start + done, chunk, (size_t)count);
        if (is_all_zero(chunk, (size_t)count))
            continue; /* a sparse file then takes no memory */
        if (!is_cached)
            request_fill(r, start + done, chunk, (size_t)count);
        for (size_t at = 0; clean && at < (size_t)count; at += GUEST_PAGE_SIZE)
            clean[(done + at) / GUEST_PAGE_SIZE] = digest(chunk + at);
    }
    return done;
}

/* Fills the range that the request's first two arguments give. */
static int64_t fill(struct request *r, struct file *file, uint64_t offset, bool shared)
{
    addr_t start = r->arg[0];
    uint64_t length = page_ceiling(r->arg[1]);
    mappings_write_back(r, file->inode, offset, r->arg[1]);
    struct mapping mapping = {file, r->process->memory, start, offset / GUEST_PAGE_SIZE,
                              .pages = length / GUEST_PAGE_SIZE};
    mapping.is_copy = !pages_of(&mapping);
    struct mapping *added = shared ? add_mapping(r->files, mapping) : NULL;
    if (added)
        share_if_aliased(r, added);
    if (added && pages_of(added)) /* they may hold what the file once had */
        memory_discard(mapping.memory, start, length);

    bool is_cached =
        !pages_of(&mapping) && page_cache_fill(r->files, file->inode, start, length, offset);
    uint64_t done = read_pages(r, file, offset, is_cached, added ? added->clean : NULL);
    if (is_cached) {
        correct_pages(r, start + page_ceiling(done), NULL, length - page_ceiling(done));
        memory_lock(mapping.memory, start, length);
    }
    return (int64_t)done;
}

static int64_t map(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[2]);
    bool shared = r->arg[4];
    return !shared && contents_are_library(r->files, file) ? fill_from_sysroot(r, file, r->arg[3])
                                                           : fill(r, file, r->arg[3], shared);
}

void files_map_file(struct files *files, addr_t start, uint64_t length, struct file *file,
                    uint64_t offset)
{
    struct file_call call = {.arg = {start, length}};
    fill(&(struct request){files, files->process, &call, .arg = call.arg}, file, offset, true);
    input_commit(files);
}

uint64_t files_map(struct files *files, addr_t start, uint64_t length, int fd, uint64_t offset,
                   bool shared)
{
    struct file_call call = {.arg = {start, length, (uint64_t)fd, offset, shared}};
    request_perform(files, &call, REQUEST_MAP, map);
    return call.result < 0 ? 0 : min_u64((uint64_t)call.result, length);
}

static int64_t grow(struct request *r)
{
    const struct mapping *old = next_at(r->files, r->process->memory, r->arg[0] - 1, 1, NULL);
    return old ? fill(r, old->file, (old->first_page + old->pages) * GUEST_PAGE_SIZE, true) : 0;
}

void files_grow(struct files *files, addr_t end, uint64_t more)
{
    struct file_call call = {.arg = {end, more}};
    request_perform(files, &call, REQUEST_MAP, grow);
}

/* Unmapping and moving */

static void sync_range(struct files *files, const struct memory *memory, addr_t start,
                       uint64_t length)
{
    FOR_EACH_MAPPING_AT (mapping, files, memory, start, length) {
        write_back(files, mapping, overlap(mapping, mapping->start, start, length));
        input_commit(files);
    }
}

void files_sync(struct files *files, addr_t start, uint64_t length)
{
    if (memory_has_shared(files->process->memory, start, length))
        sync_range(files, files->process->memory, start, length);
}

static void unmap_range(struct files *files, const struct memory *memory, addr_t start,
                        uint64_t length)
{
    sync_range(files, memory, start, length);
    split_at(files, memory, start);
    split_at(files, memory, start + length);
    for (struct mapping *gone; (gone = next_at(files, memory, start, length, NULL));) {
        take_from_trees(files, gone);
        file_release(files, gone->file);
        free(gone->clean);
        free(gone);
    }
}

void files_unmap(struct files *files, addr_t start, uint64_t length)
{
    page_cache_forget(files, files->process->memory, start, length);
    if (memory_has_shared(files->process->memory, start, length))
        unmap_range(files, files->process->memory, start, length);
}

/* A piece of such a mapping lies no further from the origin than the file is long. */
bool mappings_remove(struct files *files, const struct file *file, addr_t origin)
{
    struct memory *memory = files->process->memory;
    uint64_t reach = file->inode->mappings ? file->inode->mappings->furthest_end : 0;
    addr_t end = origin < MEMORY_SIZE ? origin + reach * GUEST_PAGE_SIZE : 0;
    bool found = false;
    const struct mapping *mapping;
    for (addr_t at = origin; at < end && (mapping = next_at(files, memory, at, end - at, NULL));) {
        addr_t start = mapping->start;
        at = start + mapping->pages * GUEST_PAGE_SIZE;
        if (mapping->file != file || start - mapping->first_page * GUEST_PAGE_SIZE != origin)
            continue;
        files_unmap(files, start, at - start);
        memory_unmap(memory, start, at - start);
        found = true;
    }
    return found;
}

void files_unmap_all(struct files *files, const struct memory *memory)
{
    page_cache_forget(files, memory, 0, MEMORY_SIZE);
    unmap_range(files, memory, 0, MEMORY_SIZE);
}

void files_move(struct files *files, addr_t start, uint64_t length, addr_t to)
{
    const struct memory *memory = files->process->memory;
    page_cache_forget(files, memory, start, length);
    if (!memory_has_shared(memory, to, length))
        return;
    split_at(files, memory, start);
    split_at(files, memory, start + length);
    for (struct mapping *moved; (moved = next_at(files, memory, start, length, NULL));) {
        take_from_trees(files, moved);
        moved->start += to - start;
        enter_in_trees(files, moved);
    }
}

/* fork() */

bool files_share_mappings(struct files *files, const struct memory *memory)
{
    FOR_EACH_MAPPING_AT (mapping, files, memory, 0, MEMORY_SIZE)
        if (mapping->inode && file_writable(mapping->file) && mapping->is_copy &&
            !share_pages(mapping))
            return false;
    return true;
}

void files_inherit_mappings(struct files *files, struct memory *child, const struct memory *parent)
{
    FOR_EACH_REGION (region, parent) {
        if (region->inheritance != INHERIT_NOTHING)
            continue;
        split_at(files, parent, region->start);
        split_at(files, parent, region->end);
    }
    FOR_EACH_MAPPING_AT (mapping, files, parent, 0, MEMORY_SIZE) {
        struct mapping copy = *mapping;
        copy.memory = child;
        if (memory_region(child, copy.start))
            memcpy(add_mapping(files, copy)->clean, copy.clean, copy.pages * sizeof *copy.clean);
    }
}

/* Checkpoints */

static void exchange_mapping(struct codec *c, struct files *files, struct mapping mapping)
{
    file_exchange(c, files, &mapping.file);
    codec_require(c, mapping.file && mapping.file->type == &regular_type);
    checkpoint_exchange_memory(c, files->process, &mapping.memory);
    FIELD(mapping.start, 0, MEMORY_SIZE);
    FIELD(mapping.first_page, 0, INT64_MAX / GUEST_PAGE_SIZE);
    FIELD(mapping.pages, 1, (MEMORY_SIZE - mapping.start) / GUEST_PAGE_SIZE);
    codec_require(c, mapping.start == page_floor(mapping.start));
    if (c->reading) {
        codec_require(c, !next_at(files, mapping.memory, mapping.start,
                                  mapping.pages * GUEST_PAGE_SIZE, NULL));
        mapping.is_copy = !pages_of(&mapping);
        mapping.clean = add_mapping(files, mapping)->clean;
        file_release(files, mapping.file);
    }
    codec_bytes(c, mapping.clean, mapping.pages * sizeof *mapping.clean);
}

/* They are written by address space and address, so their order does not depend on the host. */
void mappings_exchange(struct codec *c, struct files *files)
{
    size_t count = codec_number(c, files->mapping_count, 0, UINT32_MAX);
    for (size_t i = 0; c->reading && i < count; i++)
        exchange_mapping(c, files, (struct mapping){0});
    for (size_t i = 0; !c->reading && i < SPACES_MAX; i++)
        if (files->process->spaces[i])
            FOR_EACH_MAPPING_AT (mapping, files, files->process->spaces[i]->memory, 0, MEMORY_SIZE)
                exchange_mapping(c, files, *mapping);
}
