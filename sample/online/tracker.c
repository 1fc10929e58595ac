#include "sample/online/tracker.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "sample/short.h"
#include "util/alloc.h"

enum {
    PROFILED_IN_DOUBLING = 1024 /* intervals */
};

/* With the same code, a rough CPI that is 13% higher is at the default distance of 25%. */
static const float MEMORY_SCALE = 4;

/* The share of the run that may lie in phases with no sample before the user is warned. */
static const double UNSAMPLED_TOLERATED = 0.01;

static double parameter(const struct sampler *sampler, const char *name)
{
    return option_real(sampler->options, SPRINTF("%s:%s", sampler->policy->name, name));
}

void tracker_prepare(struct sampler *sampler)
{
    const char *policy = sampler->policy->name;
    if (!is_power_of_two((uint64_t)parameter(sampler, "buckets")))
        fatal("-%s:buckets must be a power of two, such as 32", policy);
    signature_has_memory(sampler->options, policy); /* refuses an unknown value early */
    if (parameter(sampler, "refresh") == 1)
        fatal("-%s:refresh 1 would measure everything; use 2 or more, or 0 for never", policy);
}

static void set_traced(struct phase_tracker *t, bool is_traced)
{
    struct bursts bursts = memory_profile_everywhere(&t->memory);
    sim_set_bursts(t->sampler->sim, is_traced ? &bursts : NULL);
}

struct phase_tracker *tracker_create(struct sampler *sampler)
{
    size_t buckets = (size_t)parameter(sampler, "buckets");
    struct phase_tracker *t = xcalloc(1, sizeof *t);
    t->sampler = sampler;
    t->interval = (uint64_t)parameter(sampler, "interval");
    t->weight_min = parameter(sampler, "weight") / 100;
    t->refresh = (uint64_t)parameter(sampler, "refresh");
    t->bbv = bbv_hashed_create(buckets, buckets);
    t->signature = xcalloc(buckets + MEMORY_DIMENSIONS, sizeof *t->signature);
    t->has_memory = signature_has_memory(sampler->options, sampler->policy->name);
    t->memory = memory_profile_create();
    t->phases = phases_create(buckets + (t->has_memory ? MEMORY_DIMENSIONS : 0),
                              parameter(sampler, "distance") / 100, TRACKER_PHASES_MAX);
    t->predictor = phase_predictor_create((unsigned)parameter(sampler, "history"),
                                          (size_t)parameter(sampler, "table"));
    struct block_counters block_counters = bbv_hashed_block_counters(t->bbv);
    sim_allow_bursts(sampler->sim);
    sim_set_block_counters(sampler->sim, &block_counters);
    set_traced(t, true);
    return t;
}

void tracker_destroy(struct phase_tracker *t)
{
    bbv_hashed_destroy(t->bbv);
    free(t->signature);
    memory_profile_free(&t->memory);
    phases_destroy(t->phases);
    phase_predictor_destroy(t->predictor);
    free(t->stratum);
    free(t);
}

static uint32_t classify(struct phase_tracker *t, uint64_t instructions)
{
    struct profiled_interval seen = memory_profile_collect(&t->memory);
    size_t buckets = t->bbv->dimensions;
    memcpy(t->signature, t->bbv->signature, buckets * sizeof *t->signature);
    for (size_t d = 0; d < MEMORY_DIMENSIONS; d++)
        t->signature[buckets + d] = MEMORY_SCALE * seen.signature[d];
    seen.number = t->intervals;
    seen.phase = phases_classify(t->phases, t->signature, instructions);
    seen.weight = (float)memory_profile_weight(t->intervals, PROFILED_IN_DOUBLING);
    if (seen.weight > 0 || t->is_measured)
        *APPEND(t->memory.interval, t->memory.count) = seen;
    return seen.phase;
}

