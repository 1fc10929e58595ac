#include "estimate/variance.h"

#include <math.h>
#include <stdlib.h>

#include "estimate/quantile.h"
#include "util/alloc.h"

double variance_add(struct variance *variance, const struct error_term *draw, size_t count)
{
    size_t strata = 0;
    for (size_t i = 0; i < count; i++)
        strata = max_u64(strata, (size_t)draw[i].stratum + 1);
    struct {
        double sum, count;
    } *stratum = xcalloc(strata, sizeof *stratum);
    for (size_t i = 0; i < count; i++) {
        stratum[draw[i].stratum].sum += draw[i].error;
        stratum[draw[i].stratum].count++;
    }
    double added = 0;
    for (size_t i = 0; i < count; i++) {
        double n = stratum[draw[i].stratum].count;
        /* A stratum with one draw is compared with the overall mean of zero, which overestimates
         * its variance. */
        double deviation = draw[i].error - (n > 1 ? stratum[draw[i].stratum].sum / n : 0);
        double part = draw[i].scale * deviation * deviation * (n > 1 ? n / (n - 1) : 1);
        added += part;
        variance->squares += part * part;
        variance->degrees_of_freedom += draw[i].scale > 0 && n > 1 ? (n - 1) / n : 0;
    }
    free(stratum);
    variance->sum += added;
    return added;
}

/* If a few slow units make most of the variance, its estimate is only as good as that from a sample
 * of those few. Satterthwaite's approximation gives the effective degrees of freedom:
 *
 *     2 * variance^2 / sum of the squared parts */
double variance_margin(const struct variance *variance, double confidence)
{
    if (variance->sum == 0)
        return 0;
    double degrees_of_freedom =
        fmin(variance->degrees_of_freedom, 2 * variance->sum * variance->sum / variance->squares);
    return student_critical(confidence, fmax(degrees_of_freedom, 1)) * sqrt(variance->sum);
}
