/* Collects the records of one pass, and turns them into an estimate with its bias bounds. */
#ifndef SAMPLE_AUTO_SAMPLE_H
#define SAMPLE_AUTO_SAMPLE_H

#include "estimate/estimator.h"
#include "estimate/regression.h"
#include "sample/auto/first-stage.h"
#include "sample/auto/frame.h"
#include "sample/auto/records.h"

/* What the estimator does not keep of a unit or a cluster. */
struct sampled_part {
    size_t interval; /* its first */
    struct feature *blocks;
    size_t block_count;
    /* The rest is for a cluster, and about the whole of it. */
    float *counters;
    struct slow_segments segments;
};

struct sampled_reference {
    size_t cluster;
    double weight;
    uint64_t length; /* of its units */
};

struct sample {
    const struct sampling_frame *frame;
    struct estimator *estimator;
    /* In the estimator's order. Its cluster 0, the whole run, has an empty entry. */
    struct sampled_part *unit, *cluster;
    size_t units, clusters;
    size_t intervals;                    /* that were sampled */
    struct sampled_reference *reference; /* for each of the estimator's corrections */
    /* The counters' totals, estimated from the whole of each cluster and not just from its units.
     * They give the number of cold accesses. sample_conclude() sets them, and the cold gap. */
    double *totals;
    double cold_gap; /* as a share of sampler_goal() */
};

/* The estimator must have no units yet. */
struct sample sample_open(const struct sampling_frame *frame, struct estimator *estimator);
void sample_close(struct sample *sample);

/* Adds all that an interval sampler wrote (records.h). */
void sample_add(struct sample *sample, struct cursor *records);

/* Gives every cluster the probability that its stratum has, after more have been drawn. */
void sample_take_probabilities(struct sample *sample, const struct strata *strata);

/* Forms the estimates and bias bounds for a run of this length. Call it at the end of the pass, and
 * again if more intervals are added. */
void sample_conclude(struct sample *sample, uint64_t length);

/* The rest is for a sample that has been concluded. */

/* The influence of the units from number `first` on: the sum of weight * |cycles - mean CPI *
 * length|, as a share of all cycles. With several designs it is the largest. */
double sample_influence(const struct sample *sample, size_t first);

/* The number of equally weighted clusters that would be as precise (Kish's effective size). */
double sample_effective_clusters(const struct sample *sample);

/* By how much the sampled intervals misjudge the run's burst score (bursts.h), as a share of it,
 * beyond what their variance explains. It is large if they have missed a slow stretch. */
double sample_misjudged_score(const struct sample *sample);

/* Each bucket's instructions, as the clusters estimate them; for the caller to free. */
double *sample_block_totals(const struct sample *sample);

#endif
