#include "sample/auto/phase-profile.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"

enum {
    SIGNATURE_DIMENSIONS = 64,
    UNITS_IN_PHASE_MIN = 16,
    UNITS_IN_CELL_MIN = 2,
};

/* Cells that differ in this share of their code are in different phases. */
static const double PHASE_THRESHOLD = 0.15;
/* Code that ran more than this many times as much as the visits imply was missed. */
static const double SHORTFALL_MAX = 4;

struct census *census_create(size_t first)
{
    struct census *census = xcalloc(1, sizeof *census);
    census->blocks = bbv_hashed_create(FEATURES, SIGNATURE_DIMENSIONS);
    census->phases = phases_create(SIGNATURE_DIMENSIONS, PHASE_THRESHOLD, CENSUS_PHASES_MAX);
    census->first = first;
    while (census->cells < first)
        *APPEND(census->phase, census->cells) = 0;
    return census;
}

void census_destroy(struct census *census)
{
    bbv_hashed_destroy(census->blocks);
    phases_destroy(census->phases);
    for (size_t phase = 0; phase < CENSUS_PHASES_MAX; phase++)
        free(census->in_phase[phase]);
    free(census->phase);
    free(census);
}

void census_close_cell(struct census *census)
{
    uint64_t length = bbv_hashed_collect(census->blocks);
    if (length == 0)
        return;
    uint32_t phase = phases_classify(census->phases, census->blocks->signature, length);
    if (!census->in_phase[phase])
        census->in_phase[phase] = xcalloc(FEATURES, sizeof(uint64_t));
    uint64_t *in_fold = census->executed[census_fold(census->cells)];
    for (size_t i = 0; i < FEATURES; i++) {
        uint64_t executed = census->blocks->count[i] - census->counted[i];
        if (executed == 0)
            continue;
        in_fold[i] += executed;
        census->in_phase[phase][i] += executed;
        census->counted[i] += executed;
    }
    *APPEND(census->phase, census->cells) = (uint8_t)phase;
}

void census_close_visited_cell(struct census *census, double chance)
{
    for (size_t i = 0; i < FEATURES; i++)
        census->sampled[i] += (double)(census->blocks->count[i] - census->counted[i]) / chance;
    census_close_cell(census);
}

struct draw {
    struct drawn_cell *drawn;
    size_t count;
    uint32_t strata;
    double units_in_cell; /* if every cell were visited */
    struct random *random;
};

static void take(struct draw *draw, size_t cell, double chance, size_t taken_from_phase)
{
    double units = fmax(draw->units_in_cell / chance, UNITS_IN_CELL_MIN);
    units = fmax(units, (double)UNITS_IN_PHASE_MIN / (double)taken_from_phase);
    *APPEND(draw->drawn, draw->count) = (struct drawn_cell){cell, chance, draw->strata, units};
}

static void draw_from_phase(struct draw *draw, const size_t *cell, size_t cells, double share)
{
    size_t strata = (size_t)ceil(share * (double)cells / 2);
    if (2 * strata >= cells) {
        for (size_t i = 0; i < cells; i++)
            take(draw, cell[i], 1, cells);
        draw->strata++;
        return;
    }
    for (size_t s = 0; s < strata; s++, draw->strata++) {
        size_t start = s * cells / strata, size = (s + 1) * cells / strata - start;
        size_t one = random_below(draw->random, size);
        size_t other = (one + 1 + random_below(draw->random, size - 1)) % size;
        take(draw, cell[start + one], 2 / (double)size, 2 * strata);
        take(draw, cell[start + other], 2 / (double)size, 2 * strata);
    }
}

static int by_time(const void *left, const void *right)
{
    const struct drawn_cell *a = left, *b = right;
    return (a->cell > b->cell) - (a->cell < b->cell);
}

size_t census_draw(const struct census *census, double share, double units, double units_max,
                   struct random *random, struct drawn_cell **drawn)
{
    double cells = (double)(census->cells - census->first);
    share = fmin(share, units_max / UNITS_IN_CELL_MIN / cells);
    struct draw draw = {.units_in_cell = units / cells, .random = random};
    size_t *member = xcalloc(census->cells, sizeof *member);
    for (uint32_t phase = 0; phase < census->phases->count; phase++) {
        size_t members = 0;
        for (size_t cell = census->first; cell < census->cells; cell++)
            if (census->phase[cell] == phase)
                member[members++] = cell;
        draw_from_phase(&draw, member, members, share);
    }
    free(member);
    if (draw.drawn)
        qsort(draw.drawn, draw.count, sizeof *draw.drawn, by_time);
    *drawn = draw.drawn;
    return draw.count;
}

/* A phase that only mixes code which was seen elsewhere holds no surprise. */
static bool was_missed(const struct census *census, uint32_t phase)
{
    double unseen = 0;
    for (size_t i = 0; i < FEATURES; i++)
        if ((double)census->counted[i] > SHORTFALL_MAX * census->sampled[i])
            unseen += (double)census->in_phase[phase][i];
    return unseen > PHASE_THRESHOLD * (double)census->phases->phase[phase].instructions;
}

size_t census_draw_missed(const struct census *census, double negligible, uint32_t stratum,
                          struct drawn_cell **drawn)
{
    unsigned wanted[CENSUS_PHASES_MAX] = {0};
    for (uint32_t phase = 0; phase < census->phases->count; phase++)
        wanted[phase] = was_missed(census, phase) ? 2 : 0;
    struct draw draw = {0};
    for (size_t cell = census->first; cell < census->cells; cell++) {
        uint32_t phase = census->phase[cell];
        if (wanted[phase] == 0)
            continue;
        wanted[phase]--;
        uint64_t cells = census->phases->phase[phase].intervals, taken = min_u64(cells, 2);
        draw.strata = stratum + phase;
        take(&draw, cell, (double)taken / (double)cells, taken);
    }
    while (draw.count > 0 && (negligible -= 1 / draw.drawn[draw.count - 1].chance) >= 0)
        draw.count--;
    *drawn = draw.drawn;
    return draw.count;
}
