#include "estimate/regression-estimator.h"

#include <math.h>

static const double ROUNDING = 1e-9; /* a smaller relative difference is none */

/* The weighted moments of x, for a least-squares line through it. A draw has the weight w, the
 * length n and the fit weight q. */
struct moments {
    double length;         /* sum of w * n */
    double total;          /* sum of w * n * x */
    double centre;         /* the mean of x, weighted by w * q * n */
    double sum_of_squares; /* sum of w * q * n * (x - centre)^2; zero with no control variate */
};

static double centred(const struct draw *draw, const struct moments *m)
{
    return draw->weight != 0 ? draw->control_variate / draw->length - m->centre : 0;
}

static struct moments moments_of(const struct draw *draw, size_t count)
{
    struct moments m = {0};
    double fitted_length = 0;
    for (size_t i = 0; i < count; i++) {
        m.length += draw[i].weight * draw[i].length;
        m.total += draw[i].weight * draw[i].control_variate;
        fitted_length += draw[i].weight * draw[i].fit_weight * draw[i].length;
        m.centre += draw[i].weight * draw[i].fit_weight * draw[i].control_variate;
    }
    if (fitted_length == 0)
        return (struct moments){.length = m.length != 0 ? m.length : 1};
    m.centre /= fitted_length;
    for (size_t i = 0; i < count; i++)
        m.sum_of_squares +=
            draw[i].weight * draw[i].fit_weight * draw[i].length * pow(centred(&draw[i], &m), 2);
    /* If x is the same in every draw, that sum is rounding error, and must not be divided by. */
    if (sqrt(m.sum_of_squares / fitted_length) < ROUNDING * fabs(m.centre))
        m.sum_of_squares = 0;
    return m;
}

/* The relative change of a draw's weight that the control variate calls for. */
static double adjustment(const struct draw *draw, const struct moments *m)
{
    if (m->sum_of_squares == 0)
        return 0;
    return -m->total / m->sum_of_squares * draw->fit_weight * centred(draw, m);
}

void draws_calibrate(const struct draw *draw, size_t count, double length, double *final_weight)
{
    struct moments m = moments_of(draw, count);
    for (size_t i = 0; i < count; i++)
        final_weight[i] = draw[i].weight * (1 + adjustment(&draw[i], &m)) * length / m.length;
}

double draws_remove_fit(const struct draw *draw, size_t count, double *value)
{
    struct moments m = moments_of(draw, count);
    double mean = 0, slope = 0;
    for (size_t i = 0; i < count; i++) {
        mean += draw[i].weight * value[i] / m.length;
        if (m.sum_of_squares > 0)
            slope += draw[i].weight * draw[i].fit_weight * value[i] * centred(&draw[i], &m) /
                     m.sum_of_squares;
    }
    mean -= slope * (m.total / m.length - m.centre);
    for (size_t i = 0; i < count; i++)
        value[i] -= (mean + slope * centred(&draw[i], &m)) * draw[i].length;
    return slope;
}

double draws_weight_dispersion(const struct draw *draw, size_t count)
{
    struct moments m = moments_of(draw, count);
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += draw[i].weight * draw[i].length * pow(adjustment(&draw[i], &m), 2);
    return sum / m.length;
}
