/* What is cheap to know about all of a run: the phase of every cell, and how often each block ran.
 * A cell is a fixed stretch of about a million instructions. */
#ifndef SAMPLE_AUTO_PHASE_PROFILE_H
#define SAMPLE_AUTO_PHASE_PROFILE_H

#include "bbv.h"
#include "phase.h"
#include "util/random.h"

enum {
    INTERVAL_LENGTH = 1 << 20,
    FEATURES = 4096, /* buckets of blocks */
    FOLDS = 5,       /* every fifth cell, for cross-validation */
    PHASE_PROFILE_PHASES_MAX = 64,
};

struct phase_profile {
    struct bbv_hashed *blocks; /* set its tally while the cells run */
    struct phases *phases;
    uint8_t *phase; /* of each cell */
    size_t intervals;
    size_t first; /* the cells before this were not counted */
    uint64_t executed[FOLDS][FEATURES];
    uint64_t counted[FEATURES];
    double sampled[FEATURES]; /* the same, as the cells that the pilot visited would have it */
    uint64_t *in_phase[PHASE_PROFILE_PHASES_MAX]; /* the same again, for each phase */
};

/* A cell that was drawn for a visit. */
struct drawn_interval {
    size_t interval;
    double probability;
    uint32_t stratum;
    double units; /* to be measured in it */
};

struct phase_profile *phase_profile_create(size_t first);
void phase_profile_destroy(struct phase_profile *phase_profile);

/* Call when a cell has run. */
void phase_profile_close_interval(struct phase_profile *phase_profile);
/* The same for one that the pilot drew, with this chance. */
void phase_profile_close_visited_interval(struct phase_profile *phase_profile, double probability);

static inline unsigned phase_profile_fold(size_t interval)
{
    return (unsigned)(interval % FOLDS);
}

/* Draws about `share` of the cells, and spreads about `units` over them. Each phase is cut by time
 * into strata, and each stratum gives two cells, so no phase goes unvisited however rare it is.
 * Every cell needs some units, so no more are drawn than about `units_max` can serve.
 * Returns how many were drawn; they are in order of time, for the caller to free. */
size_t phase_profile_draw(const struct phase_profile *phase_profile, double share, double units,
                          double units_max, struct random *random, struct drawn_interval **drawn);

/* The same for the phases whose code the pilot's visits all but missed. Each gives its first two
 * cells, so that a replay can stop early. The latest are left out, as long as they stand for no
 * more than `negligible` cells. Strata are numbered from `stratum`. */
size_t phase_profile_draw_missed(const struct phase_profile *phase_profile, double negligible,
                                 uint32_t stratum, struct drawn_interval **drawn);

#endif
