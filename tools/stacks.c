#include "tools/stacks.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/sort.h"

static uint64_t *stack_of(const struct set_stacks *stacks, uint64_t line)
{
    return stacks->stack + (line & (stacks->sets - 1)) * stacks->ways;
}

static void exchange(uint64_t *a, uint64_t *b)
{
    uint64_t old = *a;
    *a = *b;
    *b = old;
}

unsigned set_stacks_lru(struct set_stacks *stacks, uint64_t line)
{
    uint64_t *stack = stack_of(stacks, line), carried = line + 1;
    for (unsigned depth = 0; depth < stacks->ways; depth++) {
        exchange(&stack[depth], &carried);
        if (carried == line + 1)
            return depth;
    }
    return stacks->ways;
}

/* A cache of N ways has tracks 1 to N - 1, each given as the time until which it is busy. */
unsigned set_stacks_opt(struct set_stacks *stacks, struct line_use use)
{
    uint64_t *track = stack_of(stacks, use.line), carried = use.now;
    exchange(&track[0], &carried);
    if (use.last == 0)
        return stacks->ways;
    if (use.last == carried)
        return 0;
    unsigned depth = 1;
    while (depth < stacks->ways && track[depth] > use.last)
        depth++;
    if (depth == stacks->ways)
        return depth;
    /* A larger cache may have a track that fits more tightly, and then spares the one taken here.
     */
    exchange(&track[depth], &carried);
    for (unsigned deeper = depth + 1; deeper < stacks->ways; deeper++)
        if (track[deeper] <= use.last && track[deeper] > carried)
            exchange(&track[deeper], &carried);
    return depth;
}

/* The deep stack keeps its entries in order of time, as the leaves of a binary tree.
 *
 * LRU: an entry is a line's last use, with the value 1, and a node holds the sum below it.
 * OPT: an entry is the time until which a track is busy. Its value is the number of sizes that have
 * the track, and a node holds the greatest below it.
 *
 * A deleted entry has the value 0, and stays until the leaves run out. */
struct deep_stack {
    uint32_t step, sizes;
    bool optimal;
    size_t leaves, used;
    uint64_t *time;
    uint32_t *tree; /* node n has children 2n and 2n + 1 */
};

static void update_node(struct deep_stack *s, size_t node)
{
    uint32_t left = s->tree[2 * node], right = s->tree[2 * node + 1];
    s->tree[node] = s->optimal ? (uint32_t)max_u64(left, right) : left + right;
}

static uint32_t value_at(const struct deep_stack *s, size_t entry)
{
    return s->tree[s->leaves + entry];
}

static void set_value(struct deep_stack *s, size_t entry, uint32_t value)
{
    s->tree[s->leaves + entry] = value;
    for (size_t node = (s->leaves + entry) / 2; node > 0; node /= 2)
        update_node(s, node);
}

/* Drops the deleted entries, and lines too deep for the largest cache. */
static void compact(struct deep_stack *s)
{
    uint32_t *leaf = s->tree + s->leaves;
    size_t lines = (size_t)s->step * s->sizes, kept = 0;
    size_t excess = !s->optimal && s->tree[1] > lines ? s->tree[1] - lines : 0;
    for (size_t i = 0; i < s->used; i++) {
        uint32_t value = leaf[i];
        leaf[i] = 0;
        if (value > 0 && excess > 0) {
            excess--;
        } else if (value > 0) {
            s->time[kept] = s->time[i];
            leaf[kept++] = value;
        }
    }
    s->used = kept;
    for (size_t node = s->leaves - 1; node > 0; node--)
        update_node(s, node);
}

static void append(struct deep_stack *s, uint64_t time, uint32_t value)
{
    if (s->used == s->leaves)
        compact(s);
    s->time[s->used] = time;
    set_value(s, s->used++, value);
}

struct deep_stack *deep_stack_create(uint32_t step, uint32_t sizes, bool optimal)
{
    uint64_t lines = (uint64_t)step * sizes;
    struct deep_stack *s =
        NEW(struct deep_stack, step, sizes, optimal, .leaves = power_of_two_above(2 * lines - 1));
    s->time = xcalloc(s->leaves, sizeof *s->time);
    s->tree = xcalloc(2 * s->leaves, sizeof *s->tree);
    for (uint64_t track = lines - 1; optimal && track > 0; track--)
        s->tree[s->leaves + s->used++] = sizes - (uint32_t)(track / step);
    compact(s);
    return s;
}

void deep_stack_destroy(struct deep_stack *stack)
{
    free(stack->time);
    free(stack->tree);
    free(stack);
}

/* The number of entries at or before the time. */
static size_t entries_until(const struct deep_stack *s, uint64_t time)
{
    return FIRST_WHERE(i, s->used, s->time[i] > time);
}

static uint32_t use_lru(struct deep_stack *s, struct line_use use)
{
    size_t end = entries_until(s, use.last);
    uint32_t size = s->sizes;
    if (end > 0 && s->time[end - 1] == use.last) {
        uint32_t younger = 0;
        for (size_t node = s->leaves + end - 1; node > 1; node /= 2)
            younger += node % 2 == 0 ? s->tree[node + 1] : 0;
        size = (uint32_t)min_u64(younger / s->step, s->sizes);
        set_value(s, end - 1, 0);
    }
    append(s, use.now, 1);
    return size;
}

/* Moves *end back to the latest entry before it whose value exceeds `least`; false if none does. */
static bool find_earlier(const struct deep_stack *s, size_t *end, uint32_t least)
{
    if (*end == 0)
        return false;
    size_t node = s->leaves + *end - 1;
    while (s->tree[node] <= least) {
        while (node % 2 == 0)
            node /= 2;
        if (node-- == 1)
            return false;
    }
    while (node < s->leaves)
        node = 2 * node + (s->tree[2 * node + 1] > least);
    *end = node - s->leaves;
    return true;
}

/* Each size gives up the latest of its free tracks, which stays only in the larger sizes that had a
 * later one to give. */
static uint32_t use_opt(struct deep_stack *s, struct line_use use)
{
    if (use.last == 0)
        return s->sizes;
    if (use.last + 1 == use.now)
        return 0;
    uint32_t served = 0;
    for (size_t entry = entries_until(s, use.last); find_earlier(s, &entry, served);) {
        uint32_t had = value_at(s, entry);
        set_value(s, entry, served);
        served = had;
    }
    if (served > 0)
        append(s, use.now - 1, served);
    return s->sizes - served;
}

uint32_t deep_stack_use(struct deep_stack *stack, struct line_use use)
{
    return stack->optimal ? use_opt(stack, use) : use_lru(stack, use);
}
