/* Transparent representative sampling (Khan, chapter 3): forecast the phases of the next N
 * intervals, and run that whole sequence in detail if it holds a phase that still needs a sample,
 * far enough in for the tables to have warmed. Every interval that the warm bits pass is a sample.
 *
 * With a fixed N, a machine that takes longer to warm wastes every sequence. The thesis leaves that
 * unsolved. Here a sequence goes on until it has given a sample, a phase that came too early asks
 * for twice the warm-up next time, and N grows to hold the longest warm-up asked for. */

#include "sample/online/tracker.h"
#include "sample/warmup-monitor.h"
#include "util/alloc.h"

#define NAME "trs"

static const struct option OPTIONS[] = {
    TRACKER_OPTIONS(NAME, "1"),
    {"trs:forecast", OPTION_COUNT, "10",
     .help = "intervals that are forecast, and that run in detail together", .min = 2, .max = 1000},
    {"trs:adaptive", OPTION_FLAG, "true",
     .help = "lengthen the forecast to fit the warm-up; false keeps it fixed, as published",
     .needs = {{.unmet = needs_warm_bits}}},
    {0},
};

/* Lengths are in intervals. */
struct trs {
    struct sim *sim;
    struct phase_tracker *tracker;
    struct warmup_monitor *monitor;
    bool adaptive;
    size_t forecast; /* N */
    size_t limit;    /* after this much warm-up an interval is taken, warm or not */
    size_t warmups, warmup_total;
    size_t asked[TRACKER_PHASES_MAX]; /* the warm-up that each phase asks for */
    size_t sequences, wasted;
};

static size_t mean_warmup(const struct trs *t)
{
    return t->warmups ? (t->warmup_total + t->warmups / 2) / t->warmups : 1;
}

static size_t warmup_for(const struct trs *t, uint32_t phase)
{
    return max_u64(mean_warmup(t), t->asked[phase]);
}

/* The length of a sequence that is worth running now, or 0. */
static size_t plan_sequence(struct trs *t)
{
    struct phase_tracker *tracker = t->tracker;
    size_t length = 0;
    for (uint32_t phase = 0; phase < tracker->phases->count; phase++)
        if (tracker_wants(tracker, phase))
            length = max_u64(length, t->adaptive ? warmup_for(t, phase) + 1 : 1);
    if (length == 0)
        return 0;
    length = tracker_forecast(tracker, max_u64(length, t->forecast));
    for (size_t i = 0; i < length; i++) {
        uint32_t phase = tracker->forecast[i];
        if (tracker_wants(tracker, phase) && i >= warmup_for(t, phase))
            return max_u64(i + 1, t->forecast);
    }
    return 0;
}

/* Runs an interval that follows `warmup_intervals` others in detail. True if it was a sample. */
static bool run_interval(struct trs *t, size_t warmup_intervals)
{
    struct measurement measured = tracker_measure(t->tracker);
    uint32_t phase = tracker_end_interval(t->tracker);
    bool warm = warmup_monitor_observe(t->monitor, t->sim->position);
    if (warm || (t->adaptive && warmup_intervals >= t->limit)) {
        if (!warm && tracker_wants(t->tracker, phase))
            warmup_monitor_give_up(t->monitor);
        tracker_add_sample(t->tracker, measured, phase);
        return true;
    }
    if (t->adaptive && warmup_intervals >= warmup_for(t, phase))
        t->asked[phase] = min_u64(2 * warmup_intervals + 1, t->limit);
    return false;
}

static bool should_extend(const struct trs *t, bool has_sample)
{
    return t->adaptive && (!has_sample || tracker_wants(t->tracker, t->tracker->phases->last));
}

static void run_sequence(struct trs *t, size_t length)
{
    bool has_sample = false;
    warmup_monitor_begin(t->monitor, t->sim->position);
    for (size_t i = 0; sim_running(t->sim) && (i < length || should_extend(t, has_sample)); i++) {
        if (run_interval(t, i) && !has_sample) {
            has_sample = true;
            t->warmups++;
            t->warmup_total += i;
        }
    }
    t->sequences++;
    if (!has_sample && sim_running(t->sim)) {
        t->wasted++;
        warmup_monitor_give_up(t->monitor);
    }
}

static void report(const struct trs *t)
{
    const char *warming =
        SPRINTF("adaptive detailed warm-up, %zu intervals on average, in %zu sequences "
                "(%zu wasted)",
                mean_warmup(t), t->sequences, t->wasted);
    if (tracker_conclude(t->tracker, warming))
        warmup_monitor_report(t->monitor, t->sim->launch.warnings,
                              t->adaptive ? "raise -warm:limit, or use -warm continuous"
                                          : "raise -trs:forecast, or use -trs:adaptive");
}

static void sample_by_warm_bits(struct sampler *sampler, struct warmup_plan plan)
{
    struct sim *sim = sampler->sim;
    struct phase_tracker *tracker = tracker_create(sampler);
    size_t limit = plan.limit / tracker->interval;
    struct trs t = {
        .sim = sim,
        .tracker = tracker,
        .monitor =
            warmup_monitor_create(sim->tables, sim->cores, warmup_threshold(sim->options), 1),
        .adaptive = option_flag(sim->options, "trs:adaptive"),
        .forecast = option_count(sim->options, "trs:forecast"),
        .limit = min_u64(max_u64(limit, 1), TRACKER_FORECAST_MAX - 1),
    };
    while (warmup_skip(sim, sim->position + tracker->interval)) {
        tracker_end_interval(tracker);
        size_t length = plan_sequence(&t);
        if (length)
            run_sequence(&t, length);
    }
    report(&t);
    warmup_monitor_destroy(t.monitor);
    tracker_destroy(tracker);
}

static void trs_run(struct sampler *sampler)
{
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE, .in_detail = true};
    struct warmup_plan plan = warmup_chosen(sampler->options, own);
    if (plan.strategy == WARM_ADAPTIVE)
        sample_by_warm_bits(sampler, plan);
    else
        tracker_run(sampler, plan, option_count(sampler->options, "trs:forecast"));
}

static const struct policy trs = {
    .name = NAME,
    .heading = "-sample trs: sequences forecast to hold a new phase, warmed and measured in detail",
    .options = OPTIONS,
    .prepare = tracker_prepare,
    .run = trs_run,
};
PLUGIN(policy, trs);
