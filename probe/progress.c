#include "probe/progress.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "os/fs/screen.h"
#include "probe/counter.h"
#include "report/html/template.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/number.h"

enum {
    COLUMNS_ASSUMED = 80
};

/* In seconds. */
static const double REFRESH = 0.25, SPEED_MEMORY = 3;

static const char ERASE[] = "\r\033[K";

struct meter {
    const struct estimator *estimator;
    bool live;
    unsigned pass;
    uint64_t icount, end; /* as last seen, and where a pass ends if that is known */
    double looked_at;
    double ran, took;  /* instructions and seconds; old ones fade */
    uint64_t unbooked; /* instructions since it last looked at the clock */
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

struct meter *meter_open(const struct options *options)
{
    struct meter *m = xcalloc(1, sizeof *m);
    m->live = option_flag(options, "progress") && can_rewrite_a_line();
    m->looked_at = host_seconds();
    if (option_count(options, "max:inst") > 0 && !option_flag(options, "roi") &&
        !option_text(options, "roi:function"))
        m->end = option_count(options, "fastfwd") + option_count(options, "warmup") +
                 option_count(options, "max:inst");
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = note_request, .sa_flags = SA_RESTART},
              NULL);
    return m;
}

void meter_close(struct meter *m)
{
    fflush(stderr);
    free(m);
}

static void follow(struct meter *m, const struct gauge *gauge)
{
    m->estimator = gauge->estimator;
    if (m->pass != gauge->pass) {
        m->end = m->pass == 1 ? m->icount : m->end;
        m->pass = gauge->pass;
        m->icount = 0;
    }
    m->unbooked += gauge->icount - m->icount;
    m->icount = gauge->icount;
}

static void update_speed(struct meter *m, double now)
{
    double kept = exp((m->looked_at - now) / SPEED_MEMORY);
    m->ran = kept * m->ran + (double)m->unbooked;
    m->took = kept * m->took + now - m->looked_at;
    m->unbooked = 0;
    m->looked_at = now;
}

/* Concluding the estimator would change it under the policy, so this takes the weights as they are.
 */
static double rough_cpi(const struct estimator *e)
{
    if (e->unit_count == 0)
        return stats_now(e->stats, "sim_CPI");
    size_t counter = counter_named(e->stats, "sim_cycle");
    double cycles = e->exact[counter], instructions = (double)e->exact_length;
    for (size_t i = 0; i < e->unit_count; i++) {
        cycles += e->unit[i].weight * estimator_row(e, i)[counter];
        instructions += e->unit[i].weight * (double)e->unit[i].length;
    }
    return cycles / instructions;
}

static struct phrase spell_time(double seconds)
{
    if (seconds < 100)
        return phrase("%.0f s", ceil(seconds));
    return seconds < 6000 ? phrase("%.0f min", seconds / 60) : phrase("%.1f h", seconds / 3600);
}

static struct phrase describe(const struct meter *m)
{
    double speed = m->ran / m->took, cpi = rough_cpi(m->estimator);
    bool bounded = m->end >= m->icount && speed > 0;
    return phrase("sim: %s%s instructions, %.0f MIPS%s%s",
                  m->pass > 1 ? SAY("pass %u, ", m->pass) : "", spell_count((double)m->icount).text,
                  speed / 1e6, cpi > 0 ? SAY(", CPI about %.3f", cpi) : "",
                  bounded ? SAY(", %s left", spell_time((double)(m->end - m->icount) / speed).text)
                          : "");
}

static bool in_foreground(void)
{
    pid_t group = tcgetpgrp(STDERR_FILENO);
    return group < 0 || group == getpgrp();
}

/* The erasure stays in the stream's buffer. It goes out ahead of our next line, or when the stream
 * is flushed for the program or at exit, so nothing is ever printed over the line. */
static void draw(struct phrase line)
{
    struct winsize size = {0};
    bool known = ioctl(STDERR_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col > 0;
    fprintf(stderr, "%.*s", (known ? size.ws_col : COLUMNS_ASSUMED) - 1, line.text);
    fflush(stderr);
    fputs(ERASE, stderr);
}

void meter_tick(struct meter *m, const struct gauge *gauge)
{
    follow(m, gauge);
    double now = m->live || asked ? host_seconds() : m->looked_at;
    if (!asked && now - m->looked_at < REFRESH)
        return;
    update_speed(m, now);
    struct screen screen = streams_screen(gauge->process->files);
    if (asked) {
        asked = 0;
        fprintf(stderr, "%s%s\n", screen.mid_line ? "\n" : "", describe(m).text);
    } else if (!screen.mid_line && screen.changed_at == m->screen_changed_at && in_foreground()) {
        /* Waiting a beat after any output lets the reader of a pipe print it first. */
        draw(describe(m));
    }
    m->screen_changed_at = screen.changed_at;
}

void meter_count(struct meter *m, const char *things, size_t done, size_t count)
{
    struct phrase line = phrase("sim: %zu of %zu %s done", done, count, things);
    if (asked)
        fprintf(stderr, "%s\n", line.text);
    else if (m->live && in_foreground())
        draw(line);
    asked = 0;
}
