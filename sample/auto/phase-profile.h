/* The phase profile holds what fast-forwarding can tell about the whole run: the phase of every
 * interval, and the instructions executed in each basic block. It is the frame from which the first
 * stage of the sample is drawn. */
#ifndef SAMPLE_AUTO_PHASE_PROFILE_H
#define SAMPLE_AUTO_PHASE_PROFILE_H

#include "bbv.h"
#include "phase.h"
#include "sim/sim.h"
#include "util/random.h"

enum {
    BUCKETS = 4096,           /* blocks are hashed into these, the regression's features */
    VECTOR_FEATURE = BUCKETS, /* the vector work (sim/sim.h) comes after them */
    FEATURES,
    FOLDS = 5, /* for cross-validation; interval i is in fold i % FOLDS */
    PHASE_PROFILE_PHASES_MAX = 64,
};

/* A cluster that was drawn in the first stage. It is one interval, or on a chip perhaps several. */
struct drawn_interval {
    size_t interval, length;
    double probability; /* its inclusion probability */
    uint32_t stratum;
    double units;            /* the expected number to measure in each interval */
    bool reset_without_skip; /* the warm bits were last reset only to calibrate */
};

struct phase_profile {
    struct bbv_hashed *blocks;
    struct phases *phases;
    uint8_t *phase; /* of each interval */
    size_t intervals;
    size_t first; /* the intervals before this one were measured exactly, and not profiled */

    /* By feature. */
    uint64_t counted[FEATURES];                   /* in all intervals */
    uint64_t executed[FOLDS][FEATURES];           /* in each fold */
    uint64_t *in_phase[PHASE_PROFILE_PHASES_MAX]; /* in each phase */
    double sampled[FEATURES];    /* `counted`, as estimated from the pilot's sampled intervals */
    struct drawn_interval drawn; /* the pilot sets this to its latest, before that is closed */
};

struct phase_profile *phase_profile_create(size_t first);
void phase_profile_destroy(struct phase_profile *profile);

/* Has the simulation count into it, until sim_set_block_counters(). */
void phase_profile_attach(const struct phase_profile *profile, struct sim *sim);

/* Call this at the end of each interval. */
void phase_profile_close_interval(struct phase_profile *profile);

static inline unsigned phase_profile_fold(size_t interval)
{
    return (unsigned)(interval % FOLDS);
}

/* Draws a stratified sample of about `share` of the intervals, and spreads about `units` over them.
 * Each phase is divided by time into strata, and two intervals are drawn from each stratum, so even
 * the rarest phase is sampled. Every interval needs at least two units, so the share is limited by
 * `units_max`. Returns the number drawn; they are in order of time, for the caller to free. */
size_t phase_profile_draw(const struct phase_profile *profile, double share, double units,
                          double units_max, struct random *random, struct drawn_interval **drawn);

/* The same for the phases whose code the pilot's sample has largely missed. It takes the first two
 * intervals of each, so that the replay can stop early. It leaves out the last ones, as long as
 * together they represent at most `negligible` intervals. Strata are numbered from `stratum`. */
size_t phase_profile_draw_missed(const struct phase_profile *profile, double negligible,
                                 uint32_t stratum, struct drawn_interval **drawn);

#endif
