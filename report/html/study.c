/* The pages of a comparison, a sweep and a batch. */
#include <math.h>
#include <stdlib.h>

#include "report/sections.h"
#include "util/alloc.h"

enum {
    VALUES_MAX = 12,
    CURVES_MAX = 8,
    DIFFERENCES_SHOWN = 20,
};

/* What the designs are measured in. With threads that spin, a lower CPI need not be a shorter run.
 */
struct metric {
    const char *name, *statistic, *unit;
    double scale;
};

static const struct metric CPI = {"CPI", "sim_CPI", "cycles per instruction", 1};
static const struct metric RUN_TIME = {"Run time", "sim_cycle", "millions of cycles", 1e-6};

static const struct metric GAIN = {"Speed-up", "speedup", "speed-up over the unchanged design", 1};

static void write_speedups(struct page *page, struct bar_list speedups)
{
    EMIT(page, "section", "speedup", "Speed-up");
    EMIT(page, "note",
         "The cycles of each design's baseline over its own. An interval that crosses the dashed "
         "line does not tell the two apart.");
    chart_estimates(page, "speed-up", CHART_RATIOS, speedups);
}

static void write_bars(struct page *page, const char *id, enum chart_style style,
                       struct bar_list list, const struct metric *metric)
{
    if (list.count == 0)
        return;
    EMIT(page, "section", id, style == CHART_STACKS ? "Where the cycles went" : metric->name);
    chart_estimates(page, metric->unit, style, list);
}

/* A sweep as a family of curves: one option runs along the axis, and the settings of the others
 * tell the curves apart. */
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
    FOR_EACH_ITEM (varied, family->varied) {
        const char *name = json_string_value(varied);
        if (strcmp(name, family->option) != 0)
            all = phrase("%s%s-%s %s", all.text, *all.text ? " " : "", name,
                         value_phrase(json_object_get(options, name)).text);
    }
    return all;
}

/* Finds the design's value and curve, and adds them if they are new. False if they do not fit. */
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

/* Along the numeric option that was varied over the most values. */
static struct family best_family(const json_t *varied, struct bar_list list)
{
    struct family best = {0};
    FOR_EACH_ITEM (name, varied) {
        struct family family = {.varied = varied, .option = json_string_value(name)};
        size_t placed = 0, value, curve;
        while (placed < list.count && locate(&family, list.row[placed].run, &value, &curve))
            placed++;
        if (placed == list.count && family.values > best.values && family.curves < placed)
            best = family;
    }
    return best;
}

static void plot_curve(const struct plot *plot, struct family *family, struct bar_list list,
                       size_t wanted, const char *quantity)
{
    struct vertex vertex[VALUES_MAX];
    for (size_t i = 0; i < VALUES_MAX; i++)
        vertex[i] = (struct vertex){(double)i, NAN};
    for (const struct bar_row *row = list.row; row < list.row + list.count; row++) {
        size_t value, curve;
        if (!locate(family, row->run, &value, &curve) || curve != wanted)
            continue;
        vertex[value].y = row->estimate.value;
        plot_whisker(plot, vertex[value].x, row->estimate.low, row->estimate.high);
        plot_dot(plot, vertex[value], (int)curve,
                 SPRINTF("%s: %s %s", row->label.text, quantity,
                         with_bounds(row->estimate, "%.4f").text));
    }
    plot_shape_begin(plot, "line", (int)wanted);
    for (size_t i = 0; i < VALUES_MAX; i++)
        plot_vertex(plot, vertex[i]);
    EMIT(plot->page, "/shape");
}

static void write_curves(struct page *page, const json_t *results, struct bar_list list,
                         const struct metric *metric)
{
    struct family family = best_family(member_in(results, "varied"), list);
    if (family.values < 2 || list.count > (size_t)VALUES_MAX * CURVES_MAX)
        return;
    double top = 0;
    for (size_t i = 0; i < list.count; i++)
        top = fmax(top, fmax(list.row[i].estimate.value, list.row[i].estimate.high));
    struct phrase title = phrase("-%s", family.option);
    struct plot plot = {.page = page,
                        .x = {title.text, -0.25, (double)family.values - 0.75, 0, false},
                        .y = axis_linear(metric->unit, 0, top)};
    EMIT(page, "section", metric == &GAIN ? "gains" : "curves",
         SPRINTF("%s against %s", metric->name, title.text));
    plot_begin(&plot);
    for (size_t i = 0; i < family.values; i++)
        plot_x_tick(&plot, (double)i, SPRINTF("%.15g", family.value[i]));
    for (size_t curve = 0; curve < family.curves; curve++)
        plot_curve(&plot, &family, list, curve, metric->name);
    plot_end(&plot);
    for (size_t curve = 0; curve < family.curves && family.curves > 1; curve++)
        legend_key(page, "round", (int)curve, family.curve[curve].text);
}

