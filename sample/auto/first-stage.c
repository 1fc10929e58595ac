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

/* Drawing */

struct drawing {
    struct drawn_intervals list;
    uint32_t strata;
    double share;
    double units_in_interval; /* if every interval were drawn */
    struct random *random;
};

static void add_drawn(struct drawing *d, size_t interval, double probability)
{
    *APPEND(d->list.drawn, d->list.count) = (struct drawn_interval){
        interval, probability, d->strata, .units = d->units_in_interval / probability};
}

static void draw_from_stratum(struct drawing *d, const struct group_member *member, size_t count)
{
    if (count <= 2 || d->share >= 1) {
        for (size_t i = 0; i < count; i++)
            add_drawn(d, member[i].interval, 1);
    } else {
        size_t one = random_below(d->random, count);
        size_t other = (one + 1 + random_below(d->random, count - 1)) % count;
        add_drawn(d, member[one].interval, 2 / (double)count);
        add_drawn(d, member[other].interval, 2 / (double)count);
    }
    d->strata++;
}

/* Cuts the group into strata of equal total size. */
static void draw_from_group(struct drawing *d, struct interval_group group, double least_drawn)
{
    double size = 0, so_far = 0;
    for (size_t i = 0; i < group.count; i++)
        size += group.member[i].size;
    double stratum_size = size / ceil(fmax(d->share * size, least_drawn) / 2);
    size_t first_drawn = d->list.count;
    for (size_t start = 0, end = 1; end <= group.count; end++) {
        so_far += group.member[end - 1].size;
        if (end < group.count && so_far < stratum_size)
            continue;
        draw_from_stratum(d, group.member + start, end - start);
        so_far = fmod(so_far, stratum_size);
        start = end;
    }
    double least =
        fmax(UNITS_IN_GROUP_MIN, 2 * least_drawn) / (double)max_u64(d->list.count - first_drawn, 1);
    for (size_t i = first_drawn; i < d->list.count; i++)
        d->list.drawn[i].units = fmax(d->list.drawn[i].units, least);
}

struct drawn_intervals first_stage_draw(const struct phase_profile *profile, double share,
                                        double units, struct random *random)
{
    struct interval_group groups[INTERVAL_GROUPS] = {0};
    first_stage_form_groups(profile, groups);
    size_t intervals = profile->intervals - profile->first;
    struct drawing d = {
        .share = share, .units_in_interval = units / (double)intervals, .random = random};
    for (size_t g = 0; g < INTERVAL_GROUPS; g++) {
        draw_from_group(&d, groups[g], g >= PHASE_PROFILE_PHASES_MAX ? UNUSUAL_DRAWN_MIN : 0);
        free(groups[g].member);
    }
    if (d.list.drawn)
        SORT_BY(d.list.drawn, d.list.count, interval);
    size_t cluster_length = intervals / CLUSTERS_IN_CENSUS_MAX + 1;
    for (size_t i = 0; i < d.list.count && d.list.count == intervals; i++)
        d.list.drawn[i].joins_previous = i % cluster_length != 0;
    return d.list;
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
