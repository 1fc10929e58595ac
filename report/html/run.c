/* The page of a single run. */
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "report/cores.h"
#include "report/html/sections.h"
#include "report/regions.h"
#include "util/alloc.h"

enum {
    FUNCTIONS_SHOWN = 12,
    LINES_SHOWN = 8,
};

/* The plot of CPI over time leaves out this share of the samples, rather than flatten the rest. */
static const double SAMPLES_ABOVE_PLOT = 0.02;

static void write_estimate(struct page *page, const json_t *results)
{
    const json_t *sampling = json_object_get(results, "sampling");
    struct estimate cpi = estimate_in(results, "sim_CPI");
    double length = number_in(sampling, "insn_total");
    if (json_object_get(sampling, "cores") && !isnan(cpi.value))
        cores_write_headline(page, results);
    else
        headline(page, results, "CPI", cpi);
    if (length > 0 && !isnan(cpi.value)) {
        EMIT(page, "facts");
        EMIT(page, "fact", "IPC", SAY("%.4f", 1 / cpi.value));
        EMIT(page, "fact", "Instructions", spell_count(length).text);
        EMIT(page, "fact", "Cycles", spell_count(estimate_in(results, "sim_cycle").value).text);
        EMIT(page, "fact", "Run in detail",
             SAY("%.3g%%", 100 * number_in(sampling, "insn_detailed") / length));
        EMIT(page, "fact", "Exit status",
             SAY("%.0f", number_in(json_object_get(results, "program"), "exit_status")));
        EMIT(page, "/facts");
    }
    if (*text_in(results, "method"))
        EMIT(page, "note",
             SAY("Sampled by %s: %s.", text_in(sampling, "policy"), text_in(results, "method")));
    headline_end(page, results);
}

static int phase_colour(double phase)
{
    return phase >= 0 && phase < SERIES_COLOURS - 1 ? 1 + (int)phase : COLOUR_GREY;
}

/* Rows of [from, to, CPI], as steps. */
static void plot_curve(const struct plot *plot, const json_t *curve, int colour)
{
    size_t count = json_array_size(curve);
    struct vertex *vertex = xcalloc(2 * count + 1, sizeof *vertex);
    for (size_t i = 0; i < 2 * count; i++) {
        const json_t *row = json_array_get(curve, i / 2);
        vertex[i] = (struct vertex){number_at(row, i % 2), number_at(row, 2)};
    }
    plot_line(plot, vertex, 2 * count, colour);
    free(vertex);
}

/* The value in a column of the rows that the given share of them exceed. */
static double upper_value(const json_t *rows, size_t column, double share)
{
    size_t count = json_array_size(rows);
    double *value = xcalloc(count + 1, sizeof *value);
    for (size_t i = 0; i < count; i++)
        value[i + 1] = number_at(json_array_get(rows, i), column);
    qsort(value, count + 1, sizeof *value, by_number);
    double upper = value[count - (size_t)(share * (double)count)];
    free(value);
    return upper;
}

static void plot_marks(const struct plot *plot, const json_t *series)
{
    size_t i;
    const json_t *row, *samples = json_object_get(series, "samples");
    json_array_foreach (json_object_get(series, "phases"), i, row)
        plot_strip(plot, number_at(row, 0), number_at(row, 1), phase_colour(number_at(row, 2)),
                   SAY("phase %.0f", number_at(row, 3)));
    json_array_foreach (json_object_get(series, "curve"), i, row)
        plot_column(plot, number_at(row, 0), number_at(row, 1),
                    SAY("CPI %.3f from %s to %s", number_at(row, 2),
                        compact(number_at(row, 0)).text, compact(number_at(row, 1)).text));
    bool few = json_array_size(samples) < 100;
    json_array_foreach (samples, i, row) {
        struct vertex at = {number_at(row, 0), number_at(row, 1)};
        (few ? plot_dot : plot_sample)(plot, at, phase_colour(number_at(row, 2)),
                                       SAY("unit at %s: CPI %.3f", compact(at.x).text, at.y));
    }
}

