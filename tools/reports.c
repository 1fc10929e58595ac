/* The probe behind the reports that need more than a run's totals: the page's charts and stepper,
 * the profile, the time series, exported traces and the progress line. */
#include <inttypes.h>
#include <stdlib.h>

#include "options/needs.h"
#include "probe/profile.h"
#include "probe/profiler.h"
#include "probe/progress.h"
#include "probe/series.h"
#include "probe/stepper/stepper.h"
#include "sample/policy.h"
#include "tools/export.h"
#include "tools/tool.h"
#include "util/alloc.h"

/* The designs of an exploration share no run that a trace could follow. */
static char *needs_no_exploration(const struct options *options, const struct need *need)
{
    (void)need;
    bool explores =
        option_ruling_out(options, RUN_REAL_INSNS) && option_ruling_out(options, RUN_ONE_DESIGN);
    return explores ? xstrdup("in an exploration, which exports no trace; write it in a run "
                              "without -vs and -sweep")
                    : NULL;
}

#define TRACE(option, text)                                                                        \
    FILE_OPTION(FILE_WRITTEN, option, text, .refused_without = RUN_PROGRAM | RUN_CONTINUOUS,       \
                .needs = {{needs_no_exploration, .refuses = true}})

static const struct option OPTIONS[] = {
    {"profile", OPTION_FLAG, NULL, "list the functions and source lines that take the most cycles",
     .transient = true, .refused_without = RUN_REAL_INSNS, .unused_without = RUN_SYMBOLS},
    {"profile:top", OPTION_COUNT, "15", "how many of each to list", .min = 1, .max = 1e6,
     .transient = true, .unused_without = RUN_REAL_INSNS,
     .needs = {REQUIRES_OPTION("profile html svg")}},
    FILE_OPTION(FILE_WRITTEN, "profile:callgrind",
                "write the whole profile to this file, for KCachegrind",
                .unused_without = RUN_SYMBOLS, .refused_without = RUN_REAL_INSNS),
    FILE_OPTION(FILE_WRITTEN, "series", "write every statistic over time to this file, as CSV",
                .refused_without = RUN_REAL_INSNS),
    {"series:interval", OPTION_COUNT, "0",
     "instructions in a row, where all run in detail; 0 gives up to about 1000 rows", .max = 1e12,
     .transient = true, .unused_without = RUN_REAL_INSNS,
     .needs = {REQUIRES_OPTION("series html svg")}},
    TRACE("trace:champsim",
          "write the window, or each simulation point, as a ChampSim trace; may end in .gz"),
    TRACE("trace:dinero", "the same in Dinero IV's extended din format"),
    {"trace:warmup", OPTION_COUNT, "0",
     "instructions before each simulation point to put in its trace", .transient = true,
     .unused_without = RUN_REAL_INSNS, .needs = {REQUIRES_OPTION("trace:champsim trace:dinero")},
     .refused_without = RUN_CONTINUOUS},
    STEPPER_RANGE_OPTION,
    {"watch:core", OPTION_COUNT, NULL,
     "the one core to profile, trace or draw; unset is all, but core 0 in a pipeline view",
     .max = CORES_MAX - 1, .transient = true,
     .needs = {NEEDS_OPTION("profile profile:callgrind pcstat trace:champsim trace:dinero pipeview "
                            "kanata ptrace html svg")}},
    {"progress", OPTION_FLAG, "true",
     .help = "keep a line of progress, if standard error is a terminal", .transient = true,
     .about = ABOUT_RUN},
    {0},
};

/* What the options do not call for is null. */
struct reports {
    struct job *job;
    const struct sampler *sampler;
    struct sim *sim;
    struct progress_line *progress;
    struct series_log *series_log;
    struct pipeline_profiler *profiler;
    bool profiles_all; /* and not just enough for the page */
    struct pipeline_stepper *stepper;
    struct exporter *exporter;
    struct output *series, *callgrind;
};

static void tick(void *self)
{
    struct reports *r = self;
    progress_tick(r->progress, r->sim, r->sampler->estimator);
}

static void begin(void *self)
{
    struct reports *r = self;
    series_log_begin(r->series_log);
    if (r->profiler)
        profiler_begin(r->profiler);
    if (r->stepper)
        pipeline_stepper_begin(r->stepper);
}

