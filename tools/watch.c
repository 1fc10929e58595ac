#include "tools/watch.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "core/live-source.h"
#include "core/observer.h"
#include "report/histogram.h"
#include "sample/policy.h"
#include "tools/debugger.h"
#include "util/alloc.h"
#include "util/text.h"

static const struct option PCSTAT_OPTIONS[] = {
    {.name = "pcstat",
     .kind = OPTION_TEXT,
     .help = "share out this counting statistic by instruction address; may be repeated",
     .repeats = true,
     .transient = true,
     .refused_without = RUN_EVERY_INSN | RUN_ONE_CORE},
    {0},
};

struct pcstat {
    const char *name;
    struct sum sum;
    uint64_t last;
    struct hashmap by_pc;
};

struct watcher {
    const struct process *process;
    const struct stats *stats;
    bool logs;
    uint64_t instructions;
    struct pcstat *pcstat;
    size_t count;
    addr_t last_pc;
};

void watch_declare_pcstat(struct options *options)
{
    options_declare(options, "Histograms", PCSTAT_OPTIONS, ABOUT_STUDY);
}

static bool counts_events(const struct statistic *statistic)
{
    return statistic->kind != STAT_CONSTANT && statistic->denominator.count == 0 &&
           (!(statistic->roles & ROLE_ENERGY) || statistic->format == FORMAT_COUNT);
}

static struct sum sum_to_follow(const struct stats *stats, const char *name)
{
    const char *nearest = "";
    size_t least = SIZE_MAX;
    for (const struct statistic *s = stats->entry; s < stats->entry + stats->count; s++) {
        if (counts_events(s) && strcmp(s->name, name) == 0)
            return s->numerator;
        if (counts_events(s) && edit_distance(name, s->name) < least) {
            least = edit_distance(name, s->name);
            nearest = s->name;
        }
    }
    fatal("-pcstat %s: no statistic of that name counts events in this run; the nearest is %s",
          name, nearest);
}

struct watcher *watcher_open(const struct options *options, const struct process *process,
                             const struct stats *stats)
{
    size_t count = option_exists(options, "pcstat") ? option_length(options, "pcstat") : 0;
    if (count == 0 && !option_flag(options, "v"))
        return NULL;
    struct watcher *watcher = xcalloc(1, sizeof *watcher);
    *watcher =
        (struct watcher){.process = process, .stats = stats, .logs = option_flag(options, "v")};
    for (size_t i = 0; i < count; i++) {
        const char *name = option_text_at(options, "pcstat", i);
        struct sum sum = sum_to_follow(stats, name);
        *APPEND(watcher->pcstat, watcher->count) = (struct pcstat){.name = name, .sum = sum};
    }
    return watcher;
}

static uint64_t value_now(const struct stats *stats, const struct sum *sum)
{
    uint64_t value = 0;
    for (const struct term *term = sum->term; term < sum->term + sum->count; term++)
        value += (uint64_t)(int64_t)term->weight * *stats->counter[term->counter];
    return value;
}

/* Leaves out what the counters gained before measurement began. */
static void discount(struct watcher *watcher, const uint64_t *gained)
{
    for (struct pcstat *f = watcher->pcstat; f < watcher->pcstat + watcher->count; f++)
        for (const struct term *term = f->sum.term; term < f->sum.term + f->sum.count; term++)
            f->last += (uint64_t)(int64_t)term->weight * gained[term->counter];
}

static void charge(struct watcher *watcher)
{
    for (struct pcstat *f = watcher->pcstat; f < watcher->pcstat + watcher->count; f++) {
        uint64_t value = value_now(watcher->stats, &f->sum);
        if (value > f->last) {
            *hashmap_at(&f->by_pc, watcher->last_pc) += value - f->last;
            f->last = value;
        }
    }
}

static void log_instruction(const struct watcher *watcher, addr_t pc, const struct insn *insn,
                            addr_t address)
{
    char text[INSN_TEXT_MAX];
    insn_disassemble(insn, pc, text, sizeof text);
    fprintf(stderr, "%10" PRIu64 " 0x%08" PRIx64 ": %-30s", watcher->instructions, pc, text);
    /* The registers may already be another thread's, or a signal handler's. */
    const struct hart *hart = process_hart(watcher->process);
    if (insn->rd != REG_SINK && (insn->flags & INSN_CONTROL))
        fprintf(stderr, " %s=0x%" PRIx64, register_name(insn->rd), pc + insn->length);
    else if (insn->rd != REG_SINK && hart->pc == pc + insn->length)
        fprintf(stderr, " %s=0x%" PRIx64, register_name(insn->rd), hart->reg[insn->rd]);
    if (insn->flags & INSN_MEMORY)
        fprintf(stderr, " mem=0x%" PRIx64, address);
    fputc('\n', stderr);
}

void watcher_note(struct watcher *watcher, addr_t pc, const struct insn *insn, addr_t address)
{
    if (watcher->logs)
        log_instruction(watcher, pc, insn, address);
    watcher->instructions++;
    watcher->last_pc = pc;
    charge(watcher);
}

void watcher_close(struct watcher *watcher, struct report *report)
{
    /* The last instruction takes what happened while a pipeline drained. */
    if (watcher->instructions > 0)
        charge(watcher);
    for (struct pcstat *f = watcher->pcstat; f < watcher->pcstat + watcher->count; f++) {
        char *name = xprintf("%s_by_pc", f->name);
        report_pc_histogram(report, name, "that statistic by instruction address", &f->by_pc);
        hashmap_free(&f->by_pc);
        free(name);
    }
    free(watcher->pcstat);
    free(watcher);
}

/* With a pipeline, an instruction executes when it is dispatched. */

struct watch_probe {
    struct watcher *watcher;
    struct debugger *debugger;
    struct observer observer;
    struct sim *sim;
    struct report *report;
};

static void note_dispatch(void *self, const struct pipeline_event *event)
{
    struct watch_probe *probe = self;
    if (event->step != STEP_DISPATCH || event->marks & MARK_WRONG_PATH)
        return;
    if (probe->watcher->instructions == 0)
        discount(probe->watcher, probe->sim->warmup);
    watcher_note(probe->watcher, event->pc, event->insn, event->address);
}

static void *open_watch(struct job *job, struct sampler *sampler)
{
    if (!option_flag(job->options, "v") && !option_flag(job->options, "i") &&
        !option_text(job->options, "pcstat"))
        return NULL;
    struct sim *sim = sampler->sim;
    struct watch_probe *probe = xcalloc(1, sizeof *probe);
    *probe = (struct watch_probe){
        .watcher = watcher_open(job->options, sim->process, sim->stats),
        .debugger = debugger_open(job->options, sim->process, sim->stats),
        .observer = {.event = note_dispatch, .self = probe},
        .sim = sim,
        .report = &job->report,
    };
    if (probe->watcher)
        core_add_observer(sim->machine->core, &probe->observer);
    if (probe->debugger)
        live_source_set_pause(sim->source, debugger_pause, probe->debugger);
    return probe;
}

static void close_watch(void *state, const struct results *results)
{
    struct watch_probe *probe = state;
    (void)results;
    core_remove_observer(probe->sim->machine->core, &probe->observer);
    live_source_set_pause(probe->sim->source, NULL, NULL);
    if (probe->watcher)
        watcher_close(probe->watcher, probe->report);
    debugger_close(probe->debugger);
    free(probe);
}

static const struct probe watch = {
    .heading = "Histograms",
    .options = PCSTAT_OPTIONS,

    .open = open_watch,
    .close = close_watch,
};
PLUGIN(probe, watch);
