/* Mini-batch k-means. The host draws a batch of any size and sends it, a kernel finds each point's
 * nearest centre, and the host moves the centres. A second kernel now and then scores a fixed set.
 * Scale: batches. */
#include "../workload.h"

enum {
    DIMENSIONS = 8,
    CENTRES = 12,
    BATCH_MIN = 64,
    BATCH_MAX = 320,
    SCORED = 512,
    BATCHES_A_SCORE = 20
};

static float centre[CENTRES][DIMENSIONS], batch[BATCH_MAX][DIMENSIONS], scored[SCORED][DIMENSIONS];

#pragma omp declare target
static int nearest(const float *point, float (*centres)[DIMENSIONS], float *least)
{
    int best = 0;
    *least = 1e30F;
    for (int c = 0; c < CENTRES; c++) {
        float distance = 0;
        for (int d = 0; d < DIMENSIONS; d++)
            distance += (point[d] - centres[c][d]) * (point[d] - centres[c][d]);
        best = distance < *least ? c : best;
        *least = distance < *least ? distance : *least;
    }
    return best;
}
#pragma omp end declare target

static void draw(float (*point)[DIMENSIONS], int count, uint64_t *seed)
{
    for (int i = 0; i < count; i++) {
        uint32_t corner = next_random(seed) % 16;
        for (int d = 0; d < DIMENSIONS; d++)
            point[i][d] = (float)((corner >> d % 4 & 1) * 64 + next_random(seed) % 48);
    }
}

static void learn(int count)
{
    int label[BATCH_MAX];
#pragma omp target teams distribute parallel for map(to                                            \
                                                     : batch [0:count], centre)                    \
    map(from                                                                                       \
        : label [0:count])
    for (int i = 0; i < count; i++)
        label[i] = nearest(batch[i], centre, &(float){0});
    for (int i = 0; i < count; i++)
        for (int d = 0; d < DIMENSIONS; d++)
            centre[label[i]][d] += 0.01F * (batch[i][d] - centre[label[i]][d]);
}

static long score(void)
{
    long sum = 0;
#pragma omp target teams distribute parallel for reduction(+ : sum) map(to : centre)
    for (int i = 0; i < SCORED; i++) {
        float distance;
        nearest(scored[i], centre, &distance);
        sum += (long)distance;
    }
    return sum;
}

uint64_t workload(long scale)
{
    uint64_t seed = 1, sum = 0;
    draw(centre, CENTRES, &seed);
    draw(scored, SCORED, &seed);
#pragma omp target data map(to : scored)
    for (long i = 0; i < scale; i++) {
        int count = BATCH_MIN + (int)(next_random(&seed) % (BATCH_MAX - BATCH_MIN + 1));
        draw(batch, count, &seed);
        learn(count);
        if (i % BATCHES_A_SCORE == 0)
            sum = checksum(sum, score());
    }
    return sum;
}
