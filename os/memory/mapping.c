/* The system calls that change the address space. */
#include <string.h>

#include "os/memory/page-state.h"
#include "os/syscall/syscall.h"

enum {
    PROT_ACCESS = PAGE_READ | PAGE_WRITE | PAGE_EXECUTE, /* Linux numbers them as we do */
    PROT_ATOMIC = 8,
    PROT_DOWNWARDS = 0x1000000,

    MAPPING_SHARED = 1,
    MAPPING_PRIVATE = 2,
    MAPPING_TYPE = 0xf,
    MAPPING_FIXED = 0x10,
    MAPPING_ANONYMOUS = 0x20,
    MAPPING_HUGETLB = 0x40000,
    MAPPING_NOREPLACE = 0x100000,

    REMAP_MAYMOVE = 1,
    REMAP_FIXED = 2,
    REMAP_DONTUNMAP = 4,

    SYNC_ASYNC = 1,
    SYNC_INVALIDATE = 2,
    SYNC_NOW = 4,

    ADVICE_DONTNEED = 4,
    ADVICE_FREE = 8,
    ADVICE_REMOVE = 9,
    ADVICE_DONTFORK = 10,
    ADVICE_DOFORK = 11,
    ADVICE_HUGEPAGE = 14,
    ADVICE_NOHUGEPAGE = 15,
    ADVICE_WIPEONFORK = 18,
    ADVICE_KEEPONFORK = 19,
    ADVICE_DONTNEED_LOCKED = 24,
    ADVICE_LAST = 25,

    LOCK_ALL_FLAGS = 7,
};

static bool is_aligned(addr_t address)
{
    return address % GUEST_PAGE_SIZE == 0;
}

static bool is_inside(addr_t start, uint64_t length)
{
    return start <= MEMORY_SIZE && length <= MEMORY_SIZE - start;
}

/* Whether every page that the range touches is mapped. */
static bool is_mapped(const struct memory *memory, addr_t start, uint64_t length)
{
    if (!is_inside(start, length))
        return false;
    for (addr_t at = start; at < start + length;) {
        const struct region *region = memory_region(memory, at);
        if (!region)
            return false;
        at = region->end;
    }
    return true;
}

static bool unmap(struct process *process, addr_t start, uint64_t length)
{
    files_unmap(process->files, start, length);
    return memory_unmap(process->memory, start, length);
}

HANDLER(sys_brk)
{
    struct image *image = &process->space->image;
    if (image->system == SYSTEM_BARE) { /* its heap is the RAM after it, which is mapped already */
        if (arg[0] >= image->heap_start && arg[0] <= RV32_MEMORY_SIZE &&
            is_mapped(process->memory, image->heap_start, arg[0] - image->heap_start))
            image->heap_end = arg[0];
        return (int64_t)image->heap_end;
    }
    if (arg[0] < image->heap_start || arg[0] > image->map_top)
        return (int64_t)image->heap_end;
    addr_t old = page_ceiling(image->heap_end), new = page_ceiling(arg[0]);
    struct region more = {
        .start = old, .end = new, .kind = REGION_HEAP, .permissions = PAGE_READ | PAGE_WRITE};
    bool done = new <= old ? new == old || unmap(process, new, old - new)
                           : memory_is_free(process->memory, old, new - old) &&
                                 memory_map_region(process->memory, more);
    if (done)
        image->heap_end = arg[0];
    return (int64_t)image->heap_end;
}

/* mmap and munmap */

/* The address of a new mapping, or minus an error number. */
static int64_t choose_address(const struct process *process, addr_t hint, uint64_t length,
                              uint64_t flags)
{
    const struct memory *memory = process->memory;
    if (!(flags & (MAPPING_FIXED | MAPPING_NOREPLACE))) {
        addr_t start = page_floor(hint);
        if (!memory_is_free(memory, start, length))
            start = memory_find_free(memory, process->space->image.map_top, length);
        return start ? (int64_t)start : -ENOMEM;
    }
    if (!is_aligned(hint))
        return -EINVAL;
    if (!is_inside(hint, length))
        return -ENOMEM;
    if (hint < MEMORY_LOWEST)
        return -EPERM;
    if (flags & MAPPING_NOREPLACE && !memory_is_free(memory, hint, length))
        return -EEXIST;
    return (int64_t)hint;
}

