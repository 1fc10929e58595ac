/* Jacobi's method for heat in a plate, which stays on the accelerator. Every few steps a kernel
 * finds the largest change, and now and then the host fetches the plate and adds a hot spot. Scale:
 * steps. */
#include "../workload.h"

enum {
    SIDE = 128,
    CELLS = SIDE * SIDE,
    STEPS_A_CHECK = 8,
    STEPS_A_SNAPSHOT = 50,
    SPOT = 16
};

static void relax(const float *from, float *to)
{
#pragma omp target teams distribute parallel for map(to : from [0:CELLS]) map(tofrom : to [0:CELLS])
    for (int y = 1; y < SIDE - 1; y++)
        for (int i = y * SIDE + 1; i < (y + 1) * SIDE - 1; i++)
            to[i] = 0.25F * (from[i - 1] + from[i + 1] + from[i - SIDE] + from[i + SIDE]);
}

static float largest_change(const float *a, const float *b)
{
    float most = 0;
#pragma omp target teams distribute parallel for reduction(max                                     \
                                                           : most) map(to                          \
                                                                       : a [0:CELLS], b [0:CELLS])
    for (int i = 0; i < CELLS; i++) {
        float change = a[i] > b[i] ? a[i] - b[i] : b[i] - a[i];
        most = change > most ? change : most;
    }
    return most;
}

static uint64_t snapshot_and_heat(float *plate, uint64_t sum, uint64_t *seed)
{
#pragma omp target update from(plate [0:CELLS])
    for (int i = 0; i < CELLS; i += 2)
        sum = checksum(sum, (int64_t)(plate[i] * 1e4F));
    uint32_t top = 1 + next_random(seed) % (SIDE - SPOT - 1);
    uint32_t left = 1 + next_random(seed) % (SIDE - SPOT - 1);
    for (uint32_t i = 0; i < SPOT * SPOT; i++)
        plate[(top + i / SPOT) * SIDE + left + i % SPOT] += 100;
#pragma omp target update to(plate [0:CELLS])
    return sum;
}

uint64_t workload(long scale)
{
    float *plate[2] = {allocate(CELLS * sizeof(float)), allocate(CELLS * sizeof(float))};
    float *even = plate[0], *odd = plate[1];
    uint64_t seed = 1, sum = 0;
#pragma omp target data map(to : even [0:CELLS], odd [0:CELLS])
    for (long step = 0; step < scale; step++) {
        if (step % STEPS_A_SNAPSHOT == 0)
            sum = snapshot_and_heat(plate[step % 2], sum, &seed);
        relax(plate[step % 2], plate[1 - step % 2]);
        if (step % STEPS_A_CHECK == STEPS_A_CHECK - 1)
            sum = checksum(sum, (int64_t)(largest_change(even, odd) * 1e6F));
    }
    return sum;
}
