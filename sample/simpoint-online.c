/* Online SimPoint (Pereira, Lau, Calder and Gupta, "Dynamic Phase Analysis for Cycle-Close Trace
 * Generation"): whenever the next interval is predicted to be of a phase that has no sample yet,
 * replay the latest events into the tables and measure it. */
#include "sample/tracker.h"

#define NAME "simpoint-online"

static const struct option OPTIONS[] = {
    TRACKER_OPTIONS(NAME, "0"),
    {0},
};

static void online_prepare(struct sampler *sampler)
{
    tracker_check_options(sampler->options, NAME);
}

static void online_run(struct sampler *sampler)
{
    struct phase_tracker *tracker = tracker_create(sampler, NAME);
    struct warmup *warmup =
        warmup_create(sampler->sim, (struct warmup_plan){.strategy = WARM_REPLAY});
    while (sim_running(sampler->sim)) {
        /* Replay needs no interval before the unit. A warm-up that takes time needs a forecast past
         * its end. */
        size_t warmup_intervals = tracker_warmup_intervals(tracker, warmup);
        tracker_forecast(tracker, warmup_intervals + 1);
        if (tracker_wants(tracker, tracker->forecast[warmup_intervals]))
            tracker_sample(tracker, warmup, warmup_intervals, 1);
        else
            tracker_pass(tracker, warmup);
    }
    tracker_conclude_warmup(tracker, warmup);
    warmup_destroy(warmup);
    tracker_destroy(tracker);
}

static const struct policy online = {
    .name = NAME,
    .heading = "-sample " NAME ": an interval of each phase, caught as the program runs",
    .options = OPTIONS,
    .prepare = online_prepare,
    .run = online_run,
};
PLUGIN(policy, online);
