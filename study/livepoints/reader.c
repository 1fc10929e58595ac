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

/* The bias bound takes the error from a finite warm-up trace as this many times the cycles that
 * reduced warming adds, and lets this share of an unsaved wrong path's cycles go either way. Both
 * are rules of thumb, which docs/live-points.md puts to the test. */
static const double WARMING_BIAS_FACTOR = 2, WRONG_PATH_BIAS_FACTOR = 0.25;

/* One machine's bias evidence, added up. */
struct bias_totals {
    struct wrong_paths wrong_paths;
    double reduced_warming_loss; /* cycles */
};

struct library_reader {
    struct job *job;
    struct point_simulator *simulator;
    struct estimator *estimator;
    struct bias_totals *bias;
    size_t count, shown;
    uint64_t checked; /* instructions */
    uint64_t work[LEVEL_COUNT];
    double target;
    bool on_terminal;
};

static void take_point(struct library_reader *r)
{
    const struct point_simulator *simulator = r->simulator;
    const struct point_result *result = simulator->result;
    size_t stratum = r->count++ % simulator->library->strata;
    if (simulator->library->exact)
        estimator_add_exact(r->estimator, point_measurement(simulator));
    else
        estimator_add(r->estimator, point_measurement(simulator), (uint32_t)stratum);
    r->work[LEVEL_DETAIL] += result->detailed;
    r->work[LEVEL_WARM] += result->warmed;
    r->checked += result->checked ? result->unit : 0;
    for (size_t i = 0; i < simulator->machines->count; i++) {
        const struct bias_evidence *evidence = &point_bias_evidence(simulator)[i];
        struct bias_totals *sum = &r->bias[i];
        sum->wrong_paths.insns += evidence->wrong_paths.insns;
        sum->wrong_paths.unsaved += evidence->wrong_paths.unsaved;
        if (result->checked)
            sum->reduced_warming_loss +=
                (double)evidence->reduced_warming_cycles -
                (double)result->counters[simulator->machines->member[i].cycle_counter];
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
    return r->bias[design].reduced_warming_loss * (double)r->simulator->library->length /
           (double)max_u64(r->checked, 1);
}

/* The bias bounds are shares of the cycles that wrong paths affect, so they need the totals. */
static void conclude(struct library_reader *r)
{
    struct estimator *e = r->estimator;
    struct machine_set *machines = r->simulator->machines;
    estimator_conclude(e, r->simulator->library->length);
    for (size_t i = 0; i < machines->count; i++) {
        struct member *member = &machines->member[i];
        double cycles = wrong_path_cycles(e, member->machine->stats, member->first_counter);
        double loss = reduced_warming_loss(r, i) / fmax(cycles, 1),
               unsaved = WRONG_PATH_BIAS_FACTOR * unsaved_share(r, i);
        member->more_below = unsaved + WARMING_BIAS_FACTOR * fmax(loss, 0);
        member->more_above = unsaved + WARMING_BIAS_FACTOR * fmax(-loss, 0);
    }
    e->wrong_path_bias = wrong_path_bias(&machines->member[0]);
    estimator_conclude(e, r->simulator->library->length);
}

/* The CPI, or with several designs the least certain speed-up. */
static struct estimate goal(const struct library_reader *r)
{
    const struct machine_set *machines = r->simulator->machines;
    if (machines->count > 1)
        return pairs_speedup(r->estimator, machines, pairs_least_certain(r->estimator, machines));
    return estimator_estimate(r->estimator, stats_find(r->simulator->stats, "sim_CPI"));
}

/* Whether more points would change little, because the interval is mostly its bias bound. */
static bool at_floor(const struct library_reader *r, struct estimate estimate)
{
    double margin = estimate.margin / estimate.value;
    return estimate_error(estimate) - margin > 0.75 * r->target && margin <= r->target / 2;
}

/* A terminal has one line that changes; a log gets another whenever the sample has doubled. */
static void show(struct library_reader *r, struct estimate estimate)
{
    if (r->count < FIRST_LINE || (!r->on_terminal && r->count < 2 * r->shown))
        return;
    r->shown = r->count;
    fprintf(stderr, "sim: %zu of %zu points: %s %.4f +-%.2f%%%s", r->count,
            r->simulator->library->count, r->simulator->machines->count > 1 ? "speed-up" : "CPI",
            estimate.value, 100 * estimate_error(estimate), r->on_terminal ? "  \r" : "\n");
    fflush(stderr);
}

static bool interrupted(const struct library_reader *r)
{
    return *r->job->launch.interrupted;
}

static void converge(struct library_reader *r, bool to_the_end)
{
    const struct library *library = r->simulator->library;
    uint64_t cores = option_count(r->job->options, "j");
    size_t affordable = ROW_BYTES_MAX / (r->simulator->stats->counter_count * sizeof(float));
    struct point_workers *workers = point_workers_start(r->simulator, &r->job->launch, cores);
    while (r->count < min_u64(library->count, affordable) && !interrupted(r)) {
        /* Each look goes over the whole sample, so the looks grow rarer. */
        size_t next_look = min_u64(r->count + r->count / 16 + 1, library->count);
        while ((r->count < next_look || r->count % library->strata != 0) && !interrupted(r))
            if (point_workers_next(workers))
                take_point(r);
        conclude(r);
        struct estimate estimate = goal(r);
        show(r, estimate);
        if (!to_the_end && r->count >= POINTS_BEFORE_STOPPING &&
            (estimate_error(estimate) <= r->target || at_floor(r, estimate)))
            break;
    }
    point_workers_stop(workers);
    if (r->on_terminal && r->shown > 0)
        fputc('\n', stderr);
    conclude(r);
}

static void warn_of_missed_target(const struct library_reader *r)
{
    const struct library *library = r->simulator->library;
    struct warnings *warnings = r->job->launch.warnings;
    struct estimate estimate = goal(r);
    double error = estimate_error(estimate), margin = estimate.margin / estimate.value;
    if (library->exact || interrupted(r))
        return;
    if (r->count < UNITS_TRUSTED)
        warn(warnings, "'%s' has only %zu point%s; an interval needs about %d to be trusted",
             library->path, r->count, plural(r->count), UNITS_TRUSTED);
    if (error <= r->target || r->count < UNITS_TRUSTED)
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
             r->count == library->count ? "the library" : "memory for so many designs", 100 * error,
             100 * r->target, (double)r->count * pow(margin / (r->target - (error - margin)), 2));
}

