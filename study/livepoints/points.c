/* Live points: the options, and the study that writes or reads a library. */
#include "study/livepoints/points.h"

#include <inttypes.h>
#include <math.h>
#include <unistd.h>

#include "options/needs.h"
#include "study/chips.h"
#include "study/designs.h"
#include "study/livepoints/general/contents.h"
#include "study/livepoints/general/general.h"
#include "study/livepoints/point/rough-caches.h"
#include "tools/tool.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/number.h"

enum {
    RANK = 15, /* above -vs and -sweep, which it carries out itself */
    UNIT_MAX = WINDOW_MAX / 2,
};

/* Under -validate the run may be longer or shorter than the library's by this share. A program runs
 * a few other instructions if only its path, or where its output goes, is another. */
static const double LENGTH_TOLERANCE = 0.001;

static unsigned reading_rules_out(const struct options *options)
{
    bool reads = option_text(options, "points:read");
    return reads && !option_flag(options, "validate") ? RUN_PROGRAM : 0;
}

/* The options that only a compact library has also ask for one. */
static bool writes_compact(const struct options *options)
{
    if (option_given(options, "points:kind"))
        return option_is(options, "points:kind", "compact");
    return option_given(options, "points:history") || option_given(options, "points:depth") ||
           option_given(options, "points:size");
}

static char *needs_kind(const struct options *options, const struct need *need)
{
    return list_has(need->values, writes_compact(options) ? "compact" : "general")
               ? NULL
               : xprintf("unless the library is %s", need->values);
}

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_WRITTEN, "points:write", "save a library of live points for this program",
                .refused_without = RUN_PROGRAM | RUN_POLICY | RUN_ONE_PROGRAM | RUN_NO_ACCELERATOR,
                .rules_out = RUN_POLICY | RUN_CONTINUOUS),
    FILE_OPTION(FILE_READ, "points:read", "simulate from such a library, without the program",
                .refused_without = RUN_ONE_PROGRAM | RUN_NO_ACCELERATOR,
                .rules_out = RUN_POLICY | RUN_CONTINUOUS, .value_rules_out = reading_rules_out),
    FILE_OPTION(FILE_FOLDER, "points:share",
                "divide the reading with other runs of this command, through this folder",
                .about = ABOUT_HOST, .needs = {NEEDS_OPTION("points:read")}),
    {.name = "points:kind",
     .kind = OPTION_TEXT,
     .initial = "general",
     .help = "general serves any machine; compact is smaller, and serves LRU caches up to this "
             "machine's on one core",
     .choices = "general compact",
     .refused_without = RUN_ONE_CORE,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:count",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "points to save; 0 goes by -sample:error",
     .max = POINTS_MAX,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:unit",
     .kind = OPTION_COUNT,
     .initial = "2000",
     .help = "instructions in each unit of a point; unless it is given, a general library has "
             "16384, or 8192 on a chip",
     .min = 1,
     .max = UNIT_MAX,
     .tentative = true,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:detail",
     .kind = OPTION_COUNT,
     .initial = "1000",
     .help = "instructions of detailed warm-up before each; unless it is given, a general library "
             "has 16384",
     .max = UNIT_MAX,
     .tentative = true,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:warm",
     .kind = OPTION_COUNT,
     .initial = "3M",
     .help = "instructions of functional warming that each point holds; unless it is given, a chip "
             "has 256k for each core",
     .tentative = true,
     .max = 1e10,
     .needs = {NEEDS_OPTION("points:write"), {needs_kind, .values = "general"}}},
    {.name = "points:record",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "instructions before those from which the caches are rebuilt; 0 takes from 32M to 1G, "
             "by the run's length",
     .max = 1e15,
     .needs = {NEEDS_OPTION("points:write"), {needs_kind, .values = "general"}}},
    {.name = "points:history",
     .kind = OPTION_COUNT,
     .initial = "32768",
     .help = "basic blocks of branch history that a point keeps, to warm any predictor",
     .max = HISTORY_MAX,
     .refused_without = RUN_ONE_CORE,
     .needs = {NEEDS_OPTION("points:write"), {needs_kind, .values = "compact"}}},
    {.name = "points:depth",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "instructions saved along each wrong path; 0 takes this machine's window, or 40",
     .max = 1 << 16,
     .refused_without = RUN_ONE_CORE,
     .needs = {NEEDS_OPTION("points:write"), {needs_kind, .values = "compact"}}},
    {.name = "points:size",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "bytes above which a point keeps a shorter warm-up trace; 0 takes 30 KB, or more "
             "for large caches",
     .refused_without = RUN_ONE_CORE,
     .needs = {NEEDS_OPTION("points:write"), {needs_kind, .values = "compact"}}},
    {0},
};

