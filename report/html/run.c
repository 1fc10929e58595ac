/* The page of a single run. */
#include <math.h>
#include <stdlib.h>

#include "report/sections.h"
#include "util/alloc.h"

enum {
    CROWDED_DOTS = 100
};

/* The plot of CPI over time leaves out this share of the samples, rather than flatten the rest. */
static const double SAMPLES_ABOVE_PLOT = 0.02;

static void write_estimate(struct page *page, const json_t *results)
{
    struct estimate cpi = estimate_in(results, "sim_CPI"), time = estimate_in(results, "sim_cycle");
    double length = number_in(results, "sampling/insn_total");
    if (is_threaded(results) && !isnan(cpi.value))
        headline(page, results, "Run time", SPRINTF("%s cycles", spell_count(time.value).text),
                 time, "%.0f");
    else
        headline(page, results, "CPI", SPRINTF("%.4f", cpi.value), cpi, "%.4f");
    if (length > 0 && !isnan(cpi.value))
        FACTS(page, {"IPC", SPRINTF("%.4f", 1 / cpi.value)},
              {"Instructions", spell_count(length).text}, {"Cycles", spell_count(time.value).text},
              {"Run in detail",
               SPRINTF("%.3g%%", 100 * number_in(results, "sampling/insn_detailed") / length)},
              {"Exit status", SPRINTF("%.0f", number_in(results, "program/exit_status"))});
    if (is_mix(results))
        FACTS(page,
              {"Weighted speed-up",
               with_bounds(estimate_in(results, "weighted_speedup"), "%.4f").text},
              {"Harmonic speed-up",
               with_bounds(estimate_in(results, "harmonic_speedup"), "%.4f").text});
    double vectors = statistic_in(results, "vector.insns");
    if (vectors > 0)
        FACTS(page,
              {"Vector instructions",
               SPRINTF("%.3g%%", 100 * vectors / statistic_in(results, "sim_num_insn"))},
              {"Elements in each",
               SPRINTF("%.3g", statistic_in(results, "vector.elements") / vectors)},
              {"Elements a cycle",
               with_bounds(estimate_in(results, "vector.throughput"), "%.4g").text});
    if (member_in(results, "method"))
        EMIT(page, "note",
             SPRINTF("Sampled by %s: %s.", text_in(results, "sampling/policy"),
                     text_in(results, "method")));
    headline_end(page, results);
}

static int phase_colour(double phase)
{
    return phase >= 0 && phase < SERIES_COLOURS - 1 ? 1 + (int)phase : COLOUR_GREY;
}

static struct vertex vertex_of(const json_t *row, size_t x, size_t y)
{
    return (struct vertex){number_at(row, x), number_at(row, y)};
}

/* Through the rows' columns 0 and 1; or, for rows of [from, to, CPI], in steps. */
static void plot_curve(const struct plot *plot, const json_t *rows, bool in_steps, int colour)
{
    plot_shape_begin(plot, SHAPE_LINE, colour);
    FOR_EACH_ITEM (row, rows)
        for (size_t x = 0; x <= in_steps; x++)
            plot_vertex(plot, vertex_of(row, x, in_steps ? 2 : 1));
    plot_shape_end(plot);
}

/* The value in a column of the rows that the given share of them exceed. */
static double upper_value(const json_t *rows, size_t column, double share)
{
    size_t count = json_array_size(rows);
    AUTO_FREE double *value = xcalloc(count + 1, sizeof *value);
    for (size_t i = 0; i < count; i++)
        value[i + 1] = number_at(json_array_get(rows, i), column);
    qsort(value, count + 1, sizeof *value, by_number);
    return value[count - (size_t)(share * (double)count)];
}

