/* Mapped files. The guest gets a copy of the bytes, so that nothing on the host can change its
 * memory unseen. A shared copy is compared with the file whenever it matters. Only the large files
 * of a sysroot are mapped on the host too, as a program touches few of its libraries' pages.
 *
 * Once two mappings have a page in common, all shared mappings of that file are given the same
 * shared pages (os/memory/shared.h), so that a store through one shows in the other. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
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
};

/* A run of pages, counted from the start of a mapping. */
struct page_span {
    uint64_t first, end;
};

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
static void mark_clean(struct files *files, struct mapping *mapping, uint64_t page, uint64_t sum)
{
    mapping->clean[page] = sum;
    for (size_t i = 0; pages_of(mapping) && i < files->mapping_count; i++) {
        struct mapping *other = &files->mappings[i];
        uint64_t its_page = mapping->first_page + page - other->first_page;
        if (other->file->inode == mapping->file->inode && its_page < other->pages &&
            pages_of(other) == pages_of(mapping))
            other->clean[its_page] = sum;
    }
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
        mark_clean(files, mapping, i, now);
        int64_t count =
            contents_write(files, file, page, min_u64(sizeof page, length - offset), offset);
        if (count < 0)
            warn(files->warnings, "cannot write a mapped file back: %s", strerror((int)-count));
    }
    if (appends)
        fcntl(file->host, F_SETFL, O_APPEND);
}

static struct page_span in_file(const struct mapping *mapping, const struct inode *inode,
                                uint64_t offset, uint64_t length)
{
    bool same = mapping->file->inode == inode;
    return overlap(mapping, mapping->first_page * GUEST_PAGE_SIZE, offset, same ? length : 0);
}

void mappings_write_back(struct request *r, const struct inode *inode, uint64_t offset,
                         uint64_t length)
{
    for (size_t i = 0; i < r->files->mapping_count; i++) {
        struct mapping *mapping = &r->files->mappings[i];
        write_back(r->files, mapping, in_file(mapping, inode, offset, length));
    }
}

