/* The sampling frame: how the auto policy divides a run. Lengths are in work (sim/sim.h).
 *
 *     run:       | interval | interval | interval | ...     some are drawn
 *     interval:  | segment | segment | ...                  some are drawn
 *     segment:   |    | unit |    |    |                    one position is drawn
 *
 * Each unit follows a detailed warm-up. So that this always fits, the units of interval i cover the
 * work from i * interval + detailed_warmup on, and the phase profile is shifted likewise. */
#ifndef SAMPLE_AUTO_FRAME_H
#define SAMPLE_AUTO_FRAME_H

#include "sample/auto/phase-profile.h"
#include "sim/sim.h"

struct sampling_frame {
    struct sim *sim;
    uint64_t unit, segment, interval;
    uint64_t detailed_warmup; /* it begins with timed warming, if the machine needs that */
    struct phase_profile *profile;
};

static inline double frame_segments(const struct sampling_frame *frame)
{
    return (double)frame->interval / (double)frame->segment;
}

/* The position at which an interval of the profile ends. */
static inline uint64_t frame_end_of(const struct sampling_frame *frame, size_t interval)
{
    return (interval + 1) * frame->interval + frame->detailed_warmup;
}

/* Runs the next interval of the profile, and closes it. `sampled` is the number of the next sampled
 * interval. If that follows at once, the run stops early, where the detailed warm-up of its first
 * unit may begin. */
static inline void frame_run_interval(const struct sampling_frame *frame, enum level level,
                                      size_t sampled)
{
    size_t interval = frame->profile->intervals;
    sim_run_to(frame->sim, level,
               interval + 1 == sampled ? sampled * frame->interval : frame_end_of(frame, interval));
    phase_profile_close_interval(frame->profile);
}

#endif
