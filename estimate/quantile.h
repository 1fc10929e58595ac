/* The factors that turn a standard error into a two-sided confidence interval. */
#ifndef ESTIMATE_QUANTILE_H
#define ESTIMATE_QUANTILE_H

/* z such that P(|Z| <= z) = confidence, which lies strictly between 0 and 1. */
double normal_critical(double confidence);

/* The same for Student's t. The degrees of freedom are at least 1, and need not be whole. */
double student_critical(double confidence, double degrees_of_freedom);

#endif
