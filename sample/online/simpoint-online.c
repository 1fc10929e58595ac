/* Online SimPoint (Pereira, Lau, Calder and Gupta, "Dynamic Phase Analysis for Cycle-Close Trace
 * Generation"): whenever the next interval is predicted to be of a phase that has no sample yet,
 * replay the latest events into the tables and measure it. */
#include "sample/online/tracker.h"

#define NAME "simpoint-online"

static const struct option OPTIONS[] = {
    TRACKER_OPTIONS(NAME, "0"),
    {0},
};

static void online_run(struct sampler *sampler)
{
    tracker_run(sampler, (struct warmup_plan){.strategy = WARM_REPLAY}, 1);
}

static const struct policy online = {
    .name = NAME,
    .heading = "-sample " NAME ": an interval of each phase, caught as the program runs",
    .options = OPTIONS,
    .prepare = tracker_prepare,
    .run = online_run,
};
PLUGIN(policy, online);
