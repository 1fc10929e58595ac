/* The probe behind -ptrace, -kanata and -pipeview. */
#include "probe/pipeview/views.h"

#include <stdlib.h>

#include "options/needs.h"
#include "probe/cores.h"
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
