/* Local alignments of pairs of sequences (Smith and Waterman), a strip of rows for each thread. A
 * tile needs the one above it, so the threads follow each other like a wave. They wait in a loop
 * that asks a function, and counts its tries for a statistic.
 * Scale: thousands of cells. */
#include <stdlib.h>

#include "team.h"

enum {
    ROWS = 48,    /* of a strip */
    COLUMNS = 64, /* of a tile */
    MOST_STRIPS = 40,
    MOST_TILES = 24,
    GAP = 2
};

struct strip {
    _Alignas(64) atomic_long done; /* its tiles, over all alignments, counted as MOST_TILES each */
    int bottom[MOST_TILES * COLUMNS + 1];
    int best;
};

struct alignment {
    struct strip strip[MOST_STRIPS + 1]; /* the first is the border, and is never written */
    struct {
        _Alignas(64) volatile long tries;
    } statistics[64];
    struct event finished, summed;
    long cells;
    int size;
    uint64_t sum;
};

static __attribute__((noipa)) bool has_reached(struct strip *strip, long tiles)
{
    return atomic_load_explicit(&strip->done, memory_order_acquire) >= tiles;
}

static int larger(int a, int b)
{
    return a > b ? a : b;
}

static void fill_tile(struct strip *strip, const int *above, int *left, const char *down, long pair,
                      int tile)
{
    for (int x = tile * COLUMNS + 1; x <= (tile + 1) * COLUMNS; x++) {
        char letter = random_at(pair, x) % 4;
        int corner = above[x - 1], up = above[x];
        for (int y = 0; y < ROWS; y++) {
            int score = corner + (down[y] == letter ? 3 : -2);
            corner = left[y];
            up = left[y] = larger(larger(score, 0), larger(up, corner) - GAP);
            strip->best = larger(strip->best, up);
        }
        strip->bottom[x] = up;
    }
}

static void fill_strip(struct alignment *a, int member, long pair, int number, int tiles)
{
    struct strip *strip = &a->strip[number];
    int left[ROWS] = {0};
    char down[ROWS];
    for (int y = 0; y < ROWS; y++)
        down[y] = random_at(~pair, number * ROWS + y) % 4;
    strip->best = 0;
    for (int tile = 0; tile < tiles; tile++) {
        long reached = pair * MOST_TILES + tile + 1;
        while (number > 1 && !has_reached(strip - 1, reached))
            a->statistics[member % 64].tries++;
        fill_tile(strip, strip[-1].bottom, left, down, pair, tile);
        atomic_store_explicit(&strip->done, reached, memory_order_release);
    }
}

static void work(void *shared, int member)
{
    struct alignment *a = shared;
    for (long left = a->cells, pair = 0; left > 0; pair++) {
        int tiles = MOST_TILES / 4 + random_at(6, pair) % (MOST_TILES * 3 / 4);
        long in_strip = (long)tiles * ROWS * COLUMNS;
        int strips =
            (take(&left, (4 + random_at(7, pair) % (MOST_STRIPS - 4)) * in_strip) - 1) / in_strip +
            1;
        for (int number = member + 1; number <= strips; number += a->size)
            fill_strip(a, member, pair, number, tiles);
        event_advance(&a->finished);
        if (member == 0) {
            event_await(&a->finished, (pair + 1) * a->size);
            for (int number = 1; number <= strips; number++)
                a->sum = checksum(a->sum, a->strip[number].best);
            event_advance(&a->summed);
        }
        event_await(&a->summed, pair + 1);
    }
}

uint64_t workload(long scale)
{
    static struct alignment a;
    a.cells = 1000 * scale;
    a.size = team_size();
    event_init(&a.finished);
    event_init(&a.summed);
    team_run(a.size, work, &a);
    return a.sum;
}
