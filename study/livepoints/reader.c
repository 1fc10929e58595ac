/* Measures a compact library's points in order, with a pool of workers measuring later ones
 * meanwhile. */
#include <math.h>
#include <stdlib.h>

#include "estimate/bias/wrong-path.h"
#include "report/json.h"
#include "study/livepoints/points.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"

enum {
    /* A small sample that has missed the slow units also looks precise, and would stop early. */
    POINTS_BEFORE_STOPPING = 384,
    CHECK_PERIOD = 7, /* one point in so many is also measured after reduced warming */
};

/* The bias bound takes the error from a finite warm-up trace as this many times the cycles that
 * reduced warming adds, and lets this share of an unsaved wrong path's cycles go either way. Both
 * are rules of thumb, which docs/measurements.md puts to the test. */
static const double WARMING_BIAS_FACTOR = 2, WRONG_PATH_BIAS_FACTOR = 0.25;

/* One machine's bias evidence, added up. */
struct bias_totals {
    struct wrong_paths wrong_paths;
    double added_cycles; /* by reduced warming */
};

struct library_reader {
    struct sampler *sampler;
    struct point_simulator *simulator;
    const struct point_library *library;
    struct bias_totals *bias; /* for each machine */
    size_t count;             /* points */
    struct points_progress progress;
    double checked; /* the instructions that had reduced warming too, by weight */

    /* A task measures a batch of consecutive points. */
    struct worker_pool *pool;
    size_t workers, batch_size;
    struct cursor *batch; /* the result that is being read */
    struct bytes buffer;
};

/* Gives a `struct point_result` for each point, followed by its notes. */
static void simulate_batch(void *self, size_t task, struct bytes *result)
{
    struct library_reader *r = self;
    size_t end = min_u64((task + 1) * r->batch_size, r->library->count);
    for (size_t index = task * r->batch_size; index < end; index++) {
        library_fetch(r->library, index, &r->buffer);
        /* The place in the period moves, so that the checks come to every stratum. */
        bool checked = (index + index / CHECK_PERIOD) % CHECK_PERIOD == 1;
        if (!point_simulate(r->simulator, &r->buffer, checked))
            archive_damaged(r->library->archive);
        bytes_write(result, r->simulator->result, r->simulator->result_size);
        bytes_write(result, r->simulator->result->notes.data, r->simulator->result->notes.size);
    }
}

/* Leaves the next point's result in the simulator, or is false as the user has interrupted. */
static bool await_point(struct library_reader *r)
{
    size_t tasks = (r->library->count + r->batch_size - 1) / r->batch_size;
    if (r->count % r->batch_size == 0)
        r->batch = worker_pool_await(r->pool, r->count / r->batch_size, tasks, r->workers);
    struct point_result *result = r->simulator->result;
    if (!r->batch || !cursor_read(r->batch, result, r->simulator->result_size))
        return false;
    result->notes.data = (uint8_t *)cursor_take(r->batch, result->notes.size);
    return !r->batch->failed;
}

static void take_point(struct library_reader *r)
{
    struct sim *sim = r->sampler->sim;
    const struct point_result *result = r->simulator->result;
    double weight =
        point_add_to_sample(r->simulator, r->sampler->estimator, &r->library->entry[r->count],
                            r->count % r->library->strata);
    r->count++;
    sim->executed[LEVEL_DETAIL] += result->detailed;
    sim->executed[LEVEL_WARM] += result->warmed;
    r->checked += result->checked ? weight * (double)result->unit : 0;
    for (size_t i = 0; i < sim->machines->count; i++) {
        const struct bias_evidence *evidence = &point_bias_evidence(r->simulator)[i];
        double cycles = (double)result->counters[sim->machines->instance[i].cycle_counter];
        r->bias[i].wrong_paths.insns += evidence->wrong_paths.insns;
        r->bias[i].wrong_paths.unsaved += evidence->wrong_paths.unsaved;
        if (result->checked)
            r->bias[i].added_cycles += weight * ((double)evidence->reduced_warming_cycles - cycles);
    }
}

static double unsaved_share(const struct library_reader *r, size_t design)
{
    const struct wrong_paths *paths = &r->bias[design].wrong_paths;
    return (double)paths->unsaved / (double)max_u64(paths->insns, 1);
}

/* In cycles, over the whole run. */
static double reduced_warming_loss(const struct library_reader *r, size_t design)
{
    return r->bias[design].added_cycles * (double)r->library->length / fmax(r->checked, 1);
}

/* The sampler's goal, with the bias bounds of live points. Those are shares of the cycles that
 * wrong paths affect, so they need the totals first. */
static struct estimate goal(struct library_reader *r)
{
    struct estimator *e = r->sampler->estimator;
    struct machine_set *machines = r->sampler->sim->machines;
    estimator_conclude(e, r->library->length);
    for (size_t i = 0; i < machines->count; i++) {
        struct design_instance *instance = &machines->instance[i];
        double cycles = wrong_path_cycles(e, instance->machine->stats, instance->first_counter);
        double loss = reduced_warming_loss(r, i) / fmax(cycles, 1);
        double unsaved = WRONG_PATH_BIAS_FACTOR * unsaved_share(r, i);
        instance->more_below = unsaved + WARMING_BIAS_FACTOR * fmax(loss, 0);
        instance->more_above = unsaved + WARMING_BIAS_FACTOR * fmax(-loss, 0);
    }
    e->wrong_path_bias = wrong_path_bias(&machines->instance[0]);
    return sampler_goal(r->sampler);
}

