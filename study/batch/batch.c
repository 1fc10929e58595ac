/* -batch: plans the jobs, has what is missing run here or on Slurm, and reports on them all. */
#include "study/batch/batch.h"

#include <stdarg.h>
#include <unistd.h>

#include "options/needs.h"
#include "report/html/page.h"
#include "report/json.h"
#include "util/text.h"

enum {
    STATUS_FAILED = 2,
    STATUS_PENDING = 3,
    RANK = 100, /* above -vs and -sweep, which each job then runs */
};

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_READ, "batch",
                "run the jobs in this file, one a line: NAME FOLDER [options] program [arguments] "
                "[< FILE]"),
    {"batch:out", OPTION_TEXT, NULL, "folder for the results; unset, NAME.results for NAME.txt",
     .transient = true},
    {"batch:on", OPTION_TEXT, "local", "where the jobs run: local or slurm", .transient = true,
     .choices = "local slurm"},
    {"batch:collect", OPTION_FLAG, NULL, "run nothing, and report on the results so far",
     .transient = true},
    {"batch:status", OPTION_TEXT, "0", "a program's exit status that counts as success, or any",
     .transient = true, .about = ABOUT_JOB},
    FILE_OPTION(FILE_READ, "batch:stdout", "a job fails unless its output is the same as this file",
                .about = ABOUT_JOB),
    FILE_OPTION(FILE_READ, "batch:stderr", "the same for its standard error", .about = ABOUT_JOB),
    {"batch:compare", OPTION_TEXT, "exact",
     "how those are compared: exact; lines, without CR and trailing white space; or words",
     .choices = "exact lines words", .transient = true, .about = ABOUT_JOB},
    {"batch:registers", OPTION_TEXT, NULL,
     "a job fails unless its program ends with these values, as in 'a0=55 fa0=1.5'",
     .repeats = true, .transient = true, .about = ABOUT_JOB},
    {"batch:cycles", OPTION_COUNT, "0", "a job fails if it takes more cycles; 0 sets no limit",
     .max = 1e18, .transient = true, .about = ABOUT_JOB},
    {"batch:after", OPTION_TEXT, NULL, "on a job's line: run it after the job of this name",
     .transient = true, .about = ABOUT_JOB},
    {"batch:long", OPTION_COUNT, "1G",
     "in a study, a program of this many instructions gets a library of live points; 0 gives none "
     "one",
     .max = 1e18, .transient = true, .about = ABOUT_JOB},
    FILE_OPTION(FILE_FOLDER, "batch:libraries",
                "folder for those; unset, NAME.libraries for NAME.txt"),
    {"batch:spread", OPTION_COUNT, "0",
     "Slurm tasks that share the reading of a library; 0 takes one for 8 designs, up to 64",
     .max = 1000, .transient = true, .about = ABOUT_JOB},
    {"batch:requeues", OPTION_COUNT, "50",
     "how often a Slurm task may be saved and requeued at its time limit", .max = 1e6,
     .transient = true},
    {"batch:sbatch", OPTION_WORDS, NULL, "options for sbatch, such as '--time=30 --mem=2G'",
     .repeats = true, .transient = true},
    {"batch:wait", OPTION_FLAG, "true", "wait for Slurm's jobs; if false, collect them later",
     .transient = true},
    {"batch:task", OPTION_TEXT, NULL, "what Slurm runs on a node: one task of this submission",
     .transient = true},
    {0},
};

void batch_say(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    AUTO_FREE char *bytes = xvprintf(format, arguments), *text = text_escape(bytes);
    va_end(arguments);
    fputs("batch: ", stderr);
    text_print(stderr, text);
    fputc('\n', stderr);
}

/* Any of its options, so that one without -batch is refused and not ignored. */
static bool batch_wanted(const struct options *options)
{
    return any_option_given(options, OPTIONS);
}

char *batch_folder_path(const struct options *options, const char *option, const char *suffix)
{
    if (option_text(options, option))
        return xstrdup(option_text(options, option));
    const char *name = basename(option_text(options, "batch")), *dot = strrchr(name, '.');
    return xprintf("%.*s.%s", (int)(dot && dot > name ? dot - name : (long)strlen(name)), name,
                   suffix);
}

