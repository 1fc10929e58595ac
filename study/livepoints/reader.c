#include "study/livepoints/reader.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <unistd.h>

#include "estimate/comparison.h"
#include "estimate/pairs.h"
#include "estimate/store-backlog.h"
#include "estimate/wrong-path-bias.h"
#include "study/livepoints/workers.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/text.h"

enum {
    FIRST_LINE = 64, /* points before the first estimate is shown */
    /* A small sample that has missed the slow units also looks precise, and would stop early. */
    POINTS_BEFORE_STOPPING = 384,
};

/* What a past without limit might still gain, in times what a quarter of the past loses; and the
 * share of a wrong path's cycles that its accesses might win or lose. Both are rules of thumb,
 * which docs/live-points.md puts to the test. */
static const double UNWARMED = 2, UNSAVED = 0.25;

/* One machine's remarks, added up. */
struct shortfall {
    struct wrong_paths wrong_paths;
    double reduced_warming_loss; /* cycles */
};

struct reading {
    struct job *job;
    struct player *player;
    struct estimator *estimator;
    struct shortfall *shortfall;
    size_t played, shown;
    uint64_t checked; /* instructions */
    uint64_t work[LEVEL_COUNT];
    double target;
    bool on_terminal;
};

static void take_point(struct reading *r)
{
    const struct player *player = r->player;
    const struct played *played = player->played;
    size_t stratum = r->played++ % player->library->strata;
    if (player->library->exact)
        estimator_add_exact(r->estimator, player_measurement(player));
    else
        estimator_add(r->estimator, player_measurement(player), (uint32_t)stratum);
    r->work[LEVEL_DETAIL] += played->detailed;
    r->work[LEVEL_WARM] += played->warmed;
    r->checked += played->checked ? played->unit : 0;
    for (size_t i = 0; i < player->machines->count; i++) {
        const struct remarks *remarks = &player_remarks(player)[i];
        struct shortfall *sum = &r->shortfall[i];
        sum->wrong_paths.insns += remarks->wrong_paths.insns;
        sum->wrong_paths.unsaved += remarks->wrong_paths.unsaved;
        if (played->checked)
            sum->reduced_warming_loss +=
                (double)remarks->reduced_warming_cycles -
                (double)played->counters[player->machines->member[i].cycle_counter];
    }
}

static double unsaved_share(const struct reading *r, size_t design)
{
    const struct wrong_paths *paths = &r->shortfall[design].wrong_paths;
    return (double)paths->unsaved / (double)max_u64(paths->insns, 1);
}

/* In cycles, over the whole run. */
static double reduced_warming_loss(const struct reading *r, size_t design)
{
    return r->shortfall[design].reduced_warming_loss * (double)r->player->library->length /
           (double)max_u64(r->checked, 1);
}

/* The allowances are shares of the cycles that wrong paths affect, so they need the totals. */
static void conclude(struct reading *r)
{
    struct estimator *e = r->estimator;
    struct machine_set *machines = r->player->machines;
    estimator_conclude(e, r->player->library->length);
    for (size_t i = 0; i < machines->count; i++) {
        struct member *member = &machines->member[i];
        double cycles = wrong_path_cycles(e, member->machine->stats, member->first_counter);
        double loss = reduced_warming_loss(r, i) / fmax(cycles, 1),
               unsaved = UNSAVED * unsaved_share(r, i);
        member->more_below = unsaved + UNWARMED * fmax(loss, 0);
        member->more_above = unsaved + UNWARMED * fmax(-loss, 0);
    }
    e->wrong_path_bias = wrong_path_bias(&machines->member[0]);
    estimator_conclude(e, r->player->library->length);
}

/* The CPI, or with several designs the least certain speed-up. */
static struct estimate goal(const struct reading *r)
{
    const struct machine_set *machines = r->player->machines;
    if (machines->count > 1)
        return pairs_speedup(r->estimator, machines, pairs_least_certain(r->estimator, machines));
    return estimator_estimate(r->estimator, stats_find(r->player->stats, "sim_CPI"));
}

