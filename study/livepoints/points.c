/* Live points: the options, and what they may be combined with. docs/live-points.md is the manual.
 */
#include <string.h>

#include "options/clash.h"
#include "options/needs.h"
#include "options/roles.h"
#include "sample/policy.h"
#include "study/livepoints/reader.h"
#include "study/livepoints/writer.h"
#include "util/alloc.h"

enum {
    RANK = 15, /* above -vs and -sweep, which it carries out itself */
    UNIT_MAX = WINDOW_MAX / 2,
};

static const struct option OPTIONS[] = {
    {.name = "points:write",
     .kind = OPTION_TEXT,
     .help = "save a library of live points for this program, for caches up to this machine's",
     .transient = true},
    {.name = "points:read",
     .kind = OPTION_TEXT,
     .help = "simulate from such a library, with no program",
     .transient = true},
    {.name = "points:count",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "points to save; 0 takes as many as -sample:error needs, from 1024 to 16384",
     .max = POINTS_MAX,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:unit",
     .kind = OPTION_COUNT,
     .initial = "2000",
     .help = "instructions measured at each point",
     .min = 1,
     .max = UNIT_MAX,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:detail",
     .kind = OPTION_COUNT,
     .initial = "1000",
     .help = "instructions of detailed warm-up before them",
     .max = UNIT_MAX,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:history",
     .kind = OPTION_COUNT,
     .initial = "32768",
     .help = "basic blocks of the past that a point keeps, to warm any predictor",
     .max = HISTORY_MAX,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:depth",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "instructions saved along each wrong path; 0 takes this machine's window, or 40",
     .max = 1 << 16,
     .needs = {NEEDS_OPTION("points:write")}},
    {.name = "points:size",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "bytes above which a point keeps less of its past; 0 takes 30 KB, or more for large "
             "caches",
     .needs = {NEEDS_OPTION("points:write")}},
    {0},
};

static bool wanted(const struct options *options)
{
    return option_text(options, "points:write") || option_text(options, "points:read");
}

static void refuse_probes(const struct options *options)
{
    FOR_EACH_PLUGIN (probe, probe)
        for (const struct option *option = (*probe)->options; option && option->name; option++)
            if (option_changed(options, option->name) && strcmp(option->name, "progress") != 0)
                fatal("-%s watches a run of the program, and not live points; leave one out",
                      option->name);
    if (option_flag(options, "v") || option_flag(options, "i") || option_text(options, "i:from"))
        fatal("-v and the debugger watch a run of the program, and not live points; leave one out");
}

/* Whether the option is one that live points pass over: those of the sampling policies, and on
 * reading a library also those of the program and of writing. */
static bool is_passed_over(const struct options *options, const char *name)
{
    if (list_has("sample:error sample:confidence j files:log points:read", name))
        return false;
    struct options *unused = options_create();
    policy_declare_options(unused);
    if (option_text(options, "points:read")) {
        process_declare_options(unused);
        options_declare(unused, NULL, OPTIONS);
    }
    bool found = option_exists(unused, name);
    options_destroy(unused);
    return found;
}

static char *unmet_need(const struct options *options, const char *name, const char **part)
{
    if (!is_passed_over(options, name))
        return option_unmet_need_if(options, "sample", "auto", name, part);
    return xstrdup(option_text(options, "points:read") ? "on a library that is already written"
                                                       : "on live points");
}

/* The others get only a note, as they may come from a config file or a batch that serves plain runs
 * too. */
static void refuse_lost_files(const struct options *options)
{
    const struct option *option;
    for (size_t i = 0; (option = options_at(options, i, NULL)); i++)
        if (option_writes_file(option->name) && option_changed(options, option->name) &&
            is_passed_over(options, option->name))
            fatal("live points cannot give the file of -%s; leave one out", option->name);
}

static void check_reading(const struct job *job)
{
    static const char *const window[] = {"fastfwd", "warmup", "max:inst"};
    if (job->launch.argv[0])
        fatal("-points:read needs no program, but '%s' follows the options; drop one of the two",
              job->launch.argv[0]);
    for (size_t i = 0; i < COUNT_OF(window); i++)
        if (option_count(job->options, window[i]) > 0)
            fatal("-%s cannot change the part of the run that a library stands for; give it with "
                  "-points:write",
                  window[i]);
}

static void check_options(const struct job *job)
{
    const struct options *options = job->options;
    if (option_text(options, "points:write") && option_text(options, "points:read"))
        fatal("-points:write and -points:read cannot be combined; write the library first");
    refuse_probes(options);
    if (chip_reason(options))
        fatal("live points hold a single core, so they cannot go with %s; leave out one of the two",
              chip_reason(options));
    if (option_flag(options, "validate"))
        fatal("-validate cannot be combined with live points; run the program with -sample none");
    if (option_flag(options, "roi") || option_given(options, "roi:function"))
        fatal("live points cannot follow -roi; choose the part with -fastfwd and -max:inst");
    if (option_text(options, "points:read"))
        check_reading(job);
    else
        job_need_program(job);
    refuse_lost_files(options);
}

/* With neither -vs nor -sweep, the user's machine is the only design. */
static struct designs designs_or_machine(const struct job *job)
{
    if (designs_wanted(job->options))
        return designs_read(job->options, job->launch.warnings);
    designs_refuse_idle_options(job->options);
    struct designs designs = {.design = xcalloc(1, sizeof *designs.design), .count = 1};
    designs.design->options = options_copy(job->options);
    return designs;
}

/* A library that has just been written is read to its end: that checks every point, and reports
 * the best that it can give. */
static int run(struct job *job)
{
    check_options(job);
    struct designs designs = designs_or_machine(job);
    designs_refuse_threaded(&designs, "live points hold");
    job->design = designs.design;
    job->design_count = designs.count;
    const char *written = option_text(job->options, "points:write");
    struct program_result program = {.fate = FATE_NOT_RUN};
    bool has_library = !written || points_write(job, &designs, &program);
    int status = program.exit_status;
    if (has_library) {
        struct library *library =
            library_open(written ? written : option_text(job->options, "points:read"));
        struct player *player =
            player_create(library, designs.design, designs.count, job->launch.seed);
        if (written || job_begin(job))
            status = points_read(job, player, written, &program);
        player_destroy(player);
        library_close(library);
    }
    designs_free(&designs);
    return status;
}

static const struct study points = {
    .heading = "Live points",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = wanted,
    .unmet_need = unmet_need,
    .run = run,
};
PLUGIN(study, points);
