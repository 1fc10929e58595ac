/* Offline clustering as SimPoint does it: random projection, weighted k-means, and the Bayesian
 * information criterion (BIC) to choose k. Results depend only on the points and the seed. */
#ifndef SAMPLE_SIMPOINT_KMEANS_H
#define SAMPLE_SIMPOINT_KMEANS_H

#include "bbv.h"

/* Set `dimensions` and zero the rest for an empty set. */
struct points {
    size_t dimensions, count;
    double *coordinate; /* point after point */
    double *weight;     /* positive, on any scale */
};

/* Appends a point at the origin, and gives its coordinates, valid until the next is added. */
double *points_add(struct points *points, double weight);
void points_free(struct points *points);
double points_distance(const struct points *points, size_t a, size_t b);

/* Normalises a vector to a sum of 1 and multiplies it by a random matrix, uniform in [-1, 1). The
 * matrix is a function of the seed and the id, so ids may be any numbers. */
void project_vector(struct bbv vector, uint64_t seed, double *coordinate, size_t dimensions);
uint64_t vector_instructions(struct bbv vector);

struct kmeans_cluster {
    double weight;         /* its share of the whole */
    size_t representative; /* the point nearest its centre; of several, the middle one */
};

/* No cluster is empty, and they are numbered in order of their first points. */
struct clustering {
    size_t k, point_count;
    struct kmeans_cluster *cluster;
    double *centre;
    uint32_t *label;  /* for each point, its cluster */
    double *distance; /* and how far it is from the centre */
    double bic;
};

struct kmeans_config {
    size_t k_min, k_max;
    double bic_share; /* the least k is chosen whose BIC is this far from the worst to the best */
    unsigned tries;   /* random starts for each k */
    uint64_t seed;
};

/* There must be a point. Fewer than k_min clusters come out if fewer points differ. */
struct clustering kmeans_cluster(const struct points *points, struct kmeans_config config);
void clustering_free(struct clustering *clustering);

#endif
