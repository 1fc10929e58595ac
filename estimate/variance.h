/* The variance of a total from a stratified sample, added up over the sample's stages. */
#ifndef ESTIMATE_VARIANCE_H
#define ESTIMATE_VARIANCE_H

#include "util/base.h"

/* One draw's contribution to the error of a total. */
struct error_term {
    double error;
    /* The finite-population correction, 1 - probability. A unit's is multiplied by its cluster's
     * probability, because the variance between clusters already holds the rest of it. */
    double scale;
    uint32_t stratum;
};

/* Begin with zeros. */
struct variance {
    double sum;
    double squares; /* the sum of the squares of the draws' parts in `sum` */
    double degrees_of_freedom;
};

/* Adds the variance of one stage, and returns it. A stratum of n draws gives
 *
 *     n / (n - 1) * sum of scale * (error - mean error)^2,
 *
 * with n - 1 degrees of freedom. */
double variance_add(struct variance *variance, const struct error_term *draw, size_t count);

/* Student's t times the standard error. */
double variance_margin(const struct variance *variance, double confidence);

#endif
