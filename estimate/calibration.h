/* The constants of the confidence intervals that were fitted to experiments, each with its data.
 * Every other part of an interval is measured in the run, or is a worst case. */
#ifndef ESTIMATE_CALIBRATION_H
#define ESTIMATE_CALIBRATION_H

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
