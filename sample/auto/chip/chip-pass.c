/* The auto policy on a chip. It makes one pass, since a replay would interleave the threads in
 * another way, and lengths are in work (sim/sim.h).
 *
 * Barriers, serial sections and uneven shares make the time of short stretches differ by factors,
 * and a sample of those converges slowly. But outside detail a timing model
 * (sim/smp/timing-model.h) plays all of that out for the whole run, so the units need only measure
 * the model's error:
 *
 *     1. The run starts in full detail, so a short program is exact. That gives the model's first
 *        fit. The rest is cut into *segments* of one unit's length.
 *     2. Segments are drawn with probabilities that follow their time. A worker measures each in
 *        detail, and the simulation runs the same work under the model (units.c).
 *     3. The run time is the model's, corrected by the differences within those pairs (run-time.c).
 *     4. From time to time the pass *calibrates*. It fits the model to the new units, steers the
 *        clock towards the estimate, and sets the sample's size (sample-size.c) and the warm-up
 *        (warm-length.c).
 *     5. The confidence interval is widened by what the pairs show of the model's lasting effects
 *        (bias.c), and by how much other schedules of the threads differ (sample/schedules.c).
 *
 * Warming is continuous until the run is long enough to skip some. From then on the run is cut into
 * *periods*, one *cluster* of adjoining segments is drawn from each, and only that gets units. */
#include "sample/auto/chip/chip-pass.h"

#include <math.h>

#include "bpred.h"
#include "estimate/bias/cold-start.h"
#include "estimate/bias/store-backlog.h"
#include "estimate/bias/wrong-path.h"
#include "os/replay/replay.h"
#include "sample/auto/chip/internal.h"
#include "util/number.h"
#include "util/text.h"

enum {
    /* In work for each core. A unit is long beside the cost of its fork, and spans some of the
     * threads' interactions. */
    UNIT = 16384,
    MIX_UNIT = 4096,
    DETAILED_WARMUP = 4096,
    SLOW_WARMUP = 4 * DETAILED_WARMUP,
    ALIGNMENT = 8192, /* of warming before that, in which the cores' clocks come together */

    UNITS_IN_FIT = 16, /* the model is fitted again after so many, or after one in new code */
    UNITS_IN_EARLY_FIT = 3,
    UNITS_NEEDED = 4,             /* a run that ends with fewer is simulated in full */
    CALIBRATION_DIVISOR = 6,      /* the run grows by this share between calibrations */
    CALIBRATIONS_FOR_PENALTY = 4, /* the ridge penalty is chosen at one in so many */
    NEW_CODE_SEGMENTS = 64,       /* are all open to sampling after code that no unit has had */
};

/* A fast segment has at least this share of the usual probability, and one in code that no unit has
 * had gets this many times more. */
static const double FAST_FLOOR = 0.7, NEW_CODE_FACTOR = 8;
/* The time in such code that ends a period, as a share of the error target. */
static const double NEW_TIME_ALLOWED = 0.25;
/* The pace departs from the measured ratio by at most this factor. */
static const double STEERING_MAX = 1.25;
/* If a larger share of the workers had to give up, the simulation measures the next units itself.
 */
static const double GIVING_UP_MAX = 0.3;
/* After each fork the simulation takes a page fault for every page that it writes. With more guest
 * memory than this, that could cost more than the unit. */
static const uint64_t FORKED_BYTES_MAX = 1 << 30;

/* A stretch of the run, from which the cluster [first, cluster_end) has been drawn. */
struct chip_period {
    size_t first, cluster_end, end;
    double probability;
    uint32_t cluster; /* the estimator's; 0 if the cluster is the whole period */
};

struct pass_progress {
    struct chip_period period;
    struct warmup *given; /* the strategy that -warm names, or null */
    struct random random;
    double cumulative, next_point; /* see count_draws() */
    size_t next_fit;               /* in units drawn */
    uint64_t questions;            /* that the program had put to the host at the last fit */
    bool needs_host;               /* workers gave up for that, and it has gone on asking since */
    size_t calibrations, next_calibration, steered_units;
    double measured, predicted; /* the recent units' cycles, and the model's for the same work */
};

static void set_detailed_warmup(struct chip_pass *pass, uint64_t warmup)
{
    uint64_t alignment = sim_is_mix(pass->sim) ? 0 : (uint64_t)ALIGNMENT * pass->sim->cores;
    pass->detailed_warmup = warmup;
    pass->lead = (alignment + warmup + pass->unit - 1) / pass->unit;
}

