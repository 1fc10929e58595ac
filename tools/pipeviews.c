/* The probe behind -ptrace, -kanata and -pipeview, and the one behind -status. */
#include "probe/pipeview/views.h"

#include <stdlib.h>

#include "options/needs.h"
#include "probe/cores.h"
#include "probe/pipeview/status.h"
#include "sample/policy.h"
#include "tools/tool.h"
#include "util/alloc.h"

#define VIEW(option, text)                                                                         \
    FILE_OPTION(FILE_WRITTEN, option, text, .words = 2, .refused_without = RUN_EVERY_INSN)

static const struct option OPTIONS[] = {
    VIEW("pipeview", "FILE RANGE: draw a pipeline diagram as text, as in -pipeview stderr 100:+20"),
    VIEW("kanata", "FILE RANGE: write a log for the Konata pipeline viewer"),
    VIEW("ptrace",
         "FILE RANGE: write a pipeline trace; a range is of counts, #cycles or @addresses"),
    {0},
};

/* In the order of the options. */
static struct pipeline_view (*const MAKERS[])(struct view_setup setup) = {diagram_view, kanata_view,
                                                                          ptrace_view};

struct pipeviews {
    struct machine *machine;
    struct warnings *warnings;
    struct labels *labels;
    struct open_view {
        const char *option;    /* null for the report's page */
        struct output *output; /* null for that and for standard output */
        struct pipeline_tracer tracer;
    } view[COUNT_OF(MAKERS) + 1];
    size_t count;
};

static void attach(struct pipeviews *all, struct open_view *view, struct view_range range,
                   struct pipeline_view made)
{
    tracer_init(&view->tracer, range, made);
    core_add_observer(all->machine->core, &view->tracer.observer);
}

static void *open_views(struct job *job, struct sampler *sampler)
{
    const struct options *options = job->options;
    if (!any_option_changed(options, OPTIONS))
        return NULL;
    const struct sim *sim = sampler->sim;
    unsigned core = first_watched_core(sim);
    const struct symbols *symbols = sim->processes[program_of_core(sim, core)]->symbols;
    struct pipeviews *all = NEW(struct pipeviews, machine_of_core(sim, core),
                                .warnings = job->launch.warnings, .labels = labels_create(symbols));
    struct view_setup setup = {.stages = &all->machine->config.model->stages,
                               .labels = all->labels,
                               .report = &job->report,
                               .warnings = all->warnings};
    for (size_t i = 0; i < COUNT_OF(MAKERS); i++) {
        const char *option = OPTIONS[i].name, *path = option_text(options, option);
        if (!path)
            continue;
        setup.range = range_parse(option, option_text_at(options, option, 1), symbols);
        struct open_view *view = &all->view[all->count++];
        view->option = option;
        if (strcmp(path, "stdout") != 0)
            view->output = output_open(strcmp(path, "stderr") == 0 ? "-" : path);
        setup.stream = view->output ? view->output->stream : stdout;
        attach(all, view, setup.range, MAKERS[i](setup));
    }
    if (report_has_charts(&job->report)) {
        setup.range = all->view[0].tracer.range;
        setup.stream = NULL;
        attach(all, &all->view[all->count++], setup.range, diagram_view(setup));
    }
    return all;
}

static void close_views(void *state, const struct results *results)
{
    struct pipeviews *all = state;
    for (struct open_view *view = all->view; view < all->view + all->count; view++) {
        core_remove_observer(all->machine->core, &view->tracer.observer);
        tracer_close(&view->tracer, machine_now(all->machine));
        if (results && view->option && view->tracer.recorded == 0)
            warn(all->warnings,
                 "no instruction was fetched in the range of -%s, whose counts and "
                 "cycles start where measurement does%s",
                 view->option,
                 all->machine->config.on_chip ? "; -watch:core chooses the core" : "");
        (results ? output_finish : output_discard)(view->output);
    }
    if (fflush(stdout) != 0)
        fatal("cannot write the pipeline view to standard output; give it a file");
    labels_destroy(all->labels);
    free(all);
}

static const struct probe pipeviews = {
    .heading = "Pipeline views",
    .options = OPTIONS,
    .open = open_views,
    .close = close_views,
};
PLUGIN(probe, pipeviews);

/* The status tables */

enum {
    UNASKED_INSNS_MAX = 100 /* a run so short gets its instruction status without -status */
};

static const struct option STATUS_OPTIONS[] = {
    {"status", OPTION_TEXT,
     .help = "print the scoreboard's or Tomasulo's tables at these cycles: 3,6,10-12, end or all",
     .transient = true, .refused_without = RUN_EVERY_INSN,
     .needs = {{.unmet = needs_one_of,
                .option = "pipeline",
                .values = "scoreboard tomasulo",
                .refuses = true}}},
    FILE_OPTION(FILE_WRITTEN, "status:file", "write them to this file, and not after the summary",
                .needs = {REQUIRES_OPTION("status")}),
    {0},
};

struct status_probe {
    struct job *job;
    const struct sim *sim;
    const struct machine *machine;
    struct status_log *log; /* null without -status */
    struct output *output;  /* null without -status:file */
};

static void *open_status(struct job *job, struct sampler *sampler)
{
    const struct sim *sim = sampler->sim;
    const char *cycles = option_text(job->options, "status");
    if (!cycles && (job->design || sim->chip || !sim->machine->config.model->print_status))
        return NULL;
    const struct machine *machine = machine_of_core(sim, first_watched_core(sim));
    return NEW(struct status_probe, job, sim, machine,
               cycles ? status_log_open(machine, cycles) : NULL,
               output_open(option_text(job->options, "status:file")));
}

static bool is_short_and_all_in_detail(const struct sim *sim, const struct results *results)
{
    return results->instructions > 0 && results->instructions <= UNASKED_INSNS_MAX &&
           core_counters(sim->machine->core)->path[0].insns == results->instructions;
}

static void close_status(void *state, const struct results *results)
{
    AUTO_FREE struct status_probe *probe = state;
    AUTO_FREE char *text = NULL;
    if (probe->log)
        text = status_log_close(probe->log, results ? probe->job->launch.warnings : NULL);
    else if (results && is_short_and_all_in_detail(probe->sim, results))
        text = status_of_instructions(probe->machine);
    if (results && text)
        report_add(&probe->job->report, "instruction_status", status_rows_json(probe->machine));
    if (probe->output && text)
        fputs(text + (*text == '\n'), probe->output->stream);
    else if (text)
        report_add_unpublished(&probe->job->report, "status_tables", json_string(text));
    (results ? output_finish : output_discard)(probe->output);
}

static const struct probe status_tables = {
    .heading = "Pipeline views",
    .options = STATUS_OPTIONS,
    .open = open_status,
    .close = close_status,
};
PLUGIN(probe, status_tables);
