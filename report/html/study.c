/* The pages of a comparison, a sweep and a batch. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/html/sections.h"
#include "util/alloc.h"
#include "util/text.h"

enum {
    COLOUR_BAR = 4, /* light, so that an error bar shows on it */
    VALUES_MAX = 12,
    CURVES_MAX = 8,
    TABLE_ROWS_MAX = 200,
    DIFFERENCES_SHOWN = 20,
};

struct field {
    struct contender *contender;
    size_t count;
};

/* What the designs are measured in. With threads that spin, a lower CPI need not be a shorter run.
 */
struct yardstick {
    const char *name, *statistic, *unit;
    double scale;
    int colour;
};

static const struct yardstick CPI = {"CPI", "sim_CPI", "cycles per instruction", 1, COLOUR_BAR};
static const struct yardstick RUN_TIME = {"Run time", "sim_cycle", "millions of cycles", 1e-6,
                                          COLOUR_BAR};
static const struct yardstick SPEEDUP = {"Speed-up", "speedup", "speed-up", 1, 0};

/* A design whose run failed keeps its place, with no value. */
static void enter(struct field *field, struct phrase label, const json_t *run,
                  const struct yardstick *yardstick)
{
    struct estimate e = estimate_in(run, yardstick->statistic);
    double scale = was_compared(run) ? yardstick->scale : NAN;
    e = (struct estimate){.value = scale * e.value, .low = scale * e.low, .high = scale * e.high};
    *APPEND(field->contender, field->count) = (struct contender){label, e, run, yardstick->colour};
}

static struct field field_of(const json_t *designs, const struct yardstick *yardstick)
{
    struct field field = {0};
    for (size_t i = 0; i < json_array_size(designs); i++) {
        const json_t *design = json_array_get(designs, i);
        enter(&field, phrase("%s", text_in(design, "label")), design, yardstick);
    }
    return field;
}

static void write_speedups(struct page *page, struct field field)
{
    EMIT(page, "section", "speedup", "Speed-up");
    EMIT(page, "note",
         "The first design's cycles over each one's. An interval that crosses the "
         "dashed line does not tell the two apart.");
    chart_estimates(page, "speed-up", 1, field.contender, field.count);
    EMIT(page, "/section");
}

static void write_stacks(struct page *page, struct field field, const struct yardstick *yardstick)
{
    EMIT(page, "section", "stack", "Where the cycles went");
    chart_stacks(page, yardstick->unit, field.contender, field.count);
    EMIT(page, "/section");
}

/* A sweep as curves: one option runs along the axis, and the rest tell the curves apart. */
struct family {
    const json_t *varied;
    const char *option;
    double value[VALUES_MAX];
    struct phrase curve[CURVES_MAX];
    size_t values, curves;
};

static struct phrase other_settings(const struct family *family, const json_t *options)
{
    struct phrase all = {""};
    for (size_t i = 0; i < json_array_size(family->varied); i++) {
        const char *name = json_string_value(json_array_get(family->varied, i));
        if (strcmp(name, family->option) != 0)
            all = phrase("%s%s-%s %s", all.text, *all.text ? " " : "", name,
                         value_phrase(json_object_get(options, name)).text);
    }
    return all;
}

/* Finds the design's place, and adds it if it is new. False if it does not fit. */
static bool locate(struct family *family, const json_t *design, size_t *value, size_t *curve)
{
    const json_t *options = json_object_get(design, "options");
    double number = number_in(options, family->option);
    struct phrase settings = other_settings(family, options);
    for (*value = 0; *value < family->values && family->value[*value] != number;)
        ++*value;
    for (*curve = 0;
         *curve < family->curves && strcmp(family->curve[*curve].text, settings.text) != 0;)
        ++*curve;
    if (isnan(number) || *value == VALUES_MAX || *curve == CURVES_MAX)
        return false;
    family->value[*value] = number;
    family->curve[*curve] = settings;
    family->values = max_u64(family->values, *value + 1);
    family->curves = max_u64(family->curves, *curve + 1);
    return true;
}

