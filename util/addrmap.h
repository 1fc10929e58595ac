/* A hash table from addresses to numbers. Zero is an empty one. */
#ifndef UTIL_ADDRMAP_H
#define UTIL_ADDRMAP_H

#include "util/base.h"

struct addrmap_entry {
    addr_t address;
    uint64_t value; /* zero marks a free entry */
};

struct addrmap {
    struct addrmap_entry *entry;
    size_t capacity, count;
};

void addrmap_free(struct addrmap *map);

/* The address's number, which is zero if it is new; the caller must then make it nonzero. The
 * pointer is good until the next call. */
uint64_t *addrmap_at(struct addrmap *map, addr_t address);

/* The address's number, or zero if it has none. */
uint64_t addrmap_get(const struct addrmap *map, addr_t address);

/* Visits the entries in the table's own order, which depends on its history. */
#define FOR_EACH_ENTRY(each, map)                                                                  \
    for (struct addrmap_entry *each = addrmap_next(map, NULL); each; each = addrmap_next(map, each))
struct addrmap_entry *addrmap_next(const struct addrmap *map, const struct addrmap_entry *after);

/* Its `count` entries in order of address, for the caller to free. */
struct addrmap_entry *addrmap_sorted(const struct addrmap *map);

#endif