static void fill_from_file(struct process *process, int fd, const struct region *region)
{
    uint64_t length = region->end - region->start;
    memory_unlock(process->memory, region->start, length);
    files_map(process->files, region->start, length, fd, region->offset, region->shared);
    memory_lock(process->memory, region->start, length);
    if (region->permissions & PAGE_EXECUTE)
        files_map_code(process->files, fd, region->start, length, region->offset);
}

static int64_t describe_file(struct process *process, int fd, uint64_t offset,
                             struct region *region)
{
    if (offset > INT64_MAX - (region->end - region->start))
        return -EOVERFLOW;
    bool writable = region->permissions & PAGE_WRITE;
    int error = files_can_map(process->files, fd, region->shared, writable);
    if (error)
        return error == FILES_ZEROS ? 0 : error;
    region->kind = REGION_FILE;
    region->offset = offset;
    region->backed = true;
    region->read_only =
        region->shared && !writable && files_can_map(process->files, fd, true, true) != 0;
    return 0;
}

HANDLER(sys_mmap)
{
    uint64_t length = page_ceiling(arg[1]), flags = arg[3], type = flags & MAPPING_TYPE;
    bool anonymous = flags & MAPPING_ANONYMOUS;
    int fd = (int)arg[4];
    if (!is_aligned(arg[5]) || arg[1] == 0 || type == 0 ||
        type > (MAPPING_SHARED | MAPPING_PRIVATE))
        return -EINVAL;
    if (arg[1] > MEMORY_SIZE || flags & MAPPING_HUGETLB)
        return -ENOMEM;
    int64_t start = choose_address(process, arg[0], length, flags);
    if (start < 0)
        return start;

    struct region region = {.start = (addr_t)start,
                            .end = (addr_t)start + length,
                            .permissions = arg[2] & PROT_ACCESS,
                            .shared = type & MAPPING_SHARED};
    int64_t error = anonymous ? 0 : describe_file(process, fd, arg[5], &region);
    if (error)
        return error;
    if (!memory_has_room(process->memory, region))
        return -ENOMEM;
    files_unmap(process->files, region.start, length);
    bool done = process_running(process) && memory_map_region(process->memory, region);
    if (done && region.kind == REGION_FILE)
        fill_from_file(process, fd, &region);
    return done ? start : -ENOMEM;
}

HANDLER(sys_munmap)
{
    if (!is_aligned(arg[0]) || arg[1] == 0 || !is_inside(arg[0], arg[1]))
        return -EINVAL;
    return unmap(process, arg[0], page_ceiling(arg[1])) ? 0 : -ENOMEM;
}

HANDLER(sys_mprotect)
{
    struct memory *memory = process->memory;
    if (!is_aligned(arg[0]) || arg[2] & ~(uint64_t)(PROT_ACCESS | PROT_ATOMIC | PROT_DOWNWARDS))
        return -EINVAL;
    if (arg[1] == 0)
        return 0;
    if (!is_mapped(memory, arg[0], arg[1]))
        return -ENOMEM;
    addr_t start = arg[0], end = start + page_ceiling(arg[1]);
    if (arg[2] & PROT_DOWNWARDS) {
        if (memory_region(memory, start)->kind != REGION_STACK)
            return -EINVAL;
        start = memory_region(memory, start)->start;
    }
    for (addr_t at = start; at < end; at = memory_region(memory, at)->end)
        if (arg[2] & PAGE_WRITE && memory_region(memory, at)->read_only)
            return -EACCES;
    files_sync(process->files, start, end - start);
    return memory_protect(memory, start, end - start, arg[2] & PROT_ACCESS) ? 0 : -ENOMEM;
}

/* mremap */

/* The part of a region that starts at `start`, as it would be with this length. */
static struct region part_of(const struct region *region, addr_t start, uint64_t length)
{
    struct region part = *region;
    part.offset += start - part.start;
    part.start = start;
    part.end = start + length;
    return part;
}

static int64_t move(struct process *process, addr_t start, uint64_t length, addr_t to,
                    uint64_t new_length, bool leave_zeros)
{
    struct region old = part_of(memory_region(process->memory, start), start, length);
    if (!to || !memory_move(process->memory, start, length, to, new_length))
        return -ENOMEM;
    files_move(process->files, start, length, to);
    if (leave_zeros)
        memory_map_region(process->memory, old);
    return (int64_t)to;
}

