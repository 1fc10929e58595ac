#include "study/screening.h"

#include <errno.h>
#include <math.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "sample/ranking.h"
#include "util/alloc.h"
#include "util/host.h"

/* What a worker leaves for one design. */
struct sheet {
    bool done;
    double value[]; /* for each statistic that the design keeps */
};

/* One group's turn. Each process takes the next design when it is free, and a design's result does
 * not depend on which one took it. */
struct heat {
    const struct screening *screen;
    const struct synthetic *trace;
    size_t *design, count;
    atomic_size_t *next; /* shared between the processes, and followed by the sheets */
    size_t sheet_size;
    bool shows_progress;
};

static bool interrupted(const struct screening *screen)
{
    return screen->launch->interrupted && *screen->launch->interrupted;
}

/* The statistics that a design keeps, with no values yet. */
static struct stats *blank_statistics(const struct design *design, uint64_t seed, bool all)
{
    struct machine *machine = machine_create(design->options, seed);
    ranking_prepare(machine->stats, design->options);
    struct stats *kept = stats_create();
    for (size_t i = 0; i < machine->stats->count; i++) {
        const struct statistic *s = &machine->stats->entry[i];
        if (all || fleet_keeps(s))
            stats_constant(kept, s->name, s->description, s->format, NAN)->extra = s->extra;
    }
    machine_destroy(machine);
    return kept;
}

static void form_groups(struct screening *screen)
{
    char **tables = NULL;
    size_t known = 0;
    for (size_t i = 0; i < screen->designs->count; i++) {
        const struct design *design = &screen->designs->design[i];
        char *own = sfg_describe_tables(design->options);
        size_t group = 0;
        while (group < known && strcmp(tables[group], own) != 0)
            group++;
        screen->group[i] = group;
        if (group < known) {
            free(own);
            continue;
        }
        *APPEND(tables, known) = own;
        *APPEND(screen->keeper, screen->groups) = *design;
    }
    while (known > 0)
        free(tables[--known]);
    free(tables);
}

struct screening screening_open(const struct designs *designs, const struct launch *launch)
{
    struct screening screen = {.designs = designs,
                               .launch = launch,
                               .stats = xcalloc(designs->count, sizeof(struct stats *)),
                               .group = xcalloc(designs->count, sizeof(size_t))};
    for (size_t i = 0; i < designs->count; i++)
        screen.stats[i] = blank_statistics(&designs->design[i], launch->seed,
                                           i == 0 || designs->count <= DESIGNS_IN_FULL_MAX);
    form_groups(&screen);
    return screen;
}

void screening_close(struct screening *screen)
{
    for (size_t i = 0; i < screen->designs->count; i++)
        stats_destroy(screen->stats[i]);
    free(screen->stats);
    free(screen->group);
    free(screen->keeper);
}

static struct sheet *sheet_of(const struct heat *heat, size_t turn)
{
    return (struct sheet *)((char *)(heat->next + 1) + turn * heat->sheet_size);
}

static void run_design(const struct heat *heat, size_t turn)
{
    const struct screening *screen = heat->screen;
    const struct stats *kept = screen->stats[heat->design[turn]];
    struct machine *machine =
        machine_create(screen->designs->design[heat->design[turn]].options, screen->launch->seed);
    double *totals = xcalloc(machine->stats->counter_count, sizeof *totals);
    synthetic_run(heat->trace, machine, totals);
    for (size_t i = 0; i < machine->stats->counter_count; i++)
        totals[i] = round(totals[i]);

    struct sheet *sheet = sheet_of(heat, turn);
    for (size_t i = 0; i < kept->count; i++)
        sheet->value[i] = stat_value(stats_find(machine->stats, kept->entry[i].name), totals);
    sheet->done = true;
    free(totals);
    machine_destroy(machine);
}

