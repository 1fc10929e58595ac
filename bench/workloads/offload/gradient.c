/* Conjugate gradients on a sparse matrix whose rows differ in length. Each iteration has three
 * short kernels, and the host adds up their partial sums. Every so often it sends a new right-hand
 * side. Scale: iterations. */
#include "../workload.h"

enum {
    ROWS = 4096,
    PARTS = 64, /* of a dot product, so that its rounding does not depend on the threads */
    PART = ROWS / PARTS,
    PAIRS_MAX = 8,
    ENTRIES_MAX = 2 * ROWS * PAIRS_MAX,
    ITERATIONS_A_SOLVE = 25
};

/* A graph's Laplacian, plus a little on the diagonal. Row i is joined to i XOR each of some masks.
 */
static int start[ROWS + 1], column[ENTRIES_MAX];
static double x[ROWS], r[ROWS], p[ROWS], q[ROWS], partial[PARTS];

static void create_matrix(uint64_t *seed)
{
    int mask[2 * PAIRS_MAX], count = 0;
    for (int k = 0; k < 2 * PAIRS_MAX; k++)
        mask[k] = 1 + (int)(next_random(seed) % (ROWS - 1));
    for (int i = 0; i < ROWS; start[++i] = count)
        for (int k = 0; k < 2 * PAIRS_MAX; k++)
            if (k < 4 || (i & (i ^ mask[k])) % 3 == 0)
                column[count++] = i ^ mask[k];
}

static double sum_of_parts(void)
{
    double sum = 0;
    for (int part = 0; part < PARTS; part++)
        sum += partial[part];
    return sum;
}

/* Sets q = A p, and returns p . q. */
static double multiply(void)
{
#pragma omp target teams distribute parallel for schedule(dynamic) map(from : partial)
    for (int part = 0; part < PARTS; part++) {
        partial[part] = 0;
        for (int i = part * PART; i < (part + 1) * PART; i++) {
            double sum = 0.01 * p[i];
            for (int k = start[i]; k < start[i + 1]; k++)
                sum += p[i] - p[column[k]];
            q[i] = sum;
            partial[part] += p[i] * sum;
        }
    }
    return sum_of_parts();
}

/* Returns the new r . r. */
static double descend(double step)
{
#pragma omp target teams distribute parallel for map(from : partial)
    for (int part = 0; part < PARTS; part++) {
        partial[part] = 0;
        for (int i = part * PART; i < (part + 1) * PART; i++) {
            x[i] += step * p[i];
            r[i] -= step * q[i];
            partial[part] += r[i] * r[i];
        }
    }
    return sum_of_parts();
}

static void turn(double share)
{
#pragma omp target teams distribute parallel for
    for (int i = 0; i < ROWS; i++)
        p[i] = r[i] + share * p[i];
}

static uint64_t solve(long iterations, uint64_t sum, uint64_t *seed)
{
    double squares = 0;
    for (int i = 0; i < ROWS; i++) {
        x[i] = 0;
        p[i] = r[i] = next_random(seed) % 256;
        squares += r[i] * r[i];
    }
#pragma omp target data map(tofrom : x) map(to : r, p) map(alloc : q)
    for (long i = 0; i < iterations; i++) {
        double before = squares;
        squares = descend(before / multiply());
        turn(squares / before);
    }
    for (int i = 0; i < ROWS; i += 4)
        sum = checksum(sum, (int64_t)(x[i] * 1e3));
    return sum;
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    create_matrix(&seed);
#pragma omp target enter data map(to : start, column)
    while (scale > 0)
        sum = solve(take(&scale, ITERATIONS_A_SOLVE), sum, &seed);
#pragma omp target exit data map(release : start, column)
    return sum;
}
