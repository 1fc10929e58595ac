#include "estimate/quantile.h"

#include <math.h>

/* Beyond this, t and z agree to six digits, and the fraction below would converge slowly. */
static const double DEGREES_AS_NORMAL = 1e7;

/* The regularised incomplete beta function, from its continued fraction (DLMF 8.17.22). */
static double incomplete_beta(double a, double b, double x)
{
    /* The fraction converges quickly only below the mean; above it, use the symmetry. */
    int mirrored = x > (a + 1) / (a + b + 2);
    if (mirrored) {
        double swapped = a;
        a = b;
        b = swapped;
        x = 1 - x;
    }
    double fraction = 1, upper = 1, lower = 0;
    for (int step = 1; step < 10000; step++) {
        double m = floor(step / 2.0);
        double term = step % 2 ? -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1))
                               : m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m));
        lower = 1 / (1 + term * lower);
        upper = 1 + term / upper;
        fraction *= upper * lower;
        if (fabs(upper * lower - 1) < 1e-15)
            break;
    }
    double front = exp(lgamma(a + b) - lgamma(a) - lgamma(b) + a * log(x) + b * log1p(-x)) / a;
    return mirrored ? 1 - front / fraction : front / fraction;
}

/* P(|T| > t). */
static double tails(double t, double degrees_of_freedom)
{
    if (degrees_of_freedom >= DEGREES_AS_NORMAL)
        return erfc(t / M_SQRT2);
    return incomplete_beta(degrees_of_freedom / 2, 0.5,
                           degrees_of_freedom / (degrees_of_freedom + t * t));
}

double student_critical(double confidence, double degrees_of_freedom)
{
    double low = 0, high = 1;
    while (tails(high, degrees_of_freedom) > 1 - confidence)
        high *= 2;
    while (high - low > 1e-11 * high) {
        double middle = (low + high) / 2;
        if (tails(middle, degrees_of_freedom) > 1 - confidence)
            low = middle;
        else
            high = middle;
    }
    return high;
}

double normal_critical(double confidence)
{
    return student_critical(confidence, INFINITY);
}
