#include "tools/export.h"

#include <inttypes.h>
#include <stdlib.h>

#include "probe/cores.h"
#include "probe/traces.h"
#include "report/json.h"
#include "util/alloc.h"

static const char *const OPTION_OF[TRACE_FORMATS] = {
    [TRACE_CHAMPSIM] = "trace:champsim",
    [TRACE_DINERO] = "trace:dinero",
};

/* An open trace of one core. */
struct trace_output {
    struct output *file;
    char *path;
    enum trace_format format;
    unsigned core;
    uint64_t instructions; /* so far */
};

struct exporter {
    struct sim *sim;
    struct trace_output *output;
    size_t count;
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

/* Opens a file for each format and watched core. A tag, and the core if there are several, go
 * before the name's endings, which tell other tools how to read the file. */
static void open_files(struct exporter *exporter, const char *tag)
{
    for (enum trace_format format = 0; format < TRACE_FORMATS; format++) {
        const char *given = option_text(exporter->sim->options, OPTION_OF[format]);
        if (!given)
            continue;
        const char *endings = strchrnul(basename(given), '.');
        FOR_EACH_WATCHED_CORE (core, exporter->sim) {
            char *path =
                xprintf("%.*s%s%s%s", (int)(endings - given), given, tag,
                        watched_cores(exporter->sim) > 1 ? SPRINTF("-core%u", core) : "", endings);
            *APPEND(exporter->output, exporter->count) =
                (struct trace_output){trace_file_open(path), path, format, core, 0};
        }
    }
}

static void announce(struct exporter *exporter, const struct trace_output *output,
                     const struct excerpt *excerpt)
{
    uint64_t length = output->instructions - excerpt->warmup;
    fprintf(stderr,
            "sim: wrote %s: %" PRIu64 " instructions to warm up, then %" PRIu64 " of weight %.6f\n",
            output->path, excerpt->warmup, length, excerpt->weight);
    json_t *entry = json_pack("{sosIsIsIsf}", "file", json_text(output->path), "position",
                              (json_int_t)excerpt->position, "warmup", (json_int_t)excerpt->warmup,
                              "instructions", (json_int_t)length, "weight", excerpt->weight);
    if (exporter->sim->chip)
        json_object_set_new(entry, "core", json_integer(output->core));
    json_array_append_new(exporter->written, entry);
}

/* Without an excerpt, the files are dropped. */
static void close_files(struct exporter *exporter, const struct excerpt *excerpt)
{
    for (size_t i = 0; i < exporter->count; i++) {
        (excerpt ? output_close : output_discard)(exporter->output[i].file);
        if (excerpt)
            announce(exporter, &exporter->output[i], excerpt);
        free(exporter->output[i].path);
    }
    exporter->count = 0;
}

struct exporter *export_open(struct sim *sim)
{
    struct exporter *exporter = NEW(struct exporter, .sim = sim, .written = json_array());
    open_files(exporter, "");
    return exporter;
}

static void consume(void *self, const struct trace *trace)
{
    struct exporter *exporter = self;
    for (struct trace_output *o = exporter->output; o < exporter->output + exporter->count; o++) {
        if (o->core == exporter->sim->traced_core)
            o->instructions += trace_file_write(o->file, o->format, trace);
        if (o->format == TRACE_CHAMPSIM && trace->setting_count > 0)
            warn(exporter->sim->launch.warnings,
                 "ChampSim's format has no vector lengths, and holds only the first register of a "
                 "group and the first lines of a vector access");
    }
}

/* A pass on a chip may differ a little in length from the last, so there it runs to its own end. */
static void write_excerpt(struct exporter *exporter, struct excerpt excerpt)
{
    struct sim *sim = exporter->sim;
    uint64_t start = excerpt.position - excerpt.warmup, count = excerpt.warmup + excerpt.length;
    if (sim->position > start)
        sim_restart(sim);
    sim_run_to(sim, LEVEL_FAST, start);
    uint64_t traced =
        sim_trace(sim, &(struct trace_sink){consume, exporter}, sim->chip ? TO_THE_END : count);
    bool whole = sim->chip ? !sim_interrupted(sim) : traced == count;
    close_files(exporter, whole ? &excerpt : NULL);
    if (whole && sim->cores > sim->programs)
        note(sim->launch.warnings,
             "the traces are of a fast-forwarded replay, which skips most spinning, and in which "
             "threads may share out their work and cores differently than they did in detail");
}

static void write_points(struct exporter *exporter, const struct estimator *e)
{
    close_files(exporter, NULL);
    for (size_t i = 0; i < e->unit_count && !sim_interrupted(exporter->sim); i++) {
        const struct unit *unit = &e->unit[i];
        open_files(exporter, SPRINTF("-%" PRIu64, unit->position));
        write_excerpt(exporter,
                      (struct excerpt){
                          .position = unit->position,
                          .length = unit->length,
                          .warmup = min_u64(option_count(exporter->sim->options, "trace:warmup"),
                                            unit->position),
                          .weight = e->final_weight[i] * (double)unit->length /
                                    (double)(e->length - e->exact_length),
                      });
    }
}

static bool has_points(const struct results *results)
{
    return strstr(results->sampling.policy, "simpoint") && results->estimator->unit_count > 0;
}

void export_close(struct exporter *exporter, struct report *report, const struct results *results)
{
    if (results && !results->partial && has_points(results))
        write_points(exporter, results->estimator);
    else if (results && !results->partial)
        write_excerpt(exporter,
                      (struct excerpt){.length = results->estimator->length, .weight = 1});
    if (results && sim_interrupted(exporter->sim))
        warn(exporter->sim->launch.warnings,
             "the run was interrupted before all its traces were written");
    close_files(exporter, NULL);
    report_add(report, "traces", exporter->written);
    free(exporter->output);
    free(exporter);
}
