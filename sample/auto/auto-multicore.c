/* The default policy on several cores. docs/threaded-sampling.md explains it.
 *
 * It makes one pass, since a second would interleave the threads differently. The start runs in
 * full detail. The rest is cut into periods, which lengthen as the run grows. One cell of each
 * period is visited: the tables are warmed for as long as the warm bits have asked, and some of the
 * cell's slices are measured. Every choice is made at random and in advance, with a known chance.
 */
#include <math.h>
#include <stdio.h>

#include "bpred.h"
#include "core/chip/directory.h"
#include "estimate/quantile.h"
#include "estimate/wrong-path-bias.h"
#include "mem/hierarchy.h"
#include "options/needs.h"
#include "sample/auto/block-costs.h"
#include "sample/auto/cold-start.h"
#include "sample/policy.h"
#include "sim/smp/smp.h"
#include "util/number.h"
#include "util/random.h"
#include "util/text.h"

enum {
    SLICE_PER_CORE = 4096, /* work */
    LEAD = 1,              /* slices in detail before each unit */
    LEAD_SLOW = 4,         /* the same, on a machine that takes longer to settle */
    UNITS = 150,           /* the least effort at an error of 1%; see struct run */
    VISITS = 30,
    VISITS_FEW = 10,       /* however long the warm-up */
    INTERVAL_SLICES = 128, /* at the least */
    DENSE_PERIODS = 5,
    DENSE_SPACING = 16, /* slices from one unit to the next in those */
};

/* Shares of the error target. */
static const double COLD_PLANNED = 0.6, MARGIN_PLANNED = 0.55, UNSEEN_ALLOWED = 0.25;
/* How long threads wait for each other is settled partly outside detail, at an estimated pace. */
static const double WAITING_BIAS = 0.05;
static const double LACK_OF_FIT_WEIGHT = 2; /* it distorts both the amount of work and the hints */

/* The most that is spent each time the run grows by a factor of e, at an error of 1%. */
static const double UNITS_MOST = 400, WARMING_MOST = 4e8;
/* Early units count for little in a long run, so their limit rises to that as a power of the work.
 */
static const double RAMP_END = 5e8, RAMP_POWER = 0.35;

static const struct option OPTIONS[] = {
    {.name = "auto:effort",
     .kind = OPTION_REAL,
     .initial = "1",
     .help = "scales the most units and places that may be spent on reaching -sample:error",
     .min = 0.01,
     .max = 1e6,
     .needs = {{.unmet = needs_chip}}},
    {0},
};

struct period {
    uint64_t start, interval_length, intervals;
    uint64_t drawn; /* the cell to visit */
    bool dense;
};

struct run {
    struct sim *sim;
    struct estimator *estimator;
    double target, effort;
    struct random random;
    struct costs *costs;
    struct cold_start cold_start;
    uint64_t slice;
    unsigned lead; /* slices in detail before each unit */

    /* The spacing of each, as a share of the work so far, is one over this. */
    double units, visits;
    bool limited; /* -auto:effort has held one of them down */
    uint64_t next_review;
    double to_next_unit, unit_place; /* see draw_unit() */
    double slowness;                 /* of the latest slice, over the run's */
    double unseen_cycles;
    unsigned dense_left;
    unsigned programs_left;
    uint64_t skipped[CORES_MAX]; /* each core's work before the window */
    struct bias_bound cold_cycles;
    double lack_of_fit; /* see costs_lack_of_fit() */
};

static uint64_t position(const struct run *run)
{
    return run->sim->position;
}

static double cycles_per_work(struct amount span)
{
    return (double)span.cycles / fmax((double)span.work, 1);
}

static struct estimate run_time(const struct estimator *e)
{
    return estimator_estimate(e, stats_find(e->stats, "sim_cycle"));
}

static uint64_t interval_length(const struct run *run)
{
    return max_u64(INTERVAL_SLICES * run->slice, run->cold_start.needed / 3);
}

