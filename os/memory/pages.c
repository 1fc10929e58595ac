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

struct pagemap pagemap_open(const struct memory *memory)
{
    bool comparable = memory->host_page == GUEST_PAGE_SIZE;
    int table = comparable ? open("/proc/self/pagemap", O_RDONLY | O_CLOEXEC) : -1;
    return (struct pagemap){.memory = memory, .table = table, .first = MEMORY_SIZE};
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
