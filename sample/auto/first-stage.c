#include "sample/auto/first-stage.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/sort.h"

enum {
    UNITS_IN_GROUP_MIN = 4,
    UNUSUAL_DRAWN_MIN = 12, /* such intervals differ widely from one another */
    CLUSTERS_IN_CENSUS_MAX = 256,
};

/* An interval is unusual if the logarithm of its score is this many median absolute deviations from
 * the median of its phase, which is four standard deviations, and at least UNUSUAL_LEAST. */
static const double UNUSUAL_DEVIATIONS = 6, UNUSUAL_LEAST = 0.1;
/* A block counts as missed if it ran more than this many times as much as a sample implies. */
static const double SHORTFALL_MAX = 4;

/* Groups */

static int compare_numbers(const void *a, const void *b)
{
    return COMPARE(*(const double *)a, *(const double *)b);
}

/* It sorts the numbers. */
static double median_of(double *number, size_t count)
{
    qsort(number, count, sizeof *number, compare_numbers);
    return number[count / 2];
}

static void move_unusual_members(struct interval_group *phase, struct interval_group *groups)
{
    AUTO_FREE double *logs = xcalloc(phase->count, sizeof *logs);
    for (size_t i = 0; i < phase->count; i++)
        logs[i] = log(phase->member[i].score);
    double median = median_of(logs, phase->count);
    for (size_t i = 0; i < phase->count; i++)
        logs[i] = fabs(logs[i] - median);
    double limit = fmax(UNUSUAL_DEVIATIONS * median_of(logs, phase->count), UNUSUAL_LEAST);

    size_t kept = 0;
    for (size_t i = 0; i < phase->count; i++) {
        double deviation = log(phase->member[i].score) - median;
        struct interval_group *unusual = &groups[deviation > 0 ? GROUP_SLOWER : GROUP_FASTER];
        if (fabs(deviation) > limit)
            *APPEND(unusual->member, unusual->count) = phase->member[i];
        else
            phase->member[kept++] = phase->member[i];
    }
    phase->count = kept;
}

static int compare_scores(const void *a, const void *b)
{
    const struct group_member *one = a, *other = b;
    return COMPARE(one->score, other->score) ?: COMPARE(one->interval, other->interval);
}

/* Slow intervals vary more in their cycles, so they are drawn more often (Neyman allocation). The
 * score of one usual interval is mostly noise, and that of its whole phase is used. */
static void set_sizes(struct interval_group *group, bool is_usual, double mean_score)
{
    double sum = 0;
    for (size_t i = 0; i < group->count; i++)
        sum += group->member[i].score;
    for (size_t i = 0; i < group->count; i++) {
        double score = is_usual ? sum / (double)group->count : group->member[i].score;
        group->member[i].size = fmax(score / mean_score, 1);
    }
}

void first_stage_form_groups(const struct phase_profile *profile, struct interval_group *groups)
{
    for (size_t interval = profile->first; interval < profile->intervals; interval++) {
        struct interval_group *phase = &groups[profile->phase[interval]];
        *APPEND(phase->member, phase->count) = (struct group_member){
            .interval = interval, .score = phase_profile_score(profile, interval)};
    }
    double mean_score = phase_profile_mean_score(profile);
    for (size_t g = 0; g < INTERVAL_GROUPS; g++) {
        if (groups[g].count > 0 && g < GROUP_SLOWER)
            move_unusual_members(&groups[g], groups);
        else if (groups[g].count > 0)
            qsort(groups[g].member, groups[g].count, sizeof(struct group_member), compare_scores);
        set_sizes(&groups[g], g < GROUP_SLOWER, mean_score);
    }
}

/* Strata */

static void add_stratum(struct strata *strata, const struct group_member *member, size_t count,
                        struct planned_size size)
{
    struct stratum *stratum = APPEND(strata->stratum, strata->count);
    *stratum = (struct stratum){xcalloc(count, sizeof(size_t)), count,
                                .first_draw = size.share >= 1 ? count : min_u64(count, 2)};
    for (size_t i = 0; i < count; i++)
        stratum->interval[i] = member[i].interval;
    double share_of_run = (double)count / (double)stratum->first_draw / (double)strata->intervals;
    stratum->units = size.units * share_of_run;
    stratum->references = size.references * share_of_run;
}

