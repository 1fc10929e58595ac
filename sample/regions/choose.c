#include "sample/regions/choose.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    CLASSES_AN_OCTAVE = 2
};

size_t regions_cluster(struct run_region *region, const struct points *vectors,
                       struct kmeans_config config)
{
    struct clustering clustering = kmeans_cluster(vectors, config);
    for (size_t i = 0; i < vectors->count; i++) {
        region[i].cluster = clustering.label[i];
        struct run_region *chosen = &region[clustering.cluster[region[i].cluster].representative];
        chosen->multiplier += (double)region_work(&region[i]) / (double)region_work(chosen);
    }
    size_t k = clustering.k;
    clustering_free(&clustering);
    return k;
}

/* How many cores worked at once, coarsely enough that the regions of a steady phase are equal. */
static long parallelism_class(const struct run_region *region)
{
    return lround(CLASSES_AN_OCTAVE * log2((double)region_work(region) / region_time(region)));
}

static int by_cluster_and_parallelism(const void *left, const void *right)
{
    const struct run_region *a = *(struct run_region *const *)left;
    const struct run_region *b = *(struct run_region *const *)right;
    return COMPARE(a->cluster, b->cluster) ?: COMPARE(parallelism_class(a), parallelism_class(b)) ?: COMPARE(a, b);
}

/* Draws with probability proportional to work. The multiplier is the inverse of that probability,
 * so the estimate of the stratum's total is unbiased (Hansen and Hurwitz). */
static void draw_from_stratum(struct run_region *const *region, size_t count, struct random *random)
{
    uint64_t work = 0;
    for (size_t i = 0; i < count; i++) {
        work += region_work(region[i]);
        region[i]->multiplier = 0;
    }
    for (uint64_t place = random_below(random, work); place >= region_work(*region); region++)
        place -= region_work(*region);
    (*region)->multiplier = (double)work / (double)region_work(*region);
}

static double total_time(struct run_region *const *region, size_t count)
{
    double time = 0;
    for (size_t i = 0; i < count; i++)
        time += region_time(region[i]);
    return time;
}

/* A region belongs to the stratum that its middle falls in. */
static void draw_from_cluster(struct run_region *const *region, size_t count, double stratum_time,
                              struct random *random)
{
    double time = total_time(region, count), step = time / fmax(round(time / stratum_time), 1);
    double passed = 0, stratum = 0;
    size_t first = 0;
    for (size_t i = 0; i < count; i++) {
        double own = floor((passed + region_time(region[i]) / 2) / step);
        if (own != stratum && i > first) {
            draw_from_stratum(region + first, i - first, random);
            first = i;
        }
        stratum = own;
        passed += region_time(region[i]);
    }
    draw_from_stratum(region + first, count - first, random);
}

static void draw_from_run(struct run_region *const *sorted, size_t count, size_t strata,
                          uint64_t seed)
{
    struct random random = random_stream(seed, "regions");
    double stratum_time = total_time(sorted, count) / (double)strata;
    for (size_t first = 0, end = 1; first < count; end++) {
        if (end == count || sorted[end]->cluster != sorted[first]->cluster) {
            draw_from_cluster(sorted + first, end - first, stratum_time, &random);
            first = end;
        }
    }
}

/* Spinning counts here, since it takes as long to simulate as work does. */
static double share_in_detail(const struct run_region *region, size_t count,
                              uint64_t detailed_warmup)
{
    double detailed = 0, all = 0;
    for (const struct run_region *r = region; r < region + count; r++) {
        double insns = fmax((double)(r->end.insns - r->start.insns), (double)region_work(r));
        all += insns;
        if (r->multiplier > 0)
            detailed += insns * (1 + (double)detailed_warmup / (double)region_work(r));
    }
    return detailed / all;
}

void regions_draw(struct run_region *region, size_t count, struct draw_config config)
{
    AUTO_FREE struct run_region **sorted = xcalloc(count, sizeof(struct run_region *));
    for (size_t i = 0; i < count; i++)
        sorted[i] = &region[i];
    qsort(sorted, count, sizeof(struct run_region *), by_cluster_and_parallelism);
    for (size_t strata = config.strata; strata > 0; strata -= 1 + strata / 16) {
        draw_from_run(sorted, count, strata, config.seed);
        if (share_in_detail(region, count, config.detailed_warmup) <= config.budget)
            break;
    }
}
