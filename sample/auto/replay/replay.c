#include "sample/auto/replay/replay.h"

#include <math.h>

#include "sample/auto/cost.h"
#include "sample/auto/replay/unit-density.h"
#include "sample/auto/units/interval-sampler.h"
#include "sample/warmup.h"
#include "sample/workers.h"

enum {
    TASKS_MAX = 16,
    FIRST_WARM_UP_FACTOR = 3,
    /* A task's first record covers at most this part of a long run. What it leaves cold is met only
     * once in the task, whose later records follow on from one another. */
    FIRST_RECORD_DIVISOR = 10,
    FIRST_RECORD_LEAST = 2048,
    POLICY_TRAINING = 32, /* intervals; a record does not train an adaptive policy such as DRRIP */
};

/* The most that the first warm-ups of all tasks may add to the cost, as a share. */
static const double SPLITTING_COST = 0.15;
/* The most that warming half of the run again may add to it, as a share. */
static const double FROM_START_COST = 0.2;
static const double BALANCE_PRECISION = 0.001;

struct replay {
    struct sim *sim;
    const struct sampling_frame *frame;
    struct sample *sample;
    const struct plan *plan;
    struct drawn_intervals list;
    double mean_proxy;
    struct task task[TASKS_MAX];
    size_t first_drawn[TASKS_MAX + 1]; /* where each task's intervals begin in the list */
    size_t tasks;
};

/* Some tables never forget how they began. A two-bit counter of a branch that alternates keeps its
 * phase, and its warm bit cannot show that. Where it costs little, tasks therefore skip nothing. */
static bool is_warmed_from_start(const struct replay *r)
{
    double half_of_run = cost_of_warmed_interval(r->frame) * frame_intervals(r->frame) / 2;
    return r->plan->size.share >= 1 && !r->plan->warm_given &&
           half_of_run <= FROM_START_COST * plan_cost(r->plan, r->frame);
}

/* The warm-up of a task that begins with this drawn interval. Its tables begin empty, and not just
 * stale, so it is longer than the others, unless the start of the run cuts it short. */
static struct warm_lengths first_warm_up(const struct replay *r, size_t index)
{
    struct warm_lengths warm = r->plan->warm;
    if (is_warmed_from_start(r)) {
        warm.record = warm.caches = warm.predictor = r->list.drawn[index].interval;
    } else if (warm.record > warm.caches) {
        size_t most =
            max_u64(r->frame->profile->intervals / FIRST_RECORD_DIVISOR, FIRST_RECORD_LEAST);
        warm.caches = min_u64(warm.record, max_u64(warm.caches, POLICY_TRAINING));
        warm.record = max_u64(min_u64(warm.record, most), warm.caches);
    } else if (!r->plan->warm_given) {
        warm.record = warm.caches = FIRST_WARM_UP_FACTOR * warm.caches;
    }
    return warm_lengths_within(warm, r->list.drawn[index].interval);
}

/* The tables are not cleared between a task's intervals, because stale contents give a smaller
 * error than empty tables. */
static void sample_intervals(const struct replay *r, size_t task, struct interval_sampler *sampler,
                             struct unit_density *density)
{
    struct warmup *given =
        r->plan->warm_given ? warmup_create(r->sim, (struct warmup_plan){0}) : NULL;
    size_t first = r->first_drawn[task], end = r->first_drawn[task + 1];
    for (size_t i = first; i < end; i++) {
        struct drawn_interval drawn = r->list.drawn[i];
        struct warm_lengths warm = i == first ? first_warm_up(r, i) : r->plan->warm;
        if (given)
            warmup_to(given, drawn.interval * INTERVAL);
        else
            frame_approach(r->frame, warm, drawn.interval, drawn.interval * INTERVAL);
        if (density)
            drawn.units *= unit_density_next(density, interval_sampler_complete(sampler));
        interval_sampler_run(sampler, &drawn);
        if (i + 1 == end || r->list.drawn[i + 1].interval != drawn.interval + 1)
            interval_sampler_finish(sampler);
    }
    if (given)
        warmup_destroy(given);
}

/* A task's share of the variance is that of the intervals, which is more as a share of its own. */
static struct unit_density *density_for(const struct replay *r, size_t task,
                                        const struct bytes *result)
{
    size_t intervals = r->first_drawn[task + 1] - r->first_drawn[task];
    double allowed = r->plan->units_variance * (double)r->list.count / (double)intervals;
    bool is_census = r->list.count == r->frame->profile->intervals - r->frame->profile->first;
    return is_census && allowed > 0
               ? unit_density_create(r->frame, result, intervals, allowed, r->plan->units_growth)
               : NULL;
}