static char *describe(const struct library_reader *r)
{
    const struct point_simulator *simulator = r->simulator;
    bool smaller_in_front = false;
    for (size_t i = 0; i < simulator->machines->count; i++)
        smaller_in_front |= simulator->origins[i].smaller_in_front;
    struct bias_bound fixed_bias = pairs_fixed_bias(
        r->estimator, simulator->machines, pairs_least_certain(r->estimator, simulator->machines));
    return xprintf("%zu of the library's %zu; the interval allows %.2f%% for the predictor's "
                   "warming and for wrong paths%s",
                   r->count, simulator->library->count, 50 * (fixed_bias.below + fixed_bias.above),
                   smaller_in_front ? "; the order in caches behind smaller ones is estimated"
                                    : "");
}

static json_t *library_json(const struct library_reader *r)
{
    const struct library *library = r->simulator->library;
    json_int_t bytes = 0, largest = 0;
    for (size_t i = 0; i < library->count; i++) {
        bytes += library->entry[i].packed_size;
        largest = (json_int_t)max_u64((uint64_t)largest, library->entry[i].packed_size);
    }
    double cycles = r->estimator->total[r->simulator->machines->member[0].cycle_counter];
    return json_pack("{sIsIsIsIsfsf}", "count", (json_int_t)library->count, "read",
                     (json_int_t)r->count, "bytes", bytes, "largest", largest, "unsaved",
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
static void withhold_write_back_intervals(const struct point_simulator *simulator, size_t design)
{
    static const char *const names[] = {"writebacks", "wb_rate"};
    const struct machine *machine = simulator->machines->member[design].machine;
    for (size_t c = 0; c < machine->hierarchy->count; c++) {
        const struct cache_config *config = &machine->hierarchy->cache[c]->config;
        for (size_t i = 0; i < COUNT_OF(names) && !config->is_tlb; i++) {
            char *name = xprintf("%s.%s", config->name, names[i]);
            struct statistic *statistic = stats_find(machine->stats, name);
            if (statistic)
                statistic->biased = simulator->origins[design].smaller[c];
            free(name);
        }
    }
}

static int report(const struct library_reader *r, double seconds,
                  const struct program_result *program)
{
    const struct point_simulator *simulator = r->simulator;
    const struct machine_set *machines = simulator->machines;
    char *method = describe(r);
    struct results results = {.stats = simulator->stats,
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
        add_facts(simulator->library, machines->member[i].machine->stats);
        withhold_write_back_intervals(simulator, i);
    }
    backlog_check(r->estimator, machines, r->job->launch.warnings);
    comparison_declare(machines);
    results_evaluate(&results, simulator->library->length, seconds);
    if (machines->member[0].design.label)
        results.comparison = comparison_create(&results, machines, NULL);
    r->job->report.argv = simulator->library->argv.word;
    report_add(&r->job->report, "points", library_json(r));
    int status = job_end(r->job, &results);
    free(method);
    return status;
}

int points_read(struct job *job, struct point_simulator *simulator, bool to_the_end,
                const struct program_result *program)
{
    double start = host_seconds();
    struct library_reader r = {
        .job = job,
        .simulator = simulator,
        .estimator = estimator_create(simulator->stats,
                                      option_real(job->options, "sample:confidence") / 100),
        .bias = xcalloc(simulator->machines->count, sizeof *r.bias),
        .target = option_real(job->options, "sample:error") / 100,
        .on_terminal = isatty(STDERR_FILENO),
    };
    converge(&r, to_the_end);
    warn_of_missed_target(&r);
    int status = report(&r, host_seconds() - start, program);
    estimator_destroy(r.estimator);
    free(r.bias);
    return status;
}
