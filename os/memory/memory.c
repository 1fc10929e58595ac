/* The tree of regions defines the address space. The table of permissions and the host's mappings
 * are derived from it. */
#include "os/memory/memory.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/memory/backing.h"
#include "os/memory/page-state.h"
#include "os/memory/pages.h"
#include "os/memory/region-tree.h"
#include "os/memory/shared.h"
#include "util/alloc.h"

#define MOVE_STEP ((uint64_t)8 << 20)

/* Visits the regions that overlap a range, to change anything but their bounds. */
#define FOR_EACH_REGION_IN(each, memory, from, to)                                                 \
    for (struct region *each = region_tree_next((memory)->regions, from);                          \
         each && each->start < (to); each = region_tree_next((memory)->regions, each->end))

enum {
    /* In one address space. The host may need a mapping more for each than for a copy. */
    HOST_FILE_MAPPINGS_MAX = 1024
};

static struct memory *create(struct memory_pool *pool, uint64_t host_page, bool reserve)
{
    struct memory *memory = xcalloc(1, sizeof *memory);
    memory->pool = pool;
    memory->limit = UINT64_MAX;
    memory->host_page = host_page;
    memory->reserved = reserve;
    backing_open(memory);
    return memory;
}

struct memory *memory_create_as(uint64_t host_page, bool reserve)
{
    struct memory *memory = create(xcalloc(1, sizeof *memory->pool), host_page, reserve);
    memory->pool->limit = UINT64_MAX;
    memory->pool->tracked_runs_max = TRACKED_RUNS_MAX;
    memory->owns_pool = true;
    return memory;
}

struct memory *memory_create(void)
{
    return memory_create_as((uint64_t)sysconf(_SC_PAGESIZE), true);
}

struct memory *memory_create_in(struct memory_pool *pool)
{
    return create(pool, (uint64_t)sysconf(_SC_PAGESIZE), true);
}

void memory_destroy(struct memory *memory)
{
    if (!memory)
        return;
    FOR_EACH_REGION (r, memory) {
        page_state_set(memory, r->start, r->end, PAGE_STATE, 0);
        if (r->pages)
            shared_pages_release(r);
    }
    backing_close(memory);
    memory->pool->used -= memory->used;
    memory->pool->region_count -= memory->region_count;
    if (memory->owns_pool)
        free(memory->pool);
    while (memory->regions)
        region_tree_remove(&memory->regions, memory->regions->region.start);
    free(memory);
}

void memory_open_bottom(struct memory *memory)
{
    memory->has_open_bottom = true;
    if (memory->base != 0)
        return;
    backing_close(memory);
    backing_open(memory);
}

void memory_set_doorbell(struct memory *memory, addr_t address)
{
    memory->doorbell = address;
    page_state_mark_doorbell(memory);
}

/* Looking regions up */

const struct region *memory_next_region(const struct memory *memory, addr_t address)
{
    return region_tree_next(memory->regions, address);
}

const struct region *memory_region(const struct memory *memory, addr_t address)
{
    const struct region *region = memory_next_region(memory, address);
    return region && region->start <= address ? region : NULL;
}

static bool is_possible(addr_t start, uint64_t length, addr_t lowest)
{
    return start >= lowest && start <= MEMORY_SIZE && length <= MEMORY_SIZE - start;
}

bool memory_is_free(const struct memory *memory, addr_t start, uint64_t length)
{
    const struct region *next = memory_next_region(memory, start);
    return is_possible(start, length, MEMORY_LOWEST) && (!next || next->start >= start + length);
}

addr_t memory_find_free(const struct memory *memory, addr_t top, uint64_t length)
{
    return region_tree_find_free(memory->regions, (struct address_range){MEMORY_LOWEST, top},
                                 length, &(size_t){0});
}

bool memory_has_shared(const struct memory *memory, addr_t start, uint64_t length)
{
    FOR_EACH_REGION_IN (region, memory, start, start + length)
        if (region->shared)
            return true;
    return false;
}

static uint64_t backed_bytes(const struct memory *memory, addr_t start, addr_t end)
{
    uint64_t bytes = 0;
    FOR_EACH_REGION_IN (region, memory, start, end)
        if (region->backed)
            bytes += min_u64(region->end, end) - max_u64(region->start, start);
    return bytes;
}

