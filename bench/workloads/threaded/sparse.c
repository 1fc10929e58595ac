/* Sparse least squares by conjugate gradients on the normal equations. Threads assemble a matrix
 * whose rows differ in length, one thread transposes it, and all iterate.
 * Scale: rows, over all problems. */
#include <stdlib.h>
#include <string.h>

#include "team.h"

enum {
    MOST_ROWS = 20000,
    BLOCK = 64,
    BAND = 256,
    ITERATIONS = 48
};

struct matrix {
    long n;
    uint32_t *start, *column;
    double *value;
};

static void allocate_entries(struct matrix *a)
{
    a->column = allocate(a->start[a->n] * sizeof *a->column);
    a->value = allocate(a->start[a->n] * sizeof *a->value);
}

static void free_matrix(struct matrix *a)
{
    free(a->start);
    free(a->column);
    free(a->value);
}

/* Most entries are near the diagonal, and later rows are longer. */
static struct matrix assemble(long n, uint64_t stream)
{
    struct matrix a = {.n = n, .start = allocate((n + 1) * sizeof *a.start)};
    for (long i = 0; i < n; i++)
        a.start[i + 1] = a.start[i] + 4 + 4 * i / n + skewed(random_at(stream, i), 24);
    allocate_entries(&a);
#pragma omp parallel for schedule(runtime)
    for (long i = 0; i < n; i++) {
        for (long at = a.start[i]; at < a.start[i + 1]; at++) {
            uint64_t random = random_at(stream + 1, at);
            a.column[at] = (i + (random % 8 ? (random >> 8) % BAND : random >> 32)) % n;
            a.value[at] = (int8_t)(random >> 24) / 128.0;
        }
    }
    return a;
}

static struct matrix transpose(const struct matrix *a)
{
    struct matrix t = {.n = a->n, .start = allocate((a->n + 1) * sizeof *t.start)};
    for (long at = 0; at < a->start[a->n]; at++)
        t.start[a->column[at]]++;
    for (long i = 0; i < a->n; i++)
        t.start[i + 1] += t.start[i];
    allocate_entries(&t);
    for (long i = a->n - 1; i >= 0; i--) {
        for (long at = a->start[i]; at < a->start[i + 1]; at++) {
            long to = --t.start[a->column[at]];
            t.column[to] = i;
            t.value[to] = a->value[at];
        }
    }
    return t;
}

static void multiply(const struct matrix *a, const double *x, double *y)
{
#pragma omp parallel for schedule(runtime)
    for (long i = 0; i < a->n; i++) {
        double sum = 0;
        for (long at = a->start[i]; at < a->start[i + 1]; at++)
            sum += a->value[at] * x[a->column[at]];
        y[i] = sum;
    }
}

/* Sums fixed blocks, so that rounding does not depend on the threads. */
static double squared_length(const double *x, long n)
{
    double parts[MOST_ROWS / BLOCK + 1], sum = 0;
    long blocks = (n + BLOCK - 1) / BLOCK;
#pragma omp parallel for schedule(static)
    for (long block = 0; block < blocks; block++) {
        double part = 0;
        for (long i = block * BLOCK; i < n && i < (block + 1) * BLOCK; i++)
            part += x[i] * x[i];
        parts[block] = part;
    }
    for (long block = 0; block < blocks; block++)
        sum += parts[block];
    return sum;
}

/* y = a x + b y */
static void combine(double a, const double *x, double b, double *y, long n)
{
#pragma omp parallel for schedule(static)
    for (long i = 0; i < n; i++)
        y[i] = a * x[i] + b * y[i];
}

static uint64_t solve(const struct matrix *a, const struct matrix *t, uint64_t sum)
{
    long n = a->n;
    double *x = allocate(5 * n * sizeof *x), *residual = x + n, *gradient = x + 2 * n;
    double *direction = x + 3 * n, *image = x + 4 * n, previous = 1;
    for (long i = 0; i < n; i++)
        residual[i] = i % 7 - 3;
    for (int iteration = 0; iteration < ITERATIONS; iteration++) {
        multiply(t, residual, gradient);
        double slope = squared_length(gradient, n);
        if (slope < 1e-20)
            break;
        combine(1, gradient, slope / previous, direction, n);
        multiply(a, direction, image);
        double step = slope / squared_length(image, n);
        combine(step, direction, 1, x, n);
        combine(-step, image, 1, residual, n);
        previous = slope;
    }
    for (long i = 0; i < n; i++)
        sum = checksum(sum, (int64_t)(x[i] * 1e9));
    free(x);
    return sum;
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    while (scale > 0) {
        struct matrix a = assemble(take(&scale, MOST_ROWS), next_random(&seed));
        struct matrix t = transpose(&a);
        sum = solve(&a, &t, sum);
        free_matrix(&a);
        free_matrix(&t);
    }
    return sum;
}
