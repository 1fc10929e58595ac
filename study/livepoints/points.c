/* Live points: the options, and the study that writes or reads a library. */
#include "options/needs.h"
#include "sample/policy.h"
#include "study/livepoints/reader.h"
#include "study/livepoints/writer.h"
#include "util/alloc.h"

enum {
    RANK = 15, /* above -vs and -sweep, which it carries out itself */
    UNIT_MAX = WINDOW_MAX / 2,
};

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_WRITTEN, "points:write",
                "save a library of live points for this program, for caches up to this machine's",
                .refused_without = RUN_PROGRAM | RUN_ONE_CORE,
                .rules_out = RUN_POLICY | RUN_CONTINUOUS),
    FILE_OPTION(FILE_READ, "points:read", "simulate from such a library, with no program",
                .refused_without = RUN_ONE_CORE,
                .rules_out = RUN_PROGRAM | RUN_POLICY | RUN_CONTINUOUS),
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
     .help = "basic blocks of branch history that a point keeps, to warm any predictor",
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
     .help = "bytes above which a point keeps a shorter warm-up trace; 0 takes 30 KB, or more "
             "for large caches",
     .needs = {NEEDS_OPTION("points:write")}},
    {0},
};

static bool wanted(const struct options *options)
{
    return option_text(options, "points:write") || option_text(options, "points:read");
}

/* A library that has just been written is read to its end: that checks every point, and reports
 * the best that it can give. */
static int run(struct job *job)
{
    const char *written = option_text(job->options, "points:write");
    if (written)
        job_need_program(job);
    struct design alone = {.options = job->options};
    struct designs designs = {job->design ?: &alone, max_u64(job->design_count, 1)};
    struct program_result program = {.fate = FATE_NOT_RUN};
    bool has_library = !written || points_write(job, &designs, &program);
    int status = program.exit_status;
    if (has_library) {
        struct library *library =
            library_open(written ? written : option_text(job->options, "points:read"));
        struct point_simulator *simulator =
            point_simulator_create(library, designs.design, designs.count, job->launch.seed);
        if (written || job_begin(job))
            status = points_read(job, simulator, written, &program);
        point_simulator_destroy(simulator);
        library_close(library);
    }

    return status;
}

static const struct study points = {
    .heading = "Live points",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = wanted,
    .policy = "auto",
    .run = run,
};
PLUGIN(study, points);
