#include "os/memory/pages.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_POPULATE_WRITE
#define MADV_POPULATE_WRITE 23
#endif

/* Bits of an entry in /proc/self/pagemap. */
#define ENTRY_PRESENT (UINT64_C(1) << 63)
#define ENTRY_SWAPPED (UINT64_C(1) << 62)
#define ENTRY_EXCLUSIVE (UINT64_C(1) << 56)

#define WORTH_PREPARING ((size_t)32 << 10)

void pages_prepare(void *start, size_t length)
{
    uintptr_t first = page_floor((uintptr_t)start);
    if (length >= WORTH_PREPARING)
        madvise((void *)first, (uintptr_t)start + length - first, MADV_POPULATE_WRITE);
}

static bool is_present(int table, const void *page)
{
    uint64_t entry, at = (uintptr_t)page / GUEST_PAGE_SIZE * sizeof entry;
    return pread(table, &entry, sizeof entry, (off_t)at) == sizeof entry && entry & ENTRY_PRESENT;
}

/* Under an emulator, such as qemu-user, the table is the emulator's, whose addresses may differ. */
static bool follows_our_pages(int table)
{
    void *page =
        mmap(NULL, GUEST_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED)
        return false;
    bool before = is_present(table, page);
    *(volatile uint8_t *)page = 1;
    bool after = is_present(table, page);
    munmap(page, GUEST_PAGE_SIZE);
    return !before && after;
}

struct pagemap pagemap_open(const struct memory *memory)
{
    bool comparable = memory->host_page == GUEST_PAGE_SIZE;
    int table = comparable ? open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC) : -1;
    struct pagemap map = {.memory = memory, .table = table, .first = MEMORY_SIZE};
    if (table >= 0 && !follows_our_pages(table))
        pagemap_close(&map);
    return map;
}

void pagemap_close(struct pagemap *map)
{
    if (map->table >= 0)
        close(map->table);
    map->table = -1;
}

/* Reads the entries round the address. False if the host does not show them. */
static bool read_entries(struct pagemap *map, addr_t address)
{
    addr_t first = address & -HUGE_PAGE_SIZE;
    if (map->table >= 0 && first != map->first) {
        uint64_t at = (map->memory->base + first) / GUEST_PAGE_SIZE * sizeof *map->entry;
        if (pread(map->table, map->entry, sizeof map->entry, (off_t)at) != sizeof map->entry)
            pagemap_close(map);
        map->first = first;
    }
    return map->table >= 0;
}

static bool is_untouched(struct pagemap *map, addr_t page)
{
    return read_entries(map, page) &&
           !(map->entry[(page - map->first) / GUEST_PAGE_SIZE] & (ENTRY_PRESENT | ENTRY_SWAPPED));
}

bool pagemap_holds_zeros(struct pagemap *map, const struct region *region, addr_t page)
{
    return (!region->maps_host_file && is_untouched(map, page)) ||
           is_all_zero(memory_host(map->memory, page), GUEST_PAGE_SIZE);
}

unsigned pagemap_count_own(struct pagemap *map, addr_t start)
{
    if (!read_entries(map, start))
        return 0;
    unsigned count = 0;
    for (size_t i = 0; i < COUNT_OF(map->entry); i++)
        count += map->entry[i] & ENTRY_PRESENT && map->entry[i] & ENTRY_EXCLUSIVE;
    return count;
}
