#include "sample/auto/frame.h"

#include "sample/warmup.h"

enum {
    /* Caches that need more intervals than this turn over slowly, so their replacement policy
     * matters little, and a record rebuilds them well. They are then warmed for SETTLING
     * intervals. */
    RECORD_FROM = 48,
    SETTLING = 4,
    /* Such a need is extrapolated from far shorter curves, and recording is cheap. */
    RECORD_SURPLUS = 4,
};

struct warm_lengths frame_warm_lengths(const struct sampling_frame *frame, size_t caches,
                                       size_t predictor)
{
    caches = max_u64(caches, predictor);
    if (!frame->record || caches <= max_u64(RECORD_FROM, 2 * predictor))
        return (struct warm_lengths){caches, caches, predictor};
    return (struct warm_lengths){RECORD_SURPLUS * caches, max_u64(predictor, SETTLING), predictor};
}

static void warm_to(struct sim *sim, struct trace_sink warmer, uint64_t position)
{
    if (position > sim->position)
        sim_warm_through(sim, &warmer, position - sim->position);
}

void frame_approach(const struct sampling_frame *frame, struct warm_lengths warm, size_t sampled,
                    uint64_t position)
{
    struct sim *sim = frame->sim;
    warm = warm_lengths_within(warm, sampled);
    uint64_t caches_from = (sampled - warm.caches) * INTERVAL;
    uint64_t all_from = (sampled - warm.predictor) * INTERVAL;
    warmup_skip(sim, min_u64((sampled - warm.record) * INTERVAL, position));
    if (sim->position < min_u64(caches_from, position) && sim_running(sim)) {
        timestamps_run(frame->record, sim, min_u64(caches_from, position) - sim->position);
        if (sim->position == caches_from)
            timestamps_warm(frame->record, sim);
    }
    if (sim->position < min_u64(all_from, position)) {
        warm_to(sim, machine_set_cache_warmer(sim->machines), min_u64(all_from, position));
        machine_set_reset_warm_predictors(sim->machines);
    }
    warm_to(sim, machine_set_warmer(sim->machines), position);
}

void frame_profile_interval(const struct sampling_frame *frame, struct warm_lengths warm,
                            size_t sampled)
{
    size_t interval = frame->profile->intervals;
    frame_approach(frame, warm, sampled,
                   interval + 1 == sampled ? sampled * INTERVAL : frame_end_of(frame, interval));
    phase_profile_close_interval(frame->profile);
}
