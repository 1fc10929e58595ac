/* Adds a general library's rounds to the sample in order, with a pool of workers measuring later
 * ones meanwhile. */
#include <math.h>
#include <stdlib.h>

#include "estimate/bias/cold-start.h"
#include "estimate/bias/wrong-path.h"
#include "os/replay/saved-run.h"
#include "report/json.h"
#include "study/livepoints/general/contents.h"
#include "study/livepoints/general/general.h"
#include "study/livepoints/general/rounds.h"
#include "study/livepoints/general/shared-rounds.h"
#include "study/livepoints/points.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"

enum {
    ROUNDS_FOR_AN_INTERVAL = 2,
    /* A small sample that has missed the slow points also looks precise, and would stop early. */
    POINTS_BEFORE_STOPPING = 72,
};

struct general_reader {
    struct sampler *sampler;
    struct round_totals totals;
    struct points_progress progress;
    size_t rounds;      /* the most that will be read */
    uint64_t share_key; /* with -points:share */
};

void general_prepare_launch(const struct point_library *library, struct launch *launch)
{
    const struct general_contents *g = library->general;
    launch->recording = archive_open_within(library->archive, g->recording.offset,
                                            g->recording.size, &recording_format);
    launch->keeps_writes = g->keeps_writes;
    launch->seed = library_seed(library);
}

/* Bias bounds */

static void forget_cold_predictors(const struct sim *sim, const struct machine *machine,
                                   double *totals)
{
    for (size_t i = 0; i < machine->srams->count; i++) {
        const struct sram *table = machine->srams->table[i];
        if (i < machine->predictor_tables || i >= machine->core_tables)
            totals[stats_index(sim->stats, &table->cold_hits)] =
                totals[stats_index(sim->stats, &table->cold_misses)] = 0;
    }
}

/* Reduced warming cannot show that the record is too short, but the caches' warm bits do. */
static void bound_cold_caches(const struct general_reader *r)
{
    const struct sim *sim = r->sampler->sim;
    struct estimator *e = r->sampler->estimator;
    size_t count = e->stats->counter_count;
    AUTO_FREE double *totals = xmemdup(e->total, count, sizeof *totals);
    for (unsigned core = 0; sim->chip && core < sim->cores; core++)
        forget_cold_predictors(sim, sim->chip->machine[core], totals);
    for (size_t i = 0; sim->machines && i < sim->machines->leader_count; i++)
        forget_cold_predictors(sim, sim->machines->leader[i]->machine, totals);
    memset(e->bias_below, 0, count * sizeof *e->bias_below);
    memset(e->bias_above, 0, count * sizeof *e->bias_above);
    cold_add_bias_bound(e, sim, totals);
}

/* On a single core each design has its own bound, so that the speed-ups get it too. */
static void bound_by_checks(const struct general_reader *r)
{
    struct estimator *e = r->sampler->estimator;
    struct machine_set *machines = r->sampler->sim->machines;
    for (size_t i = 0; machines && i < machines->count; i++) {
        struct design_instance *instance = &machines->instance[i];
        struct bias_bound bound = checks_bias_bound(&r->totals.checks[i]);
        instance->measured_below = bound.below;
        instance->measured_above = bound.above;
        instance->has_references = r->totals.checks[i].points >= CORRECTIONS_TRUSTED;
    }
    struct bias_bound first = checks_bias_bound(&r->totals.checks[0]);
    e->cycles_fewer += first.below * estimator_value(e, "sim_cycle");
    e->cycles_more += first.above * estimator_value(e, "sim_cycle");
    if (machines)
        e->wrong_path_bias = wrong_path_bias(&machines->instance[0]);
    else
        sampler_bound_chip_bias(r->sampler);
}

/* The sampler's goal, with the bias bounds. Those need the totals first. */
static struct estimate goal(const struct general_reader *r)
{
    struct estimator *e = r->sampler->estimator;
    if (e->unit_count > 0) {
        estimator_conclude(e, r->totals.library->length);
        bound_cold_caches(r);
        bound_by_checks(r);
    }
    return sampler_goal(r->sampler);
}

/* Reading */

static void measure_round(void *self, size_t round, struct bytes *result)
{
    const struct general_reader *r = self;
    struct sim *sim = r->sampler->sim;
    if (option_text(sim->options, "points:share"))
        shared_round_obtain(sim, r->totals.library, r->share_key, round, r->rounds, result);
    else
        round_measure(sim, r->totals.library, round, result);
}

