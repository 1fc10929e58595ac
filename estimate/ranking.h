/* The designs of a study in order of merit, and their Pareto front of time and energy. */
#ifndef ESTIMATE_RANKING_H
#define ESTIMATE_RANKING_H

#include "estimate/comparison.h"

/* What -sweep:rank asks for. */
struct criterion {
    const char *statistic; /* points into the options */
    bool greatest;         /* is best */
};

struct standing {
    size_t design;
    struct estimate value;
    /* How much worse it is, as a share of the best. The interval is of matched pairs. */
    struct estimate behind;
};

struct ranking {
    struct criterion criterion;
    struct standing *place; /* best first; a design with no value has none */
    size_t count;
    size_t *front; /* designs, fastest first; none without -power */
    size_t front_count;
};

/* Whether an ordinary study is ranked. */
bool ranking_wanted(const struct options *options);
struct criterion ranking_criterion(const struct options *options);

/* Fatal if the design lacks the statistic; else it will survive the pruning of a large study. */
void ranking_prepare(struct stats *stats, const struct options *options);

/* The caller then gives each place its gap. */
struct ranking *ranking_create(const struct comparison *comparison, struct criterion criterion);
void ranking_destroy(struct ranking *ranking);
/* Sets `behind` from a design's value less the best's. */
void ranking_set_gap(const struct ranking *ranking, struct standing *place, struct estimate gap);

/* What the confirmed designs say of the model that chose them. */
struct hindsight {
    double least_error, most_error; /* the model's, as shares of the measured values */
    /* The designs left out that would win, had the model been as unfair to them as to any of the
     * confirmed; and the share by which the best of them would. */
    size_t rivals;
    double lead;
};

/* Design k of `confirmed`, which must have a winner, is at place finalist[k] of `screened`. */
struct hindsight ranking_hindsight(const struct ranking *screened, const struct ranking *confirmed,
                                   const size_t *finalist, size_t finalists);

struct tradeoff {
    size_t design;
    double time, energy;
};

/* Moves those that no other beats in one without losing in the other to the start, fastest first,
 * and returns how many they are. */
size_t pareto_front(struct tradeoff *cost, size_t count);

#endif
