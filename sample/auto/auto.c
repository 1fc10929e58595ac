/* The default policy, for which the user sets only the error target.
 *
 * Like SMARTS, it measures short sampling units in detail, each after functional warming of the
 * caches and predictor and then a detailed warm-up of the pipeline. Unlike SMARTS, it does not warm
 * all the way. The sample has two stages (frame.h): it draws some *intervals* of about a million
 * instructions, and then units within each of these *sampled intervals*. It fast-forwards between
 * them, and warms only for a while before each.
 *
 * In this folder "interval" alone never means a confidence interval, and a *cluster* is a draw of
 * the first stage, as in cluster sampling; it is not a group of similar intervals, which is a
 * *phase*. A *pass* is one run through the program, and a *replay* is any pass after the first. The
 * *tables* are the caches, TLBs and predictors. A *chip* is the back end for several cores, where
 * lengths count *work*: the instructions of all cores, less those that spin (sim/sim.h). An
 * interval there has about half a million for each core.
 *
 *     1. The first intervals run in full detail, so a short program is exact.
 *     2. The pilot (pilot.h) goes on to the end. It assigns each interval to a phase and counts the
 *        basic blocks (phase-profile.h), finds how much warming is needed, and takes a sample.
 *     3. On a single core, replays take a larger sample that is stratified by phase, unless the
 *        pilot's meets the target (second-pass.h). On a chip a replay would be a different run, so
 *        the pilot's sample is sized as it goes, and is the final one (single-pass.h).
 *     4. The whole run is simulated in detail after all if sampling would save little, or if the
 *        units cannot see a cost that matters (estimate/store-backlog.h).
 *
 * Units are drawn more often where the program is slow (interval-sampler.h), and a regression on
 * the block counts reduces the variance (control-variates.h). The confidence interval is the
 * sampling error plus bias bounds: for incomplete warm-up, for wrong paths (both in estimate/), and
 * on a chip for the timing of the threads (chip-bias.h).
 *
 * The names of the random streams are hashed into their seeds, so renaming one would change the
 * results of a given -seed. */
#include <math.h>

#include "bpred.h"
#include "estimate/cold-start-bias.h"
#include "estimate/store-backlog.h"
#include "options/needs.h"
#include "sample/auto/chip/chip-pass.h"
#include "sample/auto/second-pass.h"
#include "sample/warmup.h"
#include "util/number.h"
#include "util/text.h"

enum {
    /* A single core. */
    UNIT = 1024,
    SEGMENT = 16 * UNIT,
    INTERVAL = 64 * SEGMENT,
    DETAIL_MAX = SEGMENT - UNIT,
    EXACT_INTERVALS = 2,

    /* A chip. Its units are longer, so that they span some of the threads' interactions. */
    UNIT_PER_CORE = 4096,
    UNITS_IN_INTERVAL = 128,
    SLOW_WARMUP_UNITS = 4, /* the detailed warm-up, if one unit's length is not enough */
};

/* A speed-up varies less than a CPI, and needs only these shares of -auto:cells, which counts
 * intervals, and of -auto:units. */
static const double PAIRED_INTERVALS = 0.5, PAIRED_UNITS = 0.2;