static void converge(struct general_reader *r, size_t rounds)
{
    struct sim *sim = r->sampler->sim;
    r->rounds = rounds;
    if (option_text(sim->options, "points:share"))
        r->share_key = shared_rounds_key(sim, r->totals.library);
    /* Even one round at a time goes to a worker, so that the simulation stays as it is. */
    size_t workers = max_u64(host_workers(option_count(sim->options, "j"), rounds), 1);
    struct worker_pool *pool =
        worker_pool_create((struct worker_tasks){.run = measure_round,
                                                 .self = r,
                                                 .warnings = sim->launch.warnings,
                                                 .interrupted = sim->launch.interrupted});
    for (bool done = false; !done && r->totals.rounds < rounds;) {
        /* A checked round takes long, and those that were begun meanwhile may not be needed. */
        size_t begun = min_u64(r->totals.rounds + workers, rounds);
        struct cursor *result = worker_pool_await(pool, r->totals.rounds, begun, workers);
        if (!result || cursor_left(result) == 0)
            break;
        if (!round_add(&r->totals, sim, result))
            fatal("a round of live points is damaged; empty the folder of -points:share");
        if (r->totals.rounds < ROUNDS_FOR_AN_INTERVAL)
            continue;
        struct estimate estimate = goal(r);
        points_show(&r->progress, r->totals.points, estimate);
        done = r->totals.points >= POINTS_BEFORE_STOPPING && r->totals.checks[0].points > 0 &&
               points_are_enough(estimate, r->sampler->target);
    }
    points_end_showing(&r->progress);
    worker_pool_destroy(pool);
}

static void warn_of_missed_target(const struct general_reader *r, struct estimate estimate)
{
    const struct sim *sim = r->sampler->sim;
    const struct estimator *e = r->sampler->estimator;
    double error = estimate_error(estimate), margin = estimate.margin / estimate.value;
    double target = r->sampler->target, bias = error - margin;
    if (error <= target || e->unit_count == 0 || isinf(error) || sim_interrupted(sim))
        return;
    if (points_bias_dominates(estimate, target))
        warn(sim->launch.warnings,
             "the interval is +-%.2f%%, short of the %g%% asked, and %.2f%% of it bounds the bias "
             "from warming and wrong paths; a library with more -points:warm and -points:record "
             "may narrow it",
             100 * error, 100 * target, 100 * bias);
    else
        warn(sim->launch.warnings,
             "%s ran out at +-%.2f%%, short of the %g%% asked; that takes about -points:count %.0f",
             r->totals.points == r->totals.library->count ? "the library"
                                                          : "memory for so many designs",
             100 * error, 100 * target,
             (double)r->totals.points * pow(margin / (target - bias), 2));
}

static void describe(const struct general_reader *r, bool briefly)
{
    const struct point_library *library = r->totals.library;
    const struct sim *sim = r->sampler->sim;
    if (points_last_block_size(sim) < library->general->line_bytes && !library->exact)
        warn(sim->launch.warnings,
             "the library knows the caches' contents only in blocks of %u bytes, so smaller ones "
             "may hit too often; write it on this machine",
             library->general->line_bytes);
    const struct design_checks *checks = &r->totals.checks[0];
    sampler_describe(r->sampler, "%zu of the library's %zu%s%s", r->totals.points, library->count,
                     checks->points > 0
                         ? SPRINTF("; half as much warming changes the cycles by %+.2f%%",
                                   100 * checks_warming_loss(checks))
                     : library->exact ? ""
                                      : ", with no check of their warming",
                     briefly && r->totals.points < library->count
                         ? "; -points:read takes as many as -sample:error needs"
                         : "");
}

json_t *general_read(struct sampler *sampler, const struct point_library *library, bool briefly)
{
    struct sim *sim = sampler->sim;
    const struct general_contents *g = library->general;
    AUTO_FREE struct design_checks *checks = xcalloc(round_designs(sim), sizeof *checks);
    struct general_reader r = {sampler,
                               {library, sampler->estimator, .checks = checks},
                               .progress = {library->count, .goal = points_goal_name(sim)}};
    sim->length.insns = g->insns;
    sampler->slept = g->slept;
    sampler->stalled = g->stalled;
    double in_round = (double)(g->strata * g->layout.units);
    size_t rounds = (size_t)(sampler_affordable(sampler, (double)g->rounds * in_round) / in_round);
    rounds = max_u64(briefly ? 0 : rounds, ROUNDS_FOR_AN_INTERVAL);
    converge(&r, min_u64(rounds, g->rounds));
    sim->executed[LEVEL_WARM] = r.totals.warmed;
    sim->executed[LEVEL_DETAIL] = r.totals.detailed;
    struct estimate estimate = goal(&r);
    if (!briefly)
        warn_of_missed_target(&r, estimate);
    describe(&r, briefly);
    points_prepare_regions(sampler);
    return json_pack("{sosososososo}", "count", json_count(library->count), "read",
                     json_count(r.totals.points), "bytes", json_count(library->point_bytes),
                     "largest", json_count(library->largest_point), "unsaved", json_number(0),
                     "hurried", json_number(checks_warming_loss(&checks[0])));
}
