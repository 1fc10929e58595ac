#include "os/memory/backing.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "os/memory/pages.h"
#include "os/memory/snapshot.h"
#include "util/error.h"

#ifndef MAP_FIXED_NOREPLACE
#define MAP_FIXED_NOREPLACE 0x100000
#endif

#define ANONYMOUS (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)
#define TABLE_SIZE ((MEMORY_SIZE >> GUEST_PAGE_BITS) + 1)

/* Unmapped ranges are sought from here up: above the sanitizers' shadow, and below the host's own
 * mappings. The part where its heap lies is left out. */
#define FIRST_HOLE ((uintptr_t)0x200000000000)
#define HOLES_END ((uintptr_t)0x7c0000000000)
#define HOST_HEAP_START ((uintptr_t)0x540000000000)
#define HOST_HEAP_END ((uintptr_t)0x580000000000)

#define INTERLEAVING ((uintptr_t)1 << 32)

enum {
    /* The mappings of one more would lie on the stack of the first; loader.h has the layout. */
    INTERLEAVED_MAX = 15
};

static bool mirrored(const struct memory *memory)
{
    return memory->host_page == GUEST_PAGE_SIZE;
}

static int protection(const struct memory *memory, unsigned permissions)
{
    if (!mirrored(memory) || permissions & PAGE_WRITE)
        return PROT_READ | PROT_WRITE;
    return permissions ? PROT_READ : PROT_NONE;
}

/* Maps at exactly that address, if it is free. Old kernels take the address as a hint. */
static bool map_exactly(uintptr_t start, size_t length, int access)
{
    void *got = mmap((void *)start, length, access, ANONYMOUS | MAP_FIXED_NOREPLACE, -1, 0);
    if (got != MAP_FAILED && got != (void *)start)
        munmap(got, length);
    return got == (void *)start;
}

/* At base zero nothing need be reserved below: that is the kernel's half. */
static uintptr_t range_start(uintptr_t base)
{
    return base ? base - MEMORY_GUARD : MEMORY_LOWEST;
}

static size_t range_length(uintptr_t base)
{
    return base + MEMORY_SIZE + MEMORY_GUARD - range_start(base);
}

static bool reserve(struct memory *memory)
{
    memory->base = 0;
    if (!memory->has_open_bottom && map_exactly(range_start(0), range_length(0), PROT_NONE))
        return true;
    void *range = mmap(NULL, range_length(FIRST_HOLE), PROT_NONE, ANONYMOUS, -1, 0);
    memory->base = (uintptr_t)range + MEMORY_GUARD;
    return range != MAP_FAILED;
}

static bool is_hole(uintptr_t base)
{
    FILE *maps = fopen("/proc/self/maps", "re");
    if (!maps)
        return base != 0;
    uintptr_t first = range_start(base), last = first + range_length(base);
    bool empty = true;
    char *line = NULL;
    size_t size = 0;
    while (empty && getline(&line, &size, maps) > 0) {
        char *rest;
        uintptr_t start = strtoull(line, &rest, 16), end = strtoull(rest + 1, NULL, 16);
        empty = end <= first || start >= last;
    }
    free(line);
    fclose(maps);
    return empty;
}

/* One page of the guard is mapped, to tell any other address space that the hole is taken. */
static bool take_hole(struct memory *memory, uintptr_t base)
{
    memory->base = base;
    if (!map_exactly(base + MEMORY_SIZE, memory->host_page, PROT_NONE))
        return false;
    munmap((void *)(base + MEMORY_SIZE), memory->host_page);
    return is_hole(base) && map_exactly(base + MEMORY_SIZE, memory->host_page, PROT_NONE);
}

static bool find_hole(struct memory *memory)
{
    bool found = !memory->has_open_bottom && take_hole(memory, 0);
    for (uintptr_t base = FIRST_HOLE; !found && base < HOLES_END; base += range_length(FIRST_HOLE))
        found = (base < HOST_HEAP_START || base >= HOST_HEAP_END) && take_hole(memory, base);
    return found;
}

/* The stack is at the top of the host's addresses, unless an emulator has put it elsewhere. */
static bool host_has_39_bits(const struct memory *memory)
{
    if ((uintptr_t)__builtin_frame_address(0) >> 39)
        return false;
    uintptr_t higher = range_start(FIRST_HOLE);
    if (!map_exactly(higher, memory->host_page, PROT_NONE))
        return true;
    munmap((void *)higher, memory->host_page);
    return false;
}