static void run_missing(struct batch *batch, bool on_slurm)
{
    int lock = results_folder_lock(&batch->folder);
    if (on_slurm)
        slurm_submit(batch, option_flag(batch->job->options, "batch:wait"));
    else
        batch_run_locally(batch);
    close(lock);
}

static struct output *summary_file(const struct batch *batch, const char *kind)
{
    return output_open(SPRINTF("%s/summary.%s", batch->folder.path, kind));
}

/* The terminal comes first, as it works when the disk is full. Releases the summary. */
static void publish(const struct batch *batch, json_t *summary, const char *folder)
{
    fputc('\n', stderr);
    batch_print_text(stderr, summary);
    fprintf(stderr, "Results are in %s\n", folder);

    struct output *output = summary_file(batch, "txt");
    batch_print_text(output->stream, summary);
    output_close(output);
    output = summary_file(batch, "csv");
    table_write_csv(output->stream, batch_table(summary));
    output_close(output);
    output = summary_file(batch, "json");
    json_write(output->stream, json_incref(summary));
    output_close(output);
    output = summary_file(batch, "html");
    page_write(output->stream, summary, batch->job->command);
    output_close(output);

    report_publish(&batch->job->report, summary, batch_table(summary));
}

int batch_exit_status(const struct batch *batch, size_t pending, size_t failed)
{
    if (batch_interrupted(batch))
        return STATUS_SIGNAL_BASE + *batch->job->launch.interrupted;
    return pending > 0 ? STATUS_PENDING : failed > 0 ? STATUS_FAILED : 0;
}

void batch_execute(struct batch *batch, const char *folder)
{
    const struct options *options = batch->job->options;
    bool collecting = option_flag(options, "batch:collect");
    bool on_slurm = option_is(options, "batch:on", "slurm");
    batch->folder = results_folder_open(folder, !collecting);
    if (!collecting)
        run_missing(batch, on_slurm);
    if (on_slurm && (collecting || option_flag(options, "batch:wait")))
        slurm_follow(batch, !collecting);
}

static int run_and_summarize(struct batch *batch)
{
    AUTO_FREE char *folder = batch_folder_path(batch->job->options, "batch:out", "results");
    batch_execute(batch, folder);
    json_t *summary = batch_summarize(batch);
    json_add_messages(summary, batch->job->launch.warnings);
    const json_t *about = json_object_get(summary, "batch");
    int status = batch_exit_status(batch, (size_t)integer_in(about, "pending"),
                                   (size_t)integer_in(about, "failed"));
    publish(batch, summary, folder);
    results_folder_close(&batch->folder);
    return status;
}

void batch_check_options(const struct options *options)
{
    if (option_text(options, "batch:out") && !*option_text(options, "batch:out"))
        fatal("-batch:out is empty; name a folder");
    bool on_slurm = option_is(options, "batch:on", "slurm");
    slurm_check_options(options);
    if (!on_slurm && (option_given(options, "batch:sbatch") || !option_flag(options, "batch:wait")))
        fatal(
            "-batch:sbatch and -batch:wait are for Slurm; add -batch:on slurm, or leave them out");
}

static int run_batch(struct job *job)
{
    const struct options *options = job->options;
    if (option_text(options, "batch:task")) {
        slurm_run_task(option_text(options, "batch:task"));
        return 0;
    }
    const char *list = option_text(options, "batch");
    if (!list)
        fatal("the options of a batch need a job list; add -batch FILE");
    if (job->launch.argv[0])
        fatal("a batch takes its programs from %s; remove '%s'", list, job->launch.argv[0]);
    batch_check_options(options);

    json_auto_t *specs = json_array(), *chains = json_array();
    json_auto_t *lost = json_object(), *waiting = json_object();
    struct batch batch = {job, .specs = specs, .chains = chains, .lost = lost, .waiting = waiting};
    batch_plan(&batch, list);
    if (!option_flag(options, "q"))
        return run_and_summarize(&batch);
    fprintf(stderr, "batch: %s is valid, with %zu jobs\n", list, json_array_size(specs));
    return 0;
}

static const struct study batch_study = {
    .heading = "Batches",
    .options = OPTIONS,
    .rank = RANK,
    .wanted = batch_wanted,
    .is_batch = true,
    .run = run_batch,
};
PLUGIN(study, batch_study);