static void write_time_legend(struct page *page, const json_t *series)
{
    const json_t *ranking = json_object_get(series, "phase_ranking");
    bool sampled = json_array_size(json_object_get(series, "samples")) > 0;
    EMIT(page, "legend");
    if (json_array_size(json_object_get(series, "curve")) > 0)
        legend_key(page, "stroke", 0, sampled ? "Estimate nearby" : "Measured");
    if (json_object_get(series, "truth"))
        legend_key(page, "stroke", COLOUR_INK, "Full detail");
    legend_key(page, "dashed", COLOUR_INK, "Whole run");
    if (sampled)
        legend_key(page, "round", COLOUR_GREY, "Measured unit");
    for (size_t i = 0; i < min_u64(json_array_size(ranking), SERIES_COLOURS); i++)
        legend_key(page, "square", phase_colour((double)i),
                   i + 1 < SERIES_COLOURS ? SAY("Phase %.0f", number_at(ranking, i))
                                          : "Other phases");
    EMIT(page, "/legend");
}

static void write_time(struct page *page, const json_t *series, double cpi)
{
    const json_t *curve = json_object_get(series, "curve");
    const json_t *truth = json_object_get(series, "truth");
    const json_t *samples = json_object_get(series, "samples");
    if (json_array_size(curve) + json_array_size(samples) == 0)
        return;
    double top = fmax(fmax(upper_value(curve, 2, 0), upper_value(truth, 2, 0)),
                      fmax(upper_value(samples, 1, SAMPLES_ABOVE_PLOT), cpi));
    struct plot plot = {page, axis_linear("instructions", 0, number_in(series, "length")),
                        axis_linear("cycles per instruction", 0, top), false};
    plot.x.high = number_in(series, "length");

    EMIT(page, "section", "time", "CPI over time");
    plot_begin(&plot);
    plot_marks(&plot, series);
    if (truth)
        plot_curve(&plot, truth, COLOUR_INK);
    plot_curve(&plot, curve, 0);
    plot_level(&plot, cpi, SAY("whole run: CPI %.4f", cpi));
    plot_end(&plot);
    write_time_legend(page, series);
    double units = number_in(series, "units");
    if (units > 0)
        EMIT(page, "note",
             SAY("%zu of the %.0f units are drawn%s.%s", json_array_size(samples), units,
                 upper_value(samples, 1, 0) > plot.y.high ? ", the slowest at the top edge" : "",
                 json_array_size(json_object_get(series, "phases"))
                     ? " The strip has the phase of each part of the run."
                     : ""));
    EMIT(page, "/section");
}

/* Rows of [instructions since the skip, percent warm]. */
static void plot_table(struct page *page, const char *table, const json_t *curve)
{
    size_t count = json_array_size(curve);
    struct vertex *vertex = xcalloc(count + 1, sizeof *vertex);
    for (size_t i = 0; i < count; i++)
        vertex[i] = (struct vertex){number_at(json_array_get(curve, i), 0),
                                    number_at(json_array_get(curve, i), 1)};
    struct phrase title = phrase("%s, %% warm", table);
    struct plot plot = {page,
                        axis_logarithmic("instructions", 1000, upper_value(curve, 0, 0), 3),
                        {title.text, 0, 100, 50, false},
                        true};
    plot_begin(&plot);
    plot_line(&plot, vertex, count, 0);
    for (size_t i = 0; i < count; i++)
        plot_dot(&plot, vertex[i], 0,
                 SAY("%.2f%% warm by %s", vertex[i].y, compact(vertex[i].x).text));
    plot_end(&plot);
    free(vertex);
}

static void write_warming(struct page *page, const json_t *series)
{
    json_t *tables = json_object_get(series, "warming"), *curve;
    if (!(number_in(series, "units") > 0))
        return;
    EMIT(page, "section", "warming", "How the tables warmed");
    EMIT(page, "note",
         json_object_size(tables) == 0
             ? "No warming followed a skip, so there is no curve to show."
             : SAY("The percentage of accesses that were warm, against the instructions since the "
                   "tables were last skipped; from %.0f warm-ups.",
                   number_in(series, "skips")));
    EMIT(page, "grid");
    const char *table;
    json_object_foreach (tables, table, curve)
        plot_table(page, table, curve);
    EMIT(page, "/grid");
    EMIT(page, "/section");
}

