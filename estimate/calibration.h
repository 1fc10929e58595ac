/* The constants of the confidence intervals that were fitted to experiments, each with its data.
 * Every other part of an interval is measured in the run, or is a worst case. */
#ifndef ESTIMATE_CALIBRATION_H
#define ESTIMATE_CALIBRATION_H

/* One core. The data are from the tuning half of the suite, in windows of 500 million instructions,
 * on the default machine, u74 and kunminghu. */

/* Where no reference stretch measures it, the bias from wrong paths is bounded by these shares of
 * the cycles that they affect (estimate/bias/wrong-path.h). Wrong paths mostly help, by
 * prefetching, so the truth is more often below the estimate. The share below is larger if the
 * predictor's history is updated late. They were fitted on the tuning drivers, whose errors under
 * SMARTS reached 0.33% on the default machine. */
static const double WRONG_PATH_BELOW = 0.03, WRONG_PATH_BELOW_LAGGING = 0.04;
static const double WRONG_PATH_ABOVE = 0.01;

/* Reference stretches measure the part of that bias that builds up within them, and this share of
 * the bound remains for the rest. With no bound, 18 corrected estimates on the default machine and
 * u74 were 0.11% too high on average, where the full bound is 0.3% to 0.7% of the cycles. */
static const double WRONG_PATH_UNMEASURED = 0.3;

/* The size of bias that noisy reference stretches are weighed against, as a share of the cycles
 * (sample/auto/sample.c). Of 28 corrections that were precise, none was over 0.15%; with -bpred
 * comb on the 8-wide machine, sparse had 0.4% and json 0.9%. */
static const double USUAL_WARM_UP_BIAS = 0.002;

/* The error of the regression on a unit of a kind that the sample lacks, as a share of a unit's
 * cycles. On the units of the tuning programs its standard deviation is 2% to 5%. This matters only
 * for a very regular program, whose units all agree. */
static const double UNSEEN_UNIT_ERROR = 0.05;

/* The CPI proxy charges a burst of misses every level's whole penalty, with no overlap. Where no
 * unit held such a burst, this share of that time bounds the error. On
 * tests/guests/policies/burst.c the error was up to 0.6 of it, and on xz and the vector build of
 * bytes too small to see. */
static const double BURST_PROXY_AT_STAKE = 0.75;

/* Where detail misses more than warming does, some of the excess is paid back after the unit
 * (estimate/bias/warm-counts.h). That share was about 0.1 in tables that turn over in 300,000
 * instructions or less, 0.4 to 0.9 in those that take 2 to 3 million, and mostly over 0.8 beyond
 * that. It is bounded by turnover / (turnover + this). */
static const double TURNOVER_HALF_UNCHECKED = 1e6;

/* A bound either way on any count of a table's outcomes, as a share of it. Warming's count of
 * mispredictions was within 0.3% of full detail's in 17 cases of 18, and 0.8% high in the last. */
static const double COUNT_BIAS = 0.005;

/* The bounds for caches that a timestamp record has rebuilt: a share of the stalls beyond the
 * second level, and of the counts of a table that turns over slowly. On kunminghu, in the 4 million
 * instructions after a record of 25 million, xz had 2.6% and 1.7% more demand misses in the second
 * and third levels than under continuous warming. perl, with 80 and 20 in a million instructions,
 * had 17% and 12% fewer. */
static const double REBUILT_BIAS = 0.02, REBUILT_COUNT_BIAS = 0.1;

/* Several cores. The data are from the tuning runs of bench/threads.txt at a quarter of their
 * length, on the default machine. */

/* Under auto, a pair counts towards the timing model's error with at most this share of its cycles
 * (sample/auto/chip/bias.c). Larger errors come from code that the model has not yet met, and are
 * taken out when its time is priced anew. On task-8 a few such pairs raised the mean error from 3%
 * to between 11% and 28%; on the other runs the limit lowers it by less than two points. */
static const double MODEL_ERROR_COUNTED = 0.3;

/* Under auto, the model's error in a stretch of a kind that no unit showed, as a share of a unit's
 * time. In the pairs that were measured, its mean error was from 0.6% to 12%, and 3% in the median
 * run. This matters only for a very regular program, whose units all agree. */
static const double UNSEEN_MODEL_ERROR = 0.05;

/* Where no timing model is tested against the units, as under the published policies and in a mix,
 * this share of the sampled waiting bounds the error in it. It rests on the same figures. */
static const double WAITING_BIAS = 0.05;

#endif