/* Editing the tree */

static bool has_room_for_region(const struct memory *memory)
{
    return memory->pool->region_count < REGIONS_MAX;
}

static struct region *insert(struct memory *memory, struct region region)
{
    memory->pool->region_count++;
    memory->region_count++;
    return region_tree_insert(&memory->regions, region);
}

static void erase(struct memory *memory, const struct region *region)
{
    memory->pool->region_count--;
    memory->region_count--;
    region_tree_remove(&memory->regions, region->start);
}

/* Makes the address a boundary between regions. */
static bool split(struct memory *memory, addr_t at)
{
    const struct region *whole = memory_next_region(memory, at);
    if (!whole || whole->start >= at)
        return true;
    if (!has_room_for_region(memory))
        return false;
    struct region upper = *whole;
    upper.offset += at - upper.start;
    upper.start = at;
    region_tree_set_end(memory->regions, whole->start, at);
    insert(memory, upper);
    return true;
}

static bool continues(const struct region *lower, const struct region *upper)
{
    return lower->end == upper->start && lower->kind == upper->kind &&
           lower->permissions == upper->permissions && lower->shared == upper->shared &&
           lower->read_only == upper->read_only && lower->backed == upper->backed &&
           lower->pages == upper->pages && lower->inheritance == upper->inheritance &&
           ((lower->kind != REGION_FILE && !lower->pages) ||
            lower->offset + (lower->end - lower->start) == upper->offset);
}

/* Joins neighbours that are mapped alike, in and around the range. */
static void merge(struct memory *memory, addr_t start, addr_t end)
{
    struct region *last = region_tree_next(memory->regions, start ? start - 1 : 0);
    if (!last)
        return;
    for (struct region *next;
         (next = region_tree_next(memory->regions, last->end)) && next->start <= end;) {
        if (!continues(last, next)) {
            last = next;
            continue;
        }
        addr_t joined_end = next->end;
        last->maps_host_file |= next->maps_host_file;
        erase(memory, next);
        region_tree_set_end(memory->regions, last->start, joined_end);
    }
    memory->pool->page_table.version++; /* which huge pages fit depends on the regions */
}

/* Keeping the host in step */

/* The host pages that this region has to itself. Large ones may be shared with a neighbour. */
static struct address_range own_host_pages(const struct memory *memory, const struct region *region)
{
    uint64_t mask = memory->host_page - 1;
    struct address_range own = {region->start & ~mask, (region->end + mask) & ~mask};
    if (own.start != region->start && backed_bytes(memory, own.start, region->start))
        own.start += memory->host_page;
    if (own.end != region->end && backed_bytes(memory, region->end, own.end))
        own.end -= memory->host_page;
    return own;
}

static void fill_table(const struct memory *memory, const struct region *region)
{
    bool is_shared = region->pages && region->permissions;
    page_state_permit(memory, region->start, region->end,
                      region->permissions | (is_shared ? PAGE_SHARED : 0));
}

static void note_code_remapped(struct memory *memory, addr_t start, addr_t end)
{
    memory->remapped[memory->code_remaps++ % CODE_REMAPS_KEPT] = (struct address_range){start, end};
    memory->code_epoch++;
}

static void note_permissions(struct memory *memory, struct region *region, unsigned permissions)
{
    if (permissions == region->permissions)
        return;
    if ((permissions | region->permissions) & PAGE_EXECUTE)
        note_code_remapped(memory, region->start, region->end);
    region->permissions = (uint8_t)permissions;
    fill_table(memory, region);
}

static bool fits(struct memory *memory, uint64_t more)
{
    bool passes_own = memory->used + more > memory->limit;
    if (more == 0 || (!passes_own && memory->pool->used + more <= memory->pool->limit))
        return true;
    memory->refused = (passes_own ? memory->used : memory->pool->used) + more;
    return false;
}

static void mark_unwritten(const struct memory *memory, const struct region *region, addr_t start,
                           addr_t end)
{
    if (region_is_private_and_anonymous(region))
        page_state_set(memory, start, end, PAGE_UNWRITTEN, PAGE_UNWRITTEN);
}

