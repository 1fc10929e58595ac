/* A treap whose priorities are a hash of the serial numbers. Each node knows the furthest end below
 * it, so a search passes over the subtrees that end too early. */
#include "os/memory/interval-tree.h"

#include "util/random.h"

static bool precedes(const struct interval *a, const struct interval *b)
{
    return a->start != b->start ? a->start < b->start : a->serial < b->serial;
}

static bool outranks(const struct interval *a, const struct interval *b)
{
    return a && (!b || mix64(a->serial) > mix64(b->serial));
}

static void update(struct interval *node)
{
    node->furthest_end = max_u64(node->end, max_u64(node->lower ? node->lower->furthest_end : 0,
                                                    node->upper ? node->upper->furthest_end : 0));
}

static struct interval **child(struct interval *node, bool is_lower)
{
    return is_lower ? &node->lower : &node->upper;
}

/* Makes that child the root, with the order kept. */
static void rotate(struct interval **tree, bool raises_lower)
{
    struct interval *old = *tree, *raised = *child(old, raises_lower);
    *child(old, raises_lower) = *child(raised, !raises_lower);
    *child(raised, !raises_lower) = old;
    *tree = raised;
    update(old);
}

void interval_insert(struct interval **tree, struct interval *added)
{
    if (!*tree) {
        added->lower = added->upper = NULL;
        *tree = added;
    } else {
        bool is_lower = precedes(added, *tree);
        interval_insert(child(*tree, is_lower), added);
        if (outranks(*child(*tree, is_lower), *tree))
            rotate(tree, is_lower);
    }
    update(*tree);
}

/* It is rotated down until it is a leaf. */
void interval_remove(struct interval **tree, const struct interval *gone)
{
    if (*tree == gone && !gone->lower && !gone->upper) {
        *tree = NULL;
        return;
    }
    if (*tree == gone)
        rotate(tree, outranks(gone->lower, gone->upper));
    interval_remove(child(*tree, precedes(gone, *tree)), gone);
    update(*tree);
}

struct interval *interval_next(struct interval *tree, uint64_t start, uint64_t end,
                               const struct interval *after)
{
    for (; tree && tree->furthest_end > start; tree = tree->upper) {
        if (after && !precedes(after, tree))
            continue;
        struct interval *found = interval_next(tree->lower, start, end, after);
        if (found || tree->start >= end)
            return found;
        if (tree->end > start)
            return tree;
    }
    return NULL;
}