/* Queues of misses take long to fill. A predictor whose history is updated late is slow to settle
 * too, and a chip has no timed warming (warm/timed.h) for it. */
static struct chip_pass create_pass(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    struct chip_pass pass = {.sampler = sampler,
                             .sim = sim,
                             .estimator = sampler->estimator,
                             .model = timing_model_create(sim->chip),
                             .unit = (uint64_t)(sim_is_mix(sim) ? MIX_UNIT : UNIT) * sim->cores,
                             .rules = {.orders_atomics = true, .pace = 1},
                             .size = sample_size_initial(sampler)};
    smp_use_timing_model(sim, pass.model);
    bool slow = warmup_settles_slowly(sim) || bpred_history_lags(sim->machine->bpred);
    set_detailed_warmup(&pass, (uint64_t)(slow ? SLOW_WARMUP : DETAILED_WARMUP) * sim->cores);
    return pass;
}

/* Calibration */

/* A program that reads the clock, or sets a timer, must see the time that it would in detail. The
 * pace is therefore the recent ratio of the units' cycles to the model's, and a little more or less
 * until the clock has caught up with the estimate for the run so far. */
static void steer(struct chip_pass *pass, struct pass_progress *progress)
{
    const struct estimator *e = pass->estimator;
    size_t cycles = counter_named(e->stats, "sim_cycle");
    progress->measured /= 2;
    progress->predicted /= 2;
    for (size_t i = progress->steered_units; i < e->unit_count; i++) {
        const struct drawn_segment *drawn = &pass->units.drawn[pass->units.of_unit[i]];
        progress->measured +=
            drawn->in_worker ? e->unit[i].weight * estimator_row(e, i)[cycles] : 0;
        progress->predicted += drawn->in_worker ? e->unit[i].weight * drawn->summary.time : 0;
    }
    progress->steered_units = e->unit_count;
    if (!(progress->predicted > 0) || e->unit_count < UNITS_NEEDED)
        return;
    double behind = e->total[cycles] / pass->profile.clock - 1;
    double correction =
        fmin(fmax(1 + CALIBRATION_DIVISOR * behind, 1 / STEERING_MAX), STEERING_MAX);
    pass->rules.pace = progress->measured / progress->predicted * correction;
}

/* Also decides whether the next units are paired. The programs of a mix advance at the CPI of their
 * latest units, which must be the simulation's own (sim/smp/spans.c). */
static void refit(struct chip_pass *pass, struct pass_progress *progress)
{
    const struct sim *sim = pass->sim;
    uint64_t questions = process_host_questions(sim->process);
    progress->needs_host = chip_units_collect(pass) > GIVING_UP_MAX ||
                           (progress->needs_host && questions != progress->questions);
    progress->questions = questions;
    pass->paired = !sim_is_mix(sim) && !pass->units.fork_refused && !progress->needs_host &&
                   sim->process->pool.peak <= FORKED_BYTES_MAX;
    if (!sim_is_mix(sim))
        timing_model_fit(pass->model);
    progress->next_fit = pass->units.count + UNITS_IN_FIT;
}

/* During input or output the workers may be giving up, which must be found out soon. */
static bool fit_is_due(const struct chip_pass *pass, const struct pass_progress *progress)
{
    const struct chip_units *units = &pass->units;
    return units->has_new_code || units->count >= progress->next_fit ||
           (process_host_questions(pass->sim->process) != progress->questions &&
            units->task_count - units->collected >= UNITS_IN_EARLY_FIT);
}

static void calibrate(struct chip_pass *pass, struct pass_progress *progress, size_t segment)
{
    refit(pass, progress);
    chip_estimate(pass, progress->calibrations++ % CALIBRATIONS_FOR_PENALTY == 0);
    steer(pass, progress);
    set_detailed_warmup(pass, detailed_warm_up_needed(pass));
    sample_size_update(pass);
    warming_record_calibrate(pass, sample_size_period(pass, segment));
    progress->next_calibration = segment + segment / CALIBRATION_DIVISOR + 1;
}

/* Drawing */

static struct chip_period whole_period(size_t start, size_t length)
{
    return (struct chip_period){start, start + length, start + length, .probability = 1};
}

/* A cluster is a third as long as its warm-up, so that a costly warm-up serves more units, and has
 * room for the period's units. Successive periods are paired into strata. */