void mappings_refresh(struct request *r, const struct inode *inode, uint64_t offset,
                      uint64_t length)
{
    for (size_t m = 0; m < r->files->mapping_count; m++) {
        struct mapping *mapping = &r->files->mappings[m];
        struct page_span span = in_file(mapping, inode, offset, length);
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

/* Takes a reference to the file, and gives the mapping's digests. */
static uint64_t *add_mapping(struct files *files, struct mapping mapping)
{
    file_hold(mapping.file);
    mapping.clean = xcalloc(mapping.pages, sizeof *mapping.clean);
    *APPEND(files->mappings, files->mapping_count) = mapping;
    return mapping.clean;
}

/* Makes sure that no mapping straddles the address. */
static void split_at(struct files *files, const struct memory *memory, addr_t address)
{
    for (size_t i = 0; i < files->mapping_count; i++) {
        struct mapping whole = files->mappings[i];
        uint64_t kept = (address - whole.start) / GUEST_PAGE_SIZE;
        if (whole.memory != memory || address < whole.start || kept == 0 || kept >= whole.pages)
            continue;
        files->mappings[i].pages = kept;
        struct mapping rest = {whole.file,
                               whole.memory,
                               whole.start + kept * GUEST_PAGE_SIZE,
                               whole.first_page + kept,
                               whole.pages - kept,
                               NULL};
        memcpy(add_mapping(files, rest), whole.clean + kept, rest.pages * sizeof *whole.clean);
        return;
    }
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

static bool is_writable(const struct mapping *mapping)
{
    return memory_allows(mapping->memory, mapping->start, 1, PAGE_WRITE);
}

/* Gives all shared mappings of the inode the same pages. False if a limit refuses. */
static bool share_pages(struct files *files, const struct inode *inode)
{
    struct shared_pages *pages = NULL;
    struct mapping *end = files->mappings + files->mapping_count;
    for (const struct mapping *mapping = files->mappings; mapping < end && !pages; mapping++)
        pages = mapping->file->inode == inode ? pages_of(mapping) : NULL;
    for (const struct mapping *mapping = files->mappings; mapping < end; mapping++) {
        if (mapping->file->inode != inode || pages_of(mapping))
            continue;
        pages = memory_share(mapping->memory, mapping->start, mapping->pages * GUEST_PAGE_SIZE,
                             pages, mapping->first_page * GUEST_PAGE_SIZE);
        if (!pages)
            return false;
    }
    return true;
}

/* For the newest mapping, while it is still empty. Copies will do as long as none can be written.
 */
static void share_if_aliased(struct request *r, const struct mapping *fresh)
{
    const struct inode *inode = fresh->file->inode;
    bool aliased = false, may_write = file_writable(fresh->file), writes = is_writable(fresh),
         has_pages = false;
    for (const struct mapping *other = r->files->mappings; inode && other < fresh; other++) {
        if (other->file->inode != inode)
            continue;
        struct page_span span = in_file(other, inode, fresh->first_page * GUEST_PAGE_SIZE,
                                        fresh->pages * GUEST_PAGE_SIZE);
        aliased |= span.first < span.end;
        may_write |= file_writable(other->file);
        writes |= is_writable(other);
        has_pages |= pages_of(other) != NULL;
    }
    bool shares = (has_pages || (aliased && may_write)) && process_may_fork(r->process) &&
                  share_pages(r->files, inode);
    if (aliased && writes && !shares)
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

/* Fills the range that the request's first two arguments give. */
static int64_t fill(struct request *r, struct file *file, uint64_t offset, bool shared)
{
    addr_t start = r->arg[0];
    uint64_t length = r->arg[1];
    mappings_write_back(r, file->inode, offset, length);
    struct mapping mapping = {file,
                              r->process->memory,
                              start,
                              offset / GUEST_PAGE_SIZE,
                              (length + GUEST_PAGE_SIZE - 1) / GUEST_PAGE_SIZE,
                              NULL};
    uint64_t *clean = shared ? add_mapping(r->files, mapping) : NULL;
    if (shared)
        share_if_aliased(r, &r->files->mappings[r->files->mapping_count - 1]);
    if (shared && pages_of(&mapping)) /* they may hold what the file once had */
        memory_discard(mapping.memory, start, length);

    uint8_t *chunk = r->files->chunk;
    uint64_t done = 0;
    for (ssize_t count = CHUNK_SIZE; done < length && count == CHUNK_SIZE; done += (size_t)count) {
        count =
            contents_read(r->files, file, chunk, min_u64(length - done, CHUNK_SIZE), offset + done);
        if (count <= 0)
            break;
        if (is_all_zero(chunk, (size_t)count))
            continue; /* a sparse file then takes no memory */
        request_fill(r, start + done, chunk, (size_t)count);
        memset(chunk + count, 0, (size_t)(CHUNK_SIZE - count));
        for (size_t at = 0; clean && at < (size_t)count; at += GUEST_PAGE_SIZE)
            clean[(done + at) / GUEST_PAGE_SIZE] = digest(chunk + at);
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
    for (size_t i = 0; i < r->files->mapping_count; i++) {
        const struct mapping *old = &r->files->mappings[i];
        if (old->memory == r->process->memory &&
            old->start + old->pages * GUEST_PAGE_SIZE == r->arg[0])
            return fill(r, old->file, (old->first_page + old->pages) * GUEST_PAGE_SIZE, true);
    }
    return 0;
}

void files_grow(struct files *files, addr_t end, uint64_t more)
{
    struct file_call call = {.arg = {end, more}};
    request_perform(files, &call, REQUEST_MAP, grow);
}

static void sync_range(struct files *files, const struct memory *memory, addr_t start,
                       uint64_t length)
{
    for (size_t i = 0; i < files->mapping_count; i++) {
        struct mapping *mapping = &files->mappings[i];
        write_back(files, mapping,
                   overlap(mapping, mapping->start, start, mapping->memory == memory ? length : 0));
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
    for (size_t i = files->mapping_count; i-- > 0;) {
        struct mapping gone = files->mappings[i];
        if (gone.memory != memory || gone.start - start >= length)
            continue;
        files->mappings[i] = files->mappings[--files->mapping_count];
        file_release(files, gone.file);
        free(gone.clean);
    }
}

void files_unmap(struct files *files, addr_t start, uint64_t length)
{
    if (memory_has_shared(files->process->memory, start, length))
        unmap_range(files, files->process->memory, start, length);
}

bool mappings_remove(struct files *files, const struct file *file, addr_t origin)
{
    bool found = false;
    for (size_t i = 0; i < files->mapping_count;) {
        struct mapping mapping = files->mappings[i++];
        if (mapping.file != file || mapping.memory != files->process->memory ||
            mapping.start - mapping.first_page * GUEST_PAGE_SIZE != origin)
            continue;
        files_unmap(files, mapping.start, mapping.pages * GUEST_PAGE_SIZE);
        memory_unmap(mapping.memory, mapping.start, mapping.pages * GUEST_PAGE_SIZE);
        found = true;
        i = 0; /* the list has changed */
    }
    return found;
}

void files_unmap_all(struct files *files, const struct memory *memory)
{
    unmap_range(files, memory, 0, MEMORY_SIZE);
}

void files_move(struct files *files, addr_t start, uint64_t length, addr_t to)
{
    const struct memory *memory = files->process->memory;
    if (!memory_has_shared(memory, to, length))
        return;
    split_at(files, memory, start);
    split_at(files, memory, start + length);
    for (size_t i = 0; i < files->mapping_count; i++)
        if (files->mappings[i].memory == memory && files->mappings[i].start - start < length)
            files->mappings[i].start += to - start;
}

/* fork() */

bool files_share_mappings(struct files *files, const struct memory *memory)
{
    for (size_t i = 0; i < files->mapping_count; i++) {
        const struct mapping *mapping = &files->mappings[i];
        if (mapping->memory == memory && file_writable(mapping->file) && !pages_of(mapping) &&
            !share_pages(files, mapping->file->inode))
            return false;
    }
    return true;
}

void files_inherit_mappings(struct files *files, struct memory *child, const struct memory *parent)
{
    for (size_t i = 0, count = files->mapping_count; i < count; i++) {
        struct mapping copy = files->mappings[i];
        if (copy.memory != parent || !memory_region(child, copy.start))
            continue;
        copy.memory = child;
        memcpy(add_mapping(files, copy), copy.clean, copy.pages * sizeof *copy.clean);
    }
}

void mappings_exchange(struct codec *c, struct files *files)
{
    for (size_t i = 0, count = codec_number(c, files->mapping_count, 0, UINT32_MAX); i < count;
         i++) {
        struct mapping mapping = c->reading ? (struct mapping){0} : files->mappings[i];
        file_exchange(c, files, &mapping.file);
        codec_require(c, mapping.file && mapping.file->type == &regular_type);
        checkpoint_exchange_memory(c, files->process, &mapping.memory);
        FIELD(mapping.start, 0, MEMORY_SIZE);
        FIELD(mapping.first_page, 0, INT64_MAX / GUEST_PAGE_SIZE);
        FIELD(mapping.pages, 1, MEMORY_SIZE / GUEST_PAGE_SIZE);
        codec_require(c, mapping.start == page_floor(mapping.start));
        if (c->reading) {
            mapping.clean = add_mapping(files, mapping);
            file_release(files, mapping.file);
        }
        codec_bytes(c, mapping.clean, mapping.pages * sizeof *mapping.clean);
    }
}
