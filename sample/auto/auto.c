/* The default policy, for which the user sets only the error target. This file is for a single
 * core, and chip/ is for several.
 *
 * Like SMARTS, it measures short sampling units in detail, each after functional warming of the
 * caches and predictor and then a detailed warm-up of the pipeline. Unlike SMARTS, it need not warm
 * all the way. The sample has two stages (frame.h): it draws some *intervals* of about a million
 * instructions, and then units within each of these *sampled intervals*. It fast-forwards between
 * them, and warms only for a while before each.
 *
 * In this folder "interval" alone never means a confidence interval, and a *cluster* is a draw of
 * the first stage, as in cluster sampling; it is not a group of similar intervals, which is a
 * *phase*. A *pass* is one run through the program, and a *replay* is any pass after the first. The
 * *tables* are the caches, TLBs and predictors.
 *
 *     1. The first intervals run in full detail, so a short program is exact.
 *     2. The pilot (pilot/) goes on to the end. It assigns each interval to a phase and looks at
 *        its misses (phase-profile.h), finds how much warming is needed, and takes a sample.
 *     3. Replays take a sample that is stratified by phase, unless the pilot's meets the target
 *        (replay/).
 *     4. The whole run is simulated in detail after all if sampling would save little, or if the
 *        units cannot see a cost that matters (estimate/bias/store-backlog.h).
 *
 * Units are drawn more often where the program is slow (units/). What the cheaper
 * levels count over more of the run reduces the variance (control-variates.h). The bias that
 * warming leaves is measured and taken out (units/reference-stretch.h). The confidence interval is
 * the sampling error of all that, plus bias bounds (estimate/bias/).
 *
 * The names of the random streams are hashed into their seeds, so renaming one would change the
 * results of a given -seed. */
#include <math.h>

#include "estimate/bias/cold-start.h"
#include "estimate/bias/store-backlog.h"
#include "estimate/bias/warm-counts.h"
#include "mem/hierarchy.h"
#include "options/needs.h"
#include "sample/auto/chip/chip-pass.h"
#include "sample/auto/replay/plan.h"
#include "sample/auto/replay/second-pass.h"
#include "sample/warmup.h"
#include "util/number.h"
#include "util/text.h"

enum {
    DETAIL_MAX = SEGMENT - UNIT_MIN,
    EXACT_INTERVALS = 2,
    /* For an error of 1%. */
    UNITS_LEAST = 250,
    REFERENCES_LEAST = 20,
};

/* A speed-up varies less than a CPI, and needs only these shares of -auto:cells, which counts
 * intervals, and of -auto:units. */
static const double PAIRED_INTERVALS = 0.5, PAIRED_UNITS = 0.5;

/* As a share of the error target; see calls_for_long_references(). */
static const double AT_STAKE_MAX = 3;

static const struct option OPTIONS[] = {
    {"auto:cells", OPTION_COUNT, "150",
     .help = "the fewest intervals to sample, for an error of 1%", .min = 2, .max = 1e6,
     .tentative = true, .needs = {{.unmet = needs_single_core}}},
    {"auto:units", OPTION_COUNT, "250", .help = "the fewest units to measure, for an error of 1%",
     .min = 2, .max = UNITS_MAX, .tentative = true, .needs = {{.unmet = needs_single_core}}},
    {"auto:detail", OPTION_COUNT, "2048",
     .help = "instructions of detailed warm-up before each unit; the default rises to the "
             "maximum if misses can queue",
     .max = DETAIL_MAX, .tentative = true, .needs = {{.unmet = needs_single_core}}},
    {"auto:effort", OPTION_REAL, "1",
     .help = "on several cores, scales the limits on the units and intervals that are sampled",
     .min = 0.01, .max = 1e6, .needs = {{.unmet = needs_chip}}},
    {0},
};

/* Queues of misses take long to fill. */
static uint64_t detailed_warmup_of(const struct sim *sim)
{
    bool slow = warmup_settles_slowly(sim) && !option_given(sim->options, "auto:detail");
    return slow ? DETAIL_MAX : option_count(sim->options, "auto:detail");
}

/* If the user asks for more units than usual, they are shorter in proportion. */
static uint64_t unit_length_of(const struct sampling_frame *frame)
{
    uint64_t units = max_u64(option_count(frame->sim->options, "auto:units"), UNITS_LEAST);
    return (uint64_t)1 << log2_u64(max_u64(plan_best_unit(frame) * UNITS_LEAST / units, UNIT_MIN));
}

/* A small sample can miss a rare behaviour and still show a small variance, so there is a minimum
 * size. It is in inverse proportion to the target, up to a target of 4%. */
static struct least_sample least_sample_of(const struct sampler *sampler)
{
    const struct options *options = sampler->options;
    double scale = fmax(0.01 / sampler->target, 0.25);
    double units = scale * sampler_effort(sampler, "auto:units", PAIRED_UNITS);
    double references = REFERENCES_LEAST * 0.01 / sampler->target;
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE};
    return (struct least_sample){
        .intervals = scale * sampler_effort(sampler, "auto:cells", PAIRED_INTERVALS),
        .units = option_given(options, "auto:units") ? units : fmax(units, UNITS_TRUSTED),
        .references =
            companions_exist(sampler->sim->companions) && references >= 2 ? references : 0,
        .is_given = option_given(options, "auto:cells") || option_given(options, "auto:units"),
        .warm_given = warmup_chosen(options, own).strategy != WARM_ADAPTIVE,
    };
}

