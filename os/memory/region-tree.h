/* The regions of an address space, in a binary search tree by address. Every operation takes time
 * in proportion to its height, which is expected to be logarithmic. Only os/memory/ uses this. */
#ifndef OS_MEMORY_REGION_TREE_H
#define OS_MEMORY_REGION_TREE_H

#include "os/memory/memory.h"

/* Null is the empty tree. */
struct region_tree {
    struct region region;
    struct region_tree *lower, *upper;
    /* Of the whole subtree: where its regions begin and end, and the most room between two. */
    struct address_range extent;
    uint64_t widest_gap;
};

/* The first region that ends above the address, or null. It stays in place until it is removed. */
struct region *region_tree_next(struct region_tree *tree, addr_t address);

/* The region must overlap no other. Returns the tree's copy. */
struct region *region_tree_insert(struct region_tree **tree, struct region region);
/* These two take the start of a region that is there. Its bounds may change in no other way. */
void region_tree_remove(struct region_tree **tree, addr_t start);
void region_tree_set_end(struct region_tree *tree, addr_t start, addr_t end);

/* The highest address in `within` that has `length` free bytes there, or zero. It adds the number
 * of nodes that it has looked at to `*visited`. */
addr_t region_tree_find_free(const struct region_tree *tree, struct address_range within,
                             uint64_t length, size_t *visited);

#endif
