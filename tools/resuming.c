#include "tools/resuming.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "options/needs.h"
#include "os/replay/scratch.h"
#include "sim/machine-set.h"
#include "util/alloc.h"
#include "util/random.h"
#include "util/resume/known-files.h"
#include "util/resume/resume.h"
#include "util/resume/undo-log.h"

static const struct option OPTIONS[] = {
    FILE_OPTION(FILE_FOLDER, "resume",
                "keep the run's progress in this folder; the same command goes on from it"),
    {"resume:every", OPTION_REAL, NULL,
     .help = "most seconds between two saves; unset, a tenth of the time so far", .max = 1e9,
     .transient = true, .about = ABOUT_RUN, .needs = {NEEDS_OPTION("resume")}},
    {"resume:keep", OPTION_FLAG, NULL, "keep the last save when the run has finished",
     .transient = true, .needs = {NEEDS_OPTION("resume")}},
    {"files:restore", OPTION_FLAG, NULL,
     "when the run ends, put the files that the program changed back as they were",
     .transient = true},
    {"files:undo", OPTION_TEXT, NULL,
     "keep the log for that in this file, so that the next run can put them back after a kill",
     .transient = true, .needs = {NEEDS_OPTION("files:restore")}},
    {0},
};

/* Besides the files of results. A saved run takes these from the command that resumes it. */
static const char FREE_OPTIONS[] =
    "j progress limit:seconds resume resume:every resume:keep redir:sim "
    "redir:prog nice dumpconfig notes:omit";

void resuming_declare_options(struct options *options)
{
    options_declare(options, "Resuming", OPTIONS, ABOUT_HOST);
}

static bool is_free(const struct options *options, const char *name)
{
    return option_about(options, name) == ABOUT_REPORT || list_has(FREE_OPTIONS, name);
}

/* The command */

/* A config file's options stand in its place. */
static char *describe_options(const struct options *options)
{
    char *text = xstrdup("");
    FOR_EACH_OPTION (option, options) {
        if (!option_given(options, option->name) || is_free(options, option->name) ||
            option->file == FILE_CONFIG)
            continue;
        AUTO_FREE char *last = option_canonical(options, option->name);
        for (size_t i = 0; option->repeats && i + 1 < option_length(options, option->name); i++)
            xappend(&text, "", "-%s %s\n", option->name, option_text_at(options, option->name, i));
        xappend(&text, "", "-%s %s\n", option->name, last);
    }
    return text;
}

static char *describe_command(const struct job *job)
{
    AUTO_FREE char *folder = realpath(".", NULL), *options = describe_options(job->given);
    char *text = xprintf("tool %s\nfolder %s\n", job->tool->name, folder ? folder : "");
    for (char *const *word = job->launch.argv; *word; word++)
        xappend(&text, "", "argument %zu %s\n", (size_t)(word - job->launch.argv), *word);
    struct stat input;
    if (fstat(job->launch.stdio[STDIN_FILENO], &input) == 0 && S_ISREG(input.st_mode))
        xappend(&text, "", "input from a file, at %jd\n",
                (intmax_t)lseek(job->launch.stdio[STDIN_FILENO], 0, SEEK_CUR));
    xappend(&text, "", "%s", options);
    uint64_t designs = 0; /* their options may come from config files */
    for (size_t i = 0; i < job->design_count; i++) {
        AUTO_FREE char *design = describe_options(job->design[i].options);
        designs = random_stream(designs, design).state;
    }
    if (job->design_count > 0)
        xappend(&text, "", "designs %016" PRIx64 "\n", designs);
    return text;
}

static void add_named_files(const struct job *job)
{
    if (job->launch.argv[0])
        known_files_add(job->launch.argv[0]);
    FOR_EACH_OPTION (option, job->given)
        for (size_t i = 0; option->file == FILE_READ && i < option_length(job->given, option->name);
             i++)
            known_files_add(option_text_at(job->given, option->name, i));
}

/* From the later command to the run */

/* The run may have another use for the number in /dev/fd/N. */
static void put_value(struct bytes *message, const struct option *option, const char *word)
{
    const char *number = word;
    if (option->file == FILE_WRITTEN && skip_prefix(&number, "/dev/fd/"))
        put_text(message,
                 SPRINTF("/dev/fd/%d", resume_pass_descriptor((int)strtol(number, NULL, 10))));
    else
        put_text(message, word);
}

