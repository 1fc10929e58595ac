/* Reads each line of a 32 MB table in turn. Every step has a branch that cannot be predicted, and
 * only the wrong path of that branch loads the line that will be read about 400,000 instructions
 * later. A pipeline thus prefetches what functional warming does not, and a detailed warm-up that
 * is shorter than that sees none of the gain. Scale: thousands of steps. */
#include <stdlib.h>

#include "../workload.h"

enum {
    LINE = 64,
    LINES = (32 << 20) / LINE,
    PAGE_LINES = 4096 / LINE,
    LEAD = 1400, /* in steps */
    ROUNDS = 50,
    /* Lines are scrambled within groups of this many, so that no prefetcher can follow. */
    GROUP = 256
};

struct line {
    uint32_t zero, value;
    char unused[LINE - 2 * sizeof(uint32_t)];
};

static uint64_t line_of(uint64_t step)
{
    return ((step & -GROUP) | (step * (2 * step + 77) & (GROUP - 1))) % LINES;
}

/* `one` and `other` are known at once, but the branch has to wait for `line`. The side that is
 * taken always reads line 0. */
static __attribute__((noipa)) uint64_t choose(const struct line *line, uint64_t bit,
                                              const volatile struct line *one,
                                              const volatile struct line *other)
{
    if (line->zero | bit)
        return one->value;
    return other->zero;
}

uint64_t workload(long scale)
{
    struct line *table = allocate(LINES * sizeof *table);
    uint64_t seed = 7, state = 1;
    for (long i = 0; i < LINES; i += PAGE_LINES)
        table[i].value = next_random(&seed);
    for (long step = 0; step < scale * 1000; step++) {
        uint64_t bit = next_random(&seed) >> 31, later = line_of(step + LEAD);
        const struct line *line = &table[line_of(step)];
        state += choose(line, bit, &table[later & (bit - 1)], &table[later & -bit]);
        state += line->value;
        for (uint64_t round = 0; round < ROUNDS; round++)
            state += state >> 5 ^ round;
    }
    free(table);
    return state;
}
