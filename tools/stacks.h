/* Stack algorithms (Mattson and others). Under LRU and OPT a larger cache always holds all that a
 * smaller one does, so one pass finds each reference's stack depth: the smallest cache that hits.
 *
 * OPT is solved as interval scheduling, which needs no view of the future. A reuse is the interval
 * from a line's last use to now. One way always holds the current reference, so a cache has
 * WAYS - 1 "tracks" on which to keep such intervals, and a reuse hits if it fits on one. Taking the
 * intervals in the order that they end, each on the free track that was busy latest (best fit),
 * keeps the most of them, and so gives as many hits as Belady's rule. */
#ifndef TOOLS_STACKS_H
#define TOOLS_STACKS_H

#include "util/base.h"

/* References are numbered from 1. `last` is the number of the line's previous one, or 0. */
struct line_use {
    uint64_t line, now, last;
};

/* Caches with one number of sets, and from 1 to `ways` ways. */
struct set_stacks {
    uint64_t sets;
    unsigned ways;
    /* sets * ways entries, zero at first.
     * LRU: lines + 1, most recent first. OPT: the set's last use, then tracks. */
    uint64_t *stack;
};

/* The fewest ways that hit, less one; or `ways` if none does. LRU needs only the line. */
unsigned set_stacks_lru(struct set_stacks *stacks, uint64_t line);
unsigned set_stacks_opt(struct set_stacks *stacks, struct line_use use);

/* Fully associative caches of `step` lines, twice that, and so on for `sizes` sizes. A reference
 * takes a time that grows with the logarithm of the size. */
struct deep_stack;

struct deep_stack *deep_stack_create(uint32_t step, uint32_t sizes, bool optimal);
void deep_stack_destroy(struct deep_stack *stack);
/* The index of the smallest size that hits, or `sizes` if none does. */
uint32_t deep_stack_use(struct deep_stack *stack, struct line_use use);

#endif