/* Whether more points would change little, because the interval is mostly allowances. */
static bool at_floor(const struct reading *r, struct estimate estimate)
{
    double margin = estimate.margin / estimate.value;
    return estimate_error(estimate) - margin > 0.75 * r->target && margin <= r->target / 2;
}

/* A terminal has one line that changes; a log gets another whenever the sample has doubled. */
static void show(struct reading *r, struct estimate estimate)
{
    if (r->played < FIRST_LINE || (!r->on_terminal && r->played < 2 * r->shown))
        return;
    r->shown = r->played;
    fprintf(stderr, "sim: %zu of %zu points: %s %.4f +-%.2f%%%s", r->played,
            r->player->library->count, r->player->machines->count > 1 ? "speed-up" : "CPI",
            estimate.value, 100 * estimate_error(estimate), r->on_terminal ? "  \r" : "\n");
    fflush(stderr);
}

static bool interrupted(const struct reading *r)
{
    return *r->job->launch.interrupted;
}

static void converge(struct reading *r, bool to_the_end)
{
    const struct library *library = r->player->library;
    uint64_t cores = option_count(r->job->options, "j");
    size_t affordable = ROW_BYTES_MAX / (r->player->stats->counter_count * sizeof(float));
    struct point_workers *workers = point_workers_start(r->player, &r->job->launch, cores);
    while (r->played < min_u64(library->count, affordable) && !interrupted(r)) {
        /* Each look goes over the whole sample, so the looks grow rarer. */
        size_t next_look = min_u64(r->played + r->played / 16 + 1, library->count);
        while ((r->played < next_look || r->played % library->strata != 0) && !interrupted(r))
            if (point_workers_play_next(workers))
                take_point(r);
        conclude(r);
        struct estimate estimate = goal(r);
        show(r, estimate);
        if (!to_the_end && r->played >= POINTS_BEFORE_STOPPING &&
            (estimate_error(estimate) <= r->target || at_floor(r, estimate)))
            break;
    }
    point_workers_stop(workers);
    if (r->on_terminal && r->shown > 0)
        fputc('\n', stderr);
    conclude(r);
}

static void warn_of_shortfalls(const struct reading *r)
{
    const struct library *library = r->player->library;
    struct warnings *warnings = r->job->launch.warnings;
    struct estimate estimate = goal(r);
    double error = estimate_error(estimate), margin = estimate.margin / estimate.value;
    if (library->exact || interrupted(r))
        return;
    if (r->played < UNITS_TRUSTED)
        warn(warnings, "'%s' has only %zu point%s; an interval needs about %d to be trusted",
             library->path, r->played, plural(r->played), UNITS_TRUSTED);
    if (error <= r->target || r->played < UNITS_TRUSTED)
        return;
    if (error - margin > 0.75 * r->target)
        warn(warnings,
             "the interval is +-%.2f%%, short of the %g%% asked, as %.2f%% allows for the "
             "predictor's warming and for wrong paths; write a library on this machine with more "
             "-points:history and -points:size, or sample the program itself",
             100 * error, 100 * r->target, 100 * (error - margin));
    else
        warn(warnings,
             "%s ran out at +-%.2f%%, short of the %g%% asked; that takes about -points:count %.0f",
             r->played == library->count ? "the library" : "memory for so many designs",
             100 * error, 100 * r->target,
             (double)r->played * pow(margin / (r->target - (error - margin)), 2));
}

static char *describe(const struct reading *r)
{
    const struct player *player = r->player;
    bool smaller_in_front = false;
    for (size_t i = 0; i < player->machines->count; i++)
        smaller_in_front |= player->origins[i].smaller_in_front;
    struct bias_bound fixed_bias = pairs_fixed_bias(
        r->estimator, player->machines, pairs_least_certain(r->estimator, player->machines));
    return xprintf("%zu of the library's %zu; the interval allows %.2f%% for the predictor's "
                   "warming and for wrong paths%s",
                   r->played, player->library->count, 50 * (fixed_bias.below + fixed_bias.above),
                   smaller_in_front ? "; the order in caches behind smaller ones is estimated"
                                    : "");
}