/* Of the numeric options that were varied, the one with the most values. */
static struct family best_family(const json_t *results, struct field field)
{
    const json_t *varied = json_object_get(results, "varied");
    struct family best = {0};
    for (size_t i = 0; i < json_array_size(varied); i++) {
        struct family family = {.varied = varied,
                                .option = json_string_value(json_array_get(varied, i))};
        size_t placed = 0, value, curve;
        while (placed < field.count && locate(&family, field.contender[placed].run, &value, &curve))
            placed++;
        if (placed == field.count && family.values > best.values && family.curves < placed)
            best = family;
    }
    return best;
}

static void plot_member(const struct plot *plot, struct family *family, struct field field,
                        size_t wanted, const char *quantity)
{
    struct vertex vertex[VALUES_MAX];
    for (size_t i = 0; i < family->values; i++)
        vertex[i] = (struct vertex){(double)i, NAN};
    for (const struct contender *c = field.contender; c < field.contender + field.count; c++) {
        size_t value, curve;
        if (!locate(family, c->run, &value, &curve) || curve != wanted)
            continue;
        vertex[value].y = c->estimate.value;
        plot_whisker(plot, vertex[value].x, c->estimate.low, c->estimate.high);
        plot_dot(plot, vertex[value], (int)curve,
                 SAY("%s: %s %s", c->label.text, quantity, with_bounds(c->estimate).text));
    }
    plot_line(plot, vertex, family->values, (int)wanted);
}

static void write_curves(struct page *page, const json_t *results, struct field field,
                         const struct yardstick *yardstick)
{
    struct family family = best_family(results, field);
    if (family.values < 2 || field.count > (size_t)VALUES_MAX * CURVES_MAX)
        return;
    double top = 0;
    for (size_t i = 0; i < field.count; i++)
        top = fmax(top, fmax(field.contender[i].estimate.value, field.contender[i].estimate.high));
    struct phrase title = phrase("-%s", family.option);
    struct plot plot = {page,
                        {title.text, -0.25, (double)family.values - 0.75, 0, false},
                        axis_linear(yardstick->unit, 0, top),
                        false};
    EMIT(page, "section", "curves", SAY("%s against %s", yardstick->name, title.text));
    plot_begin(&plot);
    for (size_t i = 0; i < family.values; i++)
        plot_x_tick(&plot, (double)i, SAY("%.15g", family.value[i]));
    for (size_t curve = 0; curve < family.curves; curve++)
        plot_member(&plot, &family, field, curve, yardstick->name);
    plot_end(&plot);
    EMIT(page, "legend");
    for (size_t curve = 0; curve < family.curves && family.curves > 1; curve++)
        legend_key(page, "round", (int)curve, family.curve[curve].text);
    EMIT(page, "/legend");
    EMIT(page, "/section");
}

/* As a share of the larger value; zero if its interval allows that nothing changed. */
static double sure_change(const json_t *difference)
{
    const json_t *bounds = json_object_get(difference, "bounds");
    if (number_at(bounds, 0) <= 0 && number_at(bounds, 1) >= 0)
        return 0;
    double larger =
        fmax(fabs(number_in(difference, "first")), fabs(number_in(difference, "second")));
    return fmax(fabs(number_in(difference, "change")) / larger, 0);
}

static void write_difference(struct page *page, const json_t *difference)
{
    EMIT(page, "row");
    EMIT(page, "name-cell", text_in(difference, "statistic"));
    EMIT(page, "number-cell", value_phrase(json_object_get(difference, "first")).text);
    EMIT(page, "number-cell", value_phrase(json_object_get(difference, "second")).text);
    EMIT(page, "number-cell", value_phrase(json_object_get(difference, "change")).text);
    EMIT(page, "number-cell", bounds_phrase(json_object_get(difference, "bounds")).text);
    EMIT(page, "/row");
}

static void write_differences(struct page *page, const json_t *differences)
{
    static const char *const columns[] = {"First", "Second", "Change", "Its interval"};
    size_t count = json_array_size(differences);
    double *size = xcalloc(count + 1, sizeof *size);
    for (size_t i = 0; i < count; i++)
        size[i] = sure_change(json_array_get(differences, i));
    qsort(size, count + 1, sizeof *size, by_number);
    double least = size[count + 1 - min_u64(count + 1, DIFFERENCES_SHOWN)], most = size[count];
    free(size);
    if (most == 0)
        return;
    EMIT(page, "section", "differences", "What changed most");
    EMIT(page, "table");
    EMIT(page, "row");
    EMIT(page, "heading", "Statistic");
    for (size_t c = 0; c < COUNT_OF(columns); c++)
        EMIT(page, "number-heading", columns[c]);
    EMIT(page, "/row");
    for (size_t i = 0, shown = 0; i < count && shown < TABLE_ROWS_MAX; i++) {
        double change = sure_change(json_array_get(differences, i));
        if (change > 0 && change >= least) {
            write_difference(page, json_array_get(differences, i));
            shown++;
        }
    }
    EMIT(page, "/table");
    EMIT(page, "/section");
}