static void note_phases(const struct sampling_frame *frame)
{
    const struct phase_profile *profile = frame->profile;
    for (size_t interval = profile->first; interval < profile->intervals; interval++) {
        uint64_t start = min_u64(frame_end_of(frame, interval - 1), frame->sim->limit);
        sim_note_phase(frame->sim, start, min_u64(INTERVAL, frame->sim->limit - start),
                       profile->phase[interval]);
    }
}

static const char TOO_SHORT[] =
    "a sample that meets -sample:error would take about as long as full "
    "detail, so the whole run is simulated in detail";

/* Whether the pilot's units had so many more misses than warming that wrong paths may be
 * prefetching for the distant future. */
static bool calls_for_long_references(const struct sampler *sampler)
{
    const struct estimator *e = sampler->estimator;
    return e->unit_count > 0 &&
           lasting_cycles_at_stake(e, sampler->sim->machine) >
               AT_STAKE_MAX * sampler->target * estimator_value(e, "sim_cycle");
}

/* Returns null, or why the run had better be simulated in full detail. */
static const char *take_sample(struct sampler *sampler, struct sampling_frame *frame,
                               struct sample *sample)
{
    const struct sim *sim = sampler->sim;
    struct least_sample least = least_sample_of(sampler);
    struct pilot_results pilot = pilot_run(sampler, sample, &least);
    note_phases(sample->frame);
    sample_conclude(sample, sim->limit);
    if (backlog_found(sampler->estimator, sim->machines))
        return BACKLOG_NEEDS_DETAIL;
    frame->long_references = calls_for_long_references(sampler);
    /* A run that ends soon after its exact start may have no room for a unit. */
    if (sim->limit < (uint64_t)2 * EXACT_INTERVALS * INTERVAL ||
        !second_pass_run(sampler, sample, &least, &pilot))
        return TOO_SHORT;
    return backlog_found(sampler->estimator, sim->machines) ? BACKLOG_NEEDS_DETAIL : NULL;
}

static void describe(struct sampler *sampler, const struct sample *sample)
{
    const struct estimator *e = sampler->estimator;
    const struct sim *sim = sampler->sim;
    if (e->unit_count == 0)
        return;
    unsigned phases = sample->frame->profile->phases->count;
    sampler_describe(sampler,
                     "%zu unit%s of %s instructions, in %zu sampled interval%s from %u phase%s; "
                     "the error from incomplete warm-up is at most %.2f%%",
                     e->unit_count, plural(e->unit_count),
                     spell_count((double)sample->frame->unit).text, sample->intervals,
                     plural(sample->intervals), phases, plural(phases), 100 * sample->cold_gap);
    if (sample->cold_gap > COLD_ACCEPTED * sampler->target && !sim_interrupted(sim))
        warn(sim->launch.warnings, "table %s did not warm up; use -warm continuous",
             coldest_table(sim, sample->totals));
    struct estimate goal = sampler_goal(sampler);
    bool is_mostly_bias = goal.margin < (goal.high - goal.low) / 4;
    sampler_check_target(sampler, is_mostly_bias ? "most of it bounds a bias; -sample none is exact"
                                                 : "a lower -sample:error takes a larger sample");
}

/* A record cannot tell which stores would have streamed past a cache. */
static struct timestamps *record_for(const struct sim *sim)
{
    for (size_t k = 0; k < sim->machines->leader_count; k++) {
        const struct hierarchy *h = sim->machines->leader[k]->machine->hierarchy;
        for (size_t i = 0; i < h->count; i++)
            if (h->cache[i]->write_stream)
                return NULL;
    }
    return timestamps_create(timestamps_shape_for(sim));
}

static void sample_the_rest(struct sampler *sampler, struct sampling_frame *frame)
{
    struct sim *sim = sampler->sim;
    sim_add_companions(sim);
    frame->unit = unit_length_of(frame);
    frame->profile = phase_profile_create(EXACT_INTERVALS);
    frame->record = record_for(sim);
    struct sample sample = sample_open(frame, sampler->estimator);
    const char *why_not_sampled = take_sample(sampler, frame, &sample);
    sim_remove_companions(sim);
    if (why_not_sampled)
        sampler_measure_all_because(sampler, why_not_sampled);
    describe(sampler, &sample);
    sample_close(&sample);
    phase_profile_destroy(frame->profile);
    if (frame->record)
        timestamps_destroy(frame->record);
}

static void auto_run(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    if (sim->chip) {
        auto_run_on_chip(sampler);
        return;
    }
    struct sampling_frame frame = {sim, .timed_warming = sim_least_timed_warming(sim)};
    frame.detailed_warmup = frame.timed_warming + detailed_warmup_of(sim);
    uint64_t exact_length = frame_end_of(&frame, EXACT_INTERVALS - 1);
    estimator_add_exact(sampler->estimator, sim_measure(sim, exact_length));
    if (sim_running(sim))
        sample_the_rest(sampler, &frame);
}

static const struct policy automatic = {
    .name = "auto",
    .heading = "-sample auto: sample size and warm-up chosen to meet -sample:error",
    .options = OPTIONS,
    .cores = ANY_CORES,
    .run = auto_run,
};
PLUGIN(policy, automatic);