uint32_t tracker_end_interval(struct phase_tracker *t)
{
    uint64_t instructions = bbv_hashed_collect(t->bbv);
    if (instructions == 0)
        return t->phases->last;
    uint32_t predicted, phase = classify(t, instructions);
    phase_predictor_forecast(t->predictor, &predicted, 1);
    phase_predictor_update(t->predictor, phase);
    sim_note_phase(t->sampler->sim, t->intervals * t->interval, instructions, phase);
    t->intervals++;
    t->predicted_right += predicted == phase;
    t->is_measured = false;
    set_traced(t, t->has_memory || memory_profile_weight(t->intervals, PROFILED_IN_DOUBLING) > 0);
    return phase;
}

struct measurement tracker_measure(struct phase_tracker *t)
{
    t->is_measured = true;
    set_traced(t, true);
    return sim_measure(t->sampler->sim, t->interval);
}

size_t tracker_forecast(struct phase_tracker *t, uint64_t intervals)
{
    size_t count = min_u64(intervals, TRACKER_FORECAST_MAX);
    phase_predictor_forecast(t->predictor, t->forecast, count);
    return count;
}

static double weight_of(const struct phases *phases, uint32_t phase)
{
    return (double)phases->phase[phase].instructions / (double)phases->instructions;
}

static bool lacks_sample(const struct phase_tracker *t, uint32_t phase)
{
    if (!t->sampled[phase])
        return true;
    uint64_t sampled_at = t->stratum[t->latest[phase]].sampled_at;
    return t->refresh && t->phases->phase[phase].instructions / t->refresh >= sampled_at;
}

bool tracker_wants(const struct phase_tracker *t, uint32_t phase)
{
    return phase < t->phases->count && lacks_sample(t, phase) &&
           weight_of(t->phases, phase) >= t->weight_min;
}

/* The new sample takes over from halfway back to the last. */
static void begin_stratum(struct phase_tracker *t, uint32_t phase)
{
    uint64_t now = t->phases->phase[phase].instructions, from = 0;
    if (t->sampled[phase]) {
        struct phase_stratum *last = &t->stratum[t->latest[phase]];
        from = last->to = (last->sampled_at + now) / 2;
    }
    t->sampled[phase] = true;
    t->latest[phase] = (uint32_t)t->stratum_count;
    *APPEND(t->stratum, t->stratum_count) = (struct phase_stratum){.from = from, .sampled_at = now};
}

void tracker_add_sample(struct phase_tracker *t, struct measurement measured, uint32_t phase)
{
    if (measured.length == 0)
        return;
    if (lacks_sample(t, phase))
        begin_stratum(t, phase);
    estimator_add(t->sampler->estimator, measured, t->latest[phase])->phase = (int32_t)phase;
}

static uint32_t nearest_sampled(const struct phase_tracker *t, uint32_t phase)
{
    uint32_t nearest = phase;
    double least = INFINITY;
    for (uint32_t other = 0; other < t->phases->count && !t->sampled[phase]; other++) {
        double distance = phases_distance(t->phases, phase, other);
        if (t->sampled[other] && distance < least) {
            least = distance;
            nearest = other;
        }
    }
    return nearest;
}

/* A phase with no sample is taken to be like the most similar one that has some. */
static void weigh_phases(struct phase_tracker *t)
{
    for (uint32_t phase = 0; phase < t->phases->count && t->stratum_count > 0; phase++)
        t->stratum[t->latest[nearest_sampled(t, phase)]].to += t->phases->phase[phase].instructions;
    for (uint32_t i = 0; i < t->stratum_count; i++)
        estimator_weigh(t->sampler->estimator, i, (double)(t->stratum[i].to - t->stratum[i].from));
}

/* The memory signature cuts a phase into many that shade into each other, and the rarest get no
 * sample. One that borders on a sampled phase is not unknown. */
static bool is_unknown(const struct phase_tracker *t, uint32_t phase)
{
    if (t->sampled[phase] || !t->has_memory)
        return !t->sampled[phase];
    return phases_distance(t->phases, phase, nearest_sampled(t, phase)) > 2 * t->phases->threshold;
}

