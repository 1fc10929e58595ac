#include "report/cores.h"

#include <math.h>

#include "report/html/sections.h"
#include "report/json.h"
#include "util/text.h"

/* The ways in which a core's time can pass. */
static const struct use {
    const char *name, *title;
    int colour;
} USES[] = {
    {"working", "Working", 0},
    {"spinning", "Spinning or synchronising", 1},
    {"idle", "Idle", COLOUR_GREY},
};

/* Text */

void cores_print_time(FILE *stream, const struct results *results)
{
    struct estimate time = results_find(results, "sim_cycle");
    unsigned cores = results->threaded.cores;
    fprintf(stream, "sim: run time %.0f cycles on %u core%s", time.value, cores, plural(cores));
    if (results_exact(results))
        fputs(", exact", stream);
    else if (isnan(time.low))
        fputs(", an estimate with no confidence interval", stream);
    else
        fprintf(stream, " +-%.2f%% (%.0f to %.0f, at %g%% confidence)", 100 * estimate_error(time),
                time.low, time.high, 100 * results->estimator->confidence);
    fprintf(stream, "; IPC %.4f in all\n", results_find(results, "sim_IPC").value);
}

void cores_print_shares(FILE *stream, const struct results *results)
{
    const struct threaded_results *threaded = &results->threaded;
    fputs("sim: the cores' time:", stream);
    for (size_t i = 0; i < COUNT_OF(USES); i++)
        fprintf(stream, "%s %.0f%% %s", i ? "," : "",
                100 * fmax(results_find(results, SAY("time.%s", USES[i].name)).value, 0),
                USES[i].name);
    if (threaded->slept > 0)
        fprintf(stream, "; every thread slept for %s cycles",
                spell_count((double)threaded->slept).text);
    fputc('\n', stream);
    for (unsigned i = 0; threaded->programs > 1 && i < threaded->programs; i++) {
        fprintf(stream, "sim: program %u, %s: %.0f cycles", i, threaded->program[i].argv[0],
                results_find(results, SAY("program%u.cycles", i)).value);
        double cpi = results_find(results, SAY("program%u.cpi", i)).value;
        if (isfinite(cpi))
            fprintf(stream, ", CPI %.4f", cpi);
        fprintf(stream, ", exit status %d%s\n", threaded->program[i].exit_status,
                threaded->program[i].fate == FATE_NEVER_EXITED ? " (it never exited)" : "");
    }
}

/* JSON */

void cores_add_json(json_t *root, const struct results *results)
{
    const struct threaded_results *threaded = &results->threaded;
    json_t *sampling = json_object_get(root, "sampling");
    json_object_set_new(sampling, "cores", json_integer(threaded->cores));
    json_object_set_new(sampling, "work_total",
                        json_integer((json_int_t)results->estimator->length));
    json_object_set_new(sampling, "cycles_slept", json_integer((json_int_t)threaded->slept));
    if (threaded->programs == 1)
        return;
    json_t *programs = json_array();
    for (unsigned i = 0; i < threaded->programs; i++) {
        const struct program_result *program = &threaded->program[i];
        json_t *entry = json_program(program->argv, program->exit_status);
        json_object_set_new(entry, "fate", json_string(fate_name(program->fate)));
        json_array_append_new(programs, entry);
    }
    json_object_set_new(root, "programs", programs);
}

/* The page */

void cores_write_headline(struct page *page, const json_t *results)
{
    const json_t *sampling = json_object_get(results, "sampling");
    struct estimate time = estimate_in(results, "sim_cycle");
    struct phrase value = phrase("%s cycles", spell_count(time.value).text);
    if (!isnan(time.low))
        EMIT(page, "headline", "Run time", value.text, SAY("± %.2f%%", 100 * estimate_error(time)),
             SAY("%.0f to %.0f, at %g%% confidence.", time.low, time.high,
                 number_in(sampling, "confidence")));
    else if (json_is_true(json_object_get(sampling, "exact")))
        EMIT(page, "headline", "Run time", value.text, "exact", "Every instruction ran in detail.");
    else
        EMIT(page, "headline", "Run time", value.text, "",
             "An estimate with no confidence interval.");
}

static double figure(const json_t *results, const char *kind, unsigned number, const char *name)
{
    return estimate_in(results, SAY("%s%u.%s", kind, number, name)).value;
}

static void chart_cores(struct page *page, const json_t *results, unsigned cores)
{
    struct bars bars = {page, axis_linear("percent of the run time", 0, 100), 0};
    bars_begin(&bars);
    for (unsigned core = 0; core < cores; core++) {
        struct phrase working =
            phrase("%.0f%% working", 100 * figure(results, "core", core, "time.working"));
        bar_begin(&bars, SAY("Core %u", core), working.text);
        double from = 0;
        for (const struct use *use = USES; use < USES + COUNT_OF(USES); use++) {
            double part = 100 * fmax(figure(results, "core", core, SAY("time.%s", use->name)), 0);
            bar_part(&bars, from, from + part, use->colour, SAY("%s: %.1f%%", use->title, part));
            from += part;
        }
        bar_end(&bars, working.text);
    }
    bars_end(&bars);
    EMIT(page, "legend");
    for (const struct use *use = USES; use < USES + COUNT_OF(USES); use++)
        legend_key(page, "square", use->colour, use->title);
    EMIT(page, "/legend");
}

struct column {
    const char *name, *title;
};

static void begin_table(struct page *page, const char *kind, const struct column *column)
{
    EMIT(page, "table");
    EMIT(page, "row");
    EMIT(page, "heading", kind);
    for (; column->name; column++)
        EMIT(page, "number-heading", column->title);
    EMIT(page, "/row");
}

static void write_row(struct page *page, const json_t *results, const char *kind, unsigned number,
                      const char *label, const struct column *column)
{
    EMIT(page, "row");
    EMIT(page, "name-cell", label);
    for (; column->name; column++) {
        double value = figure(results, kind, number, column->name);
        EMIT(page, "number-cell", isfinite(value) ? compact(value).text : "–");
    }
    EMIT(page, "/row");
}

static void write_programs(struct page *page, const json_t *results, const json_t *programs)
{
    static const struct column columns[] = {
        {"instructions", "Instructions"}, {"cycles", "Cycles"}, {"cpi", "CPI"}, {0}};
    EMIT(page, "section", "programs", "Each program");
    begin_table(page, "Program", columns);
    for (unsigned i = 0; i < json_array_size(programs); i++) {
        const json_t *argv = json_object_get(json_array_get(programs, i), "argv");
        write_row(page, results, "program", i, value_phrase(argv).text, columns);
    }
    EMIT(page, "/table");
    EMIT(page, "/section");
}

void cores_write_page(struct page *page, const json_t *results)
{
    static const struct column columns[] = {{"work_insn", "Instructions of work"},
                                            {"spin_insn", "Of spinning"},
                                            {"ipc", "IPC"},
                                            {"misses.dl1", "L1 data misses"},
                                            {0}};
    unsigned cores = (unsigned)number_in(json_object_get(results, "sampling"), "cores");
    EMIT(page, "section", "cores", "Each core");
    chart_cores(page, results, cores);
    begin_table(page, "Core", columns);
    for (unsigned core = 0; core < cores; core++)
        write_row(page, results, "core", core, SAY("%u", core), columns);
    EMIT(page, "/table");
    EMIT(page, "/section");
    if (json_object_get(results, "programs"))
        write_programs(page, results, json_object_get(results, "programs"));
}
