/* Within a stratum, each draw picks a span with a probability in proportion to its interval's size,
 * and gets the inverse as its weight (Hansen and Hurwitz). For that a group's spans are laid end to
 * end, each as wide as its size. The widths are called *mass*. */
#include "study/livepoints/general/draw.h"

#include <math.h>
#include <stdlib.h>

#include "sample/auto/first-stage.h"
#include "util/sort.h"

enum {
    INTERVAL_LEAST = 1 << 19,
    STRATA_WANTED = 24,
    ROUNDS_WANTED = 8, /* a small library has fewer strata, so as to have these */
    ROUNDS_MIN = 2,
    /* Every stratum costs a point in each round. So the groups that are this many times smaller
     * than the usual stratum join those of the slower and the faster intervals. */
    RARE_RATIO = 4,
    SLOWER_POWER = 5, /* see favour_slower() */
};

/* The most of the sample that the slower intervals get beyond what their sizes ask for. */
static const double SLOWER_SHARE_MAX = 0.4;

/* See widen_slow_stretches(). */
static const double FAR_SLOWER = 2;

struct point_drawing {
    struct general_contents *g;
    struct random *random;
    uint64_t span, spans_in_interval, spans;
};

/* A group, with the mass before each member, and then that of all. */
struct laid_group {
    struct interval_group group;
    double *mass;
};

uint64_t draw_interval_length(const struct point_layout *layout)
{
    uint64_t span = layout->units * layout->spacing;
    return ((INTERVAL_LEAST - 1) / span + 1) * span;
}

/* The run's last interval may lack some. */
static uint64_t spans_in(const struct point_drawing *d, const struct group_member *member)
{
    uint64_t first = member->interval * d->spans_in_interval;
    return min_u64(d->spans - min_u64(d->spans, first), d->spans_in_interval);
}

static double mass_of(const struct point_drawing *d, struct interval_group group)
{
    double mass = 0;
    for (size_t i = 0; i < group.count; i++)
        mass += group.member[i].size * (double)spans_in(d, &group.member[i]);
    return mass;
}

static double total_mass(const struct point_drawing *d, const struct interval_group *groups)
{
    double mass = 0;
    for (size_t i = 0; i < INTERVAL_GROUPS; i++)
        mass += mass_of(d, groups[i]);
    return mass;
}

/* A slow stretch seldom ends where an interval does, and the next one's bursts may miss the rest of
 * it. So an interval beside a far slower one gets the mean of their stalls. */
static void widen_slow_stretches(struct phase_profile *profile)
{
    AUTO_FREE struct burst_stalls *seen =
        xmemdup(profile->stalls, profile->intervals, sizeof *seen);
    for (size_t i = 0; i < profile->intervals; i++) {
        const struct burst_stalls *before = &seen[i - (i > 0)];
        const struct burst_stalls *after = &seen[i + (i + 1 < profile->intervals)];
        const struct burst_stalls *slower =
            burst_score(before) > burst_score(after) ? before : after;
        if (burst_score(slower) < FAR_SLOWER * burst_score(&seen[i]))
            continue;
        for (size_t event = 0; event < BURST_EVENTS; event++)
            profile->stalls[i].cpi[event] = (seen[i].cpi[event] + slower->cpi[event]) / 2;
    }
}

/* The bursts' model understates how much slower than usual an interval can be. A wide core runs the
 * usual code faster, and waits longer for memory. A library must serve such cores, so the sizes of
 * slower intervals are raised towards a power. */
static void favour_slower(const struct point_drawing *d, struct interval_group *groups)
{
    struct interval_group slower = groups[GROUP_SLOWER];
    double own = mass_of(d, slower), others = total_mass(d, groups) - own, raised = 0;
    for (size_t i = 0; i < slower.count; i++)
        raised += pow(slower.member[i].size, SLOWER_POWER) * (double)spans_in(d, &slower.member[i]);
    double most = others * SLOWER_SHARE_MAX / (1 - SLOWER_SHARE_MAX);
    double step = raised > own ? fmin(fmax(most - own, 0) / (raised - own), 1) : 0;
    for (size_t i = 0; i < slower.count; i++) {
        double *size = &slower.member[i].size;
        *size += step * (pow(*size, SLOWER_POWER) - *size);
    }
}

static int by_size(const void *left, const void *right)
{
    const struct group_member *a = left, *b = right;
    return COMPARE(a->size, b->size) ?: COMPARE(a->interval, b->interval);
}

/* An interval that is alone in its phase is never unusual there, however slow it is. So the
 * intervals of rare phases are judged against the whole run. */
static void pool_rare_phases(const struct point_drawing *d, struct interval_group *groups,
                             double least, double mean_score)
{
    for (struct interval_group *phase = groups; phase < groups + GROUP_SLOWER; phase++) {
        if (mass_of(d, *phase) >= least)
            continue;
        for (size_t i = 0; i < phase->count; i++) {
            struct group_member member = phase->member[i];
            member.size = fmax(member.score / mean_score, 1);
            struct interval_group *pool = &groups[member.size > 1 ? GROUP_SLOWER : GROUP_FASTER];
            *APPEND(pool->member, pool->count) = member;
        }
        phase->count = 0;
    }
    if (groups[GROUP_SLOWER].count > 0)
        qsort(groups[GROUP_SLOWER].member, groups[GROUP_SLOWER].count, sizeof(struct group_member),
              by_size);
}