static bool is_interleaved(const struct memory *memory)
{
    return !memory->reserved && memory->base != 0 && memory->base < FIRST_HOLE;
}

/* A page below all the interleaved ranges, which is mapped while this one's base is taken. */
static uintptr_t base_marker(const struct memory *memory)
{
    return INTERLEAVING / 2 + memory->base / INTERLEAVING * memory->host_page;
}

static void interleave(struct memory *memory)
{
    memory->reserved = false;
    for (uintptr_t place = 1; place <= INTERLEAVED_MAX; place++) {
        memory->base = place * INTERLEAVING;
        if (map_exactly(base_marker(memory), memory->host_page, PROT_NONE))
            return;
    }
    fatal("this host's 39-bit addresses have room for only %d simulated processes at once; run "
          "fewer, or use a kernel with 48-bit addresses",
          INTERLEAVED_MAX);
}

static void close_interleaved(const struct memory *memory)
{
    uint64_t mask = memory->host_page - 1;
    FOR_EACH_REGION (region, memory)
        if (region->backed)
            backing_release(memory, region->start & ~mask, (region->end + mask) & ~mask);
    munmap((void *)base_marker(memory), memory->host_page);
}

/* Where the host gives huge pages unasked, one byte of a sparse array would cost 2 MiB. */
static void keep_pages_small(void *start, size_t length)
{
    if (length >= HUGE_PAGE_SIZE)
        madvise(start, length, MADV_NOHUGEPAGE);
}

void backing_open(struct memory *memory)
{
    memory->permission = mmap(NULL, TABLE_SIZE, PROT_READ | PROT_WRITE, ANONYMOUS, -1, 0);
    bool is_small = host_has_39_bits(memory);
    if (is_small)
        interleave(memory);
    memory->reserved = memory->reserved && reserve(memory);
    if (memory->permission == MAP_FAILED || !(is_small || memory->reserved || find_hole(memory)))
        fatal("the host has no address space left for the program; raise `ulimit -v`");
    keep_pages_small(memory->permission, TABLE_SIZE);
}

void backing_close(struct memory *memory)
{
    snapshots_forget_memory(memory);
    if (is_interleaved(memory))
        close_interleaved(memory);
    else
        munmap((void *)range_start(memory->base), range_length(memory->base));
    munmap(memory->permission, TABLE_SIZE);
}

static _Noreturn void refused_memory(const struct memory *memory, uint64_t more)
{
    fatal("the host refuses the program %" PRIu64 " MiB of memory; %s", (memory->used + more) >> 20,
          is_interleaved(memory)
              ? "its 39-bit addresses leave a heap or a stack 4 GiB beside another process's, so "
                "use a kernel with 48-bit addresses, or raise `ulimit -v` if that is set"
              : "raise `ulimit -v` or vm.max_map_count, or set -guest:memory lower");
}

void backing_commit(const struct memory *memory, addr_t start, addr_t end, unsigned permissions)
{
    if (start >= end)
        return;
    void *host = memory_host(memory, start);
    int access = protection(memory, permissions);
    if (memory->reserved ? mprotect(host, end - start, access) != 0
                         : !map_exactly((uintptr_t)host, end - start, access))
        refused_memory(memory, end - start);
    keep_pages_small(host, end - start);
}

/* The program cannot be told, as a replay would not be refused at the same point. */
static _Noreturn void refused_change(void)
{
    fatal("the host refuses to change the program's mappings: %s; raise vm.max_map_count or "
          "`ulimit -d`",
          strerror(errno));
}

void backing_protect(const struct memory *memory, addr_t start, addr_t end, unsigned permissions)
{
    for (const struct region *region = memory_next_region(memory, start);
         region && region->start < end; region = memory_next_region(memory, region->end)) {
        addr_t from = max_u64(start, region->start);
        if (region->pages)
            snapshots_settle(region->pages, region->offset + (from - region->start),
                             min_u64(end, region->end) - from);
    }
    backing_narrow(memory, start, end, permissions);
}

void backing_narrow(const struct memory *memory, addr_t start, addr_t end, unsigned permissions)
{
    if (mirrored(memory) &&
        mprotect(memory_host(memory, start), end - start, protection(memory, permissions)) != 0)
        refused_change();
}