static const struct option OPTIONS[] = {
    {"auto:cells", OPTION_COUNT, "150",
     .help = "the fewest intervals to sample, for an error of 1%", .min = 2, .max = 1e6,
     .tentative = true, .needs = {{.unmet = needs_single_core}}},
    {"auto:units", OPTION_COUNT, "2000", .help = "the fewest units to measure, for an error of 1%",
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

/* Queues of misses take long to fill. A predictor whose history is updated late is slow to settle
 * too, and a chip has no timed warming (warm/timed.h) for it. */
static struct sampling_frame divide_run(struct sim *sim)
{
    bool slow = warmup_settles_slowly(sim);
    if (sim->chip) {
        uint64_t unit = (uint64_t)UNIT_PER_CORE * sim->cores;
        slow |= bpred_history_lags(sim->machine->bpred);
        return (struct sampling_frame){sim, unit, unit, UNITS_IN_INTERVAL * unit,
                                       .detailed_warmup = slow ? SLOW_WARMUP_UNITS * unit : unit};
    }
    uint64_t detail = slow && !option_given(sim->options, "auto:detail")
                          ? DETAIL_MAX
                          : option_count(sim->options, "auto:detail");
    return (struct sampling_frame){sim, UNIT, SEGMENT, INTERVAL,
                                   .detailed_warmup = sim_timed_warming_length(sim) + detail};
}

/* A small sample can miss a rare behaviour and still show a small variance, so there is a minimum
 * size. It is in inverse proportion to the target, up to a target of 4%. */
static struct pilot_parameters read_parameters(struct sampler *sampler, const struct sample *sample)
{
    double scale = fmax(0.01 / sampler->target, 0.25);
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE};
    return (struct pilot_parameters){
        .tolerance = COLD_PLANNED * sampler->target,
        .warm_given = warmup_chosen(sampler->options, own).strategy != WARM_ADAPTIVE,
        .intervals = scale * sampler_effort(sampler, "auto:cells", PAIRED_INTERVALS),
        .units = scale * sampler_effort(sampler, "auto:units", PAIRED_UNITS),
        .single_pass = sampler->sim->chip ? single_pass_create(sampler, sample) : NULL,
    };
}

static void note_phases(const struct sampling_frame *frame)
{
    const struct phase_profile *profile = frame->profile;
    for (size_t interval = profile->first; interval < profile->intervals; interval++) {
        uint64_t start = min_u64(frame_end_of(frame, interval - 1), frame->sim->limit);
        sim_note_phase(frame->sim, start, min_u64(frame->interval, frame->sim->limit - start),
                       profile->phase[interval]);
    }
}

/* Returns false if sampling would save little time. */
static bool take_sample(struct sampler *sampler, struct sample *sample,
                        const struct pilot_parameters *parameters)
{
    const struct sampling_frame *frame = sample->frame;
    struct pilot_results pilot = pilot_run(sample, parameters);
    note_phases(frame);
    sample_conclude(sample, sampler->sim->limit);
    if (parameters->single_pass)
        single_pass_conclude(parameters->single_pass);
    /* A run that ends soon after its exact start may have no room for a unit. */
    if (sampler->sim->limit < 2 * frame->profile->first * frame->interval)
        return false;
    return parameters->single_pass || second_pass_run(sampler, sample, parameters, &pilot);
}

static void describe(struct sampler *sampler, const struct sample *sample,
                     const struct single_pass *single_pass)
{
    const struct estimator *e = sampler->estimator;
    const struct sim *sim = sampler->sim;
    if (e->unit_count == 0)
        return;
    unsigned phases = sample->frame->profile->phases->count;
    sampler_describe(sampler,
                     "%zu unit%s of %s instructions%s, in %zu sampled interval%s from %u phase%s; "
                     "the error from incomplete warm-up is at most %.2f%%",
                     e->unit_count, plural(e->unit_count),
                     spell_count((double)sample->frame->unit).text, sim->chip ? " of work" : "",
                     sample->intervals, plural(sample->intervals), phases, plural(phases),
                     100 * sample->cold_gap);
    if (sample->cold_gap > sampler->target && !sim_interrupted(sim))
        warn(sim->launch.warnings, "table %s did not warm up; use -warm continuous",
             coldest_table(sim, sample->totals));
    if (single_pass)
        single_pass_check_target(single_pass);
    else
        sampler_check_target(sampler, "-sample none is exact");
}

static void sample_or_measure_all(struct sampler *sampler, struct sample *sample,
                                  const struct pilot_parameters *parameters)
{
    struct sim *sim = sampler->sim;
    bool sampled = take_sample(sampler, sample, parameters);
    if (sampled && !sim_interrupted(sim) && backlog_found(sampler->estimator, sim->machines)) {
        note(sim->launch.warnings,
             "store misses queue for longer than a sampling unit can see, so the whole run is "
             "simulated in detail; to sample it, bound the queue with -lsq:storebuf or "
             "-cache:dl1mshrs");
        sampled = false;
    }
    if (!sampled && !sim_interrupted(sim))
        sampler_measure_all(sampler);
    describe(sampler, sample, parameters->single_pass);
}

static void auto_run(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    if (sim->chip) {
        auto_run_on_chip(sampler);
        return;
    }
    struct sampling_frame frame = divide_run(sim);
    struct sample sample = sample_open(&frame, sampler->estimator);
    struct pilot_parameters parameters = read_parameters(sampler, &sample);
    size_t exact =
        sim->chip ? single_pass_exact_intervals(parameters.single_pass) : EXACT_INTERVALS;
    frame.profile = phase_profile_create(exact);

    estimator_add_exact(sampler->estimator, sim_measure(sim, frame_end_of(&frame, exact - 1)));
    if (sim_running(sim))
        sample_or_measure_all(sampler, &sample, &parameters);

    single_pass_destroy(parameters.single_pass);
    sample_close(&sample);
    phase_profile_destroy(frame.profile);
}

static const struct policy automatic = {
    .name = "auto",
    .heading = "-sample auto: sample size and warm-up chosen to meet -sample:error",
    .options = OPTIONS,
    .cores = ANY_CORES,
    .run = auto_run,
};
PLUGIN(policy, automatic);