static void plot_marks(const struct plot *plot, const json_t *series)
{
    FOR_EACH_ITEM (row, json_object_get(series, "phases"))
        plot_strip(plot, number_at(row, 0), number_at(row, 1), phase_colour(number_at(row, 2)),
                   SPRINTF("phase %.0f", number_at(row, 3)));
    FOR_EACH_ITEM (row, json_object_get(series, "curve"))
        plot_column(plot, number_at(row, 0), number_at(row, 1),
                    SPRINTF("CPI %.3f from %s to %s", number_at(row, 2),
                            compact(number_at(row, 0)).text, compact(number_at(row, 1)).text));
    FOR_EACH_ITEM (row, member_in(series, "samples"))
        plot_dot(
            plot, vertex_of(row, 0, 1), phase_colour(number_at(row, 2)),
            SPRINTF("unit at %s: CPI %.3f", compact(number_at(row, 0)).text, number_at(row, 1)));
}

static void write_time_legend(struct figure *figure, const json_t *series)
{
    const json_t *ranking = json_object_get(series, "phase_ranking");
    bool sampled = length_in(series, "samples") > 0;
    if (length_in(series, "curve") > 0)
        figure_add_key(figure, "stroke", 0, sampled ? "Estimate nearby" : "Measured");
    if (json_object_get(series, "truth"))
        figure_add_key(figure, "stroke", COLOUR_INK, "Full detail");
    figure_add_key(figure, "dashed", COLOUR_INK, "Whole run");
    if (sampled)
        figure_add_key(figure, "round", COLOUR_GREY, "Measured unit");
    for (size_t i = 0; i < min_u64(json_array_size(ranking), SERIES_COLOURS); i++)
        figure_add_key(figure, "square", phase_colour((double)i),
                       i + 1 < SERIES_COLOURS ? SPRINTF("Phase %.0f", number_at(ranking, i))
                                              : "Other phases");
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
    struct plot plot = {.page = page,
                        .name = "time",
                        .width = TWO_COLUMNS,
                        .x = axis_linear("instructions", 0, number_in(series, "length")),
                        .y = axis_linear("cycles per instruction", 0, top),
                        .crowded = json_array_size(samples) >= CROWDED_DOTS};
    plot.x.high = number_in(series, "length");

    EMIT(page, "section", "time", "CPI over time");
    plot_begin(&plot);
    plot_marks(&plot, series);
    if (truth)
        plot_curve(&plot, truth, true, COLOUR_INK);
    plot_curve(&plot, curve, true, 0);
    plot_level(&plot, cpi, SPRINTF("whole run: CPI %.4f", cpi));
    write_time_legend(plot.figure, series);
    plot_end(&plot);
    double units = number_in(series, "units");
    if (units > 0)
        EMIT(page, "note",
             SPRINTF(
                 "%zu of the %.0f units are drawn%s.%s", json_array_size(samples), units,
                 upper_value(samples, 1, 0) > plot.y.high ? ", the slowest at the top edge" : "",
                 length_in(series, "phases") ? " The strip has the phase of each part of the run."
                                             : ""));
}

/* Rows of [instructions since the skip, percent warm]. */
static void plot_table(struct page *page, const char *table, const json_t *curve)
{
    struct phrase title = phrase("%s, %% warm", table);
    struct plot plot = {.page = page,
                        .name = SPRINTF("warming-%s", table),
                        .x = axis_logarithmic("instructions", 1000, upper_value(curve, 0, 0), 3),
                        .y = {title.text, 0, 100, 50, false},
                        .small = true};
    plot_begin(&plot);
    plot_curve(&plot, curve, false, 0);
    FOR_EACH_ITEM (row, curve)
        plot_dot(&plot, vertex_of(row, 0, 1), 0,
                 SPRINTF("%.2f%% warm by %s", number_at(row, 1), compact(number_at(row, 0)).text));
    plot_end(&plot);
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
             : SPRINTF(
                   "The percentage of accesses that were warm, against the instructions since the "
                   "tables were last skipped; from %.0f warm-ups.",
                   number_in(series, "skips")));
    EMIT(page, "division", "grid");
    const char *table;
    json_object_foreach(tables, table, curve) plot_table(page, table, curve);
    EMIT(page, "/division");
}

