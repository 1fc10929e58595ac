/* The first stage of a replay's sample: draws intervals from the phase profile. */
#ifndef SAMPLE_AUTO_FIRST_STAGE_H
#define SAMPLE_AUTO_FIRST_STAGE_H

#include "sample/auto/phase-profile.h"
#include "util/random.h"

/* A *group* is the usual intervals of one phase, or the unusual ones of all. */
enum {
    GROUP_SLOWER = PHASE_PROFILE_PHASES_MAX,
    GROUP_FASTER,
    INTERVAL_GROUPS,
};

struct group_member {
    size_t interval;
    double score;
    double size; /* its inclusion probability is in proportion to this */
};

struct interval_group {
    struct group_member *member; /* in order of time in a phase, and otherwise of score */
    size_t count;
};

/* Fills in all the groups, which must be zero. The caller frees their members. */
void first_stage_form_groups(const struct phase_profile *profile, struct interval_group *groups);

struct drawn_interval {
    size_t interval;
    double probability; /* its inclusion probability */
    uint32_t stratum;
    double units;        /* the expected number to measure in it */
    bool joins_previous; /* if every interval is drawn, neighbours make one cluster */
    double references;   /* the expected number of reference stretches (reference-stretch.h) */
};

struct drawn_intervals {
    struct drawn_interval *drawn; /* in order of time, for the caller to free */
    size_t count;
};

/* Draws a stratified sample of about `share` of the intervals, and spreads about `units` over them.
 * Each phase is divided by time into strata, and two intervals are drawn from each stratum, so even
 * the rarest phase is sampled. The intervals whose bursts were much slower than is usual in their
 * phase have strata of their own, and so do the much faster ones. Slow strata are smaller. */
struct drawn_intervals first_stage_draw(const struct phase_profile *profile, double share,
                                        double units, struct random *random);

/* Draws from the phases whose code a sample has largely missed; `sampled` has its estimate of each
 * bucket's instructions. It takes the first two intervals of each, so that a replay can stop early.
 * It leaves out the last ones, as long as together they represent at most `negligible` intervals.
 * Strata are numbered from `stratum`. */
struct drawn_intervals first_stage_draw_missed(const struct phase_profile *profile,
                                               const double *sampled, double negligible,
                                               uint32_t stratum);

#endif