/* As a share of the larger value; zero if its interval allows that nothing changed. */
static double significant_change(const json_t *difference)
{
    if (estimate_holds(estimate_under(difference, "change", "bounds"), 0))
        return 0;
    double larger =
        fmax(fabs(number_in(difference, "first")), fabs(number_in(difference, "second")));
    return fmax(fabs(number_in(difference, "change")) / larger, 0);
}

/* The largest of them, in the order of the statistics. */
static struct table tabulate_differences(const json_t *differences)
{
    size_t count = json_array_size(differences);
    AUTO_FREE double *size = xcalloc(count + 1, sizeof *size);
    for (size_t i = 0; i < count; i++)
        size[i] = significant_change(json_array_get(differences, i));
    qsort(size, count + 1, sizeof *size, by_number);
    double least = size[count + 1 - min_u64(count + 1, DIFFERENCES_SHOWN)];

    struct table table = {0};
    FOR_EACH_ITEM (row, differences) {
        if (significant_change(row) == 0 || significant_change(row) < least)
            continue;
        table_begin_row(&table);
        table_add_value(&table, "statistic", COLUMN_NAME, member_in(row, "statistic"));
        table_add_value(&table, "first", COLUMN_NUMBER, member_in(row, "first"));
        table_add_value(&table, "second", COLUMN_NUMBER, member_in(row, "second"));
        table_add_value(&table, "change", COLUMN_NUMBER, member_in(row, "change"));
        table_add(&table, "its interval", COLUMN_NUMBER, "%s",
                  bounds_phrase(member_in(row, "bounds")).text);
    }
    return table;
}

static void write_verdict(struct page *page, const json_t *results)
{
    const json_t *best = extreme_gain(results, 1) ?: member_in(results, "designs/1") ?: member_in(results, "designs/0");
    struct estimate speedup =
        was_compared(best) ? estimate_in(best, "speedup") : without_interval(NAN);
    headline(page, results, length_in(results, "designs") > 2 ? "Highest speed-up" : "Speed-up",
             SPRINTF("%.4f", speedup.value), speedup, "%.4f");
    FACTS(page, {"Design", text_in(best, "label")},
          {"Against", text_in(baseline_of(results, best), "label")},
          {"Verdict", text_in(best, "verdict")},
          {"Instructions", spell_count(statistic_in(results, "sim_num_insn")).text},
          {"Exit status", SPRINTF("%.0f", number_in(results, "program/exit_status"))});
    headline_end(page, results);
}

void page_designs(struct page *page, const json_t *results)
{
    const struct metric *metric = is_threaded(results) ? &RUN_TIME : &CPI;
    struct bar_list speedups = {0}, times = {0};
    FOR_EACH_ITEM (design, member_in(results, "designs")) {
        if (!has_many_baselines(results) || !is_baseline(design))
            bar_list_add(&speedups, text_in(design, "label"), design, "speedup", 1);
        bar_list_add(&times, text_in(design, "label"), design, metric->statistic, metric->scale);
    }
    if (speedups.count == 0)
        return;
    bool ranked = member_in(results, "best");
    if (ranked && !has_many_baselines(results) &&
        (times.count != 2 || member_in(results, "confirmation")))
        ranking_write_headline(page, results);
    else
        write_verdict(page, results);
    if (ranked)
        ranking_write(page, results);
    if (has_many_baselines(results))
        write_curves(page, results, speedups, &GAIN);
    if (!member_in(results, "verdict"))
        write_curves(page, results, times, metric);
    write_speedups(page, speedups);
    write_bars(page, "stack", CHART_STACKS, times, metric);
    table_write_section(page, "differences", "What changed most",
                        tabulate_differences(member_in(results, "differences")));
    profile_write(page, member_in(results, "profile"), "Hot functions of the first design");
    free(speedups.row);
    free(times.row);
}

/* Batches */