static struct period plan_period(struct run *run, uint64_t start)
{
    struct period period = {start, INTERVAL_SLICES * run->slice, 1, 0, run->dense_left > 0};
    if (period.dense) {
        run->dense_left--;
        return period;
    }
    uint64_t length = (uint64_t)((double)start / run->visits);
    if (run->cold_start.known && length > run->cold_start.needed + 2 * interval_length(run)) {
        period.interval_length = interval_length(run);
        period.intervals = length / period.interval_length;
        period.drawn = random_below(&run->random, period.intervals);
    }
    return period;
}

/* Those that are left then take far longer over the same work. */
static bool a_program_ended(struct run *run)
{
    unsigned before = run->programs_left;
    run->programs_left = 0;
    for (unsigned i = 0; i < run->sim->programs; i++)
        run->programs_left += process_running(run->sim->processes[i]);
    return run->programs_left < before && run->programs_left > 0;
}

/* Whether the stretch just run has brought the time in code that no unit has shown to a notable
 * share of the run. The next few cells are then sampled closely, in the hope that it goes on. */
static bool meets_new_code(struct run *run, struct amount ran)
{
    run->unseen_cycles += (double)costs_unseen_work(run->costs) * cycles_per_work(ran);
    if (!a_program_ended(run) &&
        run->unseen_cycles < UNSEEN_ALLOWED * run->target * (double)run->sim->elapsed.cycles)
        return false;
    run->unseen_cycles = 0;
    run->dense_left = DENSE_PERIODS;
    return true;
}

/* Goes to the start of a cell with the tables warm. False if it meets new code on the way. */
static bool approach(struct run *run, uint64_t interval)
{
    struct cold_start *cold_start = &run->cold_start;
    uint64_t step = INTERVAL_SLICES * run->slice;
    bool skipping = false, has_skipped = false, on_course = true;
    while (on_course && sim_running(run->sim) && position(run) < interval) {
        uint64_t left = interval - position(run);
        uint64_t warm_up = cold_start->needed + run->slice;
        bool skips = cold_start->known && left > warm_up + run->slice && (skipping || !has_skipped);
        if (skipping && !skips)
            cold_start_reset(cold_start, true);
        skipping = skips;
        has_skipped |= skips;
        struct amount limit = {.work = min_u64(step, skips ? left - warm_up : left)};
        struct amount ran = sim_run_for(run->sim, skips ? LEVEL_FAST : LEVEL_WARM, limit);
        if (!skips)
            cold_start_look(cold_start);
        on_course = !meets_new_code(run, ran);
    }
    if (skipping)
        cold_start_reset(cold_start, true);
    return on_course;
}

/* Chances are laid end to end, and one point is drawn in each length of 1. So every slice has its
 * chance, and the units are evenly spread without keeping a fixed period. */
static bool draw_unit(struct run *run, double probability)
{
    if (probability >= 1)
        return true;
    run->to_next_unit -= probability;
    if (run->to_next_unit >= 0)
        return false;
    double place = random_fraction(&run->random);
    run->to_next_unit += 1 - run->unit_place + place;
    run->unit_place = place;
    return true;
}

/* Slow stretches, such as serial code, weigh more in the run time and so get more units. */
static double unit_probability(const struct run *run, const struct period *period)
{
    double probability =
        run->units * (double)(run->slice * period->intervals) / (double)position(run);
    if (period->dense)
        probability = fmax(probability, 1.0 / DENSE_SPACING);
    probability *= fmin(fmax(run->slowness, 0.7), run->sim->cores);
    return probability * (run->lead + 1) < 1 ? probability : 1;
}

static struct amount measure_unit(struct run *run, uint32_t cluster, double probability)
{
    struct estimator *e = run->estimator;
    struct amount ran;
    costs_begin_unit(run->costs);
    struct measurement measured =
        sim_measure_for(run->sim, (struct amount){.work = run->slice}, &ran);
    /* Neighbours in pairs, as in sample/auto/sample.c. */
    struct unit *unit = estimator_add(e, measured, (uint32_t)(e->unit_count / 2));
    if (unit) {
        unit->cluster = cluster;
        unit->probability = probability;
        unit->weight = 1 / (probability * e->cluster[cluster].probability);
        costs_end_unit(run->costs);
    }
    return ran;
}

