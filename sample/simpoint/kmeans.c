#include "sample/simpoint/kmeans.h"

#include <math.h>
#include <stdlib.h>

#include "util/alloc.h"
#include "util/random.h"

enum {
    ITERATIONS_MAX = 100,
    FITTED_MAX = 4096, /* of more points, a random sample places the centres */
    LANES = 4,
    CHECK_EVERY = 32, /* dimensions between checks of a partial distance */
};

/* Identical points would make the likelihood infinite, and rounding noise would then choose k. */
static const double VARIANCE_MIN = 1e-12;

double *points_add(struct points *points, double weight)
{
    points->coordinate =
        xgrow(points->coordinate, points->count, points->dimensions * sizeof(double));
    *APPEND(points->weight, points->count) = weight;
    return points->coordinate + (points->count - 1) * points->dimensions;
}

void points_free(struct points *points)
{
    free(points->coordinate);
    free(points->weight);
}

uint64_t vector_instructions(struct bbv vector)
{
    uint64_t total = 0;
    for (size_t i = 0; i < vector.count; i++)
        total += vector.entry[i].count;
    return total;
}

void project_vector(struct bbv vector, uint64_t seed, double *coordinate, size_t dimensions)
{
    double total = (double)vector_instructions(vector);
    uint64_t matrix = random_stream(seed, "projection").state;
    memset(coordinate, 0, dimensions * sizeof *coordinate);
    for (size_t i = 0; i < vector.count; i++) {
        struct random row = {mix64(matrix + vector.entry[i].id)};
        double share = (double)vector.entry[i].count / total;
        for (size_t d = 0; d < dimensions; d++)
            coordinate[d] += share * (2 * random_fraction(&row) - 1);
    }
}

void clustering_free(struct clustering *c)
{
    free(c->cluster);
    free(c->centre);
    free(c->label);
    free(c->distance);
}

static const double *point_at(const struct points *points, size_t i)
{
    return points->coordinate + i * points->dimensions;
}

/* May give up, with a sum that is over `enough`. Separate sums let the compiler use vectors. */
static double squared_distance_within(const double *a, const double *b, size_t dimensions,
                                      double enough)
{
    double sum = 0;
    size_t d = 0;
    for (; d + CHECK_EVERY <= dimensions && sum <= enough; d += CHECK_EVERY) {
        double lane[LANES] = {0};
        for (size_t i = d; i < d + CHECK_EVERY; i += LANES)
            for (size_t l = 0; l < LANES; l++)
                lane[l] += (a[i + l] - b[i + l]) * (a[i + l] - b[i + l]);
        sum += (lane[0] + lane[1]) + (lane[2] + lane[3]);
    }
    for (; d < dimensions && sum <= enough; d++)
        sum += (a[d] - b[d]) * (a[d] - b[d]);
    return sum;
}

static double squared_distance(const double *a, const double *b, size_t dimensions)
{
    return squared_distance_within(a, b, dimensions, INFINITY);
}

double points_distance(const struct points *points, size_t a, size_t b)
{
    return sqrt(squared_distance(point_at(points, a), point_at(points, b), points->dimensions));
}

static double sum_of(const double *value, size_t count)
{
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += value[i];
    return sum;
}

/* Room for k clusters, and none yet. */
static struct clustering empty_clustering(const struct points *points, size_t k)
{
    return (struct clustering){
        .point_count = points->count,
        .cluster = xcalloc(k, sizeof(struct kmeans_cluster)),
        .centre = xcalloc(k * points->dimensions, sizeof(double)),
        .label = xcalloc(points->count, sizeof(uint32_t)),
        .distance = xcalloc(points->count, sizeof(double)),
    };
}

/* Draws an index with probability proportional to its weight; gives `count` if all are zero. */
static size_t draw(const double *weight, size_t count, struct random *random)
{
    double left = random_fraction(random) * sum_of(weight, count);
    size_t drawn = count;
    for (size_t i = 0; i < count && left >= 0; i++) {
        if (weight[i] > 0)
            drawn = i;
        left -= weight[i];
    }
    return drawn;
}

/* k-means++ (Arthur and Vassilvitskii): the next centre is a point drawn with probability
 * proportional to its weight times its squared distance from the nearest centre so far. */
