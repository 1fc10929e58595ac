/* Measures how much a chip's run time hangs on the schedule. In a pool of tasks, a few cycles can
 * decide which thread takes which, and so leave one idle for a whole phase. The simulation's
 * schedule is then one draw and that of full detail another, and no unit can show the difference.
 *
 * So n workers fast-forward through the run again, each with other turns. If their times have a
 * standard deviation s, that of the difference between two draws is s * sqrt(2). But a draw differs
 * from the mean of the reruns by only s * sqrt(1 + 1 / n), which gives a narrower prediction
 * interval if it is known where that mean lies from the estimate. The reruns' own times cannot say,
 * as their CPIs are rough. Every schedule has the same work, though, so its time is in inverse
 * proportion to the share of the cores that work, and that can be compared. */
#include <math.h>

#include "estimate/quantile.h"
#include "sample/policy.h"
#include "sample/workers.h"
#include "sim/smp/smp.h"
#include "util/random.h"

enum {
    RERUNS_FIRST = 3,
    RERUNS_MOST = 8,
    /* A rerun ends after this much work. The variance of a longer run is taken to be in proportion
     * to its length. */
    RERUN_WORK_MOST = 1000000000,
    RERUN_SLACK = 2, /* nor does it go on beyond this multiple of the run's work or time */
};

/* If the cores wait for less of their time, the schedule hardly matters. */
static const double WAITING_NEGLIGIBLE = 0.01;
/* A margin below this share of the error target calls for no more reruns. */
static const double MARGIN_NEGLIGIBLE = 0.3;
/* Nor are there more if the exact start was this share of the run, as sampling would then take
 * longer than full detail. */
static const double EXACT_MOST = 0.25;

struct schedule_reruns {
    struct sampler *sampler;
    struct timing_model *model;
    struct turn_rules rules;
    double count, sum, squares; /* of their times */
    double awake, working;      /* their cycles outside sleep and stalls; their cores' at work */
};

/* Where the time of another schedule lies, in shares of the estimate. */
struct schedule_interval {
    double centre, margin;
};

static cycle_t cycles_at_work(const struct sim *sim)
{
    cycle_t cycles = 0;
    for (unsigned core = 0; core < sim->cores; core++)
        cycles += sim->core[core].working;
    return cycles;
}

static void rerun(void *self, size_t task, struct bytes *result)
{
    const struct schedule_reruns *reruns = self;
    struct sim *sim = reruns->sampler->sim;
    if (!sim->process->is_worker)
        return;
    struct amount limit = {.work = min_u64(RERUN_SLACK * sim->length.work, RERUN_WORK_MOST),
                           .cycles = RERUN_SLACK * sim->length.cycles};
    sim->observer = (struct sim_observer){0};
    sim_restart(sim);
    smp_use_timing_model(sim, reruns->model);
    struct turn_rules rules = reruns->rules;
    rules.steady = true;
    rules.length = rules.length ?: smp_turn_length(sim, LEVEL_WARM);
    smp_set_turn_rules(sim, rules);
    smp_seed_turns(sim, mix64(sim->launch.sample_seed) + task);
    cycle_t working = cycles_at_work(sim);
    struct amount ran = sim_run_for(sim, LEVEL_FAST, limit);
    put_number(result, ran.cycles + ran.slept);
    put_number(result, ran.cycles - min_u64(ran.cycles, sim->stalled));
    put_number(result, cycles_at_work(sim) - working);
}

static void collect_rerun(void *self, size_t task, struct cursor *result)
{
    (void)task;
    struct schedule_reruns *reruns = self;
    double time = (double)get_number(result);
    reruns->awake += (double)get_number(result);
    reruns->working += (double)get_number(result);
    reruns->count += !result->failed;
    reruns->sum += time;
    reruns->squares += time * time;
}

/* The mean of the reruns is not used if they cover only a part of the run, or count the work
 * between its regions. Nor is it if the estimate lies outside their interval, as more than the
 * schedule must then differ. */
static struct schedule_interval interval_of(const struct schedule_reruns *reruns)
{
    const struct sim *sim = reruns->sampler->sim;
    const struct estimator *e = reruns->sampler->estimator;
    double n = reruns->count, mean = reruns->sum / n;
    if (n < 2 || mean == 0)
        return (struct schedule_interval){0};
    double variance = fmax(reruns->squares - n * mean * mean, 0) / (n - 1);
    double covered = fmin(1, (double)RERUN_WORK_MOST / (double)sim->length.work);
    double spread = student_critical(e->confidence, n - 1) * sqrt(variance * covered) / mean;
    double working = reruns->working / sim->cores / reruns->awake;
    struct schedule_interval about_mean = {(estimator_value(e, "time.working") / working - 1) *
                                               reruns->awake / reruns->sum,
                                           spread * sqrt(1 + 1 / n)};
    if (covered == 1 && !sim->process->roi && fabs(about_mean.centre) < about_mean.margin)
        return about_mean;
    return (struct schedule_interval){0, spread * M_SQRT2};
}

static void start_reruns(struct workers *workers, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        workers_make_room(workers);
        workers_start_task(workers);
    }
    workers_collect(workers);
}

static struct schedule_interval measure_schedules(struct schedule_reruns *reruns)
{
    const struct sampler *sampler = reruns->sampler;
    struct sim *sim = sampler->sim;
    struct tasks tasks = {.run = rerun, .collect = collect_rerun, .self = reruns};
    struct workers *workers = workers_open(sim, &tasks);
    start_reruns(workers, RERUNS_FIRST);
    bool is_short =
        (double)sampler->estimator->exact_length > EXACT_MOST * (double)sim->length.work;
    if (interval_of(reruns).margin > MARGIN_NEGLIGIBLE * sampler->target && !is_short &&
        !sim_interrupted(sim))
        start_reruns(workers, RERUNS_MOST - RERUNS_FIRST);
    workers_close(workers);
    return interval_of(reruns);
}

/* Which schedule comes about is independent of the sample, so its margin adds in quadrature. */
bool sampler_allow_for_schedules(struct sampler *sampler, struct timing_model *model,
                                 const struct turn_rules *rules)
{
    struct sim *sim = sampler->sim;
    struct estimator *e = sampler->estimator;
    struct estimate time = sampler_goal(sampler);
    if (sim->cores == 1 || sim_is_mix(sim) || sim_interrupted(sim) ||
        estimator_value(e, "time.working") > 1 - WAITING_NEGLIGIBLE)
        return false;
    struct schedule_interval other =
        measure_schedules(&(struct schedule_reruns){sampler, model, .rules = *rules});
    double whole = time.value + (double)(sampler->slept + sampler->stalled);
    double margin = other.margin * whole, centre = other.centre * whole;
    e->cycles_fewer =
        fmax(e->cycles_fewer, hypot(time.margin + e->cycles_fewer, margin) - centre - time.margin);
    e->cycles_more =
        fmax(e->cycles_more, hypot(time.margin + e->cycles_more, margin) + centre - time.margin);
    if (other.margin <= sampler->target || margin <= time.margin)
        return false;
    warn(sim->launch.warnings,
         "the run time hangs on which thread takes which work, and differs by up to %.2g%% either "
         "way between schedules; no sample narrows that, and -sample none shows only one",
         100 * other.margin);
    return true;
}
