/* From sampling units to whole-program estimates with confidence intervals.
 *
 * The total of a counter is its sum over the part of the run that was measured exactly, plus the
 * sum over the units of weight * value (the Horvitz-Thompson estimator). The weights are calibrated
 * to the known length of the run and to an optional control variate. A ratio such as CPI is formed
 * from two totals, and its variance from the residuals of the linearised ratio (Cochran, "Sampling
 * Techniques", chapter 6). A sample may have two stages: clusters are drawn first, and then units
 * within them.
 *
 * A sample may also have *warm counts*: what functional warming counts in each unit, and in the
 * whole of each cluster. The units then need only estimate how far detail differs from warming (the
 * difference estimator, in a two-phase sample; Sarndal, Swensson and Wretman, "Model Assisted
 * Survey Sampling", chapter 9):
 *
 *     total = exact part + sum over clusters of weight * warm count
 *                        + sum over units of weight * (value - warm count) + corrections
 *
 * An interval is the estimate +- t * standard error, widened on each side by bias bounds: limits on
 * the errors that a larger sample would not reduce, such as that of incomplete warm-up. */
#ifndef ESTIMATE_ESTIMATOR_H
#define ESTIMATE_ESTIMATOR_H

#include <math.h>

#include "estimate/regression-estimator.h"
#include "sim/sim.h"

enum {
    ROW_BYTES_MAX = 1 << 30, /* of all the units of one sample */
    UNITS_TRUSTED = 100,     /* skewed CPIs need about this many (Khan, chapter 4) */
};

struct unit {
    uint64_t position, length;
    double weight;      /* the number of units of the run that this one represents */
    double probability; /* its inclusion probability, given that its cluster was drawn */
    /* A quantity that is correlated with the unit's cycles, and whose total over the sampled part
     * of the run is known to be zero. It is 0 in every unit if the policy has none. */
    double control_variate;
    uint32_t stratum; /* variance is taken within strata, so each should get two units or more */
    uint32_t cluster;
    int32_t phase; /* for reports; NO_PHASE if the policy knows none */
    struct notes notes;
};

enum {
    NO_PHASE = -1
};

/* A stretch of the run that was drawn in the first stage. */
struct cluster {
    double probability; /* its inclusion probability */
    uint32_t stratum;

    /* The rest is for a sample with warm counts, and is about the whole of the cluster. */
    uint64_t length;
    double *warm_counts;
    double variate_of_units; /* the sum of the units' control variate, were every unit drawn */
    /* Its own. The total is zero over the run, less the clusters whose probability is 1. */
    double control_variate;
    double final_weight; /* set by estimator_conclude() */
};

/* A measurement of the bias that a short detailed warm-up leaves: some units were measured both in
 * the usual way and after a long one. */
struct correction {
    double *difference; /* each counter after the long warm-up, less the same after the usual one */
    double cycles;      /* of those units; the bias is taken to be in proportion to the cycles */
    double weight;
};

/* A bound on the error that more units would not remove: how far the true value may lie below and
 * above the estimate. */
struct bias_bound {
    double below, above;
};

struct estimator {
    const struct stats *stats;
    double confidence; /* between 0 and 1 */
    bool has_interval; /* a policy that does not draw at random clears it */
    /* With no units, each value gets an interval of no width, for readers that expect one. */
    bool bounds_exact_values;

    double *exact; /* each counter's sum over the part that was measured exactly */
    uint64_t exact_length;
    struct notes *exact_notes;
    size_t exact_note_count;
    struct unit *unit;
    float *row;      /* each unit's counters */
    float *warm_row; /* and its warm counts; or null */
    size_t unit_count;
    struct cluster *cluster; /* number 0 is the whole run, for samples of one stage */
    size_t cluster_count;
    struct correction *correction;
    size_t correction_count;
    /* The share of the corrections that only widens the intervals, as they are too noisy to be
     * applied in full. Their variance is then smaller by the same share. */
    double withheld;

    /* The bias bound of each counter's total. */
    double *bias_below, *bias_above;
    /* The bias bound of the run's cycles, which widens every statistic that depends on timing. */
    double cycles_fewer, cycles_more;
    /* The bias bound for the wrong paths that warming leaves out, as shares of
     * wrong_path_cycles(). */
    struct bias_bound wrong_path_bias;
    double
        rebuilt_share; /* of the run, in which the caches hold what a timestamp record put there */
    /* The share of the run's time that is known to be in bursts of a kind that no unit held. */
    double unmeasured_share;
    double *cold_totals; /* the totals that cold_add_bias_bound() was given, or null */

    /* Set by estimator_conclude(). */
    uint64_t length;
    double *total;
    double *final_weight;               /* each unit's weight after calibration */
    double *per_cycle;                  /* the change in each total for each cycle of bias */
    struct bias_bound wrong_path_bound; /* in cycles */
};