static void place_centres(const struct points *points, struct clustering *c, size_t k,
                          struct random *random)
{
    size_t n = points->count, dimensions = points->dimensions;
    AUTO_FREE double *weight = xmemdup(points->weight, n, sizeof *weight);
    for (size_t drawn; c->k < k && (drawn = draw(weight, n, random)) < n; c->k++) {
        const double *centre = point_at(points, drawn);
        memcpy(c->centre + c->k * dimensions, centre, dimensions * sizeof *centre);
        for (size_t i = 0; i < n; i++) {
            double far =
                points->weight[i] * squared_distance(point_at(points, i), centre, dimensions);
            weight[i] = c->k ? fmin(weight[i], far) : far;
        }
    }
}

/* Returns whether any point changed its cluster. */
static bool assign_points(const struct points *points, struct clustering *c)
{
    size_t dimensions = points->dimensions;
    bool changed = false;
    for (size_t i = 0; i < points->count; i++) {
        /* Its present centre is the likeliest, and its distance lets the other sums stop early. */
        const double *point = point_at(points, i);
        uint32_t nearest = c->label[i];
        double least = squared_distance(point, c->centre + nearest * dimensions, dimensions);
        for (uint32_t j = 0; j < c->k; j++) {
            const double *centre = c->centre + j * dimensions;
            double distance = squared_distance_within(point, centre, dimensions, least);
            if (distance < least || (distance == least && j < nearest)) {
                least = distance;
                nearest = j;
            }
        }
        changed |= c->label[i] != nearest;
        c->label[i] = nearest;
    }
    return changed;
}

/* Numbers the clusters in order of their first points, which also drops the empty ones. */
static void renumber(const struct points *points, struct clustering *c)
{
    uint32_t *number = xcalloc(c->k, sizeof *number), used = 0; /* from 1; 0 is none yet */
    for (size_t i = 0; i < points->count; i++) {
        if (!number[c->label[i]])
            number[c->label[i]] = ++used;
        c->label[i] = number[c->label[i]] - 1;
    }
    c->k = used;
    free(number);
}

static void move_centres(const struct points *points, struct clustering *c)
{
    size_t dimensions = points->dimensions;
    double total = sum_of(points->weight, points->count);
    renumber(points, c);
    memset(c->cluster, 0, c->k * sizeof *c->cluster);
    memset(c->centre, 0, c->k * dimensions * sizeof *c->centre);
    for (size_t i = 0; i < points->count; i++) {
        c->cluster[c->label[i]].weight += points->weight[i];
        for (size_t d = 0; d < dimensions; d++)
            c->centre[c->label[i] * dimensions + d] += points->weight[i] * point_at(points, i)[d];
    }
    for (size_t j = 0; j < c->k; j++) {
        for (size_t d = 0; d < dimensions; d++)
            c->centre[j * dimensions + d] /= c->cluster[j].weight;
        c->cluster[j].weight /= total;
    }
}

static void measure_distances(const struct points *points, struct clustering *c)
{
    for (size_t i = 0; i < points->count; i++) {
        const double *centre = c->centre + c->label[i] * points->dimensions;
        c->distance[i] = sqrt(squared_distance(point_at(points, i), centre, points->dimensions));
    }
}

/* A steady loop gives many equal points. The first of them ran while the loop's data was still
 * coming in, and is the least typical, so take the middle one. */
static size_t find_representative(const struct clustering *c, size_t cluster)
{
    double least = INFINITY;
    size_t ties = 0, i = 0;
    for (size_t at = 0; at < c->point_count; at++) {
        if (c->label[at] == cluster && c->distance[at] <= least) {
            ties = c->distance[at] < least ? 1 : ties + 1;
            least = c->distance[at];
        }
    }
    for (size_t skip = ties / 2;; i++)
        if (c->label[i] == cluster && c->distance[i] == least && skip-- == 0)
            return i;
}

/* The log-likelihood of spherical Gaussians with one variance, less half the parameters times the
 * log of the points (Pelleg and Moore, "X-means"). Weights are scaled to a mean of 1. */
static double bic(const struct points *points, const struct clustering *c)
{
    double n = (double)points->count, k = (double)c->k, dimensions = (double)points->dimensions;
    double squares = 0, likelihood = 0;
    for (size_t i = 0; i < points->count; i++)
        squares += points->weight[i] * c->distance[i] * c->distance[i];
    squares *= n / sum_of(points->weight, points->count);
    double variance = fmax(squares / (dimensions * fmax(n - k, 1)), VARIANCE_MIN);

    for (size_t j = 0; j < c->k; j++)
        likelihood += n * c->cluster[j].weight * log(c->cluster[j].weight);
    likelihood -= n * dimensions / 2 * log(2 * M_PI * variance) + squares / (2 * variance);
    double parameters = (k - 1) + k * dimensions + 1;
    return likelihood - parameters / 2 * log(n);
}

