#include "tools/export.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "probe/traces.h"
#include "report/json.h"
#include "util/alloc.h"

static const char *const OPTION_OF[TRACE_FORMATS] = {
    [TRACE_CHAMPSIM] = "trace:champsim",
    [TRACE_DINERO] = "trace:dinero",
};

struct exporter {
    const struct options *options;
    struct output *file[TRACE_FORMATS]; /* null unless it is open */
    char *path[TRACE_FORMATS];
    json_t *written;
};

/* What one trace covers. */
struct excerpt {
    uint64_t position, length;
    uint64_t warmup; /* instructions before those, for the other simulator to warm up with */
    double weight;
};

bool export_wanted(const struct options *options)
{
    return option_text(options, OPTION_OF[TRACE_CHAMPSIM]) ||
           option_text(options, OPTION_OF[TRACE_DINERO]);
}

/* The tag goes before the name's endings, which tell other tools how to read the file. */
static void open_files(struct exporter *exporter, const char *tag)
{
    for (enum trace_format format = 0; format < TRACE_FORMATS; format++) {
        const char *path = option_text(exporter->options, OPTION_OF[format]);
        if (!path)
            continue;
        const char *endings = strchrnul(basename(path), '.');
        exporter->path[format] = xprintf("%.*s%s%s", (int)(endings - path), path, tag, endings);
        exporter->file[format] = trace_file_open(exporter->path[format]);
    }
}

static void announce(struct exporter *exporter, const char *path, const struct excerpt *excerpt)
{
    fprintf(stderr,
            "sim: wrote %s: %" PRIu64 " instructions to warm up, then %" PRIu64 " of weight %.6f\n",
            path, excerpt->warmup, excerpt->length, excerpt->weight);
    json_array_append_new(exporter->written,
                          json_pack("{sosIsIsIsf}", "file", json_text(path), "position",
                                    (json_int_t)excerpt->position, "warmup",
                                    (json_int_t)excerpt->warmup, "instructions",
                                    (json_int_t)excerpt->length, "weight", excerpt->weight));
}

/* Without an excerpt, the files are dropped. */
static void close_files(struct exporter *exporter, const struct excerpt *excerpt)
{
    for (enum trace_format format = 0; format < TRACE_FORMATS; format++) {
        if (!exporter->file[format])
            continue;
        (excerpt ? output_close : output_discard)(exporter->file[format]);
        if (excerpt)
            announce(exporter, exporter->path[format], excerpt);
        free(exporter->path[format]);
        exporter->file[format] = NULL;
    }
}

struct exporter *export_open(const struct options *options)
{
    struct exporter *exporter = xcalloc(1, sizeof *exporter);
    exporter->options = options;
    exporter->written = json_array();
    open_files(exporter, "");
    return exporter;
}

static void consume(void *self, const struct trace *trace)
{
    struct exporter *exporter = self;
    for (enum trace_format format = 0; format < TRACE_FORMATS; format++)
        if (exporter->file[format])
            trace_file_write(exporter->file[format], format, trace);
}

static void write_excerpt(struct exporter *exporter, struct sim *sim, struct excerpt excerpt)
{
    uint64_t start = excerpt.position - excerpt.warmup, count = excerpt.warmup + excerpt.length;
    if (sim->position > start)
        sim_restart(sim);
    sim_run_to(sim, LEVEL_FAST, start);
    bool whole = sim_trace(sim, &(struct trace_sink){consume, exporter}, count) == count;
    close_files(exporter, whole ? &excerpt : NULL);
}

static void write_points(struct exporter *exporter, struct sim *sim, const struct estimator *e)
{
    close_files(exporter, NULL);
    for (size_t i = 0; i < e->unit_count && !sim_interrupted(sim); i++) {
        const struct unit *unit = &e->unit[i];
        char *tag = xprintf("-%" PRIu64, unit->position);
        open_files(exporter, tag);
        free(tag);
        write_excerpt(
            exporter, sim,
            (struct excerpt){
                .position = unit->position,
                .length = unit->length,
                .warmup = min_u64(option_count(exporter->options, "trace:warmup"), unit->position),
                .weight = e->final_weight[i] * (double)unit->length /
                          (double)(e->length - e->exact_length),
            });
    }
}

static bool has_points(const struct results *results)
{
    return strstr(results->policy, "simpoint") && results->estimator->unit_count > 0;
}

void export_close(struct exporter *exporter, struct sim *sim, struct report *report,
                  const struct results *results)
{
    if (results && !results->partial && has_points(results))
        write_points(exporter, sim, results->estimator);
    else if (results && !results->partial)
        write_excerpt(exporter, sim,
                      (struct excerpt){.length = results->estimator->length, .weight = 1});
    if (results && sim_interrupted(sim))
        warn(sim->launch.warnings, "the run was interrupted before all its traces were written");
    close_files(exporter, NULL);
    report_add(report, "traces", exporter->written);
    free(exporter);
}