struct estimate {
    double value;           /* NaN if its divisor is zero */
    double low, high;       /* NaN where there is no valid interval */
    double margin;          /* the sampling error: t * sqrt(the sum of the three variances) */
    double between, within; /* the variance from drawing clusters, and from drawing units */
    double of_correction;
    double within_noise; /* about the standard error of `within` */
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
/* A new estimator with the same exact part and no units, for another pass. */
struct estimator *estimator_copy_exact(const struct estimator *e);
/* A new estimator with the same sample, but only the counters of `stats`, which begin at
 * `first_counter`. It has no notes and no bias bounds, and is not concluded. */
struct estimator *estimator_extract(const struct estimator *e, const struct stats *stats,
                                    size_t first_counter);
/* Adds the clusters and corrections of `e` to `part` in that way. */
void estimator_copy_clusters(struct estimator *part, const struct estimator *e,
                             size_t first_counter);
/* Adds one unit of `e` to `part` in that way, and returns it. */
struct unit *estimator_copy_unit(struct estimator *part, const struct estimator *e, size_t unit,
                                 size_t first_counter);
void estimator_destroy(struct estimator *e);
/* Forgets the units, clusters, corrections and bias bounds, but not the exact part. */
void estimator_drop_units(struct estimator *e);
void estimator_drop_exact(struct estimator *e);

void estimator_add_exact(struct estimator *e, struct measurement measured);
/* The unit is valid until the next is added. One of no length is ignored, and gives null. */
struct unit *estimator_add(struct estimator *e, struct measurement measured, uint32_t stratum);
uint32_t estimator_add_cluster(struct estimator *e, double probability, uint32_t stratum);
/* For the latest unit and the latest cluster. If any has warm counts, all must. */
void estimator_set_unit_warm_counts(struct estimator *e, const uint64_t *counts);
void estimator_set_cluster_warm_counts(struct estimator *e, uint64_t length,
                                       const uint64_t *counts);
/* Its fields are zero. It is valid until the next is added. */
struct correction *estimator_add_correction(struct estimator *e);
/* Gives the units of a stratum equal weights, so that together they represent `length`
 * instructions. Returns false if the stratum has no units. */
bool estimator_weigh(struct estimator *e, uint32_t stratum, double length);

static inline const float *estimator_row(const struct estimator *e, size_t unit)
{
    return e->row + unit * e->stats->counter_count;
}

/* A counter of a unit, less any warm count. */
static inline double estimator_excess(const struct estimator *e, size_t unit, size_t counter)
{
    size_t index = unit * e->stats->counter_count + counter;
    return (double)e->row[index] - (e->warm_row ? e->warm_row[index] : 0);
}

/* The units, and the clusters that have warm counts and were drawn by chance; the other clusters
 * get a weight of zero. The caller frees these. */
struct draw *estimator_unit_draws(const struct estimator *e);
struct draw *estimator_cluster_draws(const struct estimator *e);

/* A counter's sum over the units, with the weights as they stand. */
double estimator_weighted_sum(const struct estimator *e, size_t counter);

/* Computes the totals for a run of `length` instructions. It may be called again after more units
 * have been added. With no units, the exact part is scaled up to the run, and there is no
 * interval. */
void estimator_conclude(struct estimator *e, uint64_t length);

/* The value of a statistic that must exist. */
double estimator_value(const struct estimator *e, const char *name);
/* A statistic's numerator over the part of the run that was not measured exactly, or 0 if there is
 * no such statistic. It is one design's, whose counters begin at `first_counter`. */
double estimator_sampled_part(const struct estimator *e, const struct stats *stats,
                              size_t first_counter, const char *name);
struct estimate estimator_estimate(const struct estimator *e, const struct statistic *statistic);
/* Estimates plus - minus, where `minus` may be null. The interval covers the sampling error
 * alone. */
struct estimate estimator_compare(const struct estimator *e, const struct statistic *plus,
                                  const struct statistic *minus);

struct noisy_value {
    double value, variance;
};

/* What the corrections would add to a counter if none were withheld. */
struct noisy_value estimator_correction(const struct estimator *e, size_t counter);

/* An upper confidence limit on the number of occurrences, in the whole run, of an event that no
 * unit contained. There must be at least one unit. */
double estimator_unseen_events(const struct estimator *e);
/* For a sample with warm counts, a bias bound for kinds of unit that it lacks, as a share of an
 * estimate of cycles or of a speed-up; otherwise zero. */
double estimator_unseen_units_share(const struct estimator *e, struct estimate estimate);

/* Half the interval's width as a share of the value; infinite if there is no interval. */
double estimate_error(struct estimate estimate);
bool estimate_holds(struct estimate estimate, double truth);

#endif