static bool are_valid_remap_arguments(const uint64_t *arg)
{
    uint64_t flags = arg[3];
    if (flags > (REMAP_MAYMOVE | REMAP_FIXED | REMAP_DONTUNMAP) ||
        (flags && !(flags & REMAP_MAYMOVE)) || (flags & REMAP_DONTUNMAP && arg[1] != arg[2]) ||
        !is_aligned(arg[0]) || arg[1] == 0 || page_ceiling(arg[2]) == 0)
        return false;
    return !(flags & REMAP_FIXED) ||
           (is_aligned(arg[4]) && arg[4] >= MEMORY_LOWEST && is_inside(arg[4], arg[2]) &&
            (arg[0] + arg[1] <= arg[4] || arg[4] + arg[2] <= arg[0]));
}

static int64_t remap(struct process *process, const uint64_t *arg)
{
    struct memory *memory = process->memory;
    addr_t start = arg[0];
    uint64_t length = page_ceiling(arg[1]), new_length = page_ceiling(arg[2]), flags = arg[3];
    if (!are_valid_remap_arguments(arg))
        return -EINVAL;
    const struct region *region = memory_region(memory, start);
    if (!region || !is_inside(start, arg[1]) || min_u64(length, new_length) > region->end - start)
        return -EFAULT;
    if (new_length > MEMORY_SIZE)
        return -ENOMEM;
    struct region more = part_of(region, start + length, new_length - length);

    if (new_length < length && !unmap(process, start + new_length, length - new_length))
        return -ENOMEM;
    length = min_u64(length, new_length);
    bool leave_zeros = flags & REMAP_DONTUNMAP;
    if (flags & REMAP_FIXED)
        return unmap(process, arg[4], new_length)
                   ? move(process, start, length, arg[4], new_length, leave_zeros)
                   : -ENOMEM;
    if (!leave_zeros && length == new_length)
        return (int64_t)start;
    if (!leave_zeros && memory_is_free(memory, more.start, new_length - length))
        return memory_map_region(memory, more) ? (int64_t)start : -ENOMEM;
    if (!(flags & REMAP_MAYMOVE))
        return -ENOMEM;
    addr_t to = memory_find_free(memory, process->space->image.map_top, new_length);
    return move(process, start, length, to, new_length, leave_zeros);
}

HANDLER(sys_mremap)
{
    uint64_t length = page_ceiling(arg[1]), new_length = page_ceiling(arg[2]);
    int64_t start = remap(process, arg);
    if (start < 0 || new_length <= length)
        return start;
    addr_t added = (addr_t)start + length;
    page_state_set(process->memory, added, (addr_t)start + new_length, PAGE_ADVICE,
                   page_state(process->memory, added - 1) & PAGE_ADVICE);
    const struct region *region = memory_region(process->memory, (addr_t)start);
    if (region->kind == REGION_FILE && region->shared)
        files_grow(process->files, added, new_length - length);
    else if (region->kind == REGION_FILE)
        warn(process_warnings(process),
             "the program grew a private mapping of a file with mremap; the new pages hold zeros "
             "and not the file, so its results may be wrong");
    return start;
}

/* Advice and queries */

/* A file's pages are a copy that cannot be fetched again, so they stay as they are. */
static int64_t discard(struct memory *memory, addr_t start, addr_t end, bool shared)
{
    const struct region *region;
    for (; (region = memory_next_region(memory, start)) && region->start < end;
         start = region->end) {
        addr_t from = max_u64(start, region->start);
        if (shared && !region->shared)
            return -EINVAL;
        if (region->kind != REGION_FILE && region->shared == shared && from < end)
            memory_discard(memory, from, min_u64(end, region->end) - from);
    }
    return 0;
}

static bool is_private_and_anonymous(const struct memory *memory, addr_t start, addr_t end)
{
    for (addr_t at = start; at < end; at = memory_region(memory, at)->end)
        if (!region_is_private_and_anonymous(memory_region(memory, at)))
            return false;
    return true;
}

static int64_t advise_for_fork(struct memory *memory, addr_t start, addr_t end, uint32_t advice)
{
    if (advice == ADVICE_WIPEONFORK && !is_private_and_anonymous(memory, start, end))
        return -EINVAL;
    enum inheritance inheritance = advice == ADVICE_DONTFORK     ? INHERIT_NOTHING
                                   : advice == ADVICE_WIPEONFORK ? INHERIT_ZEROS
                                                                 : INHERIT_COPY;
    return memory_set_inheritance(memory, start, end - start, inheritance) ? 0 : -EAGAIN;
}