static bool back(struct memory *memory, struct region *region, unsigned permissions)
{
    uint64_t length = region->end - region->start;
    struct address_range own = own_host_pages(memory, region);
    if (!fits(memory, length))
        return false;
    backing_commit(memory, own.start, own.end, permissions);
    if (region->pages)
        backing_attach(memory, region, permissions);
    region->backed = true;
    mark_unwritten(memory, region, region->start, region->end);
    memory->used += length;
    memory->peak = max_u64(memory->peak, memory->used);
    memory->pool->used += length;
    memory->pool->peak = max_u64(memory->pool->peak, memory->pool->used);
    return true;
}

static void release(struct memory *memory, struct region *region)
{
    page_state_set(memory, region->start, region->end, PAGE_STATE, 0);
    if (!region->backed)
        return;
    struct address_range own = own_host_pages(memory, region);
    backing_release(memory, own.start, own.end);
    backing_zero(memory, region->start, min_u64(own.start, region->end));
    backing_zero(memory, max_u64(own.end, region->start), region->end);
    note_permissions(memory, region, 0);
    region->backed = false;
    memory->used -= region->end - region->start;
    memory->pool->used -= region->end - region->start;
}

static bool protect(struct memory *memory, struct region *region, unsigned permissions)
{
    if (permissions)
        permissions |= PAGE_READ;
    if (permissions == region->permissions)
        return true;
    if (region->backed)
        backing_protect(memory, region->start, region->end, permissions);
    else if (!back(memory, region, permissions))
        return false;
    note_permissions(memory, region, permissions);
    return true;
}

/* Changing the mappings */

bool memory_unmap(struct memory *memory, addr_t start, uint64_t length)
{
    addr_t end = start + length;
    bool done = split(memory, start) && split(memory, end);
    for (struct region *region;
         done && (region = region_tree_next(memory->regions, start)) && region->start < end;) {
        release(memory, region);
        if (region->pages)
            shared_pages_release(region);
        erase(memory, region);
    }
    if (!done)
        merge(memory, start, end);
    return done;
}

bool memory_protect(struct memory *memory, addr_t start, uint64_t length, unsigned permissions)
{
    addr_t end = start + length;
    bool done = split(memory, start) && split(memory, end);
    FOR_EACH_REGION_IN (region, memory, start, end)
        done = done && protect(memory, region, permissions);
    merge(memory, start, end);
    return done;
}

bool memory_set_inheritance(struct memory *memory, addr_t start, uint64_t length,
                            enum inheritance inheritance)
{
    addr_t end = start + length;
    bool done = split(memory, start) && split(memory, end);
    FOR_EACH_REGION_IN (region, memory, start, end)
        if (done)
            region->inheritance = (uint8_t)inheritance;
    merge(memory, start, end);
    return done;
}

/* Whoever runs the process must then see that its addresses need translating. */
static void hold_shared_pages(struct memory *memory, const struct region *region)
{
    shared_pages_hold(region);
    memory->code_epoch += !memory->is_relocated;
    memory->is_relocated = true;
}

bool memory_has_room(struct memory *memory, struct region region)
{
    uint64_t growth = region.end - region.start - backed_bytes(memory, region.start, region.end);
    return !(region.backed || region.permissions) || fits(memory, growth);
}

bool memory_map_region(struct memory *memory, struct region region)
{
    uint64_t length = region.end - region.start;
    addr_t lowest = memory->has_open_bottom ? 0 : MEMORY_LOWEST;
    if (length == 0 || !is_possible(region.start, length, lowest) ||
        (region.start | region.end) % GUEST_PAGE_SIZE)
        return false;
    unsigned permissions = region.permissions ? region.permissions | PAGE_READ : 0;
    bool backed = region.backed || permissions;
    if (!memory_has_room(memory, region))
        return false;

    region.permissions = 0;
    region.backed = false;
    if (!memory_unmap(memory, region.start, length) || !has_room_for_region(memory))
        return false;
    struct region *added = insert(memory, region);
    if (backed && !back(memory, added, permissions)) {
        erase(memory, added);
        return false;
    }
    if (region.pages)
        hold_shared_pages(memory, &region);
    note_permissions(memory, added, permissions);
    merge(memory, region.start, region.end);
    return true;
}

bool memory_map(struct memory *memory, addr_t start, uint64_t length, unsigned permissions)
{
    return memory_map_region(memory, (struct region){.start = page_floor(start),
                                                     .end = page_ceiling(start + length),
                                                     .permissions = (uint8_t)permissions});
}

