#include "sample/auto/pilot/pilot.h"

#include <math.h>

#include "estimate/bias/cold-start.h"
#include "estimate/quantile.h"
#include "sample/auto/cost.h"
#include "sample/auto/pilot/async-tasks.h"
#include "sample/auto/pilot/warm-length.h"
#include "sample/auto/units/interval-sampler.h"

/* Lengths are in intervals. */
enum {
    SHORT_RUN = 64,     /* up to here there is one calibration in each doubling, and later two */
    ASYNC_FROM = 1024,  /* the first that may go to a task */
    WARM_DIVISOR = 100, /* a calibration warms for at most the run so far, divided by this */
    CALIBRATION_MAX = 128,
    TASKS_WORTHWHILE = 12, /* between calibrations; fewer would add little */
    UNITS_IN_EARLY_INTERVAL = 4,
    CLUSTERS_FOR_GAP = 15,
};

/* The tasks may take this many times as long as the fast-forwarding that goes on beside them. */
static const double ASYNC_LOAD = 1.5;
/* In a long run, warming costs less than another pass, so the pilot aims at this smaller cold gap.
 * What it allows the curves falls by at most the factor GAP_STEP at a time. */
static const double COLD_IN_LONG_RUN = 0.5, GAP_STEP = 0.6, GAP_ALLOWED_LEAST = 0.2;
/* The units of a task take this share of the time of its warming. */
static const double UNITS_COST_SHARE = 0.3;
/* The pilot's sample is not stratified by phase, so it needs more units than the least. */
static const double UNITS_SURPLUS = 1.8;
/* The reference stretches each time the run grows by a factor of e, as a share of the least. */
static const double REFERENCES_IN_GROWTH = 0.6;

struct pilot {
    struct sampler *sampler;
    struct sim *sim;
    const struct sampling_frame *frame;
    struct phase_profile *profile;
    struct sample *sample;
    const struct least_sample *least;
    struct async_tasks *async_tasks;
    struct random random;

    struct gap_curves curves[TABLE_KINDS];
    struct pilot_results results;
    double gap_allowed; /* by the curves, as a share of the error target */
    double density;     /* a period is the run so far, divided by this */
};

static bool is_before(const struct pilot *p, size_t interval)
{
    return p->profile->intervals < interval && sim_running(p->sim);
}

/* Fast-forwards to the warm-up of an interval. */
static void skip_toward(struct pilot *p, size_t interval, struct warm_lengths warm)
{
    while (is_before(p, interval - min_u64(warm.record, interval)))
        frame_profile_interval(p->frame, (struct warm_lengths){0}, NEVER_SAMPLED);
}

/* Calibration */

/* The length is fixed in advance: stopping when the tables look warm would move the sample into
 * quiet code. It is twice what seems to be needed, so that the curves can show whether that is
 * enough. */
static struct warm_lengths calibration_lengths(const struct pilot *p, size_t interval)
{
    size_t most = min_u64(interval / WARM_DIVISOR + 1, interval - p->profile->intervals);
    struct warm_lengths need = p->results.warm;
    return warm_lengths_within(
        (struct warm_lengths){2 * need.record, 2 * need.record, 2 * need.predictor},
        min_u64(most, CALIBRATION_MAX));
}

/* Runs the profile's next interval, which is the drawn one or part of its warm-up. */
static void run_next_interval(struct pilot *p, const struct drawn_interval *drawn,
                              struct warm_lengths warm, struct bytes *records)
{
    if (p->profile->intervals < drawn->interval) {
        frame_profile_interval(p->frame, warm, drawn->interval);
        return;
    }
    struct random random = {random_next(&p->random)};
    struct interval_sampler *sampler =
        interval_sampler_create(p->frame, p->results.mean_proxy, random, records);
    interval_sampler_run(sampler, drawn);
    interval_sampler_finish(sampler);
    p->results.mean_proxy = interval_sampler_destroy(sampler);
    phase_profile_close_interval(p->profile);
}

