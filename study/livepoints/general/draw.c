#include "study/livepoints/general/draw.h"

#include <math.h>
#include <stdlib.h>

enum {
    INTERVAL_WANTED = 1 << 20,
    STRATA_WANTED = 24,
    ROUNDS_WANTED = 8, /* a small library has fewer strata, so as to have these */
    ROUNDS_MIN = 2,
    /* Every stratum costs a point in each round. So the phases that are this many times smaller
     * than the usual stratum are put together. */
    RARE_RATIO = 4,
    RARE_PHASES = PHASE_PROFILE_PHASES_MAX,
};

/* The intervals in order of phase, and within a phase of time. Their spans are numbered in that
 * order. Only the run's last interval may lack some, and it is the last of its phase. */
struct ordered_run {
    size_t *interval;
    uint64_t span, spans_in_interval, spans;
    size_t first[RARE_PHASES + 2]; /* the place of each phase's first interval */
};

static uint64_t span_of(const struct point_layout *layout)
{
    return layout->units * layout->spacing;
}

uint64_t draw_interval_length(const struct point_layout *layout)
{
    return max_u64(INTERVAL_WANTED / span_of(layout), 1) * span_of(layout);
}

/* A counting sort. An interval beyond the profile has the phase of the last in it. */
static void order_by_phase(struct ordered_run *run, const uint8_t *phase, size_t profiled,
                           size_t strata)
{
    size_t intervals = (run->spans - 1) / run->spans_in_interval + 1;
    size_t size[RARE_PHASES] = {0}, next[RARE_PHASES + 2] = {0};
    AUTO_FREE uint8_t *group = xcalloc(intervals, sizeof *group);
    for (size_t i = 0; i < intervals; i++)
        size[group[i] = profiled ? phase[min_u64(i, profiled - 1)] : 0]++;
    for (size_t i = 0; i < intervals; i++) {
        group[i] = size[group[i]] * RARE_RATIO * strata < intervals ? RARE_PHASES : group[i];
        next[group[i] + 1]++;
    }
    for (size_t g = 1; g < COUNT_OF(next); g++)
        next[g] += next[g - 1];
    memcpy(run->first, next, sizeof next);
    run->interval = xcalloc(intervals, sizeof *run->interval);
    for (size_t i = 0; i < intervals; i++)
        run->interval[next[group[i]]++] = i;
}

static uint64_t spans_in_phase(const struct ordered_run *run, size_t phase)
{
    size_t count = run->first[phase + 1] - run->first[phase];
    if (count == 0)
        return 0;
    uint64_t end = (run->interval[run->first[phase + 1] - 1] + 1) * run->spans_in_interval;
    return count * run->spans_in_interval - (end - min_u64(end, run->spans));
}

/* Cuts each phase into strata of about equal size. Returns the number of each one's first span. */
static uint64_t *cut_strata(struct general_contents *g, const struct ordered_run *run,
                            size_t strata)
{
    uint64_t *first_span = NULL;
    for (size_t phase = 0, count = 0; phase <= RARE_PHASES; phase++) {
        uint64_t spans = spans_in_phase(run, phase);
        uint64_t share = (uint64_t)lround((double)spans / (double)run->spans * (double)strata);
        uint64_t parts = min_u64(max_u64(share, 1), spans);
        for (uint64_t part = 0; part < parts; part++) {
            *APPEND(first_span, count) =
                run->first[phase] * run->spans_in_interval + spans * part / parts;
            *APPEND(g->stratum_size, g->strata) = spans * (part + 1) / parts - spans * part / parts;
        }
    }
    return first_span;
}

/* A place is a span, and an offset in it that is a whole number of units. The stratum's places are
 * divided evenly among the rounds, in a random order. So each round's is a random one, and those of
 * all the rounds are spread over the stratum. */
static void draw_from_stratum(struct general_contents *g, const struct ordered_run *run,
                              uint32_t stratum, uint64_t first_span, struct random *random)
{
    uint64_t offsets = g->layout.spacing / g->layout.unit;
    uint64_t places = g->stratum_size[stratum] * offsets;
    size_t first = g->point_count;
    for (uint32_t part = 0; part < g->rounds; part++) {
        uint64_t place =
            (uint64_t)(((unsigned __int128)part * places + random_below(random, places)) /
                       g->rounds);
        uint64_t number = first_span + place / offsets;
        uint64_t span = run->interval[number / run->spans_in_interval] * run->spans_in_interval +
                        number % run->spans_in_interval;
        struct general_point *point = APPEND(g->point, g->point_count);
        point->first_unit = g->window_start + span * run->span + place % offsets * g->layout.unit;
        point->stratum = stratum;
        struct general_point *other = &g->point[first + random_below(random, part + 1)];
        point->round = other->round;
        other->round = part;
    }
}

static int by_time(const void *left, const void *right)
{
    const struct general_point *a = left, *b = right;
    return COMPARE(a->first_unit, b->first_unit) ?: COMPARE(a->round, b->round);
}

void draw_points(struct general_contents *g, const uint8_t *phase, size_t intervals, size_t count,
                 struct random *random)
{
    struct ordered_run run = {.span = span_of(&g->layout)};
    run.spans_in_interval = draw_interval_length(&g->layout) / run.span;
    run.spans = (g->window_end - g->window_start - 1) / run.span + 1;
    size_t strata = min_u64(max_u64(count / ROUNDS_WANTED, 1), STRATA_WANTED);
    order_by_phase(&run, phase, intervals, strata);
    AUTO_FREE uint64_t *first_span = cut_strata(g, &run, strata);
    g->rounds = max_u64((count - 1) / max_u64(g->strata, 1) + 1, ROUNDS_MIN);
    for (uint32_t stratum = 0; stratum < g->strata; stratum++)
        draw_from_stratum(g, &run, stratum, first_span[stratum], random);
    qsort(g->point, g->point_count, sizeof *g->point, by_time);
    free(run.interval);
}
