/* Breadth-first search of a random graph, with a kernel for each level. The frontier grows and then
 * shrinks, so calls of the one kernel differ in length and in the paths that they take.
 * Scale: searches. */
#include "../workload.h"

enum {
    NODES = 8192,
    DEGREE_MAX = 8,
    UNSEEN = -1
};

static int start[NODES + 1], neighbour[NODES * DEGREE_MAX], level[NODES];

static void create_graph(uint64_t *seed)
{
    for (int node = 0, count = 0; node < NODES; start[++node] = count)
        for (uint32_t left = 1 + next_random(seed) % DEGREE_MAX; left > 0; left--)
            neighbour[count++] = (int)(next_random(seed) % NODES);
}

/* Threads may race to mark a node, but all write the same value. Returns the frontier's size. */
static int expand(int depth)
{
    int frontier = 0;
#pragma omp target teams distribute parallel for reduction(+ : frontier)
    for (int node = 0; node < NODES; node++) {
        if (level[node] != depth)
            continue;
        frontier++;
        for (int k = start[node]; k < start[node + 1]; k++)
            if (level[neighbour[k]] == UNSEEN)
                level[neighbour[k]] = depth + 1;
    }
    return frontier;
}

static uint64_t search_from(int source, uint64_t sum)
{
    for (int node = 0; node < NODES; node++)
        level[node] = node == source ? 0 : UNSEEN;
#pragma omp target data map(tofrom : level)
    for (int depth = 0, frontier = 1; frontier > 0; depth++)
        sum = checksum(sum, frontier = expand(depth));
    return checksum(sum, level[source / 2]);
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    create_graph(&seed);
#pragma omp target data map(to : start, neighbour)
    for (long search = 0; search < scale; search++)
        sum = search_from((int)(next_random(&seed) % NODES), sum);
    return sum;
}
