/* From measured units to whole-program values with confidence intervals, as in a survey.
 *
 * A counter's total is its exact part plus the weighted sum over the units. Ratios are formed from
 * totals, and their variance from the residuals of the linearised ratio (Cochran, "Sampling
 * Techniques", chapter 6). Units may be drawn in two stages: first clusters, then units in them. */
#ifndef ESTIMATE_ESTIMATOR_H
#define ESTIMATE_ESTIMATOR_H

#include <math.h>

#include "sim/sim.h"

enum {
    ROW_BYTES_MAX = 1 << 30, /* of all the units of one sample */
    UNITS_TRUSTED = 100,     /* skewed CPIs need about this many (Khan, chapter 4) */
};

struct unit {
    uint64_t position, length;
    double weight;          /* how many like it the unit stands for */
    double probability;     /* of its being drawn, given that its cluster was */
    double control_variate; /* a quantity whose total over the sampled part is known to be zero; or
                               0 */
    uint32_t stratum; /* variance is taken within strata, so each should get two units or more */
    uint32_t cluster;
    int32_t phase; /* for reports; NO_PHASE if the policy knows none */
    struct notes notes;
};

enum {
    NO_PHASE = -1
};

struct cluster {
    double probability;
    uint32_t stratum;
};

/* Error that more units would not remove: how far the truth may lie below and above. */
struct bias_bound {
    double below, above;
};

struct estimator {
    const struct stats *stats;
    double confidence; /* between 0 and 1 */
    bool has_interval; /* a policy that does not draw at random clears it */

    double *exact; /* for each counter, over the part that was measured whole */
    uint64_t exact_length;
    struct notes *exact_notes;
    size_t exact_note_count;
    struct unit *unit;
    float *row; /* each unit's counters */
    size_t unit_count;
    struct cluster *cluster; /* number 0 is the whole run, for samples of one stage */
    size_t cluster_count;

    /* The doubt in each total. */
    double *bias_below, *bias_above;
    /* The same for the run's cycles, which widens every statistic that depends on timing. */
    double cycles_fewer, cycles_more;
    /* And for what warming leaves out: shares of the cycles that wrong paths affect. */
    struct bias_bound wrong_path_bias;
    double *cold_totals; /* what cold_add_bias_bound() was given, or null */

    /* Set by estimator_conclude(). */
    uint64_t length;
    double *total;
    double *final_weight;
    double *per_cycle; /* how far each total may move with the cycles */
    struct bias_bound allowed_cycles;
};

struct estimate {
    double value;           /* NaN if its divisor is zero */
    double low, high;       /* NaN where there is no valid interval */
    double margin;          /* the part of each side that is sampling error */
    double between, within; /* the variance from drawing clusters, and from drawing units */
};

static inline struct estimate without_interval(double value)
{
    return (struct estimate){.value = value, .low = NAN, .high = NAN};
}

/* The part of an interval that is not sampling error. */
static inline struct bias_bound bias_bound_in(struct estimate estimate)
{
    return (struct bias_bound){fmax(estimate.value - estimate.low - estimate.margin, 0),
                               fmax(estimate.high - estimate.value - estimate.margin, 0)};
}

struct estimator *estimator_create(const struct stats *stats, double confidence);
/* A new one with the same exact part, for another pass. */
struct estimator *estimator_copy_exact(const struct estimator *e);
/* A new one with the same sample, but only the counters of `stats`, which begin at `first_counter`.
 * It has no notes and no doubt, and is not concluded. */
struct estimator *estimator_extract(const struct estimator *e, const struct stats *stats,
                                    size_t first_counter);
void estimator_destroy(struct estimator *e);
/* Forgets the units, clusters and doubt, but not the exact part. */
void estimator_drop_units(struct estimator *e);
void estimator_drop_exact(struct estimator *e);

void estimator_add_exact(struct estimator *e, struct measurement measured);
/* The unit is valid until the next is added. One of no length is ignored, and gives null. */
struct unit *estimator_add(struct estimator *e, struct measurement measured, uint32_t stratum);
uint32_t estimator_add_cluster(struct estimator *e, double probability, uint32_t stratum);
/* Has a stratum's units stand for `length` instructions. False if it has none. */
bool estimator_weigh(struct estimator *e, uint32_t stratum, double length);

static inline const float *estimator_row(const struct estimator *e, size_t unit)
{
    return e->row + unit * e->stats->counter_count;
}

/* Computes the totals for a run of `length` instructions. It may be called again after more
 * units. With no unit at all, the exact part has to stand for the rest, and gives no interval. */
void estimator_conclude(struct estimator *e, uint64_t length);

struct estimate estimator_estimate(const struct estimator *e, const struct statistic *statistic);
/* A statistic less another, which may be null, with an interval for the sampling error alone. */
struct estimate estimator_compare(const struct estimator *e, const struct statistic *plus,
                                  const struct statistic *minus);

/* How often an event may happen in the run, though no unit showed it. There must be units. */
double estimator_unseen_events(const struct estimator *e);

/* Half the interval's width as a share of the value; infinite if there is no interval. */
double estimate_error(struct estimate estimate);
bool estimate_holds(struct estimate estimate, double truth);

#endif