/* Each slice is drawn or passed over `lead` slices before it comes, so that the detailed warm-up
 * can begin in time. These are the slices between, the next one first. */
struct queue {
    double probability[LEAD_SLOW + 1]; /* 0 if not drawn */
    unsigned drawn;
};

/* The queue carries over to a cell that is `joined` to this one; otherwise it is run out. */
static void visit(struct run *run, const struct period *period, struct queue *queue, bool joined)
{
    struct estimator *e = run->estimator;
    uint32_t cluster =
        estimator_add_cluster(e, 1 / (double)period->intervals, (uint32_t)e->cluster_count / 2);
    uint64_t end = position(run) + period->interval_length;
    struct amount start = run->sim->elapsed;
    while (sim_running(run->sim) && (position(run) < end || (queue->drawn > 0 && !joined))) {
        double probability = unit_probability(run, period);
        bool drawn = position(run) < end && draw_unit(run, probability);
        queue->probability[run->lead] = drawn ? probability : 0;
        queue->drawn += drawn;

        struct amount ran = queue->probability[0] > 0
                                ? measure_unit(run, cluster, queue->probability[0])
                                : sim_run_for(run->sim, queue->drawn ? LEVEL_DETAIL : LEVEL_WARM,
                                              (struct amount){.work = run->slice});
        run->slowness = cycles_per_work(ran) / cycles_per_work(run->sim->elapsed);
        queue->drawn -= queue->probability[0] > 0;
        for (unsigned i = 0; i < run->lead; i++)
            queue->probability[i] = queue->probability[i + 1];
    }

    struct amount ran = {.work = position(run) - start.work,
                         .cycles = run->sim->elapsed.cycles - start.cycles};
    cold_start_look(&run->cold_start);
    if (run->cold_start.skipped) {
        cold_start_keep(&run->cold_start, (double)period->intervals);
        run->cold_cycles.below +=
            run->cold_start.share.below * (double)(ran.cycles * period->intervals);
        run->cold_cycles.above +=
            run->cold_start.share.above * (double)(ran.cycles * period->intervals);
    }
    meets_new_code(run, ran);
}

static double bound_effort(const struct run *run, double effort, double least, double most)
{
    double scale = 0.01 / run->target;
    return fmin(fmax(least * scale, effort), run->effort * most * fmax(scale, scale * scale));
}

/* With a spacing of one n-th of the work so far, the squares of the spacings add up to one 2n-th
 * of the square of the whole. `exposure` is that sum over the draws that gave the variance. So the
 * relative variance will be this, over n. */
static double variance_at_one(double variance, double exposure)
{
    return exposure > 0 ? variance / exposure / 2 : 0;
}

/* Sets the spacings that would hold the interval at the target, however long the run goes on. */
static void review(struct run *run)
{
    struct estimator *e = run->estimator;
    run->next_review = position(run) + position(run) / 4;
    costs_conclude(run->costs, e);
    struct estimate time = run_time(e);
    double unit_exposure = 0, visit_exposure = 0, shared_exposure = 0, interval = 0;
    for (size_t i = 0; i < e->unit_count; i++) {
        const struct unit *unit = &e->unit[i];
        double cycles = unit->weight * (double)unit->length * time.value / (double)e->length;
        double visit_probability = e->cluster[unit->cluster].probability;
        unit_exposure += cycles * cycles * (1 - unit->probability) * visit_probability;
        shared_exposure += cycles * cycles * (1 - unit->probability) * (1 - visit_probability);
        interval += cycles;
        if (i + 1 == e->unit_count || unit[1].cluster != unit->cluster) {
            visit_exposure += interval * interval * (1 - visit_probability);
            interval = 0;
        }
    }
    double wanted = pow(MARGIN_PLANNED * run->target / normal_critical(e->confidence), 2);
    double within = variance_at_one(time.within, unit_exposure);
    /* Places seem to differ partly because their units do. */
    double between = variance_at_one(time.between - 2 * within * shared_exposure, visit_exposure);
    double visit_cost = (double)(run->cold_start.needed + interval_length(run));
    double visits_most = fmax(WARMING_MOST / visit_cost, VISITS_FEW);
    double ramp = fmin(pow((double)position(run) / RAMP_END, RAMP_POWER), 1);
    run->units = bound_effort(run, within / wanted, UNITS, fmax(ramp * UNITS_MOST, UNITS));
    /* Places are dear, and cannot make up for what the units leave. */
    run->visits =
        bound_effort(run, between / fmax(wanted, within / run->units), VISITS, visits_most);
    bool falls_short = run->units < within / wanted || run->visits < between / wanted;
    run->limited |= falls_short && sim_running(run->sim);
}