static uint64_t max_step(void *self)
{
    struct reports *r = self;
    if (r->stepper)
        pipeline_stepper_before_step(r->stepper);
    return min_u64(series_log_max_step(r->series_log),
                   r->profiler ? profiler_max_step(r->profiler) : UINT64_MAX);
}

static struct notes end(void *self)
{
    struct reports *r = self;
    series_log_end(r->series_log);
    if (r->stepper)
        pipeline_stepper_end(r->stepper);
    return r->profiler ? profiler_end(r->profiler) : (struct notes){0};
}

static void note_phase(void *self, uint64_t position, uint64_t length, uint32_t phase)
{
    struct reports *r = self;
    series_log_phase(r->series_log, position, length, phase);
}

static void *reports_open(struct job *job, struct sampler *sampler)
{
    const struct options *options = job->options;
    struct reports *r = NEW(struct reports, .job = job, .sampler = sampler, .sim = sampler->sim);
    r->series = output_open(option_text(options, "series"));
    r->callgrind = output_open(option_text(options, "profile:callgrind"));
    r->exporter = export_wanted(options) ? export_open(r->sim) : NULL;

    r->profiles_all = r->callgrind || option_flag(options, "profile");
    if (r->profiles_all || report_has_charts(&job->report))
        r->profiler = profiler_create(r->sim, r->profiles_all);
    r->stepper = pipeline_stepper_create(r->sim, &job->report);
    if (r->profiler || r->series) {
        r->series_log = series_log_create(r->sim, option_count(options, "series:interval"));
        r->sim->observer = (struct sim_observer){
            .begin = begin, .end = end, .max_step = max_step, .phase = note_phase, .self = r};
    }
    r->progress = progress_open(options);
    r->sim->tick = (struct callback){tick, r};
    return r;
}

static void write_series(struct reports *r, const struct results *results)
{
    if (report_has_charts(&r->job->report) && !results->comparison)
        report_add_unpublished(&r->job->report, "series", series_json(r->series_log, results));
    if (!r->series)
        return;
    const struct time_slices *slices =
        series_log_slices(r->series_log, results->estimator->exact_length);
    if (slices && r->series_log->interval && slices->each != r->series_log->interval)
        note(r->job->launch.warnings,
             "-series:interval would give too many rows, so each has %" PRIu64 " instructions",
             slices->each);
    series_write_csv(r->series->stream, r->series_log, results);
}

static void write_profile(struct reports *r, const struct results *results)
{
    struct report *report = &r->job->report;
    struct profile profile =
        profile_gather(results->estimator, r->sim, r->job->source_map, r->profiles_all);
    size_t top = option_count(report->options, "profile:top");
    if (option_flag(report->options, "profile"))
        report_add(report, "profile", profile_json(&profile, top));
    else
        report_add_unpublished(report, "profile", profile_json(&profile, top));
    if (r->callgrind)
        profile_write_callgrind(r->callgrind->stream, &profile, report->argv);
    profile_free(&profile);
}

static void reports_close(void *state, const struct results *results)
{
    struct reports *r = state;
    r->sim->observer = (struct sim_observer){0};
    if (r->stepper)
        pipeline_stepper_destroy(r->stepper);
    fflush(stderr); /* takes the progress line away */
    if (results && r->series_log)
        write_series(r, results);
    if (results && r->profiler)
        write_profile(r, results);
    (results ? output_finish : output_discard)(r->series);
    (results ? output_finish : output_discard)(r->callgrind);
    /* Last, as its replay unloads the libraries whose names the profile needs. */
    if (r->exporter)
        export_close(r->exporter, &r->job->report, results);

    r->sim->tick = (struct callback){0};
    progress_close(r->progress);
    if (r->series_log)
        series_log_destroy(r->series_log);
    if (r->profiler)
        profiler_destroy(r->profiler);
    free(r);
}

static const struct probe reports = {
    .heading = "Profiles, series, traces and progress",
    .options = OPTIONS,
    .replays = export_wanted,
    .open = reports_open,
    .close = reports_close,
};
PLUGIN(probe, reports);