static size_t member_at(const struct laid_group *laid, double mass)
{
    return FIRST_WHERE(i, laid->group.count - 1, laid->mass[i + 1] > mass);
}

/* The start of the span that lies there. */
static double span_boundary(const struct laid_group *laid, double mass)
{
    size_t i = member_at(laid, mass);
    double size = laid->group.member[i].size;
    return laid->mass[i] + size * floor((mass - laid->mass[i]) / size);
}

/* Its first unit lies a random whole number of units into its span. */
static struct general_point point_at(const struct point_drawing *d, const struct laid_group *laid,
                                     double mass, double stratum_mass)
{
    const struct point_layout *layout = &d->g->layout;
    size_t i = member_at(laid, mass);
    const struct group_member *member = &laid->group.member[i];
    uint64_t within = (uint64_t)((mass - laid->mass[i]) / member->size);
    uint64_t span =
        member->interval * d->spans_in_interval + min_u64(within, d->spans_in_interval - 1);
    uint64_t offset = layout->unit * random_below(d->random, layout->spacing / layout->unit);
    return (struct general_point){
        .first_unit = d->g->window_start + span * d->span + offset,
        .stratum = (uint32_t)d->g->strata,
        .weight = max_u64((uint64_t)llround(WEIGHT_OF_A_SPAN * stratum_mass / member->size), 1)};
}

/* The stratum is divided evenly among the rounds, in a random order. So each round's point is a
 * random one, and those of all the rounds are spread over the stratum. */
static void draw_from_stratum(const struct point_drawing *d, const struct laid_group *laid,
                              double start, double end)
{
    struct general_contents *g = d->g;
    size_t first = g->point_count;
    for (uint32_t part = 0; part < g->rounds; part++) {
        double share = (part + random_fraction(d->random)) / (double)g->rounds;
        struct general_point drawn = point_at(d, laid, start + share * (end - start), end - start);
        struct general_point *point = APPEND(g->point, g->point_count);
        struct general_point *other = &g->point[first + random_below(d->random, part + 1)];
        *point = drawn;
        point->round = other->round;
        other->round = part;
    }
    g->strata++;
}

/* Cuts a group into strata of about this mass, and returns how many. No two share a span, so the
 * units of a round never overlap. It draws from them once the number of rounds is known. */
static size_t cut_group(const struct point_drawing *d, struct interval_group group, double mass)
{
    AUTO_FREE double *before = xcalloc(group.count + 1, sizeof *before);
    struct laid_group laid = {group, before};
    for (size_t i = 0; i < group.count; i++)
        before[i + 1] = before[i] + group.member[i].size * (double)spans_in(d, &group.member[i]);
    double all = before[group.count], start = 0;
    size_t parts = all > 0 ? max_u64((uint64_t)lround(all / mass), 1) : 0, strata = 0;
    for (size_t part = 1; part <= parts; part++) {
        double end = part == parts ? all : span_boundary(&laid, all * (double)part / (double)parts);
        if (end > start && d->g->rounds > 0)
            draw_from_stratum(d, &laid, start, end);
        strata += end > start;
        start = end;
    }
    return strata;
}

static int by_time(const void *left, const void *right)
{
    const struct general_point *a = left, *b = right;
    return COMPARE(a->first_unit, b->first_unit) ?: COMPARE(a->round, b->round);
}

void draw_points(struct general_contents *g, struct phase_profile *profile, uint64_t interval,
                 size_t count, struct random *random)
{
    struct point_drawing d = {g, random, .span = g->layout.units * g->layout.spacing};
    d.spans_in_interval = interval / d.span;
    d.spans = (g->window_end - g->window_start - 1) / d.span + 1;
    struct interval_group groups[INTERVAL_GROUPS] = {0};
    widen_slow_stretches(profile);
    first_stage_form_groups(profile, groups);
    double wanted = (double)min_u64(max_u64(count / ROUNDS_WANTED, 1), STRATA_WANTED);
    pool_rare_phases(&d, groups, total_mass(&d, groups) / wanted / RARE_RATIO,
                     phase_profile_mean_score(profile));
    favour_slower(&d, groups);
    double mass = total_mass(&d, groups) / wanted;

    size_t strata = 0;
    for (size_t i = 0; i < INTERVAL_GROUPS; i++)
        strata += cut_group(&d, groups[i], mass);
    g->rounds = max_u64((count - 1) / max_u64(strata, 1) + 1, ROUNDS_MIN);
    for (size_t i = 0; i < INTERVAL_GROUPS; i++) {
        cut_group(&d, groups[i], mass);
        free(groups[i].member);
    }
    qsort(g->point, g->point_count, sizeof *g->point, by_time);
}
