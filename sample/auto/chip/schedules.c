/* Measures how much the run time hangs on the schedule. In a pool of tasks, a few cycles can decide
 * which thread takes which, and so leave one idle for a whole phase. The simulation's schedule is
 * then one draw and that of full detail another, and no unit can show the difference.
 *
 * So workers fast-forward through the run again under the timing model, each with other turns. If
 * their times have a standard deviation s, that of the difference between two draws is s * sqrt(2).
 */
#include <math.h>

#include "estimate/quantile.h"
#include "sample/auto/chip/internal.h"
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
    struct chip_pass *pass;
    struct amount limit;
    double count, sum, squares;
};

static void rerun(void *self, size_t task, struct bytes *result)
{
    const struct schedule_reruns *reruns = self;
    struct sim *sim = reruns->pass->sim;
    if (!sim->process->is_worker)
        return;
    sim->observer = (struct sim_observer){0};
    sim_restart(sim);
    smp_use_timing_model(sim, reruns->pass->model);
    struct turn_rules rules = reruns->pass->rules;
    rules.steady = true;
    rules.length = rules.length ?: smp_turn_length(sim, LEVEL_WARM);
    smp_set_turn_rules(sim, rules);
    smp_seed_turns(sim, mix64(sim->launch.sample_seed) + task);
    struct amount ran = sim_run_for(sim, LEVEL_FAST, reruns->limit);
    put_number(result, ran.cycles + ran.slept);
}

static void collect_rerun(void *self, size_t task, struct cursor *result)
{
    (void)task;
    struct schedule_reruns *reruns = self;
    double time = (double)get_number(result);
    reruns->count += !result->failed;
    reruns->sum += time;
    reruns->squares += time * time;
}

/* As a share of the reruns' time. */
static double margin_of(const struct schedule_reruns *reruns)
{
    double n = reruns->count, mean = reruns->sum / n;
    if (n < 2 || mean == 0)
        return 0;
    double variance = fmax(reruns->squares - n * mean * mean, 0) / (n - 1);
    double covered = fmin(1, (double)RERUN_WORK_MOST / (double)reruns->pass->sim->position);
    return student_critical(reruns->pass->estimator->confidence, n - 1) *
           sqrt(2 * variance * covered) / mean;
}

static void start_reruns(struct workers *workers, unsigned count)
{
    for (unsigned i = 0; i < count; i++) {
        workers_make_room(workers);
        workers_start_task(workers);
    }
    workers_collect(workers);
}

double schedule_margin(struct chip_pass *pass)
{
    struct sim *sim = pass->sim;
    if (pass->profile.time == 0 || pass->units.fork_refused || sim->cores == 1 ||
        sim_interrupted(sim) ||
        estimator_value(pass->estimator, "time.working") > 1 - WAITING_NEGLIGIBLE)
        return 0;
    struct schedule_reruns reruns = {
        pass, .limit = {.work = min_u64(RERUN_SLACK * sim->position, RERUN_WORK_MOST),
                        .cycles = RERUN_SLACK * sim->elapsed.cycles}};
    struct tasks tasks = {.run = rerun, .collect = collect_rerun, .self = &reruns};
    struct workers *workers = workers_open(sim, &tasks);
    start_reruns(workers, RERUNS_FIRST);
    bool is_short = (double)pass->estimator->exact_length > EXACT_MOST * (double)sim->position;
    if (margin_of(&reruns) > MARGIN_NEGLIGIBLE * pass->sampler->target && !is_short &&
        !sim_interrupted(sim))
        start_reruns(workers, RERUNS_MOST - RERUNS_FIRST);
    workers_close(workers);
    return margin_of(&reruns) * (double)(sim->elapsed.cycles + sim->elapsed.slept);
}
