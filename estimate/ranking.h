/* The designs of a study in order of merit, and their Pareto front of time and energy. */
#ifndef ESTIMATE_RANKING_H
#define ESTIMATE_RANKING_H

#include "estimate/comparison.h"

/* What -sweep:rank asks for. */
struct criterion {
    const char *statistic; /* points into the options */
    bool greatest;         /* the greatest value is best */
};

struct standing {
    size_t design;
    struct estimate value;
    /* How much worse it is than the best design, as a share of the best value. The interval is that
     * of a matched-pair comparison. */
    struct estimate behind;
};

struct ranking {
    struct criterion criterion;
    struct standing *place; /* best first; a design with no value is left out */
    size_t count;
    size_t *front; /* designs, fastest first; none without -power */
    size_t front_count;
};

/* Whether an ordinary study is ranked. */
bool ranking_wanted(const struct options *options);
struct criterion ranking_criterion(const struct options *options, const struct stats *stats);

/* Fatal if the design lacks the statistic; else it will survive the pruning of a large study. */
void ranking_prepare(struct stats *stats, const struct options *options);

/* The caller then gives each place its gap. */
struct ranking *ranking_create(const struct comparison *comparison, struct criterion criterion);
void ranking_destroy(struct ranking *ranking);
/* Sets `behind` from a design's value less the best's. */
void ranking_set_gap(const struct ranking *ranking, struct standing *place, struct estimate gap);

/* How well the statistical model that chose the finalists predicted their measured values. */
struct screening_error {
    double least_error, most_error; /* the model's, relative to the measured values */
    /* The number of designs that were screened out but would win if the model had erred against
     * them as much as against any finalist, and the share by which the best of them would win. */
    size_t rivals;
    double lead;
};

/* Design k of `confirmed`, which must have a winner, is at place finalist[k] of `screened`. */
struct screening_error ranking_screening_error(const struct ranking *screened,
                                               const struct ranking *confirmed,
                                               const size_t *finalist, size_t finalists);

struct tradeoff {
    size_t design;
    double time, energy;
};

/* Moves the designs that no other dominates in time and energy to the start of the array, fastest
 * first, and returns their number. */
size_t pareto_front(struct tradeoff *cost, size_t count);

#endif
