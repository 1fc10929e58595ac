#include "sample/auto/phase-profile.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"

enum {
    SIGNATURE_DIMENSIONS = 64,
};

/* The same code is this far from itself with vectors that are twice as long. */
static const double DOUBLING_DISTANCE = 0.25;

static void append_interval(struct phase_profile *profile, uint32_t phase,
                            struct burst_stalls stalls)
{
    profile->stalls = xgrow(profile->stalls, profile->intervals, sizeof *profile->stalls);
    profile->stalls[profile->intervals] = stalls;
    *APPEND(profile->phase, profile->intervals) = (uint8_t)phase;
}

struct phase_profile *phase_profile_create(size_t first)
{
    struct phase_profile *profile = xcalloc(1, sizeof *profile);
    profile->blocks = bbv_hashed_create(BUCKETS, SIGNATURE_DIMENSIONS);
    profile->phases =
        phases_create(SIGNATURE_DIMENSIONS + 1, PHASE_THRESHOLD, PHASE_PROFILE_PHASES_MAX);
    profile->burst_model = burst_model_create();
    profile->first = first;
    while (profile->intervals < first)
        append_interval(profile, 0, (struct burst_stalls){0});
    return profile;
}

void phase_profile_destroy(struct phase_profile *profile)
{
    bbv_hashed_destroy(profile->blocks);
    phases_destroy(profile->phases);
    for (size_t phase = 0; phase < PHASE_PROFILE_PHASES_MAX; phase++)
        free(profile->in_phase[phase]);
    free(profile->burst_model);
    free(profile->stalls);
    free(profile->phase);
    free(profile);
}

void phase_profile_attach(const struct phase_profile *profile, struct sim *sim)
{
    struct block_counters block_counters = bbv_hashed_block_counters(profile->blocks);
    sim_set_block_counters(sim, &block_counters);
    sim_count_vector_work(sim, &profile->blocks->count[VECTOR_FEATURE]);
}

/* The signature has one more dimension than the blocks give it, for the work an instruction
 * does. */
static uint32_t classify(const struct phase_profile *profile, uint64_t length)
{
    uint64_t work = profile->blocks->count[VECTOR_FEATURE] - profile->counted[VECTOR_FEATURE];
    float signature[SIGNATURE_DIMENSIONS + 1];
    memcpy(signature, profile->blocks->signature, SIGNATURE_DIMENSIONS * sizeof *signature);
    signature[SIGNATURE_DIMENSIONS] =
        (float)(2 * DOUBLING_DISTANCE * log2(1 + (double)work / (double)length));
    return phases_classify(profile->phases, signature, length);
}

/* It has no branch, so that the compiler can vectorise it. */
static void share_out(const uint64_t *restrict count, uint64_t *restrict counted,
                      uint64_t *restrict in_fold, uint64_t *restrict in_phase, size_t features)
{
    for (size_t i = 0; i < features; i++) {
        in_fold[i] += count[i] - counted[i];
        in_phase[i] += count[i] - counted[i];
        counted[i] = count[i];
    }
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
    share_out(profile->blocks->count, profile->counted, in_fold, profile->in_phase[phase], BUCKETS);
    share_out(profile->blocks->count + BUCKETS, profile->counted + BUCKETS, in_fold + BUCKETS,
              profile->in_phase[phase] + BUCKETS, FEATURES - BUCKETS);
    append_interval(profile, phase, burst_model_collect(profile->burst_model));
}

void phase_profile_merge_pairs(struct phase_profile *profile)
{
    profile->intervals /= 2;
    for (size_t i = 0; i < profile->intervals; i++) {
        const struct burst_stalls *pair = &profile->stalls[2 * i];
        profile->phase[i] = profile->phase[2 * i];
        for (size_t event = 0; event < BURST_EVENTS; event++)
            profile->stalls[i].cpi[event] = (pair[0].cpi[event] + pair[1].cpi[event]) / 2;
    }
}

double phase_profile_mean_score(const struct phase_profile *profile)
{
    double sum = 0;
    for (size_t interval = profile->first; interval < profile->intervals; interval++)
        sum += phase_profile_score(profile, interval);
    return sum / (double)max_u64(profile->intervals - profile->first, 1);
}
