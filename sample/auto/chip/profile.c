/* Follows what every segment shows without detail, as auxiliary variables of its time.
 *
 * The timing model is refitted as the run goes on, and code that it has not yet met is mistimed. So
 * a segment's time is not kept as a number, but as the model's features, each scaled by
 *
 *     the segment's time / its cores' cycles of work,
 *
 * which is the reciprocal of the cores at work. With the costs of that moment these add up to the
 * segment's time, and with the latest costs to what it should have been. Turns that were timed with
 * and without events have variables of their own. The plain work in each bucket is kept too. */
#include <math.h>
#include <stdlib.h>

#include "sample/auto/chip/internal.h"
#include "util/alloc.h"

enum {
    PHASES_MAX = 64
};

/* Intervals that differ in this share of their work are in different phases. */
static const double PHASE_THRESHOLD = 0.15;

void chip_profile_begin(struct chip_pass *pass)
{
    struct chip_profile *profile = &pass->profile;
    profile->phases = phases_create(PHASE_DIMENSIONS, PHASE_THRESHOLD, PHASES_MAX);
    profile->position = profile->start = profile->interval_start = pass->sim->position;
    profile->clock = smp_mean_time(pass->sim);
    profile->slowness = 1;
    memcpy(profile->counted, timing_model_totals(pass->model), sizeof profile->counted);
}

void chip_profile_free(struct chip_profile *profile)
{
    if (profile->phases)
        phases_destroy(profile->phases);
    free(profile->phase);
}

static void end_interval(struct chip_pass *pass)
{
    struct chip_profile *profile = &pass->profile;
    uint64_t length = profile->position - profile->interval_start;
    if (length == 0)
        return;
    for (size_t i = 0; i < PHASE_DIMENSIONS; i++)
        profile->signature[i] /= (float)length;
    uint32_t phase = phases_classify(profile->phases, profile->signature, length);
    *APPEND(profile->phase, profile->intervals) = (uint8_t)phase;
    memset(profile->signature, 0, sizeof profile->signature);
    profile->interval_start = profile->position;
}

static void list(struct segment_summary *summary, size_t index, double amount)
{
    summary->auxiliary[summary->count++] = (struct auxiliary){index, amount};
}

/* Lists the plain work in each bucket, and returns how much of that is in new code. */
static double list_work(struct chip_profile *profile, const double *total,
                        struct segment_summary *summary, bool has_unit)
{
    double is_new = 0;
    for (size_t i = 0; i < TIMING_BUCKETS; i++) {
        if (total[i] == profile->counted[i])
            continue;
        double work = total[i] - profile->counted[i];
        list(summary, PLAIN_WORK + i, work);
        profile->signature[i % PHASE_DIMENSIONS] += (float)work;
        is_new += fmax(work - profile->in_units[i] / 2, 0);
        profile->in_units[i] += has_unit ? work : 0;
    }
    return is_new;
}

static void list_timed_features(struct chip_pass *pass, const double *total,
                                struct segment_summary *summary)
{
    bool with_events = !pass->rules.without_events;
    const double *cost = timing_model_costs(pass->model, with_events);
    size_t first = summary->count;
    double cycles = 0;
    for (size_t i = 0; i < (with_events ? TIMING_FEATURES_OF_WORK : TIMING_BUCKETS); i++) {
        if (total[i] == pass->profile.counted[i])
            continue;
        double amount = total[i] - pass->profile.counted[i];
        list(summary, (with_events ? WARM_FEATURES : FAST_FEATURES) + i, amount);
        cycles += cost[i] * amount;
    }
    cycles = fmax(cycles, TIMING_CPI_LEAST * summary->work);
    for (size_t i = first; i < summary->count; i++)
        summary->auxiliary[i].amount *= summary->time / cycles;
    pass->profile.time += summary->time;
    pass->profile.core_cycles += cycles;
}

/* Where the simulation measures the units itself, the time is not the model's alone. */
struct segment_summary chip_profile_add_segment(struct chip_pass *pass, bool has_unit)
{
    struct chip_profile *profile = &pass->profile;
    double elapsed = smp_mean_time(pass->sim) - profile->clock;
    struct segment_summary summary = {(double)(pass->sim->position - profile->position),
                                      elapsed / pass->rules.pace, .auxiliary = profile->latest};
    if (summary.work == 0)
        return summary;
    if (pass->sim->level == LEVEL_DETAIL)
        timing_model_settle(pass->model);
    const double *total = timing_model_totals(pass->model);
    profile->new_share = list_work(profile, total, &summary, has_unit) / summary.work;
    profile->new_time += profile->new_share * elapsed;
    if (pass->paired)
        list_timed_features(pass, total, &summary);
    else
        list(&summary, UNTIMED_WORK, summary.work);
    memcpy(profile->counted, total, sizeof profile->counted);

    for (size_t i = 0; i < summary.count; i++)
        profile->total[summary.auxiliary[i].index] += summary.auxiliary[i].amount;
    profile->work += summary.work;
    profile->clock += elapsed;
    profile->position = pass->sim->position;
    profile->slowness = elapsed / summary.work * (double)profile->position / profile->clock;
    if (profile->position - profile->start >=
        (profile->intervals + 1) * SEGMENTS_IN_INTERVAL * pass->unit)
        end_interval(pass);
    return summary;
}

void chip_profile_finish(struct chip_pass *pass)
{
    const struct chip_profile *profile = &pass->profile;
    struct estimator *e = pass->estimator;
    uint64_t length = SEGMENTS_IN_INTERVAL * pass->unit;
    end_interval(pass);
    for (size_t i = 0; i < profile->intervals; i++) {
        uint64_t start = min_u64(profile->start + i * length, profile->position);
        sim_note_phase(pass->sim, start, min_u64(length, profile->position - start),
                       profile->phase[i]);
    }
    for (struct unit *unit = e->unit; unit < e->unit + e->unit_count; unit++)
        unit->phase = profile->phase[min_u64((unit->position - profile->start) / length,
                                             profile->intervals - 1)];
}