void memory_discard(struct memory *memory, addr_t start, uint64_t length)
{
    const struct region *region = memory_region(memory, start);
    if (!region || !region->backed)
        return;
    if (region->pages)
        shared_pages_zero(region->pages, length, region->offset + (start - region->start));
    else
        backing_zero(memory, start, start + length);
    mark_unwritten(memory, region, start, start + length);
    if (region->permissions & PAGE_EXECUTE)
        note_code_remapped(memory, start, start + length);
}

static bool move_piece(struct memory *memory, addr_t start, uint64_t length, addr_t to,
                       uint64_t new_length)
{
    struct region moved = *memory_region(memory, start);
    moved.offset += start - moved.start;
    moved.start = to;
    moved.end = to + new_length;
    bool done = memory_map_region(memory, moved);
    if (done && moved.backed && !moved.pages) {
        memory_note_write(memory, to, length);
        memory_unlock(memory, start, length);
        memory_unlock(memory, to, length);
        backing_move(memory, start, start + length, to);
        memory_lock(memory, to, length);
    }
    if (done)
        page_state_copy(memory, to, memory, start, start + length);
    memory_unmap(memory, done ? start : to, done ? length : new_length);
    return done;
}

static void note_kernel_read(const struct memory *memory, addr_t address, uint64_t length)
{
    if (unlikely(memory->pool->on_kernel_read))
        memory->pool->on_kernel_read(memory->pool->on_kernel_read_self, address, length);
}

bool memory_move(struct memory *memory, addr_t start, uint64_t length, addr_t to,
                 uint64_t new_length)
{
    enum {
        REGIONS_NEEDED = 3 /* the new one, and two from cutting the old */
    };
    if (memory->pool->region_count + REGIONS_NEEDED > REGIONS_MAX ||
        (memory_region(memory, start)->backed && !fits(memory, new_length - length)))
        return false;

    note_kernel_read(memory, start, length);
    /* For a moment pages are mapped at both addresses, which must not count against the guest. It
     * does count against `ulimit -v`, so they then go a few at a time. */
    uint64_t limit = memory->limit, peak = memory->peak, at = 0;
    uint64_t pool_limit = memory->pool->limit, pool_peak = memory->pool->peak;
    memory->limit = memory->pool->limit = UINT64_MAX;
    bool done = true;
    for (; done && !memory->reserved && length - at > MOVE_STEP; at += MOVE_STEP)
        done = move_piece(memory, start + at, MOVE_STEP, to + at, MOVE_STEP);
    done = done && move_piece(memory, start + at, length - at, to + at, new_length - at);
    memory->limit = limit;
    memory->peak = max_u64(peak, memory->used);
    memory->pool->limit = pool_limit;
    memory->pool->peak = max_u64(pool_peak, memory->pool->used);
    return done;
}

void memory_unlock(struct memory *memory, addr_t start, uint64_t length)
{
    backing_protect(memory, page_floor(start), page_ceiling(start + length), PAGE_WRITE);
}

void memory_lock(struct memory *memory, addr_t start, uint64_t length)
{
    addr_t end = page_ceiling(start + length);
    start = page_floor(start);
    FOR_EACH_REGION_IN (region, memory, start, end) {
        if (region->backed && !(region->permissions & PAGE_WRITE))
            backing_protect(memory, max_u64(region->start, start), min_u64(region->end, end),
                            region->permissions);
    }
    page_state_guard(memory, start, end);
}

bool memory_map_host_file(struct memory *memory, addr_t start, uint64_t length, int host,
                          uint64_t offset)
{
    if (memory->host_file_mappings == HOST_FILE_MAPPINGS_MAX ||
        !backing_map_file(memory, start, start + length, host, offset))
        return false;
    memory->host_file_mappings++;
    region_tree_next(memory->regions, start)->maps_host_file = true;
    return true;
}

/* Sharing and inheriting */