HANDLER(sys_madvise)
{
    uint32_t advice = (uint32_t)arg[2];
    addr_t end = arg[0] + page_ceiling(arg[1]);
    if (!is_aligned(arg[0]) || (arg[1] && end <= arg[0]) || advice > ADVICE_LAST ||
        (advice > ADVICE_DONTNEED && advice < ADVICE_FREE))
        return -EINVAL;
    if (arg[1] == 0)
        return 0;
    int64_t error = 0;
    if (advice == ADVICE_DONTNEED || advice == ADVICE_DONTNEED_LOCKED || advice == ADVICE_FREE ||
        advice == ADVICE_REMOVE)
        error = discard(process->memory, arg[0], end, advice == ADVICE_REMOVE);
    if ((advice == ADVICE_HUGEPAGE || advice == ADVICE_NOHUGEPAGE) &&
        is_mapped(process->memory, arg[0], arg[1]))
        page_state_set(process->memory, arg[0], end, PAGE_ADVICE,
                       advice == ADVICE_HUGEPAGE ? PAGE_ADVISED_HUGE : PAGE_ADVISED_SMALL);
    bool is_about_fork = advice == ADVICE_DONTFORK || advice == ADVICE_DOFORK ||
                         advice == ADVICE_WIPEONFORK || advice == ADVICE_KEEPONFORK;
    if (is_about_fork && process_may_fork(process) && is_mapped(process->memory, arg[0], arg[1]))
        error = advise_for_fork(process->memory, arg[0], end, advice);
    return error || is_mapped(process->memory, arg[0], arg[1]) ? error : -ENOMEM;
}

HANDLER(sys_msync)
{
    uint32_t flags = (uint32_t)arg[2];
    if (!is_aligned(arg[0]) || flags > (SYNC_ASYNC | SYNC_INVALIDATE | SYNC_NOW) ||
        (flags & SYNC_ASYNC && flags & SYNC_NOW))
        return -EINVAL;
    if (!is_mapped(process->memory, arg[0], arg[1]))
        return -ENOMEM;
    files_sync(process->files, arg[0], page_ceiling(arg[1]));
    return 0;
}

/* Every page is said to be resident: which really are depends on the host. */
HANDLER(sys_mincore)
{
    uint64_t pages = page_ceiling(arg[1]) >> GUEST_PAGE_BITS;
    if (!is_aligned(arg[0]))
        return -EINVAL;
    if (!is_mapped(process->memory, arg[0], arg[1]))
        return -ENOMEM;
    if (memory_span(process->memory, arg[2], pages, PAGE_WRITE) != pages)
        return -EFAULT;
    memory_note_write(process->memory, arg[2], pages);
    if (pages)
        memset(memory_host(process->memory, arg[2]), 1, pages);
    return 0;
}

/* Nothing is ever paged out, so locking has only its arguments to check. */
HANDLER(sys_mlock)
{
    return is_mapped(process->memory, arg[0], arg[1]) ? 0 : -ENOMEM;
}

HANDLER(sys_mlockall)
{
    return (uint32_t)arg[0] == 0 || (uint32_t)arg[0] > LOCK_ALL_FLAGS ? -EINVAL : 0;
}

HANDLER(sys_munlockall)
{
    return 0;
}

HANDLER(sys_riscv_flush_icache)
{
    if (arg[2] > 1) /* its one flag limits the flush to this thread */
        return -EINVAL;
    memory_flush_code(process->memory);
    return 0;
}

syscall_table mapping_calls = {
    [SYSCALL_brk] = sys_brk,         [SYSCALL_madvise] = sys_madvise,
    [SYSCALL_mincore] = sys_mincore, [SYSCALL_mlock] = sys_mlock,
    [SYSCALL_mlock2] = sys_mlock,    [SYSCALL_mlockall] = sys_mlockall,
    [SYSCALL_mmap] = sys_mmap,       [SYSCALL_mprotect] = sys_mprotect,
    [SYSCALL_mremap] = sys_mremap,   [SYSCALL_msync] = sys_msync,
    [SYSCALL_munlock] = sys_mlock,   [SYSCALL_munlockall] = sys_munlockall,
    [SYSCALL_munmap] = sys_munmap,   [SYSCALL_riscv_flush_icache] = sys_riscv_flush_icache,
};