/* Linux joins the pieces of a mapping again only if it had been written before it was split, as
 * they then share their anon_vma. Hence the store, whose page is handed back at once. */
void backing_guard(const struct memory *memory, addr_t start, addr_t end)
{
    if (!mirrored(memory))
        return;
    backing_protect(memory, start, end, PAGE_WRITE);
    *(volatile uint8_t *)memory_host(memory, start) = 0;
    madvise(memory_host(memory, start), GUEST_PAGE_SIZE, MADV_DONTNEED);
    backing_protect(memory, start, end, PAGE_READ);
}

void backing_release(const struct memory *memory, addr_t start, addr_t end)
{
    if (start >= end)
        return;
    void *host = memory_host(memory, start);
    if (memory->reserved
            ? mmap(host, end - start, PROT_NONE, ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED
            : munmap(host, end - start) != 0)
        refused_change();
}

void backing_attach(const struct memory *memory, const struct region *region, unsigned permissions)
{
    if (!mirrored(memory))
        fatal("the program's processes share memory, which needs a host with pages of 4 KiB");
    if (mmap(memory_host(memory, region->start), region->end - region->start,
             protection(memory, permissions), MAP_SHARED | MAP_FIXED, region->pages->file,
             (off_t)region->offset) == MAP_FAILED)
        refused_change();
    snapshots_guard(memory, region, permissions);
}

static void map_zeros(void *host, size_t length)
{
    if (mmap(host, length, PROT_READ | PROT_WRITE, ANONYMOUS | MAP_FIXED, -1, 0) == MAP_FAILED)
        refused_change();
}

bool backing_map_file(const struct memory *memory, addr_t start, addr_t end, int file,
                      uint64_t offset)
{
    void *host = memory_host(memory, start);
    if (!mirrored(memory))
        return false;
    if (mmap(host, end - start, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_NORESERVE | MAP_FIXED,
             file, (off_t)offset) != MAP_FAILED)
        return true;
    map_zeros(host, end - start); /* the failure may have unmapped the range */
    return false;
}

/* Zeroes any range, and hands the whole host pages inside it back to the host. */
static void zero(uint8_t *bytes, size_t length, size_t host_page)
{
    size_t head = min_u64(-(uintptr_t)bytes & (host_page - 1), length);
    size_t body = (length - head) & ~(host_page - 1);
    memset(bytes, 0, head);
    if (body)
        madvise(bytes + head, body, MADV_DONTNEED);
    memset(bytes + head + body, 0, length - head - body);
}

void backing_zero(const struct memory *memory, addr_t start, addr_t end)
{
    if (start < end)
        zero(memory_host(memory, start), end - start, memory->host_page);
}

/* Leaves pages of zeros alone, so that a sparse array stays sparse. */
static void copy_pages(uint8_t *to, const uint8_t *from, size_t length)
{
    for (size_t at = 0; at < length; at += GUEST_PAGE_SIZE)
        if (!is_all_zero(from + at, GUEST_PAGE_SIZE))
            memcpy(to + at, from + at, GUEST_PAGE_SIZE);
}

/* The host moves one of its own mappings at a time, and one region may be several of them. A move
 * leaves a hole at the source, and a failure may leave one at the destination. */
static void move_pages(uint8_t *to, uint8_t *from, size_t length)
{
    if (length < HUGE_PAGE_SIZE) {
        copy_pages(to, from, length);
        return;
    }
    bool has_moved = mremap(from, length, length, MREMAP_MAYMOVE | MREMAP_FIXED, to) != MAP_FAILED;
    map_zeros(has_moved ? from : to, length);
    if (has_moved)
        return;
    size_t half = page_floor(length / 2);
    move_pages(to, from, half);
    move_pages(to + half, from + half, length - half);
}

void backing_move(const struct memory *memory, addr_t start, addr_t end, addr_t to)
{
    if (mirrored(memory))
        move_pages(memory_host(memory, to), memory_host(memory, start), end - start);
    else
        copy_pages(memory_host(memory, to), memory_host(memory, start), end - start);
}

void backing_permit(const struct memory *memory, addr_t start, addr_t end, unsigned permissions)
{
    uint8_t *entries = memory->permission + (start >> GUEST_PAGE_BITS);
    size_t count = (end - start) >> GUEST_PAGE_BITS;
    if (permissions)
        memset(entries, (int)permissions, count);
    else
        zero(entries, count, memory->host_page);
}