static bool wanted(const struct options *options)
{
    return option_text(options, "points:write") || option_text(options, "points:read");
}

struct point_study {
    struct job *job;
    struct point_library *library;
    bool is_unwritten; /* the library has yet to be written */
    char *argv[2];     /* a general library stands in for its program */

    /* For a compact library. */
    struct point_simulator *simulator;
    struct machine *recorded; /* on writing, the machine whose caches the points hold; else null */
};

/* What a library keeps of its run, so that -validate can run it again */

/* A library names no file but the program, so it cannot make the simulator open or write one. */
static bool decides_run(const struct options *options, const char *name)
{
    const struct option *option = options_find(options, name);
    return option && option_about(options, name) == ABOUT_PROGRAM && option->file == FILE_NONE &&
           !option->transient;
}

static void keep_setting(struct words *settings, const char *name, const char *value)
{
    words_add(settings, xstrdup(name));
    words_add(settings, xstrdup(value));
}

/* Zero for a recording, which may stand in for the program that it was made of. */
static uint64_t program_hash(const char *path)
{
    return archive_detect(path) ? 0 : file_hash(path).hash;
}

static void keep_run(struct point_library *library, const struct job *job)
{
    library->argv = words_copy(job->launch.argv);
    library->program_hash = program_hash(job->launch.argv[0]);
    keep_setting(&library->settings, "seed", SPRINTF("%" PRIu64, job->launch.seed));
    FOR_EACH_OPTION (option, job->options)
        if (decides_run(job->options, option->name) && option_changed(job->options, option->name))
            for (size_t i = 0; i < option_length(job->options, option->name); i++)
                keep_setting(&library->settings, option->name,
                             option_text_at(job->options, option->name, i));
}

/* The points of a general library run on the writer's number of cores, and in its regions. */
static void adopt_general_settings(struct options *options, const struct point_library *library)
{
    static const char *const of_regions[] = {"roi", "roi:warm", "roi:function"};
    if (library->general->cores > 1 && !option_given(options, "cores"))
        options_store(options, "cores", 0, SPRINTF("%u", library->general->cores));
    for (size_t i = 0; i < COUNT_OF(of_regions); i++) {
        const char *name = of_regions[i], *value = library_setting(library, name);
        if (value && !option_given(options, name))
            options_imply(options, name,
                          options_find(options, name)->kind == OPTION_FLAG ? "true" : value);
    }
}

/* Under -validate the library's settings apply, but for those that the user gives. */
static void adopt_settings(struct options *options)
{
    if (!option_text(options, "points:read"))
        return;
    struct point_library *library = library_open(option_text(options, "points:read"));
    struct options *given = options_copy(options);
    for (size_t i = 0; option_flag(options, "validate") && i < library->settings.count; i += 2) {
        const char *name = library->settings.word[i];
        char *words[] = {(char *)SPRINTF("-%s", name), library->settings.word[i + 1]};
        if ((strcmp(name, "seed") != 0 && !decides_run(options, name)) ||
            (!option_given(given, name) && options_parse(options, 2, words) != 2))
            archive_damaged(library->archive);
    }
    if (library->general)
        adopt_general_settings(options, library);
    options_destroy(given);
    library_close(library);
}

static void check_program(const char *path, const struct point_library *library)
{
    if (access(path, F_OK) != 0)
        fatal("-validate cannot find the program '%s'; run in the folder where '%s' was written, "
              "or put the program and its arguments after the options",
              path, library->path);
    uint64_t hash = program_hash(path);
    if (hash && library->program_hash && hash != library->program_hash)
        fatal("'%s' has changed since '%s' was written, or is another program; write the library "
              "again, or leave out -validate",
              path, library->path);
}

static void find_program(struct job *job, const struct point_library *library)
{
    if (!job->launch.argv[0])
        job->launch.argv = library->argv.word;
    check_program(job->launch.argv[0], library);
}

/* A general library validates the run that it holds, so the user must not have asked for another.
 */