static void hand_over(void *self, struct bytes *message)
{
    struct job *job = self;
    const struct options *options = job->given;
    report_close(&job->report);
    size_t words = 0;
    while (job->command[words])
        words++;
    put_number(message, words);
    for (size_t i = 0; i < words; i++)
        put_text(message, job->command[i]);
    FOR_EACH_OPTION (option, options) {
        if (!is_free(options, option->name))
            continue;
        size_t count =
            option_given(options, option->name) ? option_length(options, option->name) : 0;
        put_number(message, count);
        for (size_t i = 0; i < count; i++)
            put_value(message, option, option_text_at(options, option->name, i));
    }
}

/* The run holds its options as constants, and this is the one moment at which they change. */
static void take_options(const struct options *held, struct cursor message)
{
    struct options *options = (struct options *)held;
    FOR_EACH_OPTION (option, options) {
        if (!is_free(options, option->name))
            continue;
        options_forget(options, option->name);
        for (size_t i = 0, count = get_count(&message); i < count; i++) {
            AUTO_FREE char *word = get_text(&message);
            options_store(options, option->name, i, word);
        }
    }
}

static void repeat_messages(const char *label, const struct messages *messages)
{
    for (size_t i = 0; i < messages->count; i++)
        fprintf(stderr, "%s: %s\n", label, messages->text[i]);
}

static void take_over(void *self, struct cursor *message)
{
    static struct words command;
    struct job *job = self;
    words_free(&command);
    command = (struct words){0};
    for (size_t words = get_count(message); words > 0; words--)
        words_add(&command, get_text(message));
    job->command = job->report.command = command.word;
    bool had_charts = report_has_charts(&job->report);
    take_options(job->given, *message);
    for (size_t i = 0; i < job->design_count; i++)
        take_options(job->design[i].options, *message);
    report_reopen(&job->report);

    job_begin_again(job);
    repeat_messages("warning", &job->launch.warnings->warnings);
    repeat_messages("note", &job->launch.warnings->notes);
    fprintf(stderr, "sim: resuming the run, which was saved after %.1f s\n",
            resume_seconds_saved());
    if (report_has_charts(&job->report) && !had_charts)
        fprintf(stderr, "note: the run began without -html or -svg, so the charts that follow it "
                        "as it goes are left out\n");
}

/* -files:restore needs only the undo log. */
static int changes = -1;

/* A log that is there already is that of a run which was killed. */
static void open_kept_log(const char *path)
{
    changes = open(path, O_RDWR | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (changes < 0)
        fatal("-files:undo cannot write %s: %s; choose another path, or make room", path,
              strerror(errno));
    if (!undo_log_is_of(changes, 0))
        fatal("%s is not a log of -files:undo, and would be overwritten; name another file", path);
    undo_log_apply(changes, 0);
}

static void log_changes(const struct options *options)
{
    if (option_text(options, "resume"))
        fatal("-files:restore cannot go with -resume; leave one of them out");
    const char *path = option_text(options, "files:undo");
    if (path)
        open_kept_log(path);
    else
        scratch_open(&changes);
    undo_log_begin(changes, 0);
}

void resuming_close(const struct options *options, bool finished)
{
    resume_close(finished && !option_flag(options, "resume:keep"));
    if (changes < 0)
        return;
    undo_log_end();
    undo_log_apply(changes, 0);
    close(changes);
    changes = -1;
    if (option_text(options, "files:undo"))
        unlink(option_text(options, "files:undo"));
}

void resuming_open(struct job *job)
{
    const struct options *options = job->given;
    if (option_flag(options, "files:restore"))
        log_changes(options);
    if (!option_text(options, "resume") || option_flag(options, "q"))
        return;
    if (option_in_use(options, "i") || option_in_use(options, "gdb"))
        fatal("-resume cannot save a run under a debugger; leave one of them out");
    if (!resume_is_possible()) {
        fprintf(stderr, "warning: -resume needs an x86-64 host and a build without the address "
                        "sanitizer, so this run is not saved\n");
        return;
    }
    AUTO_FREE char *command = describe_command(job);
    bool has_interval = option_given(options, "resume:every");
    resume_open(&(struct resume_setup){
        .folder = option_text(options, "resume"),
        .command = command,
        .interval_max = has_interval ? option_real(options, "resume:every") : INFINITY,
        .interrupted = job->launch.interrupted,
        .stream = job->launch.stdio,
        .hand_over = hand_over,
        .take_over = take_over,
        .self = job});
    add_named_files(job);
}
