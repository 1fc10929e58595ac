/* Rough host times, in instructions of full detail on all the designs. They size the sample and
 * never enter an estimate. They are constants, and not measured, so that a result does not depend
 * on the host. */
#ifndef SAMPLE_AUTO_COST_H
#define SAMPLE_AUTO_COST_H

#include "sample/auto/frame.h"

/* Of one instruction on one design. In a sample, detail is slower than it is alone, for its
 * shadows. */
static const double COST_FAST = 1.0 / 300, COST_RECORD = 1.0 / 70;
static const double COST_CACHES = 1.0 / 28, COST_WARM = 1.0 / 18;
static const double COST_TIMED = 0.4, COST_DETAIL = 1.3;
static const double COST_COPIED_BYTE = 1.0 / 3000;

/* All that a unit costs but its own instructions. */
static inline double cost_of_reaching_unit(const struct sampling_frame *frame)
{
    uint64_t timed = frame->timed_warming;
    return COST_TIMED * (double)timed + COST_DETAIL * (double)(frame->detailed_warmup - timed) +
           COST_COPIED_BYTE * (double)companions_copied_bytes(frame->sim->companions);
}

static inline double cost_of_unit(const struct sampling_frame *frame)
{
    return cost_of_reaching_unit(frame) + COST_DETAIL * (double)frame->unit;
}

/* Designs share fast-forwarding and records, and those with the same tables share their warming. */
static inline double cost_of_skipped_interval(const struct sampling_frame *frame)
{
    return COST_FAST * INTERVAL / (double)frame->sim->machines->count;
}

static inline double cost_of_warm_up(const struct sampling_frame *frame, struct warm_lengths warm)
{
    const struct machine_set *machines = frame->sim->machines;
    double warming =
        COST_CACHES * (double)(warm.caches - warm.predictor) + COST_WARM * (double)warm.predictor;
    return INTERVAL / (double)machines->count *
           (COST_RECORD * (double)(warm.record - warm.caches) +
            (double)machines->leader_count * warming);
}

static inline double cost_of_warmed_interval(const struct sampling_frame *frame)
{
    return cost_of_warm_up(frame, (struct warm_lengths){1, 1, 1});
}

/* With its warm-up, and without its units. */
static inline double cost_of_interval(const struct sampling_frame *frame, struct warm_lengths warm)
{
    return cost_of_warm_up(frame, warm) + cost_of_warmed_interval(frame);
}

#endif