static struct chip_period plan_period(struct chip_pass *pass, struct pass_progress *progress,
                                      size_t start)
{
    size_t length = sample_size_period(pass, start), warm = pass->warming.segments;
    double units = (double)length * sample_size_density(pass, start);
    size_t cluster = max_u64(warm / 3, (size_t)(2 * units / sample_size_density_max(pass)) + 1);
    if (warm >= length || length - warm < 2 * cluster)
        return whole_period(start, length + 1);
    size_t clusters = length / cluster;
    size_t first = start + cluster * random_below(&progress->random, clusters);
    struct estimator *e = pass->estimator;
    double probability = 1 / (double)clusters;
    uint32_t number = estimator_add_cluster(e, probability, (uint32_t)(e->cluster_count - 1) / 2);
    return (struct chip_period){first, first + cluster, start + clusters * cluster, probability,
                                number};
}

/* There are no strata by phase to catch a rare phase. Instead, a period is abandoned once a notable
 * time has gone by in code that no unit has had. */
static void follow_periods(struct chip_pass *pass, struct pass_progress *progress, size_t ahead)
{
    struct chip_profile *profile = &pass->profile;
    bool in_cluster = ahead >= progress->period.first;
    if (ahead >= progress->period.cluster_end) {
        progress->period = plan_period(pass, progress, progress->period.end);
    } else if (!in_cluster &&
               profile->new_time > NEW_TIME_ALLOWED * pass->sampler->target * profile->clock) {
        progress->period = whole_period(ahead, NEW_CODE_SEGMENTS);
        in_cluster = true;
    }
    if (in_cluster)
        profile->new_time = 0;
}

/* It depends only on what has already run, and a unit's weight is its inverse, so the estimate is
 * unbiased however poor the guess is. */
static double probability_of_unit(const struct chip_pass *pass, const struct chip_period *period,
                                  size_t segment)
{
    const struct chip_profile *profile = &pass->profile;
    double probability = sample_size_density(pass, segment) / period->probability *
                         fmin(fmax(profile->slowness, FAST_FLOOR), pass->sim->cores) *
                         (profile->new_share > NEW_SHARE_NOTABLE ? NEW_CODE_FACTOR : 1);
    if (pass->paired)
        return fmin(probability, sample_size_density_max(pass));
    /* If units and their warm-up would keep the chip in detail anyway, all may be measured. */
    double in_detail = probability * (double)(pass->detailed_warmup + pass->unit);
    return in_detail < (double)pass->unit ? probability : 1;
}

/* Systematic sampling with unequal probabilities: sum the inclusion probabilities, and draw a
 * segment each time that the sum passes a point. There is one point, placed at random, between any
 * two whole numbers, so the units are evenly spread but cannot fall into step with a loop. A
 * segment may hold two points. */
static unsigned count_draws(struct pass_progress *progress, double probability)
{
    if (probability >= 1)
        return 1;
    unsigned draws = 0;
    for (progress->cumulative += probability; progress->next_point < progress->cumulative; draws++)
        progress->next_point = floor(progress->next_point) + 1 + random_fraction(&progress->random);
    return draws;
}

/* Running */

/* The model's time must mean the same in a period's units as in the rest of it, so a period that is
 * partly skipped is all timed as fast-forwarding. */
static void set_turn_rules(struct chip_pass *pass, const struct chip_period *period)
{
    pass->rules.steady = pass->paired;
    pass->rules.without_events = pass->paired && period->cluster > 0;
    pass->rules.length = pass->rules.without_events ? smp_turn_length(pass->sim, LEVEL_FAST) : 0;
    smp_set_turn_rules(pass->sim, pass->rules);
}

static void run_segment(struct chip_pass *pass, struct pass_progress *progress, size_t segment)
{
    const struct chip_period *period = &progress->period;
    size_t ahead = segment + pass->lead;
    bool in_cluster = ahead >= period->first;
    if (!chip_units_pending(&pass->units))
        set_turn_rules(pass, period);
    if (in_cluster) {
        double probability = probability_of_unit(pass, period, ahead);
        unsigned draws = count_draws(progress, probability);
        if (draws > 0)
            chip_units_draw(pass, (struct drawn_segment){ahead, probability, draws,
                                                         .cluster = period->cluster});
    }
    if (pass->units.fork_refused)
        set_turn_rules(pass, period);
    bool warms = in_cluster || chip_units_pending(&pass->units) ||
                 (!progress->given && period->first - ahead <= pass->warming.segments);
    if (!warms && progress->given)
        warmup_toward(progress->given, (period->first - pass->lead) * pass->unit,
                      (segment + 1) * pass->unit);
    chip_units_run_segment(pass, segment, warms ? LEVEL_WARM : LEVEL_FAST);
    warming_record_add(pass, warms, in_cluster ? 1 / period->probability : 0);
}

