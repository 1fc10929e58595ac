/* A treap: a search tree by address that is also a heap by a hash of the address, and so has the
 * shape that insertions in random order would give. As in Linux, each node knows the widest gap
 * below it, so a search for free space passes over crowded subtrees. */
#include "os/memory/region-tree.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

static uint64_t priority(const struct region_tree *node)
{
    return mix64(node->region.start);
}

/* Derives what a node knows of its subtree from its children. */
static struct region_tree *summarise(struct region_tree *node)
{
    const struct region_tree *lower = node->lower, *upper = node->upper;
    node->extent = (struct address_range){lower ? lower->extent.start : node->region.start,
                                          upper ? upper->extent.end : node->region.end};
    node->widest_gap =
        max_u64(lower ? max_u64(lower->widest_gap, node->region.start - lower->extent.end) : 0,
                upper ? max_u64(upper->widest_gap, upper->extent.start - node->region.end) : 0);
    return node;
}

static struct region_tree **child_towards(struct region_tree *node, addr_t start)
{
    return start < node->region.start ? &node->lower : &node->upper;
}

/* Divides a tree into the regions that start below the address, and the rest. */
static void split(struct region_tree *tree, addr_t at, struct region_tree **lower,
                  struct region_tree **upper)
{
    if (!tree) {
        *lower = *upper = NULL;
    } else if (tree->region.start < at) {
        split(tree->upper, at, &tree->upper, upper);
        *lower = summarise(tree);
    } else {
        split(tree->lower, at, lower, &tree->lower);
        *upper = summarise(tree);
    }
}

static struct region_tree *join(struct region_tree *lower, struct region_tree *upper)
{
    if (!lower || !upper)
        return lower ? lower : upper;
    if (priority(lower) > priority(upper)) {
        lower->upper = join(lower->upper, upper);
        return summarise(lower);
    }
    upper->lower = join(lower, upper->lower);
    return summarise(upper);
}

struct region *region_tree_next(struct region_tree *tree, addr_t address)
{
    struct region *next = NULL;
    while (tree) {
        bool ends_above = tree->region.end > address;
        next = ends_above ? &tree->region : next;
        tree = ends_above ? tree->lower : tree->upper;
    }
    return next;
}

static void insert_node(struct region_tree **tree, struct region_tree *node)
{
    if (*tree && priority(*tree) > priority(node)) {
        insert_node(child_towards(*tree, node->region.start), node);
    } else {
        split(*tree, node->region.start, &node->lower, &node->upper);
        *tree = node;
    }
    summarise(*tree);
}

struct region *region_tree_insert(struct region_tree **tree, struct region region)
{
    struct region_tree *node = NEW(struct region_tree, .region = region);
    insert_node(tree, node);
    return &node->region;
}

void region_tree_remove(struct region_tree **tree, addr_t start)
{
    struct region_tree *node = *tree;
    if (node->region.start == start) {
        *tree = join(node->lower, node->upper);
        free(node);
    } else {
        region_tree_remove(child_towards(node, start), start);
        summarise(node);
    }
}

void region_tree_set_end(struct region_tree *tree, addr_t start, addr_t end)
{
    if (tree->region.start == start)
        tree->region.end = end;
    else
        region_tree_set_end(*child_towards(tree, start), start, end);
    summarise(tree);
}

static bool has_room(addr_t start, addr_t end, uint64_t length)
{
    return start <= end && end - start >= length;
}

addr_t region_tree_find_free(const struct region_tree *tree, struct address_range within,
                             uint64_t length, size_t *visited)
{
    if (!has_room(within.start, within.end, length))
        return 0;
    if (!tree)
        return within.end - length;
    ++*visited;
    if (tree->widest_gap < length && !has_room(within.start, tree->extent.start, length) &&
        !has_room(tree->extent.end, within.end, length))
        return 0;
    struct address_range above = {max_u64(within.start, tree->region.end), within.end};
    struct address_range below = {within.start, min_u64(within.end, tree->region.start)};
    return region_tree_find_free(tree->upper, above, length, visited)
               ?: region_tree_find_free(tree->lower, below, length, visited);
}
