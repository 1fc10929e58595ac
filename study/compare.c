/* -vs and -sweep: one program, measured on several machines. */
#include "study/chips.h"
#include "study/designs.h"
#include "tools/tool.h"

static const struct option OPTIONS[] = {
    {.name = "vs",
     .kind = OPTION_WORDS,
     .help = "compare with the same machine changed by these options; repeats add designs",
     .repeats = true},
    {.name = "sweep",
     .kind = OPTION_WORDS,
     .help = "NAME=V1,V2,...: one design for each value of option -NAME; repeats multiply",
     .repeats = true},
    {.name = "sweep:where",
     .kind = OPTION_TEXT,
     .help =
         "keep only the designs that meet a condition, as 'lsq:size <= ruu:size/2'; repeats add",
     .repeats = true},
    {.name = "sweep:rank",
     .kind = OPTION_TEXT,
     .help = "rank the designs by this statistic; min: or max: before it says which end is best"},
    {0},
};

/* Options that lack their sweep come here too, to be refused. */
static bool wanted(const struct options *options)
{
    return designs_wanted(options) || option_text(options, "sweep:rank") ||
           option_length(options, "sweep:where") > 0;
}

static int run_study(struct job *job)
{
    const struct options *given = job->options;
    struct designs designs = designs_read(given, job->launch.warnings);
    job_need_program(job);
    job->options = job->report.options = designs.design[0].options;
    job->design = designs.design;
    job->design_count = designs.count;
    if (designs.threaded) {
        chips_check(designs.design, designs.count);
        job->finish = chips_finish;
    }
    int status = job->tool->run(job);
    job->options = job->report.options = given;
    designs_free(&designs);
    return status;
}

static const struct study compare = {
    .heading = "Comparing designs",
    .options = OPTIONS,
    .rank = 1,
    .wanted = wanted,
    .run = run_study,
};
PLUGIN(study, compare);
