/* OpenMP tasks of three shapes: a merge sort, a tiled LU factorisation whose tasks wait for each
 * other's tiles, and a search for placings of queens, whose subtrees differ widely in size.
 * Scale: thousands of keys sorted; the other two problems grow with it. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "team.h"

enum {
    MOST_THOUSANDS = 300,
    SORT_GRAIN = 2048,
    MERGE_GRAIN = 8192,
    TILE = 24,
    TASK_ROWS = 2
};

typedef double tile[TILE][TILE];

static long count_below(const uint32_t *keys, long count, uint32_t key)
{
    long low = 0;
    while (low < count) {
        long middle = (low + count) / 2;
        if (keys[middle] < key)
            low = middle + 1;
        else
            count = middle;
    }
    return low;
}

static void merge(const uint32_t *a, long in_a, const uint32_t *b, long in_b, uint32_t *to)
{
    if (in_a > MERGE_GRAIN) {
        long half = in_a / 2, cut = count_below(b, in_b, a[half]);
#pragma omp task
        merge(a, half, b, cut, to);
        merge(a + half, in_a - half, b + cut, in_b - cut, to + half + cut);
#pragma omp taskwait
        return;
    }
    const uint32_t *a_end = a + in_a, *b_end = b + in_b;
    while (a < a_end && b < b_end)
        *to++ = *a <= *b ? *a++ : *b++;
    while (a < a_end)
        *to++ = *a++;
    while (b < b_end)
        *to++ = *b++;
}

/* Both arrays hold the keys at first; `to` ends sorted. */
static void sort(uint32_t *from, uint32_t *to, long count)
{
    long half = count / 2;
    if (count < 2)
        return;
    if (count > SORT_GRAIN) {
#pragma omp task
        sort(to, from, half);
#pragma omp task
        sort(to + half, from + half, count - half);
#pragma omp taskwait
    } else {
        sort(to, from, half);
        sort(to + half, from + half, count - half);
    }
    merge(from, half, from + half, count - half, to);
}

static uint64_t sort_keys(long count, uint64_t stream)
{
    uint32_t *keys = allocate(2 * count * sizeof *keys);
    uint64_t sum = 0;
#pragma omp parallel
#pragma omp single
    {
#pragma omp taskloop grainsize(SORT_GRAIN)
        for (long i = 0; i < count; i++)
            keys[i] = keys[count + i] = random_at(stream, i);
        sort(keys + count, keys, count);
    }
    for (long i = 0; i < count; i += 4)
        sum = checksum(sum, keys[i]);
    free(keys);
    return sum;
}

/* One step of elimination on tile c, by the tiles to its left and above; either may be c itself. */
static void eliminate(tile c, tile left, tile above)
{
    for (int k = 0; k < TILE; k++) {
        for (int i = c == above ? k + 1 : 0; i < TILE; i++) {
            if (c == left)
                c[i][k] /= above[k][k];
            double factor = left[i][k];
            for (int j = c == left ? k + 1 : 0; j < TILE; j++)
                c[i][j] -= factor * above[k][j];
        }
    }
}

static uint64_t factorise(int n, uint64_t stream)
{
    tile(*a)[n] = allocate(n * sizeof *a);
    uint64_t sum = 0;
#pragma omp parallel for schedule(runtime)
    for (int i = 0; i < n * TILE; i++)
        for (int j = 0; j < n * TILE; j++)
            a[i / TILE][j / TILE][i % TILE][j % TILE] =
                (int8_t)random_at(stream + i, j) / 128.0 + (i == j ? n * TILE : 0);
#pragma omp parallel
#pragma omp single
    for (int k = 0; k < n; k++) {
        for (int i = k; i < n; i++) {
            for (int j = k; j < n; j++) {
#pragma omp task depend(in : a[i][k], a[k][j]) depend(inout : a[i][j])
                eliminate(a[i][j], a[i][k], a[k][j]);
            }
        }
    }
    for (int i = 0; i < n * TILE; i++)
        sum = checksum(sum, (int64_t)(a[i / TILE][i / TILE][i % TILE][i % TILE] * 1e9));
    free(a);
    return sum;
}

/* The masks hold the squares of this row that earlier queens attack, in each direction. */
static long place_queens(uint32_t board, uint32_t down, uint32_t left, uint32_t right)
{
    long ways = down == board;
    for (uint32_t open = board & ~(down | left | right); open; open &= open - 1) {
        uint32_t queen = open & -open;
        ways += place_queens(board, down | queen, (left | queen) << 1, (right | queen) >> 1);
    }
    return ways;
}

static void share_queens(int row, uint32_t board, uint32_t down, uint32_t left, uint32_t right,
                         atomic_long *ways)
{
    if (row == TASK_ROWS) {
        *ways += place_queens(board, down, left, right);
        return;
    }
    for (uint32_t open = board & ~(down | left | right); open; open &= open - 1) {
        uint32_t queen = open & -open;
#pragma omp task
        share_queens(row + 1, board, down | queen, (left | queen) << 1, (right | queen) >> 1, ways);
    }
}

static uint64_t count_queens(int side)
{
    atomic_long ways = 0;
#pragma omp parallel
#pragma omp single
    share_queens(0, (1U << side) - 1, 0, 0, 0, &ways);
    return ways;
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    while (scale > 0) {
        long thousands = take(&scale, MOST_THOUSANDS);
        sum = checksum(sum, sort_keys(thousands * 1000, next_random(&seed)));
        sum = checksum(sum, factorise(2 * cbrt(thousands), next_random(&seed)));
        /* Each further row multiplies the search by about five. */
        sum = checksum(sum, count_queens(8.6 + log(thousands) / log(5)));
    }
    return sum;
}
