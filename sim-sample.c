/* main: picks the tool by the binary's name, reads the options, and lets the tool run. */
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <sys/resource.h>
#include <time.h>
#include <unistd.h>

#include "options/listing.h"
#include "options/paths.h"
#include "os/fs/files.h"
#include "study/designs.h"
#include "tools/catalogue.h"
#include "tools/help.h"
#include "tools/resuming.h"
#include "util/host/host.h"
#include "util/lost-output.h"
#include "util/resume/resume.h"

/* The signal that asked us to stop, or zero. */
static volatile sig_atomic_t interruption;

static void note_interruption(int number)
{
    if (!resume_defer_interruption(number))
        interruption = number;
}

/* The host sends SIGXCPU at the soft limit on processor time, and kills at the hard one. `ulimit
 * -t` makes them equal, which would leave no time to write the results so far. */
static void leave_time_to_report(void)
{
    struct rlimit seconds;
    if (getrlimit(RLIMIT_CPU, &seconds) != 0 || seconds.rlim_cur != seconds.rlim_max ||
        seconds.rlim_max == RLIM_INFINITY || seconds.rlim_max < 2)
        return;
    seconds.rlim_cur--;
    setrlimit(RLIMIT_CPU, &seconds);
}

static void catch_signals(void)
{
    /* No SA_RESTART, so that a guest waiting for input stops too. */
    struct sigaction action = {.sa_handler = note_interruption};
    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    sigaction(SIGXCPU, &action, NULL);
    leave_time_to_report();
    /* Under nohup, a hang-up is ignored and must stay so. */
    struct sigaction inherited;
    if (sigaction(SIGHUP, NULL, &inherited) == 0 && inherited.sa_handler != SIG_IGN)
        sigaction(SIGHUP, &action, NULL);
    /* These become failed writes, which the guest or a fatal line then reports. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    /* A run with a progress report installs a handler; the signal must not kill any other run. */
    signal(SIGUSR1, SIG_IGN);
    /* An inherited SIG_IGN would keep us from waiting for workers. */
    signal(SIGCHLD, SIG_DFL);
}

/* If a standard stream were closed, the next file opened would take its number, and the guest would
 * get that file. */
static void fill_standard_streams(void)
{
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        if (fcntl(fd, F_GETFD) < 0 && open("/dev/null", O_RDWR) < 0)
            _exit(1);
}

static void dump_config(const struct options *options)
{
    const char *path = option_text(options, "dumpconfig");
    if (!path)
        return;
    struct output *output = output_open(path);
    list_config(output->stream, options);
    output_close(output);
}

/* A log is written in place, so that it can be watched. Appending lets both logs be one file. */
static int open_log(const char *path)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC | O_APPEND | O_CLOEXEC, 0666);
    if (fd < 0)
        fatal("cannot write %s: %s; choose another path", path, strerror(errno));
    return fd;
}

static void redirect(const struct options *options, int stdio[3])
{
    const char *own = option_text(options, "redir:sim");
    const char *program = option_text(options, "redir:prog");
    stdio[STDIN_FILENO] = STDIN_FILENO;
    stdio[STDOUT_FILENO] = program ? open_log(program) : STDOUT_FILENO;
    stdio[STDERR_FILENO] = program ? stdio[STDOUT_FILENO] : STDERR_FILENO;
    if (!own)
        return;
    int log = open_log(own);
    int original = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    fatal_fall_back_on(original);
    if (!program)
        stdio[STDERR_FILENO] = original;
    dup2(log, STDERR_FILENO);
    close(log);
}

static void note_cpu_quota(const struct options *options, struct warnings *warnings)
{
    uint64_t asked = option_exists(options, "j") ? option_count(options, "j") : 0;
    if (asked > 1 && host_cores_or(asked) < asked)
        note(warnings,
             "-j %" PRIu64 " is lowered to %" PRIu64 " by the CPU quota of this control group",
             asked, host_cores_or(asked));
}

/* The exit status, unless some output was lost. */
static int final_status(int status, const char *log)
{
    output_check_stream(stdout, "standard output");
    output_check_stream(stderr, log ? log : "standard error");
    output_fail_if_lost();
    return status;
}

/* A recording keeps its own seed, unless the user gives one. */
static uint64_t seed_of(const struct options *options, const char *program)
{
    uint64_t seed = option_count(options, "seed");
    if (program && !option_given(options, "seed"))
        seed = files_recorded_seed(program, seed);
    return seed ? seed : (uint64_t)time(NULL);
}

static uint64_t sample_seed_of(const struct options *options, uint64_t seed)
{
    bool given = option_exists(options, "sample:seed") && option_given(options, "sample:seed");
    return given ? option_count(options, "sample:seed") : seed;
}

static int run(const struct tool *tool, struct options *options, char **command, char **program)
{
    const struct study *study = tool_study(tool, options);
    if (study && study->settle_options)
        study->settle_options(options);
    struct warnings warnings = {0};
    uint64_t seed = seed_of(options, program[0]);
    struct job job = {
        .tool = tool,
        .command = command,
        .options = options,
        .given = options,
        .study = study,
        .launch = {.argv = program,
                   .seed = seed,
                   .sample_seed = sample_seed_of(options, seed),
                   .warnings = &warnings,
                   .interrupted = &interruption},
        .report = {.options = options,
                   .argv = program,
                   .command = command,
                   .warnings = &warnings,
                   .classic = tool->mode != NULL},
    };
    if (!study)
        job_need_program(&job);
    redirect(options, job.launch.stdio);
    AUTO_FREE char *conflict = study && study->is_batch ? NULL : designs_open(&job);
    if (conflict)
        fatal("%s", conflict);
    report_open(&job.report);
    int niceness = (int)option_real(options, "nice");
    if (niceness != 0 && setpriority(PRIO_PROCESS, 0, niceness) != 0)
        note(&warnings, "cannot set the priority to %d: %s", niceness, strerror(errno));
    note_cpu_quota(options, &warnings);
    catch_signals();
    if (!study || !study->is_batch)
        resuming_open(&job);
    int status = study ? study->run(&job) : tool->run(&job);
    report_close(&job.report);
    designs_close(&job);
    warnings_clear(&warnings);
    return status;
}

int main(int argc, char **argv)
{
    fill_standard_streams();
    /* One write a line keeps our lines whole in a log that others write to. */
    setvbuf(stderr, NULL, _IOLBF, BUFSIZ);
    const struct tool *tool = tool_named(argv[0]);
    /* In "--help -config" the second word is a subject, and must not be applied as an option. */
    if (argc == 3 && (strcmp(argv[1], "--help") == 0 || strcmp(argv[1], "-help") == 0)) {
        help_print(stdout, tool, argv + 2);
        return final_status(0, NULL);
    }
    struct options *options = tool_options(tool);
    char **program = argc > 0 ? argv + 1 + options_parse(options, argc - 1, argv + 1) : argv;
    refuse_overwrites(options);
    dump_config(options);
    if (tool->settle_options)
        tool->settle_options(options);

    int status = 0;
    if (option_flag(options, "version")) {
        printf("sim-sample %s\n", VERSION);
    } else if (option_flag(options, "help")) {
        help_print(stdout, tool, program);
    } else if (option_flag(options, "h")) {
        if (tool->mode)
            help_print_all(stderr, tool);
        else
            help_print(stderr, tool, program);
        status = 1;
    } else {
        status = run(tool, options, argv, program);
    }
    status = final_status(status, option_text(options, "redir:sim"));
    resuming_close(options, !interruption);
    options_destroy(options);
    return status;
}
