#include "util/addrmap.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    FIRST_CAPACITY = 1024
};

void addrmap_free(struct addrmap *map)
{
    free(map->entry);
    *map = (struct addrmap){0};
}

static struct addrmap_entry *probe(const struct addrmap *map, addr_t address)
{
    size_t mask = map->capacity - 1, i = mix64(address) & mask;
    while (map->entry[i].value && map->entry[i].address != address)
        i = (i + 1) & mask;
    return &map->entry[i];
}

static void enlarge(struct addrmap *map)
{
    struct addrmap old = *map;
    map->capacity = max_u64(2 * old.capacity, FIRST_CAPACITY);
    map->entry = xcalloc(map->capacity, sizeof *map->entry);
    FOR_EACH_ENTRY (entry, &old)
        *probe(map, entry->address) = *entry;
    free(old.entry);
}

uint64_t *addrmap_at(struct addrmap *map, addr_t address)
{
    if (map->count >= map->capacity / 2)
        enlarge(map);
    struct addrmap_entry *entry = probe(map, address);
    map->count += entry->value == 0;
    entry->address = address;
    return &entry->value;
}

uint64_t addrmap_get(const struct addrmap *map, addr_t address)
{
    return map->capacity ? probe(map, address)->value : 0;
}

struct addrmap_entry *addrmap_next(const struct addrmap *map, const struct addrmap_entry *after)
{
    for (size_t i = after ? (size_t)(after - map->entry) + 1 : 0; i < map->capacity; i++)
        if (map->entry[i].value)
            return &map->entry[i];
    return NULL;
}

static int by_address(const void *left, const void *right)
{
    const struct addrmap_entry *a = left, *b = right;
    return (a->address > b->address) - (a->address < b->address);
}

struct addrmap_entry *addrmap_sorted(const struct addrmap *map)
{
    struct addrmap_entry *sorted = xcalloc(map->count + 1, sizeof *sorted);
    size_t count = 0;
    FOR_EACH_ENTRY (entry, map)
        sorted[count++] = *entry;
    qsort(sorted, count, sizeof *sorted, by_address);
    return sorted;
}
