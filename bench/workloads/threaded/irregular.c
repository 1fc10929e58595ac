/* Analyses of graphs with a few very popular vertices: building with atomic counters, sorting,
 * breadth-first searches, PageRank and counting triangles.
 * Scale: vertices, over all graphs. */
#include <stdlib.h>
#include <string.h>

#include "team.h"

enum {
    MOST_VERTICES = 50000,
    EDGES_A_VERTEX = 6,
    NEARBY = 64,
    SEARCHES = 6,
    RANK_ROUNDS = 12,
    BATCH = 64
};

struct graph {
    uint32_t n, *start, *neighbour;
};

struct edge {
    uint32_t from, to;
};

/* The multiplier scatters the popular vertices among the others. */
static struct edge edge_at(uint64_t stream, long index, uint32_t n)
{
    uint64_t random = random_at(stream, index);
    uint32_t from = index / EDGES_A_VERTEX;
    uint64_t to = random % 2 ? from + 1 + (random >> 8) % NEARBY : skewed(random, n) * 7919UL;
    return (struct edge){from, to % n};
}

static uint32_t fetch_add(uint32_t *counter, uint32_t amount)
{
    return __atomic_fetch_add(counter, amount, __ATOMIC_RELAXED);
}

static struct graph build(uint32_t n, uint64_t stream)
{
    long edges = (long)n * EDGES_A_VERTEX;
    struct graph g = {n, allocate((n + 1) * sizeof(uint32_t)),
                      allocate(2 * edges * sizeof(uint32_t))};
#pragma omp parallel for schedule(static)
    for (long i = 0; i < edges; i++) {
        struct edge edge = edge_at(stream, i, n);
        fetch_add(&g.start[edge.from], 1);
        fetch_add(&g.start[edge.to], 1);
    }
    for (uint32_t v = 0; v < n; v++)
        g.start[v + 1] += g.start[v];
#pragma omp parallel for schedule(static)
    for (long i = 0; i < edges; i++) {
        struct edge edge = edge_at(stream, i, n);
        g.neighbour[fetch_add(&g.start[edge.from], -1) - 1] = edge.to;
        g.neighbour[fetch_add(&g.start[edge.to], -1) - 1] = edge.from;
    }
    return g;
}

static uint32_t degree(const struct graph *g, uint32_t v)
{
    return g->start[v + 1] - g->start[v];
}

static void shell_sort(uint32_t *values, long count)
{
    for (long gap = count / 3 + 1;; gap = gap / 3 + 1) {
        for (long i = gap; i < count; i++) {
            uint32_t value = values[i];
            long at = i;
            for (; at >= gap && values[at - gap] > value; at -= gap)
                values[at] = values[at - gap];
            values[at] = value;
        }
        if (gap == 1)
            return;
    }
}

static void sort_neighbours(struct graph *g)
{
#pragma omp parallel for schedule(runtime)
    for (uint32_t v = 0; v < g->n; v++)
        shell_sort(g->neighbour + g->start[v], degree(g, v));
}

static bool claim(uint32_t *depth, uint32_t level)
{
    uint32_t unseen = 0;
    return !__atomic_load_n(depth, __ATOMIC_RELAXED) &&
           __atomic_compare_exchange_n(depth, &unseen, level, false, __ATOMIC_RELAXED,
                                       __ATOMIC_RELAXED);
}

/* Appends the unseen neighbours of queue[head] to queue[tail - 1], and returns the new tail. */
static uint32_t expand(const struct graph *g, uint32_t *depth, uint32_t *queue, uint32_t head,
                       uint32_t tail)
{
    uint32_t end = tail, level = depth[queue[head]] + 1;
#pragma omp parallel if (tail - head > BATCH)
    {
        uint32_t found[BATCH], count = 0;
#pragma omp for schedule(runtime) nowait
        for (uint32_t i = head; i < tail; i++) {
            for (uint32_t at = g->start[queue[i]]; at < g->start[queue[i] + 1]; at++) {
                if (claim(&depth[g->neighbour[at]], level))
                    found[count++] = g->neighbour[at];
                if (count == BATCH) {
                    memcpy(queue + fetch_add(&end, count), found, sizeof found);
                    count = 0;
                }
            }
        }
        memcpy(queue + fetch_add(&end, count), found, count * sizeof *found);
    }
    return end;
}

static uint64_t search(const struct graph *g, uint32_t root)
{
    uint32_t *depth = allocate(2 * g->n * sizeof *depth), *queue = depth + g->n;
    uint64_t sum = 0;
    depth[root] = 1;
    queue[0] = root;
    for (uint32_t head = 0, tail = 1; head < tail;) {
        uint32_t end = expand(g, depth, queue, head, tail);
        sum = checksum(sum, end);
        head = tail;
        tail = end;
    }
    free(depth);
    return sum;
}

/* In fixed point, where the order of a sum does not matter. */
static uint64_t page_rank(const struct graph *g)
{
    uint64_t *rank = allocate(2 * g->n * sizeof *rank), *share = rank + g->n, sum = 0;
    for (int round = 0; round < RANK_ROUNDS; round++) {
#pragma omp parallel for schedule(static)
        for (uint32_t v = 0; v < g->n; v++)
            share[v] = rank[v] / degree(g, v);
#pragma omp parallel for schedule(runtime)
        for (uint32_t v = 0; v < g->n; v++) {
            uint64_t received = 0;
            for (uint32_t at = g->start[v]; at < g->start[v + 1]; at++)
                received += share[g->neighbour[at]];
            rank[v] = (1 << 20) + received * 218 / 256;
        }
    }
    for (uint32_t v = 0; v < g->n; v++)
        sum = checksum(sum, rank[v]);
    free(rank);
    return sum;
}

static bool adjacent(const struct graph *g, uint32_t v, uint32_t other)
{
    uint32_t low = g->start[v], high = g->start[v + 1];
    while (high - low > 1) {
        uint32_t middle = (low + high) / 2;
        if (g->neighbour[middle] <= other)
            low = middle;
        else
            high = middle;
    }
    return g->neighbour[low] == other;
}

/* A triangle is counted at its corner of least degree, which spares the popular vertices. */
static uint64_t count_triangles(const struct graph *g)
{
    uint64_t count = 0;
#pragma omp parallel for schedule(runtime) reduction(+ : count)
    for (uint32_t v = 0; v < g->n; v++) {
        for (uint32_t i = g->start[v]; i < g->start[v + 1]; i++) {
            if (degree(g, g->neighbour[i]) <= degree(g, v))
                continue;
            for (uint32_t j = g->start[v]; j < i; j++)
                count += degree(g, g->neighbour[j]) > degree(g, v) &&
                         adjacent(g, g->neighbour[i], g->neighbour[j]);
        }
    }
    return count;
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    while (scale > 0) {
        struct graph g = build(take(&scale, MOST_VERTICES), next_random(&seed));
        sort_neighbours(&g);
        for (int i = 0; i < SEARCHES; i++)
            sum = checksum(sum, search(&g, next_random(&seed) % g.n));
        sum = checksum(sum, page_rank(&g));
        sum = checksum(sum, count_triangles(&g));
        free(g.start);
        free(g.neighbour);
    }
    return sum;
}
