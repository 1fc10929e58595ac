#include "sample/auto/frame.h"

#include "sample/warmup.h"

static void warm_to(struct sim *sim, struct trace_sink warmer, uint64_t position)
{
    if (position > sim->position)
        sim_warm_through(sim, &warmer, position - sim->position);
}

void frame_approach(const struct sampling_frame *frame, struct warm_lengths warm, size_t sampled,
                    uint64_t position)
{
    struct sim *sim = frame->sim;
    uint64_t caches_from = (sampled - min_u64(sampled, warm.caches)) * INTERVAL;
    uint64_t all_from = (sampled - min_u64(sampled, warm.predictor)) * INTERVAL;
    warmup_skip(sim, min_u64(caches_from, position));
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