static void sample(struct run *run)
{
    struct queue queue = {0};
    struct period period = plan_period(run, position(run));
    while (sim_running(run->sim)) {
        /* While nothing is skipped, resetting the warm bits is an experiment that costs nothing. */
        if (cold_start_is_stale(&run->cold_start) && period.intervals == 1 && !period.dense)
            cold_start_reset(&run->cold_start, false);
        if (!approach(run, period.start + period.drawn * period.interval_length)) {
            period = plan_period(run, position(run));
            continue;
        }
        uint64_t end = period.start + period.intervals * period.interval_length;
        struct period next = plan_period(run, end);
        costs_begin_visit(run->costs);
        visit(run, &period, &queue, period.intervals == 1 && next.intervals == 1);
        costs_end_visit(run->costs);
        if (position(run) >= run->next_review)
            review(run);
        period = next;
        if (period.intervals == 1 && position(run) > period.start)
            period.start = position(run);
    }
}

/* Queues of misses take long to fill, and warming trains a predictor whose history lags on other
 * counters than the pipeline will read. */
static bool settles_slowly(const struct chip *chip)
{
    const struct machine *machine = chip->machine[0];
    return hierarchy_misses_can_queue(machine->hierarchy) ||
           hierarchy_misses_can_queue(chip->directory->hierarchy) ||
           bpred_history_lags(machine->bpred);
}

static double total_of(const struct estimator *e, const char *kind, unsigned number,
                       const char *statistic)
{
    char name[64];
    snprintf(name, sizeof name, "%s%u.%s", kind, number, statistic);
    return stat_value(stats_find(e->stats, name), e->total);
}

/* Each program's work is known. Where the sample gives it less or more, as when no unit fell where
 * a slow one ran on alone, the run may be longer or shorter by the time that the difference takes.
 */
static struct bias_bound programs_bias_bound(const struct run *run)
{
    const struct sim *sim = run->sim;
    double sampled[CORES_MAX] = {0}, real[CORES_MAX] = {0};
    struct bias_bound bias_bound = {0};
    if (sim->programs == 1)
        return bias_bound;
    for (unsigned core = 0; core < sim->cores; core++) {
        sampled[smp_program(sim, core)] += total_of(run->estimator, "core", core, "work_insn");
        real[smp_program(sim, core)] += (double)(sim->core[core].work - run->skipped[core]);
    }
    for (unsigned i = 0; i < sim->programs; i++) {
        double missed = total_of(run->estimator, "program", i, "cycles") * (real[i] - sampled[i]) /
                        fmax(sampled[i], 1);
        bias_bound =
            (struct bias_bound){fmax(bias_bound.below, -missed), fmax(bias_bound.above, missed)};
    }
    return bias_bound;
}

static double sampled_waiting(const struct estimator *e)
{
    static const char *const parts[] = {"cpi_stack.waiting", "cpi_stack.spinning"};
    double cycles = 0;
    for (size_t i = 0; i < COUNT_OF(parts); i++) {
        const struct sum *part = &stats_find(e->stats, parts[i])->numerator;
        cycles += sum_value(part, e->total) - sum_value(part, e->exact);
    }
    return cycles;
}

/* However alike the units are, something that none showed, such as a barrier, may be there. It is
 * taken to be worth a unit's time. */