/* Cuts the group into strata of equal total size. */
static void add_strata_of(struct strata *strata, struct interval_group group,
                          struct planned_size size, double least_drawn)
{
    double total = 0, so_far = 0;
    for (size_t i = 0; i < group.count; i++)
        total += group.member[i].size;
    double stratum_size = total / ceil(fmax(size.share * total, least_drawn) / 2);
    size_t first = strata->count, drawn = 0;
    for (size_t start = 0, end = 1; end <= group.count; end++) {
        so_far += group.member[end - 1].size;
        if (end < group.count && so_far < stratum_size)
            continue;
        add_stratum(strata, group.member + start, end - start, size);
        drawn += strata->stratum[strata->count - 1].first_draw;
        so_far = fmod(so_far, stratum_size);
        start = end;
    }
    for (size_t i = first; i < strata->count; i++)
        strata->stratum[i].units = fmax(strata->stratum[i].units,
                                        fmax(UNITS_IN_GROUP_MIN, 2 * least_drawn) / (double)drawn);
}

struct strata strata_form(const struct phase_profile *profile, struct planned_size size)
{
    struct interval_group groups[INTERVAL_GROUPS] = {0};
    first_stage_form_groups(profile, groups);
    struct strata strata = {.intervals = profile->intervals - profile->first};
    for (size_t g = 0; g < INTERVAL_GROUPS; g++) {
        add_strata_of(&strata, groups[g], size, g >= GROUP_SLOWER ? UNUSUAL_DRAWN_MIN : 0);
        free(groups[g].member);
    }
    return strata;
}

void strata_free(struct strata *strata)
{
    for (size_t i = 0; i < strata->count; i++)
        free(strata->stratum[i].interval);
    free(strata->stratum);
    *strata = (struct strata){0};
}

/* Drawing */

/* One step of a Fisher-Yates shuffle. */
static size_t draw_one(struct stratum *stratum, struct random *random)
{
    size_t *next = &stratum->interval[stratum->drawn];
    size_t *chosen = next + random_below(random, stratum->count - stratum->drawn++);
    size_t interval = *chosen;
    *chosen = *next;
    return *next = interval;
}

/* The strata's fractions of a draw are rounded up and down in turn, from a random start. */
struct drawn_intervals strata_draw(struct strata *strata, double growth, struct random *random)
{
    struct drawn_intervals list = {0};
    double carried = random_fraction(random);
    for (uint32_t i = 0; i < strata->count; i++) {
        struct stratum *s = &strata->stratum[i];
        double whole, fraction = modf(growth * (double)s->first_draw, &whole);
        double extra = floor(carried += fraction);
        carried -= extra;
        size_t wanted = (size_t)fmin(whole + extra, (double)s->count);
        while (s->drawn < wanted)
            *APPEND(list.drawn, list.count) =
                (struct drawn_interval){draw_one(s, random), (double)wanted / (double)s->count, i,
                                        s->units, .references = s->references};
    }
    if (list.drawn)
        SORT_BY(list.drawn, list.count, interval);
    size_t cluster_length = strata->intervals / CLUSTERS_IN_CENSUS_MAX + 1;
    for (size_t i = 0; i < list.count && list.count == strata->intervals; i++)
        list.drawn[i].joins_previous = i % cluster_length != 0;
    return list;
}

/* A phase was missed if a large share of its instructions are in missed blocks. One that is only a
 * new mix of sampled blocks is predicted by the control variate. */
static bool was_missed(const struct phase_profile *profile, const double *sampled, uint32_t phase)
{
    double unseen = 0;
    for (size_t i = 0; i < BUCKETS; i++)
        if ((double)profile->counted[i] > SHORTFALL_MAX * sampled[i])
            unseen += (double)profile->in_phase[phase][i];
    return unseen > PHASE_THRESHOLD * (double)profile->phases->phase[phase].instructions;
}

struct drawn_intervals first_stage_draw_missed(const struct phase_profile *profile,
                                               const double *sampled, double negligible,
                                               uint32_t stratum)
{
    unsigned wanted[PHASE_PROFILE_PHASES_MAX] = {0};
    for (uint32_t phase = 0; phase < profile->phases->count; phase++)
        wanted[phase] = was_missed(profile, sampled, phase) ? 2 : 0;
    struct drawn_intervals list = {0};
    for (size_t interval = profile->first; interval < profile->intervals; interval++) {
        uint32_t phase = profile->phase[interval];
        if (wanted[phase] == 0)
            continue;
        wanted[phase]--;
        double intervals = (double)profile->phases->phase[phase].intervals;
        *APPEND(list.drawn, list.count) = (struct drawn_interval){
            interval, fmin(2 / intervals, 1), stratum + phase, .units = UNITS_IN_GROUP_MIN};
    }
    while (list.count > 0 && (negligible -= 1 / list.drawn[list.count - 1].probability) >= 0)
        list.count--;
    return list;
}
