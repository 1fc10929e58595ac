#include "sample/auto/phase-profile.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/sort.h"

enum {
    SIGNATURE_DIMENSIONS = 64,
    UNITS_IN_PHASE_MIN = 16,
    UNITS_IN_INTERVAL_MIN = 2,
};

/* Intervals that differ in this share of their instructions are in different phases. */
static const double PHASE_THRESHOLD = 0.15;
/* The same code is this far from itself with vectors that are twice as long. */
static const double DOUBLING_DISTANCE = 0.25;
/* A block counts as missed if it ran more than this many times as much as the pilot's sample
 * implies. */
static const double SHORTFALL_MAX = 4;

struct phase_profile *phase_profile_create(size_t first)
{
    struct phase_profile *profile = xcalloc(1, sizeof *profile);
    profile->blocks = bbv_hashed_create(BUCKETS, SIGNATURE_DIMENSIONS);
    profile->phases =
        phases_create(SIGNATURE_DIMENSIONS + 1, PHASE_THRESHOLD, PHASE_PROFILE_PHASES_MAX);
    profile->first = first;
    while (profile->intervals < first)
        *APPEND(profile->phase, profile->intervals) = 0;
    return profile;
}

void phase_profile_destroy(struct phase_profile *profile)
{
    bbv_hashed_destroy(profile->blocks);
    phases_destroy(profile->phases);
    for (size_t phase = 0; phase < PHASE_PROFILE_PHASES_MAX; phase++)
        free(profile->in_phase[phase]);
    free(profile->phase);
    free(profile);
}

void phase_profile_attach(const struct phase_profile *profile, struct sim *sim)
{
    struct block_counters block_counters = bbv_hashed_block_counters(profile->blocks);
    sim_set_block_counters(sim, &block_counters);
    sim_count_vector_work(sim, &profile->blocks->count[VECTOR_FEATURE]);
}

/* The signature has one more dimension than the blocks give it, for the work an instruction does.
 */
static uint32_t classify(const struct phase_profile *profile, uint64_t length)
{
    uint64_t work = profile->blocks->count[VECTOR_FEATURE] - profile->counted[VECTOR_FEATURE];
    float signature[SIGNATURE_DIMENSIONS + 1];
    memcpy(signature, profile->blocks->signature, SIGNATURE_DIMENSIONS * sizeof *signature);
    signature[SIGNATURE_DIMENSIONS] =
        (float)(2 * DOUBLING_DISTANCE * log2(1 + (double)work / (double)length));
    return phases_classify(profile->phases, signature, length);
}

void phase_profile_close_interval(struct phase_profile *profile)
{
    uint64_t length = bbv_hashed_collect(profile->blocks);
    if (length == 0)
        return;
    uint32_t phase = classify(profile, length);
    if (!profile->in_phase[phase])
        profile->in_phase[phase] = xcalloc(FEATURES, sizeof(uint64_t));
    uint64_t *in_fold = profile->executed[phase_profile_fold(profile->intervals)];
    const struct drawn_interval *drawn = &profile->drawn;
    bool sampled = profile->intervals - drawn->interval < drawn->length;
    for (size_t i = 0; i < FEATURES; i++) {
        uint64_t executed = profile->blocks->count[i] - profile->counted[i];
        if (executed == 0)
            continue;
        in_fold[i] += executed;
        profile->in_phase[phase][i] += executed;
        profile->counted[i] += executed;
        profile->sampled[i] += sampled ? (double)executed / drawn->probability : 0;
    }
    *APPEND(profile->phase, profile->intervals) = (uint8_t)phase;
}

struct draw {
    struct drawn_interval *drawn;
    size_t count;
    uint32_t strata;
    double units_in_interval; /* if every interval were drawn */
    struct random *random;
};

static void add_drawn(struct draw *draw, size_t interval, double probability,
                      size_t taken_from_phase)
{
    double units = fmax(draw->units_in_interval / probability, UNITS_IN_INTERVAL_MIN);
    units = fmax(units, (double)UNITS_IN_PHASE_MIN / (double)taken_from_phase);
    *APPEND(draw->drawn, draw->count) =
        (struct drawn_interval){interval, 1, probability, draw->strata, .units = units};
}

static void draw_from_phase(struct draw *draw, const size_t *interval, size_t intervals,
                            double share)
{
    size_t strata = (size_t)ceil(share * (double)intervals / 2);
    if (2 * strata >= intervals) {
        for (size_t i = 0; i < intervals; i++)
            add_drawn(draw, interval[i], 1, intervals);
        draw->strata++;
        return;
    }
    for (size_t s = 0; s < strata; s++, draw->strata++) {
        size_t start = s * intervals / strata, size = (s + 1) * intervals / strata - start;
        size_t one = random_below(draw->random, size);
        size_t other = (one + 1 + random_below(draw->random, size - 1)) % size;
        add_drawn(draw, interval[start + one], 2 / (double)size, 2 * strata);
        add_drawn(draw, interval[start + other], 2 / (double)size, 2 * strata);
    }
}

size_t phase_profile_draw(const struct phase_profile *profile, double share, double units,
                          double units_max, struct random *random, struct drawn_interval **drawn)
{
    double intervals = (double)(profile->intervals - profile->first);
    share = fmin(share, units_max / UNITS_IN_INTERVAL_MIN / intervals);
    struct draw draw = {.units_in_interval = units / intervals, .random = random};
    AUTO_FREE size_t *member = xcalloc(profile->intervals, sizeof *member);
    for (uint32_t phase = 0; phase < profile->phases->count; phase++) {
        size_t members = 0;
        for (size_t interval = profile->first; interval < profile->intervals; interval++)
            if (profile->phase[interval] == phase)
                member[members++] = interval;
        draw_from_phase(&draw, member, members, share);
    }
    if (draw.drawn)
        SORT_BY(draw.drawn, draw.count, interval);
    *drawn = draw.drawn;
    return draw.count;
}

/* A phase was missed if a large share of its instructions are in missed blocks. One that is only a
 * new mix of sampled blocks is predicted by the control variate. */
static bool was_missed(const struct phase_profile *profile, uint32_t phase)
{
    double unseen = 0;
    for (size_t i = 0; i < BUCKETS; i++)
        if ((double)profile->counted[i] > SHORTFALL_MAX * profile->sampled[i])
            unseen += (double)profile->in_phase[phase][i];
    return unseen > PHASE_THRESHOLD * (double)profile->phases->phase[phase].instructions;
}

size_t phase_profile_draw_missed(const struct phase_profile *profile, double negligible,
                                 uint32_t stratum, struct drawn_interval **drawn)
{
    unsigned wanted[PHASE_PROFILE_PHASES_MAX] = {0};
    for (uint32_t phase = 0; phase < profile->phases->count; phase++)
        wanted[phase] = was_missed(profile, phase) ? 2 : 0;
    struct draw draw = {0};
    for (size_t interval = profile->first; interval < profile->intervals; interval++) {
        uint32_t phase = profile->phase[interval];
        if (wanted[phase] == 0)
            continue;
        wanted[phase]--;
        uint64_t intervals = profile->phases->phase[phase].intervals, taken = min_u64(intervals, 2);
        draw.strata = stratum + phase;
        add_drawn(&draw, interval, (double)taken / (double)intervals, taken);
    }
    while (draw.count > 0 && (negligible -= 1 / draw.drawn[draw.count - 1].probability) >= 0)
        draw.count--;
    *drawn = draw.drawn;
    return draw.count;
}