static void run_task(void *self, size_t task, struct bytes *result)
{
    struct replay *r = self;
    struct sim *sim = r->sim;
    if (r->task[task].start > 0) {
        machine_set_reset(sim->machines);
        machine_set_reset_warm(sim->machines);
    }
    phase_profile_attach(r->frame->profile, sim);
    uint64_t seed = mix64(sim->launch.sample_seed) + (uint64_t)sim->passes * TASKS_MAX + task;
    struct interval_sampler *sampler =
        interval_sampler_create(r->frame, r->mean_proxy, random_stream(seed, "units"), result);
    struct unit_density *density = density_for(r, task, result);
    sample_intervals(r, task, sampler, density);
    if (density)
        unit_density_destroy(density);
    interval_sampler_destroy(sampler);
    sim_set_block_counters(sim, NULL);
}

static void collect_task(void *self, size_t task, struct cursor *result)
{
    struct replay *r = self;
    (void)task;
    sample_add(r->sample, result);
}

/* Gives each of `tasks` tasks as many of the drawn intervals as it can sample within `cost`, its
 * first warm-up included. Returns whether they then have them all. */
static bool fill_tasks(struct replay *r, size_t tasks, double cost)
{
    double each = plan_cost(r->plan, r->frame) / (double)r->list.count;
    size_t next = 0;
    for (r->tasks = 0; r->tasks < tasks && next < r->list.count; r->tasks++) {
        r->first_drawn[r->tasks] = next;
        double room = cost - cost_of_warm_up(r->frame, first_warm_up(r, next));
        if (room < each)
            return false;
        next += (size_t)(room / each);
    }
    r->first_drawn[r->tasks] = r->list.count;
    return next >= r->list.count;
}

/* Finds the least cost for each task by bisection, and returns it. */
static double balance_tasks(struct replay *r, size_t tasks)
{
    double low = 0,
           high = 2 * plan_cost(r->plan, r->frame) + cost_of_warm_up(r->frame, first_warm_up(r, 0));
    while (high - low > BALANCE_PRECISION * (high + INTERVAL)) {
        double middle = (low + high) / 2;
        if (fill_tasks(r, tasks, middle))
            high = middle;
        else
            low = middle;
    }
    fill_tasks(r, tasks, high);
    return high;
}

/* Divides the drawn intervals into runs of neighbours that take about equally long. The division
 * depends on the plan alone, never on the host. */
static void split_into_tasks(struct replay *r)
{
    double allowed = (1 + SPLITTING_COST) * plan_cost(r->plan, r->frame);
    size_t tasks = min_u64(TASKS_MAX, r->list.count);
    while ((double)tasks * balance_tasks(r, tasks) > allowed && tasks > 2)
        tasks = max_u64(tasks / 2, 2);
    for (size_t t = 0; t < r->tasks; t++) {
        size_t first = r->first_drawn[t], last = r->first_drawn[t + 1] - 1;
        r->task[t] = (struct task){
            (r->list.drawn[first].interval - first_warm_up(r, first).record) * INTERVAL,
            frame_end_of(r->frame, r->list.drawn[last].interval)};
    }
}

/* Under continuous warming only the start of each task is rebuilt, and that fades. */
static double rebuilt_share(const struct replay *r)
{
    if (r->plan->warm.record == r->plan->warm.caches || is_warmed_from_start(r))
        return 0;
    if (r->plan->size.share < 1)
        return 1;
    double share = 0;
    for (size_t t = 1; t < r->tasks; t++)
        share += fmin((double)(r->first_drawn[t + 1] - r->first_drawn[t]),
                      (double)r->plan->warm.record) /
                 2 / (double)r->list.count;
    return share;
}

bool replay_sample(struct sample *sample, const struct plan *plan, struct drawn_intervals list,
                   double mean_proxy)
{
    struct replay r = {sample->frame->sim,      sample->frame, sample, plan, list,
                       .mean_proxy = mean_proxy};
    sim_restart(r.sim);
    split_into_tasks(&r);
    sample->estimator->rebuilt_share = fmax(sample->estimator->rebuilt_share, rebuilt_share(&r));
    struct tasks tasks = {
        .task = r.task, .count = r.tasks, .run = run_task, .collect = collect_task, .self = &r};
    return workers_run(r.sim, &tasks);
}