static void check_same_command(const struct job *job, const struct point_library *library)
{
    static const char *const window[] = {"fastfwd", "warmup", "max:inst"};
    char *const *argv = job->launch.argv;
    bool agrees = true;
    if (argv[0])
        check_program(argv[0], library);
    for (size_t i = 1; argv[0] && agrees && (argv[i] || i < library->argv.count); i++)
        agrees = argv[i] && i < library->argv.count && strcmp(argv[i], library->argv.word[i]) == 0;
    for (size_t i = 0; i < COUNT_OF(window); i++) {
        uint64_t count = 0;
        parse_count(library_setting(library, window[i]) ?: "0", 1000, &count);
        agrees &= count == option_count(job->options, window[i]);
    }
    if (!agrees)
        fatal("'%s' was written with other arguments or another window; leave them out, as "
              "-validate repeats the run that it holds",
              library->path);
    if (library->general->is_from_checkpoint)
        fatal("-validate cannot repeat the run of '%s', which began at a checkpoint; give "
              "-validate with -points:write",
              library->path);
}

static void check_same_run(struct sim *sim, const struct point_library *library)
{
    uint64_t hash = points_first_pass(sim);
    if (sim_interrupted(sim))
        return;
    if (fabs((double)sim->limit / (double)library->length - 1) > LENGTH_TOLERANCE)
        fatal("-validate found a run of %" PRIu64 " instructions, but '%s' stands for %" PRIu64
              "; give the program the arguments, input and options that it had, or write the "
              "library again",
              sim->limit, library->path, library->length);
    if (sim->limit != library->length || (library->run_hash && hash != library->run_hash))
        warn(sim->launch.warnings,
             "the program does not run exactly as when '%s' was written, so -validate compares two "
             "different runs; its path, arguments, options, input or output has changed",
             library->path);
}

/* Reading */

static void check_regions(const struct options *options, const struct point_library *library)
{
    const char *function = option_text(options, "roi:function");
    const char *own = library_setting(library, "roi:function");
    bool agrees =
        function ? own && strcmp(own, function) == 0
                 : !option_flag(options, "roi") || stats_find(library->constants, "roi.regions");
    if (!agrees)
        fatal("'%s' was not written with -roi%s%s, so it is not of those regions; give that with "
              "-points:write",
              library->path, function ? ":function " : "", function ?: "");
}

static void check_cores(const struct job *job, const struct point_library *library)
{
    const struct general_contents *g = library->general;
    bool on_chip = job->design ? designs_need_chip(job) : chip_reason(job->options) != NULL;
    if (on_chip != (g && g->on_chip))
        fatal("'%s' is for %s; write one with the -cores that you mean to study", library->path,
              on_chip ? "a single core, and not for a chip" : "a chip, and not for a single core");
    for (size_t i = 0; g && i < max_u64(job->design_count, 1); i++)
        if (option_count(job->design ? job->design[i].options : job->options, "cores") != g->cores)
            fatal("'%s' was written with -cores %u; write one for each number of cores",
                  library->path, g->cores);
}

/* It holds the program and its input, so even -validate needs neither. */
static void stand_in_for_program(struct point_study *study)
{
    struct job *job = study->job;
    if (option_flag(job->options, "validate"))
        check_same_command(job, study->library);
    study->argv[0] = (char *)study->library->path;
    job->launch.argv = study->argv;
    general_prepare_launch(study->library, &job->launch);
}

static void open_for_reading(struct point_study *study)
{
    const struct options *options = study->job->options;
    struct point_library *library = study->library =
        library_open(option_text(options, "points:read"));
    check_regions(options, library);
    check_cores(study->job, library);
    study->job->report.argv = library->argv.word;
    if (library->general)
        stand_in_for_program(study);
    else if (option_flag(options, "validate"))
        find_program(study->job, library);
    else if (library->source_map.count == 0 &&
             (option_flag(options, "profile") || option_text(options, "profile:callgrind")))
        fatal("'%s' is of version 1, which has no symbols for a profile; write it again, or add "
              "-validate to take them from the program",
              library->path);
}

/* With no program, the library supplies what its first pass found. */
static void restore_run(struct sim *sim, const struct point_library *library)
{
    if (sim->chip)
        stats_add_constants(sim->stats, library->constants);
    for (size_t i = 0; sim->machines && i < sim->machines->count; i++)
        stats_add_constants(sim->machines->instance[i].machine->stats, library->constants);
    if (library->region_count == 0)
        return;
    roi_stats_destroy(sim->regions);
    sim->regions =
        NEW(struct roi_stats, .stats = sim->stats, .count = library->region_count,
            .row = xmemdup(library->region, library->region_count, sizeof *library->region));
}

/* The policies */

