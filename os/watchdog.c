#include "os/watchdog.h"

#include <math.h>
#include <sys/time.h>

#include "util/resume/resume.h"

static const struct option OPTIONS[] = {
    {.name = "limit:inst",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "fail with status 124 if the whole program needs more instructions; 0 sets no limit"},
    {.name = "limit:output",
     .kind = OPTION_BYTES,
     .initial = "0",
     .help = "fail with status 124 if the program writes more to its output and files; 0 sets no "
             "limit"},
    {.name = "limit:seconds",
     .kind = OPTION_REAL,
     .initial = "0",
     .help = "fail with status 124 if the run needs more of the host's time; 0 sets no limit",
     .max = 1e9,
     .about = ABOUT_RUN},
    {0},
};

void watchdog_declare_options(struct options *options)
{
    options_declare(options, "Limits", OPTIONS, ABOUT_PROGRAM);
}

/* For the signal handler. */
static volatile sig_atomic_t *timer_flag;

static void note_expiry(int number)
{
    (void)number;
    if (!*timer_flag && !resume_defer_interruption(OVER_TIME_LIMIT))
        *timer_flag = OVER_TIME_LIMIT;
}

void watchdog_start_timer(const struct options *options, volatile sig_atomic_t *flag)
{
    int64_t microseconds = (int64_t)ceil(1e6 * option_real(options, "limit:seconds"));
    if (microseconds == 0)
        return;
    timer_flag = flag;
    /* No SA_RESTART, so that a wait for the host ends too. */
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = note_expiry}, NULL);
    /* Our parent may have left the signal blocked. */
    sigset_t alarm_only;
    sigemptyset(&alarm_only);
    sigaddset(&alarm_only, SIGALRM);
    sigprocmask(SIG_UNBLOCK, &alarm_only, NULL);
    struct itimerval timer = {.it_value = {microseconds / 1000000, microseconds % 1000000}};
    setitimer(ITIMER_REAL, &timer, NULL);
}

uint64_t watchdog_instruction_limit(const struct options *options)
{
    uint64_t limit = option_count(options, "limit:inst");
    return limit ? limit : UINT64_MAX;
}

uint64_t watchdog_output_limit(const struct options *options)
{
    return option_count(options, "limit:output") ?: UINT64_MAX;
}

static void stop_at_limit(struct process *process, int limit)
{
    process->state = PROCESS_INTERRUPTED;
    process->exit_status = STATUS_OVER_LIMIT;
    /* A worker may be ahead of the process that it copies, which will get here by itself. */
    volatile sig_atomic_t *flag = process->launch.interrupted;
    if (flag && !*flag && !process->is_worker)
        *flag = limit;
}

void watchdog_check(struct process *process)
{
    if (process_running(process) && process->icount >= process->icount_limit)
        stop_at_limit(process, OVER_INSTRUCTION_LIMIT);
}

bool watchdog_count_output(struct process *process, uint64_t bytes)
{
    process->output_bytes += bytes;
    if (process->output_bytes <= process->output_limit)
        return true;
    if (process_running(process))
        stop_at_limit(process, OVER_OUTPUT_LIMIT);
    return process->state != PROCESS_INTERRUPTED;
}