static void report(const struct phase_tracker *t, const char *warming)
{
    struct sampler *sampler = t->sampler;
    uint32_t sampled = 0;
    double missed = 0, unknown = 0;
    for (uint32_t phase = 0; phase < t->phases->count; phase++) {
        sampled += t->sampled[phase];
        missed += t->sampled[phase] ? 0 : weight_of(t->phases, phase);
        unknown += is_unknown(t, phase) ? weight_of(t->phases, phase) : 0;
    }
    sampler_describe(sampler,
                     "%zu intervals of %" PRIu64 " instructions from %" PRIu32 " of %" PRIu32
                     " phases (%.1f%% of the run; %.0f%% of intervals foreseen), with %s",
                     sampler->estimator->unit_count, t->interval, sampled, t->phases->count,
                     100 * (1 - missed),
                     100 * (double)t->predicted_right / fmax((double)t->intervals, 1), warming);
    if (unknown > UNSAMPLED_TOLERATED)
        warn(sampler->sim->launch.warnings,
             "%.1f%% of the run is in phases that were never sampled, and was taken to be like the "
             "most similar that were; %s -%s:%s, or use -sample auto",
             100 * unknown, t->weight_min > 0 ? "lower" : "shorten", sampler->policy->name,
             t->weight_min > 0 ? "weight" : "interval");
    if (t->phases->count == TRACKER_PHASES_MAX)
        warn(sampler->sim->launch.warnings,
             "all %d phases were in use, so unlike intervals were merged; raise -%s:distance",
             TRACKER_PHASES_MAX, sampler->policy->name);
}

bool tracker_conclude(struct phase_tracker *t, const char *warming)
{
    sim_remove_companions(t->sampler->sim);
    t->sampler->estimator->has_interval = false;
    weigh_phases(t);
    if (measure_if_short(t->sampler, t->sampler->estimator->unit_count == 0))
        return false;
    report(t, warming);
    memory_profile_check(&t->memory, t->sampler, t->interval,
                         phrase("lower -%s:distance", t->sampler->policy->name).text);
    warmup_check_units(t->sampler->sim, t->sampler->estimator);
    return true;
}

/* Warms up over so many intervals, and then measures `count`. */
static void take_samples(struct phase_tracker *t, struct warmup *warmup, size_t warmup_intervals,
                         size_t count)
{
    struct sim *sim = t->sampler->sim;
    uint64_t unit = sim->position + warmup_intervals * t->interval;
    for (size_t i = 0; i < warmup_intervals; i++) {
        warmup_toward(warmup, unit, sim->position + t->interval);
        tracker_end_interval(t);
    }
    warmup_to(warmup, unit);
    for (size_t i = 0; i < count; i++) {
        struct measurement measured = tracker_measure(t);
        tracker_add_sample(t, measured, tracker_end_interval(t));
    }
}

void tracker_run(struct sampler *sampler, struct warmup_plan plan, size_t sequence)
{
    struct phase_tracker *t = tracker_create(sampler);
    struct warmup *warmup = warmup_create(sampler->sim, plan);
    while (sim_running(sampler->sim)) {
        /* Replay needs no interval before the unit, but other kinds of warm-up take time. */
        size_t first = min_u64((warmup_notice(warmup) + t->interval - 1) / t->interval,
                               TRACKER_FORECAST_MAX - 1);
        size_t end = tracker_forecast(t, max_u64(sequence, first + 1));
        while (first < end && !tracker_wants(t, t->forecast[first]))
            first++;
        if (first < end) {
            take_samples(t, warmup, first, end - first);
        } else {
            warmup_pass(warmup, sampler->sim->position + t->interval);
            tracker_end_interval(t);
        }
    }
    AUTO_FREE char *warming = warmup_describe(warmup);
    if (tracker_conclude(t, warming))
        warmup_report(warmup);
    warmup_destroy(warmup);
    tracker_destroy(t);
}