static void begin_library(struct point_study *study, bool is_general)
{
    study->library = library_create(option_text(study->job->options, "points:write"), is_general);
    keep_run(study->library, study->job);
}

/* Opens the library that has just been written, unless the user has interrupted that. */
static bool reopen_library(const struct sampler *sampler, struct point_study *study)
{
    const char *path = study->library->path;
    if (study->library->archive) {
        warn(sampler->sim->launch.warnings, "interrupted, so '%s' was not written", path);
        return false;
    }
    library_close(study->library);
    study->library = library_open(path);
    study->is_unwritten = false;
    return true;
}

static void begin_reading(struct sampler *sampler, struct point_study *study)
{
    sim_restore_length(sampler->sim, study->library->length);
    sampler->began_at = host_seconds();
    if (study->library->source_map.count > 0)
        study->job->source_map = &study->library->source_map;
}

static void prepare_compact(struct sampler *sampler)
{
    struct point_study *study = sampler->state;
    if (study->is_unwritten) {
        study->recorded = recorded_machine_create(study->job->options, study->job->launch.seed);
        begin_library(study, false);
        study->library->shape = hierarchy_shape_of(study->recorded->hierarchy);
        study->library->has_page_states = sampler->sim->process->pool.tracks_pages;
    }
    study->simulator = point_simulator_create(study->library, sampler->sim->machines);
}

/* A library that has just been written is read to its end: that checks every point, and reports
 * the best that it can give. */
static void measure_compact(struct sampler *sampler)
{
    struct point_study *study = sampler->state;
    struct sim *sim = sampler->sim;
    if (!sim->process) {
        restore_run(sim, study->library);
    } else if (!study->is_unwritten) {
        check_same_run(sim, study->library);
    } else {
        points_write(sampler, study->simulator, study->library, study->job->options,
                     study->recorded);
        if (!reopen_library(sampler, study))
            return;
        study->simulator->library = study->library;
    }
    begin_reading(sampler, study);
    if (study->job->source_map || sim->process)
        study->simulator->observed = sim;
    report_add(&study->job->report, "points",
               points_read(sampler, study->simulator, study->recorded));
}

static void prepare_general(struct sampler *sampler)
{
    struct point_study *study = sampler->state;
    if (study->is_unwritten)
        begin_library(study, true);
}

/* A library that has just been written is read only briefly, unless the user shows that the
 * estimate matters. */
static void measure_general(struct sampler *sampler)
{
    struct point_study *study = sampler->state;
    const struct options *options = sampler->options;
    bool briefly = study->is_unwritten && !option_given(options, "sample:error") &&
                   !option_flag(options, "validate") && !study->job->design;
    if (study->is_unwritten) {
        general_write(sampler, study->library);
        if (!reopen_library(sampler, study))
            return;
    } else {
        restore_run(sampler->sim, study->library);
    }
    begin_reading(sampler, study);
    report_add(&study->job->report, "points", general_read(sampler, study->library, briefly));
}

static const struct policy COMPACT = {"points", .prepare = prepare_compact, .run = measure_compact};
static const struct policy GENERAL = {"points", .of_saved_run = true, .prepare = prepare_general,
                                      .run = measure_general};

static void prepare_writing(struct job *job)
{
    job_need_program(job);
    for (size_t i = 1; i < job->design_count; i++)
        if (!options_agree(job->design[0].options, job->design[i].options, "cores"))
            fatal("a library is for one number of cores; write one for each");
    job->launch.keeps_inputs = job->launch.tracks_pages = !writes_compact(job->options);
}

static int run(struct job *job)
{
    struct point_study study = {job, .is_unwritten = !option_text(job->options, "points:read")};
    if (study.is_unwritten)
        prepare_writing(job);
    else
        open_for_reading(&study);
    bool is_general =
        study.is_unwritten ? job->launch.keeps_inputs : study.library->general != NULL;
    struct policy policy = is_general ? GENERAL : COMPACT;
    policy.state = &study;
    job->policy = &policy;
    if (job->design && designs_need_chip(job)) {
        designs_check(job);
        job->finish = chips_finish;
    }
    int status = job->tool->run(job);
    if (study.simulator)
        point_simulator_destroy(study.simulator);
    library_close(study.library);
    if (study.recorded)
        machine_destroy(study.recorded);
    return status;
}

static const struct study points = {
    .heading = "Live points",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = wanted,
    .policy = "auto",
    .settle_options = adopt_settings,
    .run = run,
};
PLUGIN(study, points);