static json_t *library_json(const struct reading *r)
{
    const struct library *library = r->player->library;
    json_int_t bytes = 0, largest = 0;
    for (size_t i = 0; i < library->count; i++) {
        bytes += library->listing[i].packed_size;
        largest = (json_int_t)max_u64((uint64_t)largest, library->listing[i].packed_size);
    }
    double cycles = r->estimator->total[r->player->machines->member[0].cycle_counter];
    return json_pack("{sIsIsIsIsfsf}", "count", (json_int_t)library->count, "read",
                     (json_int_t)r->played, "bytes", bytes, "largest", largest, "unsaved",
                     unsaved_share(r, 0), "hurried", reduced_warming_loss(r, 0) / fmax(cycles, 1));
}

static void add_facts(const struct library *library, struct stats *stats)
{
    for (size_t i = 0; i < library->facts->count; i++) {
        const struct statistic *fact = &library->facts->entry[i];
        stats_constant(stats, fact->name, fact->description, fact->format, fact->constant);
    }
}

/* A smaller cache may have written a block back and read it again, which a point does not show. So
 * it starts with too many dirty blocks, by an amount that is not known. */
static void withhold_write_back_intervals(const struct player *player, size_t design)
{
    static const char *const names[] = {"writebacks", "wb_rate"};
    const struct machine *machine = player->machines->member[design].machine;
    for (size_t c = 0; c < machine->hierarchy->count; c++) {
        const struct cache_config *config = &machine->hierarchy->cache[c]->config;
        for (size_t i = 0; i < COUNT_OF(names) && !config->is_tlb; i++) {
            char *name = xprintf("%s.%s", config->name, names[i]);
            struct statistic *statistic = stats_find(machine->stats, name);
            if (statistic)
                statistic->biased = player->origins[design].smaller[c];
            free(name);
        }
    }
}

static int report(const struct reading *r, double seconds, const struct program_result *program)
{
    const struct player *player = r->player;
    const struct machine_set *machines = player->machines;
    char *method = describe(r);
    struct results results = {.stats = player->stats,
                              .exit_status = program->exit_status,
                              .fate = program->fate,
                              .partial = interrupted(r),
                              .policy = "points",
                              .method = method,
                              .estimator = r->estimator,
                              .passes = 1};
    for (int level = 0; level < LEVEL_COUNT; level++)
        results.work[level] = r->work[level];
    for (size_t i = 0; i < machines->count; i++) {
        add_facts(player->library, machines->member[i].machine->stats);
        withhold_write_back_intervals(player, i);
    }
    backlog_check_machine_set(r->estimator, machines, r->job->launch.warnings);
    comparison_declare(machines);
    results_evaluate(&results, player->library->length, seconds);
    if (machines->member[0].design.label)
        results.comparison = comparison_create(&results, machines, NULL);
    r->job->report.argv = player->library->argv;
    report_add(&r->job->report, "points", library_json(r));
    int status = job_end(r->job, &results);
    free(method);
    return status;
}

int points_read(struct job *job, struct player *player, bool to_the_end,
                const struct program_result *program)
{
    double start = host_seconds();
    struct reading r = {
        .job = job,
        .player = player,
        .estimator =
            estimator_create(player->stats, option_real(job->options, "sample:confidence") / 100),
        .shortfall = xcalloc(player->machines->count, sizeof *r.shortfall),
        .target = option_real(job->options, "sample:error") / 100,
        .on_terminal = isatty(STDERR_FILENO),
    };
    converge(&r, to_the_end);
    warn_of_shortfalls(&r);
    int status = report(&r, host_seconds() - start, program);
    estimator_destroy(r.estimator);
    free(r.shortfall);
    return status;
}
