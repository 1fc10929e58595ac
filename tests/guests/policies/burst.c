/* Misses of two kinds. All through the run, each load waits for the last one. Once, a short burst
 * of loads overlap, so that each of their misses costs far less. */
#include <stdint.h>

enum {
    LINES = 1 << 17,
    WORDS_IN_LINE = 8,
    ROUNDS = 4000,
    BURST_LINES = 3000,
};

static volatile uint64_t chained[LINES * WORDS_IN_LINE], streamed[BURST_LINES * WORDS_IN_LINE];

int main(void)
{
    uint64_t line = 0, state = 1;
    for (int round = 0; round < ROUNDS; round++) {
        for (int i = 0; i < 2000; i++)
            state = state * 6364136223846793005 + 1;
        for (uint64_t misses = state >> 60; misses > 0; misses--)
            line = (line + 67 + chained[line * WORDS_IN_LINE]) % LINES;
        for (int i = 0; round == ROUNDS / 2 && i < BURST_LINES; i++)
            (void)streamed[i * WORDS_IN_LINE];
    }
    return 0;
}
