/* Ranges that may overlap, in a search tree by their start. Adding or removing one takes
 * logarithmic time, as expected, and so does finding each that overlaps a given range. */
#ifndef OS_MEMORY_INTERVAL_TREE_H
#define OS_MEMORY_INTERVAL_TREE_H

#include "util/base.h"

/* It is a member of whatever has the range. Set the first three fields, which must not change while
 * it is in a tree. Null is the empty tree. */
struct interval {
    uint64_t start, end;
    uint64_t serial; /* no two in a tree have the same; it orders those with one start */
    struct interval *lower, *upper;
    uint64_t furthest_end; /* in its subtree */
};

void interval_insert(struct interval **tree, struct interval *added);
void interval_remove(struct interval **tree, const struct interval *gone);

/* The first that overlaps the range from `start` to `end` and follows `after`, or null. With a null
 * `after`, it is the first of all that overlap. */
struct interval *interval_next(struct interval *tree, uint64_t start, uint64_t end,
                               const struct interval *after);

#endif
