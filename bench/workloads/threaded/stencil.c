/* Heat carried by a vortex. Each step advects it upwind, then diffuses it with a multigrid V-cycle,
 * whose coarsest grids are left to one thread, as are the snapshots.
 * Scale: thousands of cell updates. */
#include <stdlib.h>

#include "team.h"

enum {
    COARSEST = 3,
    FINEST = 384,
    SMALLEST_SHARED = 48,
    FEWEST_STEPS = 3,
    STEPS_A_SNAPSHOT = 5,
    SWEEPS = 2
};

/* Solves (1 + 4 k) u - k (the sum of u's neighbours) = f on n + 1 by n + 1 points. */
struct grid {
    long n;
    double k, *u, *f, *residual;
    struct grid *coarser;
};

static struct grid *create_grid(long n, double k)
{
    struct grid *grid = allocate(sizeof *grid);
    size_t size = (n + 1) * (n + 1) * sizeof(double);
    *grid = (struct grid){n, k, allocate(size), allocate(size), allocate(size), NULL};
    if (n > COARSEST)
        grid->coarser = create_grid(n / 2, k / 4);
    return grid;
}

/* Red points read only black ones, and black only red, so the order of rows does not matter. */
static void smooth(struct grid *grid)
{
    long n = grid->n, row = n + 1;
    for (int pass = 0; pass < 2 * SWEEPS; pass++) {
#pragma omp parallel for schedule(runtime) if (n >= SMALLEST_SHARED)
        for (long y = 1; y < n; y++) {
            double *u = grid->u + y * row, *f = grid->f + y * row;
            double k = grid->k, weight = 1 / (1 + 4 * k);
            for (long x = 1 + (y + pass) % 2; x < n; x += 2)
                u[x] = weight * (f[x] + k * (u[x - 1] + u[x + 1] + u[x - row] + u[x + row]));
        }
    }
}

static void find_residual(struct grid *grid)
{
    long n = grid->n, row = n + 1;
#pragma omp parallel for schedule(runtime) if (n >= SMALLEST_SHARED)
    for (long y = 1; y < n; y++) {
        double *u = grid->u + y * row, *f = grid->f + y * row, k = grid->k;
        for (long x = 1; x < n; x++)
            grid->residual[y * row + x] =
                f[x] - (1 + 4 * k) * u[x] + k * (u[x - 1] + u[x + 1] + u[x - row] + u[x + row]);
    }
}

static void coarsen(const struct grid *fine, struct grid *coarse)
{
    long n = coarse->n, row = fine->n + 1;
#pragma omp parallel for schedule(runtime) if (n >= SMALLEST_SHARED)
    for (long y = 1; y < n; y++) {
        for (long x = 1; x < n; x++) {
            const double *r = fine->residual + 2 * y * row + 2 * x;
            double sides = r[-1] + r[1] + r[-row] + r[row];
            double corners = r[-row - 1] + r[-row + 1] + r[row - 1] + r[row + 1];
            coarse->f[y * (n + 1) + x] = r[0] / 4 + sides / 8 + corners / 16;
            coarse->u[y * (n + 1) + x] = 0;
        }
    }
}

static void correct(struct grid *fine, const struct grid *coarse)
{
    long n = fine->n, row = coarse->n + 1;
#pragma omp parallel for schedule(runtime) if (n >= SMALLEST_SHARED)
    for (long y = 1; y < n; y++) {
        const double *above = coarse->u + y / 2 * row, *below = coarse->u + (y + 1) / 2 * row;
        for (long x = 1; x < n; x++) {
            long left = x >> 1, right = (x + 1) >> 1;
            fine->u[y * (n + 1) + x] +=
                (above[left] + above[right] + below[left] + below[right]) / 4;
        }
    }
}

static void v_cycle(struct grid *grid)
{
    smooth(grid);
    if (!grid->coarser)
        return;
    find_residual(grid);
    coarsen(grid, grid->coarser);
    v_cycle(grid->coarser);
    correct(grid, grid->coarser);
    smooth(grid);
}

/* Warm cells also radiate, so rows cost more as the heat spreads to them. */
static void advect(struct grid *grid)
{
    long n = grid->n, row = n + 1;
    double spin = 0.9 / n;
#pragma omp parallel for schedule(runtime)
    for (long y = 1; y < n; y++) {
        const double *u = grid->u + y * row;
        for (long x = 1; x < n; x++) {
            double east = (n / 2 - y) * spin, south = (x - n / 2) * spin, heat = u[x];
            heat -= east * (east > 0 ? u[x] - u[x - 1] : u[x + 1] - u[x]);
            heat -= south * (south > 0 ? u[x] - u[x - row] : u[x + row] - u[x]);
            if (heat > 1)
                heat -= 0.01 * heat * heat / (1 + heat);
            grid->f[y * row + x] = heat;
        }
    }
}

static void add_hot_spot(struct grid *grid, uint64_t *seed)
{
    long side = grid->n / 8, room = grid->n - side - 1;
    long top = 1 + next_random(seed) % room, left = 1 + next_random(seed) % room;
    for (long y = top; y < top + side; y++)
        for (long x = left; x < left + side; x++)
            grid->u[y * (grid->n + 1) + x] += next_random(seed) % 32;
}

static uint64_t snapshot(const struct grid *grid, uint64_t sum)
{
    for (long y = 1; y < grid->n; y += 2)
        for (long x = 1; x < grid->n; x++)
            sum = checksum(sum, (int64_t)(grid->u[y * (grid->n + 1) + x] * 1e9));
    return sum;
}

uint64_t workload(long scale)
{
    long n = FINEST, cells = scale * 1000;
    while (n > SMALLEST_SHARED && cells < FEWEST_STEPS * n * n)
        n /= 2;
    struct grid *grid = create_grid(n, 8);
    uint64_t seed = 1, sum = 0;
    for (long step = 0; step * n * n < cells; step++) {
        add_hot_spot(grid, &seed);
        advect(grid);
        v_cycle(grid);
        if (step % STEPS_A_SNAPSHOT == STEPS_A_SNAPSHOT - 1)
            sum = snapshot(grid, sum);
    }
    return snapshot(grid, sum);
}
