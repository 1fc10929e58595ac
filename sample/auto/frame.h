/* The sampling frame: how the auto policy divides a run.
 *
 *     run:       | interval | interval | interval | ...     some are drawn
 *     interval:  | segment | segment | ...                  some are drawn
 *     segment:   |    | unit |    |    |                    one position is drawn
 *
 * Each unit follows a warm-up in detail. So that this fits, the units of interval i cover the
 * instructions from i * INTERVAL + detailed_warmup on, and the phase profile is shifted
 * likewise. */
#ifndef SAMPLE_AUTO_FRAME_H
#define SAMPLE_AUTO_FRAME_H

#include "sample/auto/phase-profile.h"
#include "sample/timestamp-record.h"

enum {
    UNIT_MIN = 1024,
    SEGMENT = 16 * UNIT_MIN,
    SEGMENTS = 64,
    INTERVAL = SEGMENTS * SEGMENT,
};

/* An interval beyond the end of any run. */
#define NEVER_SAMPLED (TO_THE_END / INTERVAL)

struct sampling_frame {
    struct sim *sim;
    uint64_t unit;            /* a power of two, from UNIT_MIN to SEGMENT */
    uint64_t detailed_warmup; /* it begins with any timed warming, */
    uint64_t timed_warming;   /* which is this long */
    bool long_references;     /* a reference stretch fills most of its interval */
    struct phase_profile *profile;
    struct timestamps *record; /* null if none can rebuild the caches of these machines */
};

/* The intervals that can be drawn, once the pilot has ended; at least one. */
static inline double frame_intervals(const struct sampling_frame *frame)
{
    return (double)max_u64(frame->profile->intervals - frame->profile->first, 1);
}

/* The position at which an interval of the profile ends. */
static inline uint64_t frame_end_of(const struct sampling_frame *frame, size_t interval)
{
    return (interval + 1) * INTERVAL + frame->detailed_warmup;
}

/* How many intervals before a sampled one each stage of its warm-up begins. The caches remember for
 * longer than the predictor, so they are warmed alone at first. What they need from longer ago
 * still is rebuilt from a timestamp record (sample/timestamp-record.h). */
struct warm_lengths {
    size_t record, caches, predictor; /* each is at least the next */
};

/* The lengths for tables that need so many intervals. */
struct warm_lengths frame_warm_lengths(const struct sampling_frame *frame, size_t caches,
                                       size_t predictor);

static inline struct warm_lengths warm_lengths_within(struct warm_lengths warm, size_t most)
{
    return (struct warm_lengths){min_u64(warm.record, most), min_u64(warm.caches, most),
                                 min_u64(warm.predictor, most)};
}

static inline struct warm_lengths warm_lengths_times(struct warm_lengths warm, size_t factor)
{
    return (struct warm_lengths){factor * warm.record, factor * warm.caches,
                                 factor * warm.predictor};
}

/* Runs up to a position, on the way to a sampled interval: fast-forwards, records, warms the caches
 * or warms all tables, as each part of the way calls for. */
void frame_approach(const struct sampling_frame *frame, struct warm_lengths warm, size_t sampled,
                    uint64_t position);

/* The same as far as the end of the profile's next interval, which it then closes. If the sampled
 * interval follows, it stops early, where the warm-up of that one's first unit may begin. */
void frame_profile_interval(const struct sampling_frame *frame, struct warm_lengths warm,
                            size_t sampled);

#endif
