#include "tools/tool.h"

#include <inttypes.h>
#include <time.h>

#include "options/listing.h"
#include "tools/option-check.h"
#include "util/resume/resume.h"

static const struct option PRESET_OPTIONS[] = {
    {"machine", OPTION_TEXT, NULL,
     .help = "a preset, from the list that ends --help; later options override it"},
    {0},
};

void presets_declare_options(struct options *options)
{
    options_declare(options, "Preset", PRESET_OPTIONS, ABOUT_MACHINE);
}

static void print_preamble(const struct job *job)
{
    fprintf(stderr, "%s: sim-sample %s, for RISC-V Linux programs.\n", job->tool->name, VERSION);
    fprintf(stderr, "Free software under the MIT licence.\n\nsim: command line: ");
    for (char *const *word = job->command; *word; word++)
        fprintf(stderr, "%s ", *word);

    char started[64];
    struct tm local;
    time_t now = time(NULL);
    strftime(started, sizeof started, "%a %b %e %H:%M:%S %Y", localtime_r(&now, &local));
    fprintf(stderr, "\n\nsim: simulation started @ %s, options follow:\n\n", started);
    list_echo(stderr, job->options);
    fputc('\n', stderr);
}

void job_need_program(const struct job *job)
{
    if (!job->launch.argv[0])
        fatal("no program to run; use %s [options] program [arguments], or --help",
              job->tool->name);
}

static bool is_classic(const struct job *job)
{
    return job->tool->mode && option_length(job->options, "stats") == 0;
}

static void print_start(const struct job *job)
{
    if (option_exists(job->options, "fastfwd") && option_count(job->options, "fastfwd") > 0)
        fprintf(stderr, "sim: ** fast forwarding %" PRIu64 " insts **\n",
                option_count(job->options, "fastfwd"));
    fprintf(stderr, "sim: ** starting %s **\n", job->tool->mode);
}

bool job_begin(const struct job *job)
{
    bool quit = option_flag(job->options, "q");
    watchdog_start_timer(job->options, job->launch.interrupted);
    if (is_classic(job) || quit)
        print_preamble(job);
    note_unused_options(job);
    if (is_classic(job) && !quit)
        print_start(job);
    resume_safe_point(); /* before the program can change anything */
    return !quit;
}

void job_begin_again(const struct job *job)
{
    watchdog_start_timer(job->options, job->launch.interrupted);
    if (!is_classic(job))
        return;
    print_preamble(job);
    print_start(job);
}

int job_interrupted_status(const struct job *job)
{
    int flag = *job->launch.interrupted;
    if (flag == OVER_INSTRUCTION_LIMIT)
        warn(job->launch.warnings,
             "the program never exited: it needs more than the %" PRIu64
             " instructions of -limit:inst",
             option_count(job->options, "limit:inst"));
    else if (flag == OVER_OUTPUT_LIMIT)
        warn(job->launch.warnings,
             "the program was stopped: it writes more than the %" PRIu64 " bytes of -limit:output",
             option_count(job->options, "limit:output"));
    else if (flag == OVER_TIME_LIMIT)
        warn(job->launch.warnings,
             "the run was stopped: it needs more than the %g s of -limit:seconds",
             option_real(job->options, "limit:seconds"));
    return interruption_status(flag);
}

int job_end(struct job *job, struct results *results)
{
    if (results->partial) {
        int flag = *job->launch.interrupted;
        results->exit_status = job_interrupted_status(job);
        results->fate = flag == OVER_INSTRUCTION_LIMIT ? FATE_INSTRUCTION_LIMIT
                        : flag == OVER_OUTPUT_LIMIT    ? FATE_OUTPUT_LIMIT
                        : flag == OVER_TIME_LIMIT      ? FATE_TIME_LIMIT
                                                       : FATE_INTERRUPTED;
    }
    report_write(&job->report, results);
    results_free(results);
    return results->exit_status;
}
