#include "estimate/regression-estimator.h"

#include <math.h>

static const double ROUNDING = 1e-9; /* a smaller relative difference is none */

/* The weighted moments of x, for a least-squares line through it. With weight w and length n, each
 * draw counts w * n times. */
struct moments {
    double length;         /* sum of w * n */
    double mean;           /* of x */
    double sum_of_squares; /* sum of w * n * (x - mean)^2; zero with no control variate */
};

static double centred(const struct draw *draw, const struct moments *m)
{
    return draw->weight != 0 ? draw->control_variate / draw->length - m->mean : 0;
}

static struct moments moments_of(const struct draw *draw, size_t count)
{
    struct moments m = {0};
    for (size_t i = 0; i < count; i++) {
        m.length += draw[i].weight * draw[i].length;
        m.mean += draw[i].weight * draw[i].control_variate;
    }
    if (m.length == 0)
        return (struct moments){.length = 1};
    m.mean /= m.length;
    for (size_t i = 0; i < count; i++)
        m.sum_of_squares += draw[i].weight * draw[i].length * pow(centred(&draw[i], &m), 2);
    /* If x is the same in every draw, that sum is rounding error, and must not be divided by. */
    if (sqrt(m.sum_of_squares / m.length) < ROUNDING * fabs(m.mean))
        m.sum_of_squares = 0;
    return m;
}

void draws_calibrate(const struct draw *draw, size_t count, double length, double *final_weight)
{
    struct moments m = moments_of(draw, count);
    double slope = m.sum_of_squares > 0 ? -m.mean * m.length / m.sum_of_squares : 0;
    for (size_t i = 0; i < count; i++)
        final_weight[i] = draw[i].weight * (1 + slope * centred(&draw[i], &m)) * length / m.length;
}

double draws_remove_fit(const struct draw *draw, size_t count, double *value)
{
    struct moments m = moments_of(draw, count);
    double mean = 0, slope = 0;
    for (size_t i = 0; i < count; i++) {
        mean += draw[i].weight * value[i] / m.length;
        if (m.sum_of_squares > 0)
            slope += draw[i].weight * value[i] * centred(&draw[i], &m) / m.sum_of_squares;
    }
    for (size_t i = 0; i < count; i++)
        value[i] -= (mean + slope * centred(&draw[i], &m)) * draw[i].length;
    return slope;
}

double draws_weight_dispersion(const struct draw *draw, size_t count)
{
    struct moments m = moments_of(draw, count);
    return m.sum_of_squares > 0 ? m.mean * m.mean * m.length / m.sum_of_squares : 0;
}