static void allow_for_bias(const struct run *run)
{
    struct estimator *e = run->estimator;
    double unseen = estimator_unseen_events(e) * (double)run->slice / (double)e->length;
    double either_way = (unseen + LACK_OF_FIT_WEIGHT * run->lack_of_fit) * run_time(e).value +
                        WAITING_BIAS * sampled_waiting(e);
    struct bias_bound programs = programs_bias_bound(run);
    e->cycles_fewer = run->cold_cycles.below + either_way + programs.below;
    e->cycles_more = run->cold_cycles.above + either_way + programs.above;
    e->wrong_path_bias = wrong_path_shares(true); /* the wider, as nothing is rehearsed here */
    estimator_conclude(e, e->length);
}

static void describe(struct sampler *sampler, const struct run *run)
{
    const struct estimator *e = run->estimator;
    struct estimate time = run_time(e);
    sampler_describe(sampler,
                     "%zu unit%s of %s instructions of work, at %zu place%s; the interval allows "
                     "%.2f%% for cold tables",
                     e->unit_count, plural(e->unit_count), spell_count((double)run->slice).text,
                     e->cluster_count - 1, plural(e->cluster_count - 1),
                     100 * (run->cold_cycles.below + run->cold_cycles.above) / time.value);

    double half_width = (time.high - time.low) / 2;
    double allowed =
        run->target * (time.value + (double)(run->sim->elapsed.slept + run->sim->stalled));
    if (isnan(half_width) || half_width <= allowed || sim_interrupted(run->sim))
        return;
    if (LACK_OF_FIT_WEIGHT * run->lack_of_fit > run->target)
        warn(run->sim->launch.warnings,
             "the threads kept another pace in detail than outside it, as unequal stages or a busy "
             "wait can make them, and the interval is wider for it; -sample none is exact");
    else if (run->limited)
        warn(run->sim->launch.warnings,
             "the interval is wider than the %g%% aimed at; try -auto:effort %.0f, which takes "
             "longer",
             100 * run->target, ceil(run->effort * pow(half_width / allowed, 2)));
    else
        warn(run->sim->launch.warnings,
             "the interval is wider than the %g%% aimed at; try a lower -sample:error, which takes "
             "longer",
             100 * run->target);
}

static void auto_run(struct sampler *sampler)
{
    struct sim *sim = sampler->sim;
    struct estimator *e = sampler->estimator;
    struct run run = {
        .sim = sim,
        .estimator = e,
        .target = sampler->target,
        .effort = option_real(sampler->options, "auto:effort"),
        .random = random_stream(sim->launch.seed, "auto"),
        .cold_start = cold_start_open(sim, COLD_PLANNED * sampler->target),
        .slice = SLICE_PER_CORE * sim->cores,
        .lead = settles_slowly(sim->chip) ? LEAD_SLOW : LEAD,
        .slowness = 1,
        .programs_left = sim->programs,
    };
    for (unsigned core = 0; core < sim->cores; core++)
        run.skipped[core] = sim->core[core].work;
    sampler->units_trusted = 0;
    run.limited = run.effort < 1;
    run.units = bound_effort(&run, 0, UNITS, UNITS_MOST);
    run.visits = bound_effort(&run, 0, VISITS, VISITS);
    run.to_next_unit = run.unit_place = random_fraction(&run.random);

    uint64_t exact = (uint64_t)(run.units * (double)run.slice * (run.lead + 1));
    estimator_add_exact(e, sim_measure_for(sim, (struct amount){.work = exact}, NULL));
    run.costs = costs_create(sim);
    cold_start_reset(&run.cold_start, false);
    sample(&run);
    run.lack_of_fit = e->unit_count > 1 ? costs_lack_of_fit(run.costs, e) : 0;
    costs_conclude(run.costs, e);
    costs_destroy(run.costs);
    cold_start_close(&run.cold_start, e);
    if (e->unit_count == 0)
        return;
    allow_for_bias(&run);
    describe(sampler, &run);
}

static const struct policy threaded_auto = {
    .name = "auto",
    .heading = "-sample auto on several cores",
    .options = OPTIONS,
    .cores = CHIP_ONLY,
    .one_pass = true,
    .run = auto_run,
};
PLUGIN(policy, threaded_auto);
