/* A steady loop, broken a few times by a chain of divisions that has half a percent of the
 * instructions and about a tenth of the cycles. A sampler that misses it sees almost no variance.
 * Scale: blocks of about a million instructions. */
#include "../workload.h"

enum {
    WORDS = 512,
    PASSES = 250,
    DIVISIONS_A_BLOCK = 2000,
    BLOCKS_A_BURST = 200,
    UNROLL = 8
};

static void steady(uint64_t *words)
{
    for (int pass = 0; pass < PASSES; pass++)
        for (int i = 0; i < WORDS; i++)
            words[i] += (words[i] >> 7 ^ pass) + i;
}

static uint64_t divide(uint64_t value, long count)
{
    for (; count > 0; count -= UNROLL) {
#pragma GCC unroll 8
        for (int i = 0; i < UNROLL; i++)
            value = ~(value / (count + 2));
    }
    return value;
}

uint64_t workload(long scale)
{
    static uint64_t words[WORDS];
    uint64_t seed = 1, sum = 0;
    while (scale > 0) {
        long blocks = take(&scale, BLOCKS_A_BURST / 2 + next_random(&seed) % BLOCKS_A_BURST);
        for (long block = 0; block < blocks; block++)
            steady(words);
        sum = checksum(sum, divide(words[0], blocks * DIVISIONS_A_BLOCK));
    }
    return checksum_bytes(sum, words, sizeof words);
}
