/* One loop, whose blocks always run in the same proportions, while its data changes its footprint
 * and how predictable its branch is. Basic-block vectors see a single phase. Scale: thousands of
 * steps. */
#include <stdlib.h>

#include "../workload.h"

enum {
    MOST_BITS = 20,
    LEAST_BITS = 8,
    PIECE = 3000,
    RUN = 64
};

/* The branch goes each way half of the time: in long runs when noise is 0, at random when not. */
static __attribute__((noipa)) uint64_t update(uint64_t *table, uint32_t mask, uint32_t noise,
                                              long steps, uint64_t seed)
{
    uint64_t total = 0;
    for (long step = 0; step < steps; step++) {
        uint32_t bits = next_random(&seed);
        uint64_t *entry = &table[bits >> (32 - MOST_BITS) & mask];
        if ((step ^ (bits & noise)) & RUN)
            *entry += bits;
        else
            total += *entry;
    }
    return total;
}

uint64_t workload(long scale)
{
    uint64_t *table = allocate(sizeof *table << MOST_BITS);
    uint64_t seed = 1, sum = 0;
    while (scale > 0) {
        long steps = take(&scale, 1 + next_random(&seed) % PIECE) * 1000;
        int bits = LEAST_BITS + next_random(&seed) % (MOST_BITS - LEAST_BITS + 1);
        uint32_t noise = next_random(&seed) & RUN;
        sum = checksum(sum, update(table, (1U << bits) - 1, noise, steps, next_random(&seed)));
    }
    free(table);
    return sum;
}