/* Samples an interval in the simulation itself, and records the gap curves on the way. Its units
 * follow those of any earlier tasks. */
static void sample_with_curves(struct pilot *p, const struct drawn_interval *drawn, size_t weight)
{
    struct warm_lengths warm = calibration_lengths(p, drawn->interval);
    size_t skipped_from = p->profile->intervals;
    skip_toward(p, drawn->interval, warm);
    bool records_curves = p->profile->intervals > skipped_from;
    for (enum table_kind kind = 0; kind < TABLE_KINDS; kind++)
        gap_curves_begin(&p->curves[kind], (double)weight);
    struct bytes records = {0};
    while (is_before(p, drawn->interval + 1)) {
        bool warms_predictor = p->profile->intervals + warm.predictor >= drawn->interval;
        double before[] = {cold_cycles_of_kind(p->sim->machines, TABLES_PREDICTOR),
                           cold_cycles_of_kind(p->sim->machines, TABLES_CACHES)};
        run_next_interval(p, drawn, warm, &records);
        /* An interval that the end of the run cut short would look warmer than it is. */
        for (enum table_kind kind = 0; kind < TABLE_KINDS; kind++)
            if (records_curves && sim_running(p->sim) && (kind == TABLES_CACHES || warms_predictor))
                gap_curves_extend(&p->curves[kind],
                                  cold_cycles_of_kind(p->sim->machines, kind) - before[kind]);
    }
    async_tasks_collect(p->async_tasks);
    struct cursor cursor = cursor_over(&records);
    sample_add(p->sample, &cursor);
    bytes_free(&records);
}

/* The predictor may leave half of the cold gap, and the caches the rest. */
static void choose_warm_lengths(struct pilot *p)
{
    struct estimator *e = p->sample->estimator;
    estimator_conclude(e, p->sim->position);
    double cycles = estimator_value(e, "sim_cycle") * INTERVAL / (double)e->length;
    double allowed = p->gap_allowed * p->sampler->target * cycles;
    size_t most = p->profile->intervals;
    size_t predictor = gap_curves_length(&p->curves[TABLES_PREDICTOR], allowed / 2, most);
    double taken = fmin(gap_curves_mean(&p->curves[TABLES_PREDICTOR], predictor), allowed / 2);
    size_t caches = gap_curves_length(&p->curves[TABLES_CACHES], allowed - taken, most);
    p->results.warm = frame_warm_lengths(p->frame, caches, predictor);
}

/* The sample's own cold gap comes from far more intervals than the curves, and corrects them. */
static void correct_gap_allowed(struct pilot *p)
{
    if (sample_effective_clusters(p->sample) < CLUSTERS_FOR_GAP)
        return;
    double factor = COLD_IN_LONG_RUN * p->sampler->target / p->sample->cold_gap;
    p->gap_allowed = fmin(fmax(factor, GAP_STEP) * p->gap_allowed, COLD_PLANNED);
    p->gap_allowed = fmax(p->gap_allowed, GAP_ALLOWED_LEAST);
}

/* Periods of 1 / n of the run so far are as precise as 2n of equal length. The variance falls in
 * proportion to that number. */
static void choose_density(struct pilot *p)
{
    struct estimate goal = sampler_goal(p->sampler);
    double bias_bound = estimate_error(goal) - goal.margin / fabs(goal.value);
    double allowed = MARGIN_PLANNED * fmax(p->sampler->target - bias_bound, p->sampler->target / 2);
    double error = normal_critical(p->sample->estimator->confidence) *
                   sqrt(goal.between + goal.within) / fabs(goal.value);
    double wanted = sample_effective_clusters(p->sample) * pow(error / allowed, 2);
    p->density = fmax(p->least->intervals, wanted / 2);
}

/* Periods */

/* The intervals from a calibration at `start` to the next. */
static size_t calibration_period(size_t start)
{
    return ((size_t)1 << log2_u64(start)) / (start < SHORT_RUN ? 1 : 2);
}