static void write_verdict(struct page *page, const json_t *results, struct field speedups)
{
    const struct contender *best = &speedups.contender[speedups.count > 1];
    for (size_t i = 2; i < speedups.count; i++)
        if (speedups.contender[i].estimate.value > fmax(best->estimate.value, 0))
            best = &speedups.contender[i];
    headline(page, results, speedups.count > 2 ? "Highest speed-up" : "Speed-up", best->estimate);
    EMIT(page, "facts");
    EMIT(page, "fact", "Design", best->label.text);
    EMIT(page, "fact", "Against", speedups.contender[0].label.text);
    EMIT(page, "fact", "Verdict", text_in(best->run, "verdict"));
    EMIT(page, "fact", "Instructions",
         spell_count(estimate_in(results, "sim_num_insn").value).text);
    EMIT(page, "fact", "Exit status",
         SAY("%.0f", number_in(json_object_get(results, "program"), "exit_status")));
    EMIT(page, "/facts");
    headline_end(page, results);
}

void page_designs(struct page *page, const json_t *results)
{
    const json_t *designs = json_object_get(results, "designs");
    struct field speedups = field_of(designs, &SPEEDUP);
    const struct yardstick *yardstick = is_threaded(results) ? &RUN_TIME : &CPI;
    struct field times = field_of(designs, yardstick);
    if (speedups.count == 0)
        return;
    bool ranked = json_object_get(results, "best");
    if (ranked && (speedups.count != 2 || json_object_get(results, "confirmation")))
        page_best(page, results);
    else
        write_verdict(page, results, speedups);
    if (ranked)
        page_ranking(page, results);
    if (!json_object_get(results, "verdict"))
        write_curves(page, results, times, yardstick);
    write_speedups(page, speedups);
    write_stacks(page, times, yardstick);
    write_differences(page, json_object_get(results, "differences"));
    page_profile(page, json_object_get(results, "profile"), "Hot functions of the first design");
    free(speedups.contender);
    free(times.contender);
}

static struct estimate mean_of(const json_t *mean)
{
    const json_t *bounds = json_object_get(mean, "bounds");
    return (struct estimate){.value = number_in(mean, "value"),
                             .low = number_at(bounds, 0),
                             .high = number_at(bounds, 1)};
}

static void write_means(struct page *page, const json_t *means)
{
    if (json_array_size(means) == 0)
        return;
    EMIT(page, "table");
    for (size_t i = 0; i < min_u64(json_array_size(means), TABLE_ROWS_MAX); i++) {
        const json_t *mean = json_array_get(means, i);
        EMIT(page, "row");
        EMIT(page, "cell", SAY("%s mean of %s", text_in(mean, "kind"), text_in(mean, "statistic")));
        EMIT(page, "name-cell", text_in(mean, "design"));
        EMIT(page, "number-cell", with_bounds(mean_of(mean)).text);
        EMIT(page, "number-cell", SAY("%zu jobs", json_array_size(json_object_get(mean, "jobs"))));
        EMIT(page, "/row");
    }
    EMIT(page, "/table");
}

static void write_caveats(struct page *page, const json_t *results)
{
    const json_t *jobs = json_object_get(results, "jobs");
    size_t missed = 0, warned = 0, threaded = 0;
    for (size_t i = 0; i < json_array_size(jobs); i++) {
        const json_t *job = json_array_get(jobs, i);
        missed += validation_missed(job);
        warned += json_array_size(json_object_get(job, "warnings")) > 0;
        threaded += is_threaded(job);
    }
    double done = number_in(json_object_get(results, "batch"), "done");
    if (done > 0 && done < (double)json_array_size(jobs))
        EMIT(page, "note", "The means cover only the jobs that are done.");
    if (threaded > 0)
        EMIT(page, "note", "On several cores compare run times, as CPI counts spinning.");
    if (missed > 0)
        EMIT(page, "warning",
             "Validation:", SAY("an interval missed in %zu job%s.", missed, plural(missed)));
    if (warned > 0)
        EMIT(page, "warning", "Warning:",
             SAY("the table of jobs has warnings from %zu job%s.", warned, plural(warned)));
}

