/* Visits the lines of a table again and again in a scrambled order, while the table grows from
 * 128 KB to 24 MB and shrinks again. Near the size of each cache, whether a visit hits depends on
 * all of the last lap, and on what the replacement policy has learnt over many. Scale: thousands of
 * visits. */
#include <stdlib.h>

#include "../workload.h"

enum {
    LINE = 64,
    LEAST_LINES = (128 << 10) / LINE,
    MOST_LINES = (24 << 20) / LINE,
    /* After this many visits, the table changes by one part in GROWTH. */
    VISITS = 12000,
    GROWTH = 96,
    ROUNDS = 12,
    /* Lines are scrambled within groups of this many, so that no prefetcher can follow. */
    GROUP = 256
};

struct line {
    uint64_t value;
    char unused[LINE - sizeof(uint64_t)];
};

static uint32_t scramble(uint32_t at)
{
    return (at & -GROUP) | (at * (2 * at + 77) & (GROUP - 1));
}

uint64_t workload(long scale)
{
    struct line *table = allocate((MOST_LINES + MOST_LINES / GROWTH + GROUP) * sizeof *table);
    uint64_t state = 1;
    long lines = LEAST_LINES, direction = 1, at = 0;
    for (scale *= 1000; scale > 0; lines += direction * lines / GROWTH) {
        for (long visits = take(&scale, VISITS); visits > 0; visits--) {
            struct line *line = &table[scramble(at)];
            state += line->value;
            for (uint64_t round = 0; round < ROUNDS; round++)
                state += state >> 5 ^ round;
            line->value = state;
            at = at + 1 < lines ? at + 1 : 0;
        }
        direction = lines >= MOST_LINES ? -1 : lines <= LEAST_LINES ? 1 : direction;
    }
    free(table);
    return state;
}