static struct table tabulate_means(const json_t *means)
{
    struct table table = {0};
    FOR_EACH_ITEM (mean, means) {
        table_begin_row(&table);
        table_add(&table, "mean", COLUMN_WORDS, "%s mean of %s", text_in(mean, "kind"),
                  text_in(mean, "statistic"));
        table_add(&table, "design", COLUMN_NAME, "%s", text_in(mean, "design"));
        table_add(&table, "value", COLUMN_NUMBER, "%s",
                  with_bounds(estimate_under(mean, "value", "bounds"), "%.4f").text);
        table_add(&table, "jobs", COLUMN_NUMBER, "%zu", length_in(mean, "jobs"));
    }
    return table;
}

static void write_batch_headline(struct page *page, const json_t *results)
{
    size_t jobs = length_in(results, "jobs"), missed = 0, warned = 0, threaded = 0;
    FOR_EACH_ITEM (job, member_in(results, "jobs")) {
        missed += validation_missed(job);
        warned += length_in(job, "warnings") > 0;
        threaded += is_threaded(job);
    }
    double done = number_in(results, "batch/done");
    EMIT(page, "headline", "Jobs done", SPRINTF("%.0f", done), SPRINTF("of %zu", jobs),
         SPRINTF("%.0f failed and %.0f are pending. Intervals are at %g%% confidence.",
                 number_in(results, "batch/failed"), number_in(results, "batch/pending"),
                 number_in(results, "confidence")));
    table_write_page(page, tabulate_means(member_in(results, "means")), TABLE_ROWS);
    if (done > 0 && done < (double)jobs)
        EMIT(page, "note", "The means cover only the jobs that are done.");
    if (threaded > 0)
        EMIT(page, "note", "On several cores compare run times, as CPI counts spinning.");
    if (missed > 0)
        EMIT(page, "warning",
             "Validation:", SPRINTF("an interval missed in %zu job%s.", missed, plural(missed)));
    if (warned > 0)
        EMIT(page, "warning", "Warning:",
             SPRINTF("the table of jobs has warnings from %zu job%s.", warned, plural(warned)));
    headline_end(page, results);
}

static void append_remarks(struct phrase *remarks, const json_t *messages, const char *label)
{
    FOR_EACH_ITEM (message, messages)
        *remarks = phrase("%s%s%s%s", remarks->text, *remarks->text ? " · " : "", label,
                          value_phrase(message).text);
}

static struct table tabulate_jobs(const json_t *jobs)
{
    struct table table = {0};
    FOR_EACH_ITEM (job, jobs) {
        struct phrase remarks = phrase("%s", text_in(job, "reason"));
        if (validation_missed(job))
            remarks = phrase("The interval missed.%s%s", *remarks.text ? " " : "", remarks.text);
        append_remarks(&remarks, member_in(job, "warnings"), "");
        append_remarks(&remarks, member_in(job, "notes"), "Note: ");
        table_begin_row(&table);
        table_add_value(&table, "job", COLUMN_WORDS, member_in(job, "name"));
        table_add_value(&table, "status", COLUMN_WORDS, member_in(job, "status"));
        table_add_value(&table, "command", COLUMN_NAME, member_in(job, "command"));
        table_add(&table, "remarks", COLUMN_WORDS, "%s", remarks.text);
    }
    return table;
}

void page_batch(struct page *page, const json_t *results)
{
    struct bar_list cpis = {0}, times = {0}, speedups = {0};
    FOR_EACH_ITEM (job, member_in(results, "jobs")) {
        const json_t *designs = member_in(job, "designs");
        size_t runs = designs ? json_array_size(designs) : member_in(job, "stats") != NULL;
        for (size_t d = 0; d < runs; d++) {
            const json_t *run = designs ? json_array_get(designs, d) : job;
            struct phrase label =
                phrase("%s%s%s", text_in(job, "name"), designs ? ": " : "", text_in(run, "label"));
            bar_list_add(&cpis, label.text, run, CPI.statistic, CPI.scale);
            if (is_threaded(job))
                bar_list_add(&times, label.text, run, RUN_TIME.statistic, RUN_TIME.scale);
            if (designs && !is_baseline(run))
                bar_list_add(&speedups, label.text, run, "speedup", 1);
        }
    }
    write_batch_headline(page, results);
    if (speedups.count > 0)
        write_speedups(page, speedups);
    write_bars(page, "time", CHART_BARS, times, &RUN_TIME);
    write_bars(page, "cpi", CHART_BARS, cpis, &CPI);
    write_bars(page, "stack", CHART_STACKS, cpis, &CPI);
    table_write_section(page, "jobs", "Jobs", tabulate_jobs(member_in(results, "jobs")));
    free(cpis.row);
    free(times.row);
    free(speedups.row);
}