/* Rows of [units, CPI, low, high]. */
static void write_narrowing(struct page *page, const json_t *rows)
{
    size_t count = json_array_size(rows);
    if (count < 2)
        return;
    struct vertex *middle = xcalloc(count, sizeof *middle),
                  *edge = xcalloc(2 * count, sizeof *edge);
    double low = INFINITY;
    for (size_t i = 0; i < count; i++) {
        const json_t *row = json_array_get(rows, i);
        middle[i] = (struct vertex){number_at(row, 0), number_at(row, 1)};
        edge[i] = (struct vertex){middle[i].x, number_at(row, 2)};
        edge[2 * count - 1 - i] = (struct vertex){middle[i].x, number_at(row, 3)};
        low = fmin(low, edge[i].y);
    }
    struct plot plot = {page, axis_linear("units", 0, middle[count - 1].x),
                        axis_linear("cycles per instruction", low, upper_value(rows, 3, 0)), false};
    plot.x.high = middle[count - 1].x;
    EMIT(page, "section", "narrowing", "How the interval narrowed");
    EMIT(page, "note",
         "The estimate from a growing share of the units, taken in random order. "
         "Each keeps what the whole run taught about its code.");
    plot_begin(&plot);
    plot_area(&plot, edge, 2 * count, 0);
    plot_line(&plot, middle, count, 0);
    for (size_t i = 0; i < count; i++)
        plot_dot(&plot, middle[i], 0,
                 SAY("%.0f units: %.4f (%.4f to %.4f)", middle[i].x, middle[i].y, edge[i].y,
                     edge[2 * count - 1 - i].y));
    plot_end(&plot);
    EMIT(page, "legend");
    legend_key(page, "stroke", 0, "Estimate");
    legend_key(page, "pale", 0, "Confidence interval");
    EMIT(page, "/legend");
    EMIT(page, "/section");
    free(middle);
    free(edge);
}

static void write_stack(struct page *page, const json_t *results, double cpi)
{
    struct estimate part[CHIP_CAUSE_COUNT];
    double top = 0;
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++) {
        part[cause] = estimate_in(results, SAY("cpi_stack.%s", cause_name(cause)));
        top = fmax(top, fmax(part[cause].value, part[cause].high));
    }
    EMIT(page, "section", "stack", "Where the cycles went");
    EMIT(page, "note", "Every commit slot is charged to one cause, so these add up to the CPI.");
    struct bars bars = {page, axis_linear("cycles per instruction", 0, top), 0};
    bars_begin(&bars);
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++) {
        if (!(part[cause].value > 0))
            continue;
        struct phrase tip = with_bounds(part[cause]);
        bar_begin(&bars, cause_title(cause), tip.text);
        bar_part(&bars, 0, part[cause].value, cause_colour(cause), tip.text);
        bar_whisker(&bars, part[cause].low, part[cause].high);
        bar_end(&bars, SAY("%.4f · %.1f%%", part[cause].value, 100 * part[cause].value / cpi));
    }
    bars_end(&bars);
    EMIT(page, "/section");
}

static void chart_functions(struct page *page, const json_t *functions, double cycles)
{
    double most = 100 * number_in(json_array_get(functions, 0), "cycles") / cycles;
    struct bars bars = {page, axis_linear("percent of all cycles", 0, most), 0};
    unsigned seen = 0;
    bars_begin(&bars);
    for (size_t i = 0; i < min_u64(json_array_size(functions), FUNCTIONS_SHOWN); i++) {
        const json_t *function = json_array_get(functions, i);
        struct phrase share = phrase("%.1f%%", 100 * number_in(function, "cycles") / cycles);
        bar_begin(&bars, text_in(function, "function"), share.text);
        double from = 0;
        for (enum cause cause = 0; cause < CAUSE_COUNT; cause++) {
            double part =
                100 * number_in(json_object_get(function, "stack"), cause_name(cause)) / cycles;
            bar_part(&bars, from, from + part, cause_colour(cause),
                     SAY("%s: %.2f%%", cause_title(cause), part));
            from += part;
            seen |= (unsigned)(part > 0) << cause;
        }
        bar_end(&bars, share.text);
    }
    bars_end(&bars);
    cause_legend(page, seen);
}