static void write_block_counters(struct page *page, const json_t *results)
{
    const json_t *batch = json_object_get(results, "batch");
    size_t jobs = json_array_size(json_object_get(results, "jobs"));
    EMIT(page, "headline", "Jobs done", SAY("%.0f", number_in(batch, "done")), SAY("of %zu", jobs),
         SAY("%.0f failed and %.0f are pending. Intervals are at %g%% confidence.",
             number_in(batch, "failed"), number_in(batch, "pending"),
             number_in(results, "confidence")));
    write_means(page, json_object_get(results, "means"));
    write_caveats(page, results);
    headline_end(page, results);
}

static void write_jobs(struct page *page, const json_t *jobs)
{
    EMIT(page, "section", "jobs", "Jobs");
    if (json_array_size(jobs) > TABLE_ROWS_MAX)
        EMIT(page, "note", SAY("The first %d; -json and -csv have all.", TABLE_ROWS_MAX));
    EMIT(page, "table");
    for (size_t i = 0; i < min_u64(json_array_size(jobs), TABLE_ROWS_MAX); i++) {
        const json_t *job = json_array_get(jobs, i), *warnings = json_object_get(job, "warnings");
        const json_t *notes = json_object_get(job, "notes");
        EMIT(page, "row");
        EMIT(page, "cell", text_in(job, "name"));
        EMIT(page, "cell", text_in(job, "status"));
        EMIT(page, "name-cell", value_phrase(json_object_get(job, "command")).text);
        struct phrase remarks = phrase("%s", text_in(job, "reason"));
        if (validation_missed(job))
            remarks = phrase("The interval missed.%s%s", *remarks.text ? " " : "", remarks.text);
        for (size_t w = 0; w < json_array_size(warnings); w++)
            remarks = phrase("%s%s%s", remarks.text, *remarks.text ? " · " : "",
                             value_phrase(json_array_get(warnings, w)).text);
        for (size_t n = 0; n < json_array_size(notes); n++)
            remarks = phrase("%s%sNote: %s", remarks.text, *remarks.text ? " · " : "",
                             value_phrase(json_array_get(notes, n)).text);
        EMIT(page, "cell", remarks.text);
        EMIT(page, "/row");
    }
    EMIT(page, "/table");
    EMIT(page, "/section");
}

static void write_bars(struct page *page, const char *id, struct field field,
                       const struct yardstick *yardstick)
{
    if (field.count == 0)
        return;
    EMIT(page, "section", id, yardstick->name);
    chart_estimates(page, yardstick->unit, 0, field.contender, field.count);
    EMIT(page, "/section");
}

void page_batch(struct page *page, const json_t *results)
{
    const json_t *jobs = json_object_get(results, "jobs"), *job;
    struct field cpis = {0}, times = {0}, speedups = {0};
    size_t i;
    json_array_foreach (jobs, i, job) {
        const json_t *designs = json_object_get(job, "designs");
        size_t runs = designs ? json_array_size(designs) : json_object_get(job, "stats") != NULL;
        for (size_t d = 0; d < runs; d++) {
            const json_t *run = designs ? json_array_get(designs, d) : job;
            struct phrase label =
                phrase("%s%s%s", text_in(job, "name"), designs ? ": " : "", text_in(run, "label"));
            enter(&cpis, label, run, &CPI);
            if (is_threaded(job))
                enter(&times, label, run, &RUN_TIME);
            if (d > 0)
                enter(&speedups, label, run, &SPEEDUP);
        }
    }
    write_block_counters(page, results);
    if (speedups.count > 0)
        write_speedups(page, speedups);
    write_bars(page, "time", times, &RUN_TIME);
    write_bars(page, "cpi", cpis, &CPI);
    if (cpis.count > 0)
        write_stacks(page, cpis, &CPI);
    write_jobs(page, jobs);
    free(cpis.contender);
    free(times.contender);
    free(speedups.contender);
}