/* Rows of [units, CPI, low, high]. */
static void write_narrowing(struct page *page, const json_t *rows)
{
    size_t count = json_array_size(rows);
    if (count < 2)
        return;
    double low = INFINITY, units = upper_value(rows, 0, 0);
    FOR_EACH_ITEM (row, rows)
        low = fmin(low, number_at(row, 2));
    struct plot plot = {.page = page,
                        .name = "narrowing",
                        .x = axis_linear("units", 0, units),
                        .y = axis_linear("cycles per instruction", low, upper_value(rows, 3, 0))};
    plot.x.high = units;
    EMIT(page, "section", "narrowing", "How the interval narrowed");
    EMIT(page, "note",
         "The estimate from a growing share of the units, taken in random order. "
         "Each keeps what the whole run taught about its code.");
    plot_begin(&plot);
    plot_shape_begin(&plot, SHAPE_AREA, 0);
    FOR_EACH_ITEM (row, rows)
        plot_vertex(&plot, vertex_of(row, 0, 2));
    for (size_t i = count; i-- > 0;)
        plot_vertex(&plot, vertex_of(json_array_get(rows, i), 0, 3));
    plot_shape_end(&plot);
    plot_curve(&plot, rows, false, 0);
    FOR_EACH_ITEM (row, rows)
        plot_dot(&plot, vertex_of(row, 0, 1), 0,
                 SPRINTF("%.0f units: %.4f (%.4f to %.4f)", number_at(row, 0), number_at(row, 1),
                         number_at(row, 2), number_at(row, 3)));
    figure_add_key(plot.figure, "stroke", 0, "Estimate");
    figure_add_key(plot.figure, "pale", 0, "Confidence interval");
    plot_end(&plot);
}

static void write_stack(struct page *page, const json_t *results, double cpi)
{
    struct estimate part[CHIP_CAUSE_COUNT];
    double top = 0;
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++) {
        part[cause] = estimate_in(results, SPRINTF("cpi_stack.%s", cause_name(cause)));
        top = fmax(top, fmax(part[cause].value, part[cause].high));
    }
    EMIT(page, "section", "stack", "Where the cycles went");
    EMIT(page, "note", "Every commit slot is charged to one cause, so these add up to the CPI.");
    struct bars bars = bars_begin(page, "stack", axis_linear("cycles per instruction", 0, top), 0);
    for (enum cause cause = 0; cause < CHIP_CAUSE_COUNT; cause++) {
        if (!(part[cause].value > 0))
            continue;
        struct phrase tip = with_bounds(part[cause], "%.4f");
        bar_begin(&bars, CAUSE_STYLES[cause].title, tip.text);
        bar_part(&bars, part[cause].value, CAUSE_STYLES[cause].colour, tip.text);
        bar_whisker(&bars, part[cause].low, part[cause].high);
        bar_end(&bars, SPRINTF("%.4f · %.1f%%", part[cause].value, 100 * part[cause].value / cpi));
    }
    bars_end(&bars);
}

static void write_timing(struct page *page, const json_t *results)
{
    const json_t *series = member_in(results, "series");
    double cpi = statistic_in(results, "sim_CPI");
    if (!(cpi > 0))
        return;
    cores_write(page, results);
    processes_write(page, results);
    write_time(page, series, cpi);
    write_warming(page, series);
    write_narrowing(page, member_in(series, "narrowing"));
    write_stack(page, results, cpi);
    energy_write(page, results);
    profile_write(page, member_in(results, "profile"), "Hot functions");
}

void page_run(struct page *page, const json_t *results)
{
    (member_in(results, "sampling") ? write_estimate : page_functional_headline)(page, results);
    if (page_leads_with_stepper(results))
        page_stepper(page, results);
    regions_write(page, results);
    page_pipeline(page, member_in(results, "pipeline"));
    page_functional(page, results);
    write_timing(page, results);
    if (!page_leads_with_stepper(results))
        page_stepper(page, results);
}