static void share_region(struct memory *memory, struct region *region, struct shared_pages *pages,
                         uint64_t offset)
{
    region->pages = pages;
    region->offset = offset;
    hold_shared_pages(memory, region);
    if (!region->backed)
        return;
    memory_unlock(memory, region->start, region->end - region->start);
    struct pagemap map = pagemap_open(memory);
    for (addr_t page = region->start; page < region->end; page += GUEST_PAGE_SIZE)
        if (!pagemap_holds_zeros(&map, region, page))
            shared_pages_write(pages, memory_host(memory, page), GUEST_PAGE_SIZE,
                               offset + (page - region->start));
    pagemap_close(&map);
    backing_attach(memory, region, region->permissions);
    fill_table(memory, region);
}

struct shared_pages *memory_share(struct memory *memory, addr_t start, uint64_t length,
                                  struct shared_pages *pages, uint64_t offset)
{
    addr_t end = start + length;
    if (offset + length > SHARED_SIZE_MAX || !split(memory, start) || !split(memory, end))
        return NULL;
    if (!pages)
        pages = shared_pages_create(memory->pool, SHARED_PAGES_MAX);
    FOR_EACH_REGION_IN (region, memory, start, end)
        if (pages && !region->pages)
            share_region(memory, region, pages, offset + (region->start - start));
    return pages;
}

/* Runs of pages go together, as the host then fills them with one request. */
static void copy_region(const struct memory *child, struct pagemap *parent,
                        const struct region *region)
{
    for (addr_t start = region->start, end; start < region->end; start = end + GUEST_PAGE_SIZE) {
        for (end = start; end < region->end && !pagemap_holds_zeros(parent, region, end);)
            end += GUEST_PAGE_SIZE;
        pages_prepare(memory_host(child, start), end - start);
        memcpy(memory_host(child, start), memory_host(parent->memory, start), end - start);
    }
}

void memory_inherit(struct memory *child, struct memory *parent)
{
    child->is_rv32 = parent->is_rv32;
    child->halts_at_self_jump = parent->halts_at_self_jump;
    child->doorbell = parent->doorbell;
    if (parent->has_open_bottom)
        memory_open_bottom(child);
    struct pagemap map = pagemap_open(parent);
    FOR_EACH_REGION (original, parent) {
        struct region region = *original, writable = region;
        uint64_t length = region.end - region.start;
        bool copies = region.backed && !region.pages && region.inheritance == INHERIT_COPY;
        writable.permissions = PAGE_READ | PAGE_WRITE;
        writable.maps_host_file = false;
        if (region.inheritance != INHERIT_NOTHING)
            memory_map_region(child, copies ? writable : region);
        if (!copies)
            continue;
        if (!region.permissions)
            memory_unlock(parent, region.start, length);
        memory_note_write(child, region.start, length);
        copy_region(child, &map, &region);
        if (!region.permissions)
            memory_lock(parent, region.start, length);
        memory_protect(child, region.start, length, region.permissions);
        page_state_copy(child, region.start, parent, region.start, region.end);
    }
    pagemap_close(&map);
}

/* Checked access */

uint64_t memory_span(const struct memory *memory, addr_t address, uint64_t length,
                     enum page_permission wanted)
{
    if (address >= MEMORY_SIZE)
        return 0;
    addr_t at = address;
    while (at - address < length && memory->permission[at >> GUEST_PAGE_BITS] & wanted)
        at = page_floor(at) + GUEST_PAGE_SIZE;
    length = min_u64(at - address, length);
    if (wanted != PAGE_WRITE)
        note_kernel_read(memory, address, length);
    return length;
}

bool memory_read(const struct memory *memory, addr_t address, void *to, size_t length)
{
    if (memory_span(memory, address, length, PAGE_READ) != length)
        return false;
    if (length)
        memcpy(to, memory_host(memory, address), length);
    return true;
}

bool memory_write(const struct memory *memory, addr_t address, const void *from, size_t length)
{
    if (memory_span(memory, address, length, PAGE_WRITE) != length)
        return false;
    if (length) {
        memory_note_write(memory, address, length);
        pages_prepare(memory_host(memory, address), length);
        memcpy(memory_host(memory, address), from, length);
    }
    return true;
}

int64_t memory_read_string(const struct memory *memory, addr_t address, char *to, size_t size)
{
    size_t readable = memory_span(memory, address, size, PAGE_READ);
    size_t length = readable ? strnlen(memory_host(memory, address), readable) : 0;
    if (length == readable)
        return readable == size ? -ENAMETOOLONG : -EFAULT;
    memcpy(to, memory_host(memory, address), length + 1);
    return (int64_t)length;
}