/* Lloyd's algorithm, from the centres as they stand. */
static void refine(const struct points *points, struct clustering *c, unsigned iterations)
{
    assign_points(points, c);
    move_centres(points, c);
    for (unsigned i = 1; i < iterations && assign_points(points, c); i++)
        move_centres(points, c);
    measure_distances(points, c);
    c->bic = bic(points, c);
}

static struct clustering best_of_tries(const struct points *points, size_t k,
                                       struct kmeans_config config)
{
    struct random random = random_stream(config.seed + mix64(k), "k-means");
    struct clustering best = {0};
    for (unsigned attempt = 0; attempt < config.tries; attempt++) {
        struct clustering c = empty_clustering(points, k);
        place_centres(points, &c, k, &random);
        refine(points, &c, ITERATIONS_MAX);
        if (attempt == 0 || c.bic > best.bic) {
            clustering_free(&best);
            best = c;
        } else {
            clustering_free(&c);
        }
    }
    return best;
}

struct k_search {
    struct clustering *tried; /* by k; zero where it has not been */
    double worst, best;
};

static void try_k(struct k_search *s, const struct points *points, size_t k,
                  struct kmeans_config config)
{
    if (s->tried[k].k)
        return;
    s->tried[k] = best_of_tries(points, k, config);
    s->worst = fmin(s->worst, s->tried[k].bic);
    s->best = fmax(s->best, s->tried[k].bic);
}

static bool is_good_enough(const struct k_search *s, size_t k, double share)
{
    return s->tried[k].k && s->tried[k].bic - s->worst >= share * (s->best - s->worst);
}

/* The BIC rises with k, by and large, so a binary search finds where it gets high enough. */
static struct clustering choose_k(const struct points *points, struct kmeans_config config)
{
    /* With a cluster for each point there is no variance to judge by. */
    size_t most = max_u64(min_u64(config.k_max, points->count - 1), config.k_min);
    struct k_search s = {xcalloc(most + 1, sizeof *s.tried), INFINITY, -INFINITY};
    size_t low = config.k_min, high = most;
    try_k(&s, points, low, config);
    try_k(&s, points, high, config);
    while (high - low > 1) {
        size_t middle = low + (high - low) / 2;
        try_k(&s, points, middle, config);
        /* Where the BIC is falling already, its peak lies further down. */
        if (is_good_enough(&s, middle, config.bic_share) || s.tried[middle].bic > s.tried[high].bic)
            high = middle;
        else
            low = middle;
    }
    size_t chosen = config.k_min;
    while (chosen < most && !is_good_enough(&s, chosen, config.bic_share))
        chosen++;
    struct clustering result = s.tried[chosen];
    for (size_t k = 0; k <= most; k++)
        if (k != chosen)
            clustering_free(&s.tried[k]);
    free(s.tried);
    return result;
}

/* Each point is as likely as any other to be in it (Knuth's selection sampling). */
static struct points random_subset(const struct points *points, uint64_t seed)
{
    struct random random = random_stream(seed, "k-means subset");
    struct points subset = {.dimensions = points->dimensions};
    for (size_t i = 0; i < points->count; i++)
        if (random_below(&random, points->count - i) < FITTED_MAX - subset.count)
            memcpy(points_add(&subset, points->weight[i]), point_at(points, i),
                   points->dimensions * sizeof(double));
    return subset;
}

static struct clustering fit_to_subset(const struct points *points, struct kmeans_config config)
{
    struct points subset = random_subset(points, config.seed);
    struct clustering fitted = choose_k(&subset, config);
    struct clustering c = empty_clustering(points, fitted.k);
    c.k = fitted.k;
    memcpy(c.centre, fitted.centre, c.k * points->dimensions * sizeof *c.centre);
    refine(points, &c, 1);
    clustering_free(&fitted);
    points_free(&subset);
    return c;
}

struct clustering kmeans_cluster(const struct points *points, struct kmeans_config config)
{
    struct clustering c =
        points->count <= FITTED_MAX ? choose_k(points, config) : fit_to_subset(points, config);
    for (size_t j = 0; j < c.k; j++)
        c.cluster[j].representative = find_representative(&c, j);
    return c;
}
