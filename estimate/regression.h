/* Ridge regression on sparse rows: fits value = sum of coefficient[index] * amount over the
 * features of a row. */
#ifndef ESTIMATE_REGRESSION_H
#define ESTIMATE_REGRESSION_H

#include "util/base.h"

struct feature {
    uint32_t index;
    float amount;
};

struct regression_row {
    const struct feature *feature;
    size_t count;
    double value;
};

/* Finds the `width` coefficients that minimise the squared errors plus `penalty` times their own
 * squares. A feature that no row has gets zero. For weighted least squares, first scale each row by
 * the inverse of its standard deviation. */
void regression_fit(const struct regression_row *row, size_t rows, double penalty, size_t width,
                    double *coefficient);

struct coefficient_range {
    double least, most;
};

/* The same with each coefficient kept in its range, and the penalty on its distance from the value
 * that it has on entry. The fit is approximate, and improves with each call. */
void regression_refit_within(const struct regression_row *row, size_t rows, double penalty,
                             const struct coefficient_range *range, size_t width,
                             double *coefficient);

double regression_predict(const struct regression_row *row, const double *coefficient);

#endif
