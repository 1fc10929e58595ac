#include "tools/watch.h"

#include <inttypes.h>
#include <stdlib.h>

#include "core/live-source.h"
#include "core/observer.h"
#include "options/needs.h"
#include "probe/cores.h"
#include "report/histogram.h"
#include "sample/policy.h"
#include "tools/debug/debugger.h"
#include "util/alloc.h"
#include "util/text.h"

static const struct option PCSTAT_OPTIONS[] = {
    {"pcstat", OPTION_TEXT, NULL,
     .help = "share out this counting statistic by instruction address; may be repeated",
     .repeats = true, .transient = true, .refused_without = RUN_EVERY_INSN},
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

    /* With a pipeline each core has a watcher, and those of a program fill the same histograms. */
    struct watcher *owner; /* of those */
    const struct sim *sim;
    size_t first_counter; /* where the counters of `stats` begin among the simulation's */
    const double *totals; /* their growth in the whole measurement, once that has ended */
    struct observer observer;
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

static struct sum sum_to_follow(const struct stats *stats, const char *name, bool on_chip)
{
    const char *nearest = NULL;
    for (const struct statistic *s = stats->entry; s < stats->entry + stats->count; s++) {
        if (counts_events(s) && strcmp(s->name, name) == 0)
            return s->numerator;
        if (counts_events(s) &&
            (!nearest || edit_distance(name, s->name) < edit_distance(name, nearest)))
            nearest = s->name;
    }
    fatal("-pcstat %s: no statistic of that name counts events in %s; the nearest "
          "is %s",
          name, on_chip ? "a single core of the chip" : "this run", nearest ?: "");
}

struct watcher *watcher_open(const struct options *options, const struct process *process,
                             const struct stats *stats)
{
    size_t count = option_exists(options, "pcstat") ? option_length(options, "pcstat") : 0;
    if (count == 0 && !option_flag(options, "v"))
        return NULL;
    struct watcher *watcher =
        NEW(struct watcher, process, stats, .logs = option_flag(options, "v"));
    watcher->owner = watcher;
    for (size_t i = 0; i < count; i++) {
        const char *name = option_text_at(options, "pcstat", i);
        struct sum sum = sum_to_follow(stats, name, option_ruling_out(options, RUN_ONE_CORE));
        *APPEND(watcher->pcstat, watcher->count) = (struct pcstat){.name = name, .sum = sum};
    }
    return watcher;
}

static uint64_t measured_count(const struct watcher *watcher, size_t counter)
{
    if (!watcher->sim)
        return *watcher->stats->counter[counter];
    counter += watcher->first_counter;
    return watcher->totals ? (uint64_t)watcher->totals[counter]
                           : sim_counter_growth(watcher->sim, counter);
}

static void charge(struct watcher *watcher)
{
    for (size_t i = 0; watcher->instructions > 0 && i < watcher->count; i++) {
        struct pcstat *f = &watcher->pcstat[i];
        uint64_t value = 0;
        for (const struct term *term = f->sum.term; term < f->sum.term + f->sum.count; term++)
            value += (uint64_t)(int64_t)term->weight * measured_count(watcher, term->counter);
        if (value > f->last) {
            *hashmap_at(&watcher->owner->pcstat[i].by_pc, watcher->last_pc) += value - f->last;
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
        fprintf(stderr, " %s=0x%" PRIx64, register_name(insn->rd),
                insn->rd < REG_F0 ? hart_unsigned(hart, hart->reg[insn->rd]) : hart->reg[insn->rd]);
    if (insn->flags & INSN_MEMORY)
        fprintf(stderr, " mem=0x%" PRIx64, address);
    fputc('\n', stderr);
}

void watcher_note(struct watcher *watcher, addr_t pc, const struct insn *insn, addr_t address)
{
    if (watcher->logs)
        log_instruction(watcher, pc % MEMORY_SIZE, insn,
                        space_virtual(watcher->process->space, address));
    watcher->instructions++;
    watcher->last_pc = pc;
    charge(watcher);
}

static void close_with_prefix(struct watcher *watcher, struct report *report, const char *prefix)
{
    for (struct pcstat *f = watcher->pcstat; f < watcher->pcstat + watcher->count; f++) {
        if (prefix)
            report_pc_histogram(report, SPRINTF("%s%s_by_pc", prefix, f->name),
                                "that statistic by instruction address", &f->by_pc);
        hashmap_free(&f->by_pc);
    }
    free(watcher->pcstat);
    free(watcher);
}

void watcher_close(struct watcher *watcher, struct report *report)
{
    charge(watcher);
    close_with_prefix(watcher, report, "");
}

/* With a pipeline, an instruction executes when it is dispatched. */

struct watch_probe {
    struct watcher *watcher[CORES_MAX]; /* null if only the debugger is wanted */
    struct debugger *debugger;
    struct sim *sim;
    struct report *report;
};

static void note_dispatch(void *self, const struct pipeline_event *event)
{
    if (event->step == STEP_DISPATCH && !(event->marks & MARK_WRONG_PATH))
        watcher_note(self, event->pc, event->insn, event->address);
}

static void watch_core(struct watch_probe *probe, unsigned core)
{
    const struct sim *sim = probe->sim;
    const struct machine *machine = machine_of_core(sim, core);
    struct watcher *watcher = probe->watcher[core] =
        watcher_open(sim->options, sim->process, machine->stats);
    if (!watcher)
        return;
    if (core > first_watched_core(sim) &&
        program_of_core(sim, core - 1) == program_of_core(sim, core))
        watcher->owner = probe->watcher[core - 1]->owner;
    watcher->sim = sim;
    while (sim->stats->counter[watcher->first_counter] != machine->stats->counter[0])
        watcher->first_counter++;
    watcher->observer = (struct observer){.event = note_dispatch, .self = watcher};
    core_add_observer(machine->core, &watcher->observer);
}

static void *open_watch(struct job *job, struct sampler *sampler)
{
    if (!option_flag(job->options, "v") && !debugger_wanted(job->options) &&
        !option_text(job->options, "pcstat"))
        return NULL;
    struct sim *sim = sampler->sim;
    struct watch_probe *probe = NEW(struct watch_probe, .sim = sim, .report = &job->report);
    FOR_EACH_WATCHED_CORE (core, sim)
        watch_core(probe, core);
    probe->debugger = debugger_open(sim);
    if (probe->debugger)
        live_source_set_pause(sim->source, debugger_pause, probe->debugger);
    return probe;
}

static void close_watch(void *state, const struct results *results)
{
    struct watch_probe *probe = state;
    const struct sim *sim = probe->sim;
    /* A core's last instruction is charged what happened while its pipeline drained. */
    for (unsigned core = 0; results && core < sim->cores; core++) {
        if (probe->watcher[core]) {
            probe->watcher[core]->totals = results->estimator->exact;
            charge(probe->watcher[core]);
        }
    }
    for (unsigned core = 0; core < sim->cores; core++) {
        struct watcher *watcher = probe->watcher[core];
        if (!watcher)
            continue;
        core_remove_observer(machine_of_core(sim, core)->core, &watcher->observer);
        const char *prefix =
            sim->programs > 1 ? SPRINTF("program%u.", program_of_core(sim, core)) : "";
        close_with_prefix(watcher, probe->report, watcher->owner == watcher ? prefix : NULL);
    }
    if (probe->debugger)
        live_source_set_pause(sim->source, NULL, NULL);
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
