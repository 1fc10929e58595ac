/* One loop, which for a while misses the caches or cannot be predicted.
 * same-code memory|branches ROUNDS FIRST_SLOW SLOW_ROUNDS; a round is about 15,000 instructions. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    WORDS = 1 << 22,
    NEAR_WORDS = 256,
    STEPS = 1000,
};

static volatile uint32_t table[WORDS];
static uint64_t state = 1;

/* The branch is taken half of the time either way: in two long runs, or at random. */
static __attribute__((noinline)) uint32_t run_round(uint32_t sum, uint32_t words, uint32_t noise)
{
    for (uint32_t i = 0; i < STEPS; i++) {
        state = state * 6364136223846793005 + 1;
        uint32_t random = (uint32_t)(state >> 40);
        sum += table[(random + sum) & (words - 1)];
        if ((i ^ (random & noise)) & 512)
            __asm__ volatile("nop");
    }
    return sum;
}

int main(int argc, char **argv)
{
    if (argc != 5)
        return 2;
    long rounds = atol(argv[2]), first = atol(argv[3]), slow_rounds = atol(argv[4]);
    uint32_t sum = 0;
    for (long round = 0; round < rounds; round++) {
        int is_slow = round >= first && round < first + slow_rounds, in_memory = argv[1][0] == 'm';
        sum = run_round(sum, is_slow && in_memory ? WORDS : NEAR_WORDS,
                        is_slow && !in_memory ? 512 : 0);
    }
    printf("%u\n", sum);
    return 0;
}
