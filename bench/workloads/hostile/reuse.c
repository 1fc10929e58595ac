/* Visits each line of a 1.5 MB table once in about 30 million instructions. In a 2 MB cache every
 * visit hits, but only for a sampler that has warmed for that long. Scale: thousands of visits. */
#include <stdlib.h>

#include "../workload.h"

enum {
    LINE = 64,
    LINES = 1536 * 1024 / LINE,
    STRIDE = 4099,
    ROUNDS = 170
};

struct line {
    uint64_t value;
    char unused[LINE - sizeof(uint64_t)];
};

uint64_t workload(long scale)
{
    struct line *table = allocate(LINES * sizeof *table);
    uint64_t state = 1, total = 0;
    uint32_t at = 0;
    for (long visit = 0; visit < scale * 1000; visit++) {
        /* The work waits for the load, so that a miss costs its whole latency. */
        uint64_t loaded = table[at].value;
        state ^= loaded;
        for (uint64_t round = 0; round < ROUNDS; round++) {
            state += (loaded ^ round) + (round >> 2);
            total ^= state;
        }
        table[at].value = total;
        at = (at + STRIDE) % LINES;
    }
    free(table);
    return checksum(state, total);
}
