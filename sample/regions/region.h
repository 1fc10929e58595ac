/* What the policies that cut a run at markers have in common: following it, keeping the caches
 * warm, and saying which regions stand for it. Lengths and positions are in work. */
#ifndef SAMPLE_REGIONS_REGION_H
#define SAMPLE_REGIONS_REGION_H

#include "sample/policy.h"
#include "sample/regions/marker.h"
#include "sample/simpoint/kmeans.h"
#include "sample/warmup.h"
#include "sim/smp/smp.h"

enum {
    /* For each core. In less, the edges of a region would be too much of it. */
    REGION_SHORTEST = 10000,
    RUN_REGIONS_MAX = 50000, /* bounds the memory of a profile */
};

struct boundary {
    struct marker marker;
    uint64_t work;
    uint64_t insns, cycles; /* as of the latest turn */
};

struct run_region {
    struct boundary start, end;
    uint32_t cluster;
    double multiplier; /* how many like it the region stands for; 0 unless it is measured */
};

/* A policy's way through a run. */
struct tour {
    struct sampler *sampler;
    struct sim *sim;
    struct follower *follower;
    struct reuse *reuse; /* follows the references, unless it is null */
    struct warmup *warmup;
    struct output *file; /* -regions:write, or null */
    bool draws;          /* -regions:pick draw */
    double clock;        /* unless it is 0, any other clock makes the next loop ring the alarm */

    uint64_t skipped[CORES_MAX]; /* each core's work before the window */

    struct run_region *region; /* adjoining, in order */
    size_t count;
    struct boundary reached; /* where the last one ended */
    struct points vectors;   /* one for each region, in policies that profile */
};

/* For a policy's prepare(), and its run(), which must end with tour_finish(). */
void tour_prepare(struct sampler *sampler);
/* The same for a policy that profiles, and so cannot know how the clock will change. */
void tour_prepare_profile(struct sampler *sampler);
struct tour *tour_begin(struct sampler *sampler);
/* Lists and writes the regions that have multipliers, and frees the tour. */
void tour_finish(struct tour *tour);

/* Starts a pass that the follower reads. */
void tour_follow(struct tour *tour);
/* Runs a whole pass at the fast level, with all cores at one pace, so that what the follower sees
 * does not depend on the machine (the flow control of 3.3.2). */
void tour_run_evenly(struct tour *tour);

/* Makes the warm-up for the pass that measures, as -regions:warm and -warm say. */
void tour_begin_warming(struct tour *tour);

/* Where the follower is now. */
static inline struct boundary tour_boundary(const struct tour *tour, struct marker marker)
{
    struct amount at = tour->sim->elapsed;
    return (struct boundary){marker, tour->follower->work, at.insns, at.cycles};
}

static inline uint64_t region_work(const struct run_region *region)
{
    return region->end.work - region->start.work;
}

/* In a profile, where every instruction takes a cycle, this shows how parallel the region is. */
static inline double region_time(const struct run_region *region)
{
    return (double)max_u64(region->end.cycles - region->start.cycles, 1);
}

/* Ends a region there, and gives it; null if no work has been done in it. */
struct run_region *tour_cut(struct tour *tour, struct boundary boundary);

/* The size of a region: what `option` says, or else a `parts`th of the run within bounds. */
uint64_t tour_region_size(const struct tour *tour, const char *option, uint64_t parts,
                          uint64_t longest);

/* After a profile: clusters the vectors, measures regions of each cluster, and weighs them.
 * A run with too few regions is measured whole. */
void tour_sample(struct tour *tour);

#endif