static double units_in_interval(const struct pilot *p, size_t start)
{
    if (start < ASYNC_FROM)
        return UNITS_IN_EARLY_INTERVAL;
    double affordable =
        UNITS_COST_SHARE * cost_of_interval(p->frame, p->results.warm) / cost_of_unit(p->frame);
    double least = UNITS_SURPLUS * p->least->units / p->least->intervals;
    return fmin(fmax(least, fmin(affordable, 2 * least)), SEGMENTS);
}

/* The run may end at any moment, so periods of this length must be enough for a complete sample of
 * the run so far, if the tasks can keep up. Under -warm a replay is needed in any case, and the
 * pilot only calibrates. */
static size_t period_at(const struct pilot *p, size_t start)
{
    if (p->least->warm_given || start < ASYNC_FROM)
        return calibration_period(start);
    double cost = cost_of_interval(p->frame, p->results.warm) +
                  units_in_interval(p, start) * cost_of_unit(p->frame);
    double affordable = cost / (ASYNC_LOAD * cost_of_skipped_interval(p->frame));
    if (affordable * TASKS_WORTHWHILE > (double)calibration_period(start))
        return calibration_period(start);
    return min_u64((size_t)fmax(affordable, (double)start / p->density), calibration_period(start));
}

static void calibrate(struct pilot *p, const struct drawn_interval *drawn, size_t start)
{
    sample_with_curves(p, drawn, calibration_period(start));
    if (p->least->warm_given)
        return;
    if (start > ASYNC_FROM && sim_running(p->sim)) {
        sample_conclude(p->sample, p->sim->position);
        correct_gap_allowed(p);
        choose_density(p);
    }
    choose_warm_lengths(p);
}

/* Successive periods are paired into strata, for the variance between them. */
static void sample_to_the_end(struct pilot *p)
{
    size_t start = p->profile->first, next_calibration = start;
    for (uint32_t periods = 0; sim_running(p->sim); periods++) {
        size_t period = period_at(p, start);
        struct drawn_interval drawn = {start + random_below(&p->random, period), 1 / (double)period,
                                       periods / 2, .units = units_in_interval(p, start)};
        if (start >= next_calibration) {
            calibrate(p, &drawn, start);
            next_calibration = start + calibration_period(start);
        } else {
            drawn.references =
                REFERENCES_IN_GROWTH * p->least->references * (double)period / (double)start;
            if (p->results.warm.record > p->results.warm.caches)
                p->sample->estimator->rebuilt_share = 1;
            skip_toward(p, drawn.interval, p->results.warm);
            if (sim_running(p->sim))
                async_tasks_start(p->async_tasks, drawn, p->results.warm, p->results.mean_proxy);
        }
        start += period;
    }
}

struct pilot_results pilot_run(struct sampler *sampler, struct sample *sample,
                               const struct least_sample *least)
{
    struct sim *sim = sampler->sim;
    struct pilot p = {.sampler = sampler,
                      .sim = sim,
                      .frame = sample->frame,
                      .profile = sample->frame->profile,
                      .sample = sample,
                      .least = least,
                      .async_tasks = async_tasks_create(sample),
                      .random = random_stream(sim->launch.sample_seed, "pilot"),
                      .results.warm = {1, 1, 1},
                      .gap_allowed = COLD_PLANNED,
                      .density = least->intervals};
    struct bursts bursts = burst_model_bursts(p.profile->burst_model);
    phase_profile_attach(p.profile, sim);
    sim_set_bursts(sim, &bursts);
    sample_to_the_end(&p);
    async_tasks_collect(p.async_tasks);
    sim_set_bursts(sim, NULL);

    async_tasks_destroy(p.async_tasks);
    for (enum table_kind kind = 0; kind < TABLE_KINDS; kind++)
        gap_curves_free(&p.curves[kind]);
    return p.results;
}
