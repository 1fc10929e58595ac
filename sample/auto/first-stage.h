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

struct stratum {
    size_t *interval; /* those that have been drawn come first */
    size_t count, drawn;
    size_t first_draw;        /* how many that takes */
    double units, references; /* as in struct drawn_interval */
};

struct strata {
    struct stratum *stratum;
    size_t count;
    size_t intervals; /* in all of them */
};

/* How much a sample measures. */
struct planned_size {
    double share; /* of the intervals; if it is 1, warming is continuous */
    double units, references;
};

static inline struct planned_size planned_size_times(struct planned_size size, double factor)
{
    return (struct planned_size){factor * size.share, factor * size.units,
                                 factor * size.references};
}

/* Forms the strata for a sample of about this size. Each phase is divided by time into strata, from
 * each of which two intervals will be drawn, so even the rarest phase is sampled. The intervals
 * whose bursts were much slower than is usual in their phase have strata of their own, and so do
 * the much faster ones. Slow strata are smaller. */
struct strata strata_form(const struct phase_profile *profile, struct planned_size size);
void strata_free(struct strata *strata);

/* Draws without replacement, until the sample is `growth` times the size that the strata were
 * formed for, and returns the new intervals. Their probabilities are those of the whole sample. */
struct drawn_intervals strata_draw(struct strata *strata, double growth, struct random *random);

static inline double stratum_probability(const struct stratum *stratum)
{
    return (double)stratum->drawn / (double)stratum->count;
}

/* Draws from the phases whose code a sample has largely missed; `sampled` has its estimate of each
 * bucket's instructions. It takes the first two intervals of each, so that a replay can stop early.
 * It leaves out the last ones, as long as together they represent at most `negligible` intervals.
 * Strata are numbered from `stratum`. */
struct drawn_intervals first_stage_draw_missed(const struct phase_profile *profile,
                                               const double *sampled, double negligible,
                                               uint32_t stratum);

#endif
