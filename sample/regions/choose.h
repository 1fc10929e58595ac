/* Which regions of a profile stand for the run, and with what multipliers (Sabu, 3.3.5 and 3.3.7).
 *
 * The thesis measures the region nearest each cluster's centre. But regions that run the same code
 * can differ much in time, through waiting and misses, and the central one is seldom one of the few
 * slow ones. So by default each cluster is divided into strata, and one region is drawn from each.
 */
#ifndef SAMPLE_REGIONS_CHOOSE_H
#define SAMPLE_REGIONS_CHOOSE_H

#include "sample/regions/regions.h"

/* Gives each region its cluster, and the one nearest each centre its multiplier (equation 3.2).
 * Returns how many clusters there are. */
size_t regions_cluster(struct run_region *region, const struct points *vectors,
                       struct kmeans_config config);

struct draw_config {
    size_t strata;            /* about the most in all, though every cluster gets one */
    double budget;            /* the share of the run's instructions that may run in detail */
    uint64_t detailed_warmup; /* work that runs in detail before each region */
    uint64_t seed;
};

/* Replaces the multipliers of clustered regions by those of a draw from each stratum. A cluster's
 * strata take about equal times in the profile. Each holds regions of similar parallelism that are
 * near each other in the run. */
void regions_draw(struct run_region *region, size_t count, struct draw_config config);

#endif
