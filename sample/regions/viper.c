/* Viper (Sabu, "Accelerating the Evaluation of Large Workloads on Post-Dennard Systems with
 * Sampling", chapter 4): cut the run at barriers where it can, else at task loops, else at any
 * loop; cluster the regions by their code and their reuse of data; and measure some of each. */
#include <stdlib.h>

#include "sample/regions/viper-cut.h"
#include "sample/regions/viper-reuse.h"
#include "util/alloc.h"

enum {
    REGIONS_WANTED = 4000,
    /* These three are the thesis's. */
    SHORTEST_AT_MOST = 10000000,
    LONGEST_TIMES = 10,
    WINDOWS = 10, /* in the shortest region */

    THINNING = 32,
};

static const struct option OPTIONS[] = {
    {.name = "viper:min",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "least work in a region; 0 takes a 4000th of the run, from 10k for each core to 10M",
     .max = 1e13},
    {.name = "viper:max",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "most work in a region; 0 takes ten times the least",
     .max = 1e14},
    {.name = "viper:dimensions",
     .kind = OPTION_COUNT,
     .initial = "1024",
     .help = "dimensions of the random projection",
     .min = 1,
     .max = 2048},
    {0},
};

struct profiler {
    struct tour *tour;
    struct cutter cutter;
    uint64_t window, window_end;
    double *projected;
};

/* The two parts are normalised apart. Projecting their concatenation is adding their projections.
 */
static void add_region(void *self, struct boundary end, struct signature signature)
{
    struct profiler *p = self;
    struct points *vectors = &p->tour->vectors;
    const struct run_region *region = tour_cut(p->tour, end);
    if (!region)
        return;
    double *point = points_add(vectors, (double)region_work(region));
    for (unsigned f = 0; f < FEATURE_COUNT; f++) {
        project_vector(signature.part[f], p->tour->sim->launch.seed + f, p->projected,
                       vectors->dimensions);
        for (size_t d = 0; d < vectors->dimensions; d++)
            point[d] += p->projected[d];
    }
}

/* Rings for the first marker of each window, and for any that outranks those before it there. A
 * barrier starts a window, so that like stretches between barriers get like candidates. */
static void add_candidate(void *self, struct marker marker, enum rank rank)
{
    struct profiler *p = self;
    struct follower *follower = p->tour->follower;
    struct signature signature = {{follower_collect(follower), reuse_collect(p->tour->reuse)}};
    cutter_add(&p->cutter, tour_boundary(p->tour, marker), rank, signature);

    if (follower->work >= p->window_end || rank == RANK_BARRIER)
        p->window_end = follower->work + p->window;
    follower_ring_from(follower, RANK_NONE, p->window_end + p->cutter.shortest);
    follower_ring_from(follower, RANK_LOOP, p->window_end);
    follower_ring_from(follower, rank + 1, follower->work);
}

static struct cutter choose_sizes(const struct tour *tour)
{
    uint64_t shortest = tour_region_size(tour, "viper:min", REGIONS_WANTED, SHORTEST_AT_MOST);
    uint64_t longest = option_count(tour->sampler->options, "viper:max");
    return (struct cutter){.shortest = shortest, .longest = longest ?: LONGEST_TIMES * shortest};
}

static void profile(struct tour *tour)
{
    tour->vectors.dimensions = option_count(tour->sampler->options, "viper:dimensions");
    struct profiler p = {.tour = tour, .cutter = choose_sizes(tour)};
    p.cutter.emit = add_region;
    p.cutter.self = &p;
    p.window = p.cutter.shortest / WINDOWS + 1;
    p.projected = xcalloc(tour->vectors.dimensions, sizeof *p.projected);

    tour_follow(tour);
    tour->reuse = reuse_create(tour->sim->cores, THINNING);
    tour->follower->keeps_vectors = true;
    tour->follower->alarm = (struct alarm){.ring = add_candidate, .self = &p};
    tour_run_evenly(tour);
    add_candidate(&p, (struct marker){0}, RANK_BARRIER);
    cutter_finish(&p.cutter);

    reuse_destroy(tour->reuse);
    tour->reuse = NULL;
    free(p.projected);
}

static void viper_prepare(struct sampler *sampler)
{
    uint64_t shortest = option_count(sampler->options, "viper:min");
    uint64_t longest = option_count(sampler->options, "viper:max");
    if (longest && (shortest == 0 || shortest > longest))
        fatal("-viper:max needs a -viper:min that is no greater");
    tour_prepare_profile(sampler);
}

static void viper_run(struct sampler *sampler)
{
    struct tour *tour = tour_begin(sampler);
    tour_follow(tour);
    tour_run_evenly(tour);
    follower_rank_loops(tour->follower);
    profile(tour);
    tour_sample(tour);
    tour_finish(tour);
}

static const struct policy viper = {
    .name = "viper",
    .heading = "-sample viper: cluster regions that follow barriers and loops, and measure "
               "each kind",
    .options = OPTIONS,
    .cores = CHIP_ONLY,
    .of_regions = true,
    .prepare = viper_prepare,
    .run = viper_run,
};
PLUGIN(policy, viper);