static void sample_to_the_end(struct chip_pass *pass, size_t first)
{
    struct sim *sim = pass->sim;
    struct warmup_plan own = {.strategy = WARM_ADAPTIVE};
    bool is_given = warmup_chosen(sim->options, own).strategy != WARM_ADAPTIVE;
    struct pass_progress progress = {.period = whole_period(first, pass->lead),
                                     .given = is_given ? warmup_create(sim, own) : NULL,
                                     .random = random_stream(sim->launch.sample_seed, "chip units"),
                                     .next_calibration = first + first / CALIBRATION_DIVISOR};
    progress.next_point = random_fraction(&progress.random);
    sim_leave_detail(sim);
    sim_run(sim, LEVEL_WARM, 0); /* brings the position up to date, as the pipelines have drained */
    chip_profile_begin(pass);
    warming_record_begin(pass, progress.given);
    chip_units_open(pass);
    refit(pass, &progress);
    for (size_t segment = first; sim_running(sim); segment++) {
        bool between_units = !chip_units_pending(&pass->units);
        if (between_units && segment >= progress.next_calibration)
            calibrate(pass, &progress, segment);
        else if (between_units && fit_is_due(pass, &progress))
            refit(pass, &progress);
        follow_periods(pass, &progress, segment + pass->lead);
        run_segment(pass, &progress, segment);
    }
    refit(pass, &progress);
    chip_profile_finish(pass);
    if (progress.given)
        warmup_destroy(progress.given);
}

/* Concluding */

static void add_bias_bounds(struct chip_pass *pass, double missed)
{
    struct estimator *e = pass->estimator;
    struct bias_bound bias = chip_bias_bound(pass);
    e->wrong_path_bias = wrong_path_shares(true); /* the wider, as a chip has no timed warming */
    e->cycles_fewer += bias.below + fmax(-missed, 0);
    e->cycles_more += bias.above + fmax(missed, 0);
}

static void conclude(struct chip_pass *pass)
{
    struct sampler *sampler = pass->sampler;
    struct estimator *e = pass->estimator;
    const struct sim *sim = pass->sim;
    double missed = chip_estimate(pass, true);
    double cold_gap = cold_add_bias_bound(e, sim, pass->warming.totals);
    add_bias_bounds(pass, missed);
    sampler->units_trusted = 0;

    unsigned phases = pass->profile.phases->count;
    sampler_describe(sampler,
                     "%zu unit%s of %s instructions of work, from %u phase%s; the error from "
                     "incomplete warm-up is at most %.2f%%",
                     e->unit_count, plural(e->unit_count), spell_count((double)pass->unit).text,
                     phases, plural(phases), 100 * cold_gap);
    if (cold_gap > sampler->target && !sim_interrupted(sim))
        warn(sim->launch.warnings, "table %s did not warm up; use -warm continuous",
             coldest_table(sim, pass->warming.totals));
    bool can_rerun = pass->profile.time > 0 && !pass->units.fork_refused;
    if (!can_rerun || !sampler_allow_for_schedules(sampler, pass->model, &pass->rules))
        sample_size_check_target(pass);
}

static bool has_backlog(struct sampler *sampler)
{
    estimator_conclude(sampler->estimator, sampler->sim->position);
    return backlog_found(sampler->estimator, NULL);
}

static void sample_the_rest(struct chip_pass *pass, size_t first)
{
    struct sampler *sampler = pass->sampler;
    sample_to_the_end(pass, first);
    if (sampler->estimator->unit_count < UNITS_NEEDED)
        sampler_measure_all_because(sampler, "the run ended before a sample could be taken, so all "
                                             "of it is simulated again in detail");
    else if (has_backlog(sampler))
        sampler_measure_all_because(sampler, BACKLOG_NEEDS_DETAIL);
    if (sampler->estimator->unit_count > 0)
        conclude(pass);
    chip_units_close(&pass->units);
    warming_record_free(&pass->warming);
    chip_profile_free(&pass->profile);
}

void auto_run_on_chip(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    struct chip_pass pass = create_pass(sampler);
    size_t exact = sample_size_exact_segments(&pass);
    estimator_add_exact(sampler->estimator, sim_measure(sim, exact * pass.unit));
    if (sim_running(sim))
        sample_the_rest(&pass, exact);
    smp_use_timing_model(sim, NULL);
    timing_model_destroy(pass.model);
}
