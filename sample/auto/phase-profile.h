/* The phase profile holds what fast-forwarding can tell about the whole run: the phase of every
 * interval and what its bursts showed, and the instructions executed in each basic block. It is the
 * frame from which the first stage of the sample is drawn (first-stage.h). */
#ifndef SAMPLE_AUTO_PHASE_PROFILE_H
#define SAMPLE_AUTO_PHASE_PROFILE_H

#include "bbv.h"
#include "phase.h"
#include "sample/bursts.h"

enum {
    BUCKETS = 4096,           /* blocks are hashed into these, the regression's features */
    VECTOR_FEATURE = BUCKETS, /* the vector work (sim/sim.h) comes after them */
    FEATURES,
    FOLDS = 5, /* for cross-validation; interval i is in fold i % FOLDS */
    PHASE_PROFILE_PHASES_MAX = 64,
};

struct phase_profile {
    struct bbv_hashed *blocks;
    struct burst_model *burst_model;
    struct phases *phases;
    uint8_t *phase;              /* of each interval */
    struct burst_stalls *stalls; /* likewise */
    size_t intervals;
    size_t first; /* the intervals before this one were measured exactly, and not profiled */

    /* By feature. */
    uint64_t counted[FEATURES];                   /* in all intervals */
    uint64_t executed[FOLDS][FEATURES];           /* in each fold */
    uint64_t *in_phase[PHASE_PROFILE_PHASES_MAX]; /* in each phase */
};

struct phase_profile *phase_profile_create(size_t first);
void phase_profile_destroy(struct phase_profile *profile);

/* Has the simulation count blocks into it, until sim_set_block_counters(). */
void phase_profile_attach(const struct phase_profile *profile, struct sim *sim);

/* Call this at the end of each interval. */
void phase_profile_close_interval(struct phase_profile *profile);

/* Makes one interval of each two, with the phase of the earlier. There must be an even number, all
 * of them profiled. The counts by fold mean nothing afterwards. */
void phase_profile_merge_pairs(struct phase_profile *profile);

static inline unsigned phase_profile_fold(size_t interval)
{
    return (unsigned)(interval % FOLDS);
}

/* The burst score of an interval; the last one stands for any later. */
static inline double phase_profile_score(const struct phase_profile *profile, size_t interval)
{
    return burst_score(&profile->stalls[min_u64(interval, profile->intervals - 1)]);
}

/* Its mean over the profiled intervals. */
double phase_profile_mean_score(const struct phase_profile *profile);

/* Intervals that differ in this share of their instructions are in different phases. */
static const double PHASE_THRESHOLD = 0.15;

#endif
