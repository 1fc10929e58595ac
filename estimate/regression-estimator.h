/* The regression estimator of a total, with two auxiliary variables whose totals are known: the
 * length, and a control variate whose total is zero. It serves each stage of a sample. */
#ifndef ESTIMATE_REGRESSION_ESTIMATOR_H
#define ESTIMATE_REGRESSION_ESTIMATOR_H

#include "util/base.h"

/* One member of a sample. A weight of zero leaves it out. */
struct draw {
    double weight, length;
    double control_variate; /* 0 in every draw if there is none */
    /* Its relative weight in the fit to the control variate. The variance is least if this is
     * weight * (1 - inclusion probability), so that a draw that was certain has no say. */
    double fit_weight;
};

/* Linear calibration (Deville and Sarndal): the smallest change of the weights after which the
 * sample reproduces the two known totals. With x the control variate per unit of length n, and
 * equal fit weights,
 *
 *     final weight = w * (1 - mean * (x - mean) / variance of x) * length / sum of w * n
 *
 * One set of weights serves all counters, so statistics that add up in every draw also add up in
 * the estimate. */
void draws_calibrate(const struct draw *draw, size_t count, double length, double *final_weight);

/* Replaces each draw's value by its residual from the weighted least-squares fit to length and
 * control variate. Returns the coefficient of the control variate. */
double draws_remove_fit(const struct draw *draw, size_t count, double *value);

/* The variance of final weight / weight, relative to its squared mean. It is 1 if the mean control
 * variate of the sample is one standard deviation from that of the whole. */
double draws_weight_dispersion(const struct draw *draw, size_t count);

#endif
