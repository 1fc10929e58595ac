#include "probe/progress.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "os/fs/files.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/number.h"
#include "util/wrap.h"

/* In seconds. */
static const double REFRESH = 0.25, SPEED_MEMORY = 3;

static const char ERASE[] = "\r\033[K";

struct progress_line {
    bool live;
    unsigned pass;
    uint64_t icount, end; /* as last seen, and where a pass ends if that is known */
    double looked_at;
    double ran, took;   /* instructions and seconds, as exponential moving sums */
    uint64_t ran_since; /* instructions since it last looked at the clock */
    uint64_t screen_changed_at;
};

static volatile sig_atomic_t asked;

static void note_request(int number)
{
    (void)number;
    asked = 1;
}

static bool can_rewrite_a_line(void)
{
    const char *terminal = getenv("TERM");
    return isatty(STDERR_FILENO) && !(terminal && strcmp(terminal, "dumb") == 0);
}

struct progress_line *progress_open(const struct options *options)
{
    struct progress_line *line = NEW(struct progress_line, .looked_at = host_seconds());
    line->live = option_flag(options, "progress") && can_rewrite_a_line();
    if (option_count(options, "max:inst") > 0 && !option_flag(options, "roi") &&
        !option_text(options, "roi:function"))
        line->end = option_count(options, "fastfwd") + option_count(options, "warmup") +
                    option_count(options, "max:inst");
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = note_request, .sa_flags = SA_RESTART},
              NULL);
    return line;
}

void progress_close(struct progress_line *line)
{
    fflush(stderr);
    free(line);
}

static void update_position(struct progress_line *line, const struct sim *sim)
{
    if (line->pass != sim->passes) {
        line->end = line->pass == 1 ? line->icount : line->end;
        line->pass = sim->passes;
        line->icount = 0;
    }
    uint64_t icount = 0;
    for (unsigned program = 0; program < sim->programs; program++)
        icount += sim->processes[program]->icount;
    line->ran_since += icount - line->icount;
    line->icount = icount;
}

static void update_speed(struct progress_line *line, double now)
{
    double kept = exp((line->looked_at - now) / SPEED_MEMORY);
    line->ran = kept * line->ran + (double)line->ran_since;
    line->took = kept * line->took + now - line->looked_at;
    line->ran_since = 0;
    line->looked_at = now;
}

/* estimator_conclude() would disturb the running policy, so this uses the uncalibrated weights.
 */
static double rough_cpi(const struct estimator *e)
{
    if (e->unit_count == 0)
        return stats_now(e->stats, "sim_CPI");
    size_t cycles = counter_named(e->stats, "sim_cycle");
    size_t insns = counter_named(e->stats, "sim_num_insn");
    return (e->exact[cycles] + estimator_weighted_sum(e, cycles)) /
           (e->exact[insns] + estimator_weighted_sum(e, insns));
}

/* The caller frees it. */
static char *describe(const struct progress_line *line, double cpi)
{
    double speed = line->ran / line->took;
    double left = (double)(line->end - line->icount) / speed;
    char *text = xprintf("sim: %s%s instructions, %.0f MIPS",
                         line->pass > 1 ? SPRINTF("pass %u, ", line->pass) : "",
                         spell_count((double)line->icount).text, speed / 1e6);
    if (cpi > 0)
        xappend(&text, ", ", "CPI about %.3f", cpi);
    if (line->end >= line->icount && speed > 0)
        xappend(&text, ", ", "%s left",
                left < 100    ? SPRINTF("%.0f s", ceil(left))
                : left < 6000 ? SPRINTF("%.0f min", left / 60)
                              : SPRINTF("%.1f h", left / 3600));
    return text;
}

static bool in_foreground(void)
{
    pid_t group = tcgetpgrp(STDERR_FILENO);
    return group < 0 || group == getpgrp();
}

/* The erasure stays in the stream's buffer. It goes out ahead of our next line, or when the stream
 * is flushed for the program or at exit, so nothing is ever printed over the line. */
static void draw(const char *text)
{
    struct winsize size = {0};
    bool known = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0;
    fprintf(stderr, "%.*s", (known ? size.ws_col : SCREEN_COLUMNS) - 1, text);
    fflush(stderr);
    fputs(ERASE, stderr);
}

void progress_tick(struct progress_line *line, const struct sim *sim, const struct estimator *e)
{
    update_position(line, sim);
    double now = line->live || asked ? host_seconds() : line->looked_at;
    if (!asked && now - line->looked_at < REFRESH)
        return;
    update_speed(line, now);
    struct terminal_use screen = files_terminal_use(sim->process->files);
    AUTO_FREE char *text = describe(line, rough_cpi(e));
    if (asked) {
        asked = 0;
        fprintf(stderr, "%s%s\n", screen.mid_line ? "\n" : "", text);
    } else if (!screen.mid_line && screen.changed_at == line->screen_changed_at &&
               in_foreground()) {
        /* It waits one refresh after any output, so that the reader of a pipe prints that first. */
        draw(text);
    }
    line->screen_changed_at = screen.changed_at;
}

void progress_count(struct progress_line *line, const char *things, size_t done, size_t count)
{
    const char *text = SPRINTF("sim: %zu of %zu %s done", done, count, things);
    if (asked)
        fprintf(stderr, "%s\n", text);
    else if (line->live && in_foreground())
        draw(text);
    asked = 0;
}