static void tabulate_costs(struct page *page, const json_t *rows, size_t shown, double cycles,
                           bool lines)
{
    static const char *const columns[][2] = {
        {"dl1_misses", "L1 data misses"},
        {"dl2_misses", "L2 data misses"},
        {"il1_misses", "L1 code misses"},
        {"mispredictions", "Mispredictions"},
    };
    EMIT(page, "table");
    EMIT(page, "row");
    EMIT(page, "heading", lines ? "Source line" : "Function");
    EMIT(page, "number-heading", "Cycles");
    EMIT(page, "number-heading", "CPI");
    for (size_t c = 0; c < COUNT_OF(columns); c++)
        EMIT(page, "number-heading", columns[c][1]);
    EMIT(page, "/row");
    for (size_t i = 0; i < min_u64(json_array_size(rows), shown); i++) {
        const json_t *row = json_array_get(rows, i);
        double cpi = number_in(row, "cycles") / number_in(row, "instructions");
        EMIT(page, "row");
        EMIT(page, "name-cell",
             lines ? SAY("%s:%.0f", basename(text_in(row, "file")), number_in(row, "line"))
                   : SAY("%.120s", text_in(row, "function")));
        EMIT(page, "number-cell", SAY("%.1f%%", 100 * number_in(row, "cycles") / cycles));
        EMIT(page, "number-cell", isfinite(cpi) ? SAY("%.2f", cpi) : "–");
        for (size_t c = 0; c < COUNT_OF(columns); c++)
            EMIT(page, "number-cell", compact(number_in(row, columns[c][0])).text);
        EMIT(page, "/row");
    }
    EMIT(page, "/table");
}

void page_profile(struct page *page, const json_t *profile, const char *title)
{
    const json_t *functions = json_object_get(profile, "functions");
    const json_t *lines = json_object_get(profile, "lines");
    double cycles = number_in(json_object_get(profile, "total"), "cycles");
    if (json_array_size(functions) == 0 || !(cycles > 0))
        return;
    EMIT(page, "section", "functions", title);
    EMIT(page, "note",
         json_is_true(json_object_get(profile, "exact"))
             ? "Each function's own cycles, without those of its callees."
             : SAY("Each function's own cycles, estimated from %s instructions; small shares are "
                   "rough.",
                   spell_count(number_in(profile, "observed")).text));
    chart_functions(page, functions, cycles);
    tabulate_costs(page, functions, FUNCTIONS_SHOWN, cycles, false);
    if (json_array_size(lines) > 0)
        tabulate_costs(page, lines, LINES_SHOWN, cycles, true);
    EMIT(page, "/section");
}

void page_run(struct page *page, const json_t *results)
{
    if (!json_object_get(results, "sampling")) {
        EMIT(page, "headline", "Instructions",
             SAY("%.0f", estimate_in(results, "sim_num_insn").value), "",
             "This tool has no pipeline, so it counts events and not cycles.");
        headline_end(page, results);
        regions_write_page(page, results);
        return;
    }
    write_estimate(page, results);
    regions_write_page(page, results);
    if (json_object_get(results, "pipeline"))
        page_pipeline(page, json_object_get(results, "pipeline"));
    const json_t *series = json_object_get(results, "series");
    double cpi = estimate_in(results, "sim_CPI").value;
    if (!(cpi > 0))
        return;
    if (json_object_get(json_object_get(results, "sampling"), "cores"))
        cores_write_page(page, results);
    write_time(page, series, cpi);
    write_warming(page, series);
    write_narrowing(page, json_object_get(series, "narrowing"));
    write_stack(page, results, cpi);
    page_energy(page, results);
    page_profile(page, json_object_get(results, "profile"), "Hot functions");
}