static void take_turns(const struct heat *heat)
{
    const struct screening *screen = heat->screen;
    size_t turn;
    while (!interrupted(screen) && (turn = atomic_fetch_add(heat->next, 1)) < heat->count) {
        if (heat->shows_progress)
            dprintf(STDERR_FILENO, "\rsim: design %zu of %zu\033[K", screen->done + turn + 1,
                    screen->designs->count);
        run_design(heat, turn);
    }
    if (heat->shows_progress)
        dprintf(STDERR_FILENO, "\r\033[K");
}

/* A host that refuses another process only makes the study slower. */
static pid_t start_worker(struct heat *heat)
{
    pid_t parent = getpid(), worker = fork();
    if (worker != 0)
        return worker;
    heat->shows_progress = false;
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() == parent)
        take_turns(heat);
    _exit(0);
}

static void run_heat(struct heat *heat, uint64_t cores)
{
    size_t workers = min_u64(host_cores_or(cores), heat->count) - 1;
    pid_t *worker = xcalloc(workers + 1, sizeof *worker);
    fflush(NULL);
    for (size_t w = 0; w < workers; w++)
        worker[w] = start_worker(heat);
    take_turns(heat);

    /* An interruption may have reached this process alone. */
    atomic_store(heat->next, heat->count);
    for (size_t w = 0; w < workers; w++)
        while (worker[w] > 0 && waitpid(worker[w], NULL, 0) < 0 && errno == EINTR)
            continue;
    free(worker);

    /* This process stands in for a worker that died, and so finds and reports the cause. */
    for (size_t turn = 0; turn < heat->count && !interrupted(heat->screen); turn++)
        if (!sheet_of(heat, turn)->done)
            run_design(heat, turn);
}

static void collect(struct screening *screen, const struct heat *heat, const struct sfg *sfg)
{
    for (size_t turn = 0; turn < heat->count; turn++) {
        const struct sheet *sheet = sheet_of(heat, turn);
        struct stats *stats = screen->stats[heat->design[turn]];
        for (size_t i = 0; sheet->done && i < stats->count; i++)
            stats->entry[i].constant = sheet->value[i];
        sfg_add_facts(sfg, stats);
        screen->done += sheet->done;
        screen->detailed += sheet->done * screen->trace_length;
    }
}

static void warn_of_delay(const struct heat *heat, size_t group, const struct sfg *sfg)
{
    const struct screening *screen = heat->screen;
    struct machine *machine = machine_create(screen->keeper[group].options, screen->launch->seed);
    for (size_t turn = 0; turn < heat->count; turn++)
        if (sfg_warn_of_delay(sfg, screen->designs->design[heat->design[turn]].options, machine,
                              screen->launch->warnings))
            break;
    machine_destroy(machine);
}

void screening_run(struct screening *screen, size_t group, const struct sfg *sfg,
                   const struct options *options)
{
    struct synthetic *trace = synthetic_create(sfg, options, screen->launch->seed);
    struct heat heat = {.screen = screen,
                        .trace = trace,
                        .shows_progress =
                            option_flag(options, "progress") && isatty(STDERR_FILENO)};
    size_t widest = 0;
    for (size_t i = 0; i < screen->designs->count; i++) {
        if (screen->group[i] == group) {
            *APPEND(heat.design, heat.count) = i;
            widest = max_u64(widest, screen->stats[i]->count);
        }
    }
    warn_of_delay(&heat, group, sfg);
    heat.sheet_size = sizeof(struct sheet) + widest * sizeof(double);
    size_t size = sizeof *heat.next + heat.count * heat.sheet_size;
    heat.next = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (heat.next == MAP_FAILED)
        fatal("out of host memory; raise the limit (ulimit -v)");

    screen->trace_length = synthetic_length(trace);
    run_heat(&heat, option_count(options, "j"));
    collect(screen, &heat, sfg);
    munmap(heat.next, size);
    free(heat.design);
    synthetic_destroy(trace);
}