static void converge(struct library_reader *r, bool to_the_end)
{
    const struct sim *sim = r->sampler->sim;
    size_t most = (size_t)sampler_affordable(r->sampler, (double)r->library->count);
    for (bool done = false; !done && r->count < most && !sim_interrupted(sim);) {
        /* Each estimate goes over the whole sample, so they are made ever more rarely. */
        size_t next = min_u64(r->count + r->count / 16 + 1, r->library->count);
        while ((r->count < next || r->count % r->library->strata != 0) && !sim_interrupted(sim))
            if (await_point(r))
                take_point(r);
        struct estimate estimate = goal(r);
        points_show(&r->progress, r->count, estimate);
        done = !to_the_end && r->count >= POINTS_BEFORE_STOPPING &&
               points_are_enough(estimate, r->sampler->target);
    }
    points_end_showing(&r->progress);
}

static void warn_of_missed_target(const struct library_reader *r, struct estimate estimate)
{
    const struct sim *sim = r->sampler->sim;
    double error = estimate_error(estimate), margin = estimate.margin / estimate.value;
    double target = r->sampler->target, bias = error - margin;
    if (error <= target || r->count < UNITS_TRUSTED || sim_interrupted(sim))
        return;
    if (points_bias_dominates(estimate, target))
        warn(sim->launch.warnings,
             "the interval is +-%.2f%%, short of the %g%% asked, and %.2f%% of it bounds the bias "
             "from the predictor's warming and wrong paths; write a library on this machine with "
             "more %s-points:history and -points:size, or sample the program itself",
             100 * error, 100 * target, 100 * bias, margin > target / 2 ? "-points:count, " : "");
    else
        warn(sim->launch.warnings,
             "%s ran out at +-%.2f%%, short of the %g%% asked; that takes about -points:count %.0f",
             r->count == r->library->count ? "the library" : "memory for so many designs",
             100 * error, 100 * target, (double)r->count * pow(margin / (target - bias), 2));
}

/* A smaller cache may have written a block back and read it again, which a point does not show. So
 * it starts with too many dirty blocks, by an amount that is not known. */
static void withhold_write_back_intervals(const struct machine *machine,
                                          const struct cache_origins *origins)
{
    static const char *const names[] = {"writebacks", "wb_rate"};
    for (size_t c = 0; c < machine->hierarchy->count; c++) {
        const struct cache_config *config = &machine->hierarchy->cache[c]->config;
        for (size_t i = 0; i < COUNT_OF(names) && !config->is_tlb; i++) {
            struct statistic *statistic =
                stats_find(machine->stats, SPRINTF("%s.%s", config->name, names[i]));
            if (statistic)
                statistic->biased = origins->smaller[c];
        }
    }
}

static void describe(const struct library_reader *r)
{
    const struct point_simulator *simulator = r->simulator;
    bool smaller_in_front = false, is_rough = false;
    for (size_t i = 0; i < simulator->machines->count; i++) {
        smaller_in_front |= simulator->origins[i].smaller_in_front;
        is_rough |= simulator->origins[i].is_rough;
        withhold_write_back_intervals(simulator->machines->instance[i].machine,
                                      &simulator->origins[i]);
    }
    if (simulator->machines->needs_page_states && !r->library->has_page_states)
        warn(r->sampler->sim->launch.warnings,
             "the library does not say which pages are unwritten or huge, so none is taken to be; "
             "write it again on this machine");
    if (is_rough && !r->library->exact)
        warn(r->sampler->sim->launch.warnings,
             "live points rebuild this machine's caches, TLBs and prefetchers only roughly, and "
             "the interval leaves that error out; -validate measures it");
    sampler_describe(r->sampler,
                     "%zu of the library's %zu; the error from the predictor's warming and wrong "
                     "paths is at most %.2f%%%s",
                     r->count, r->library->count, 100 * sampler_fixed_bias(r->sampler),
                     smaller_in_front ? "; the order in caches behind smaller ones is estimated"
                                      : "");
}

json_t *points_read(struct sampler *sampler, struct point_simulator *simulator, bool to_the_end)
{
    const struct sim *sim = sampler->sim;
    const struct point_library *library = simulator->library;
    struct library_reader r = {.sampler = sampler,
                               .simulator = simulator,
                               .library = library,
                               .progress = {library->count, .goal = points_goal_name(sim)},
                               .bias = xcalloc(sim->machines->count, sizeof *r.bias),
                               .workers =
                                   host_workers(option_count(sim->options, "j"), library->count)};
    r.batch_size = worker_pool_batch_size(library->count, r.workers);
    r.pool = worker_pool_create((struct worker_tasks){.run = simulate_batch,
                                                      .self = &r,
                                                      .warnings = sim->launch.warnings,
                                                      .interrupted = sim->launch.interrupted});
    converge(&r, to_the_end);
    worker_pool_destroy(r.pool);
    warn_of_missed_target(&r, goal(&r));
    describe(&r);
    points_prepare_regions(sampler);

    double cycles = sampler->estimator->total[sim->machines->instance[0].cycle_counter];
    /* "hurried" is the share of the cycles that reduced warming adds. */
    json_t *summary =
        json_pack("{sosososososo}", "count", json_count(library->count), "read",
                  json_count(r.count), "bytes", json_count(library->point_bytes), "largest",
                  json_count(library->largest_point), "unsaved", json_number(unsaved_share(&r, 0)),
                  "hurried", json_number(reduced_warming_loss(&r, 0) / fmax(cycles, 1)));
    bytes_free(&r.buffer);
    free(r.bias);
    return summary;
}
