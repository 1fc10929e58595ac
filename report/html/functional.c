/* The pages of the tools with no pipeline: the rates and curves of sim-cache, sim-bpred and
 * sim-cheetah. */
#include <math.h>
#include <strings.h>

#include "mem/cache/classify.h"
#include "report/sections.h"

enum {
    COLOUR_BAR = 4,
    SIZE_TICKS_MAX = 6,
    DOTS_MAX = 40,      /* a longer curve has none */
    VERTICES_MAX = 512, /* of a curve */
};

static double statistic_of(const json_t *results, const json_t *table, const char *name)
{
    return statistic_in(results, SPRINTF("%s.%s", text_in(table, "name"), name));
}

static double accesses_of(const json_t *results, const json_t *table)
{
    return statistic_of(results, table, flag_in(table, "predicts") ? "updates" : "accesses");
}

/* In percent. */
static double miss_rate_of(const json_t *results, const json_t *table)
{
    return 100 * statistic_of(results, table, "misses") / accesses_of(results, table);
}

void page_functional_headline(struct page *page, const json_t *results)
{
    EMIT(page, "headline", "Instructions", SPRINTF("%.0f", statistic_in(results, "sim_num_insn")),
         "", "This tool has no pipeline, so it counts events and not cycles.");
    if (length_in(results, "miss_curves") > 0) {
        EMIT(page, "facts");
        FOR_EACH_ITEM (table, member_in(results, "miss_curves"))
            if (accesses_of(results, table) > 0)
                EMIT(page, "fact",
                     flag_in(table, "predicts") ? "Mispredicted"
                                                : SPRINTF("%s miss rate", text_in(table, "name")),
                     SPRINTF("%.2f%%", miss_rate_of(results, table)));
        EMIT(page, "/facts");
    }
    headline_end(page, results);
}

/* sim-cache */

/* Under -cache:classify the bar is cut by the kind of miss. Returns whether it was. */
static bool add_miss_parts(struct bars *bars, const json_t *results, const json_t *table)
{
    bool is_classified = !isnan(statistic_of(results, table, miss_kind_name(0)));
    for (enum miss_kind kind = 0; is_classified && kind < MISS_KINDS; kind++) {
        double misses = statistic_of(results, table, miss_kind_name(kind));
        bar_part(bars, 100 * misses / accesses_of(results, table), series_colour(kind),
                 SPRINTF("%.0f %s", misses, miss_kind_name(kind)));
    }
    if (!is_classified)
        bar_part(bars, miss_rate_of(results, table), COLOUR_BAR, text_in(table, "name"));
    return is_classified;
}

static void write_miss_rates(struct page *page, const json_t *results, const json_t *tables)
{
    double top = 0;
    FOR_EACH_ITEM (table, tables)
        top = fmax(top, miss_rate_of(results, table));
    EMIT(page, "section", "rates", "Miss rates");
    struct bars bars = bars_begin(page, "rates", axis_linear("% of accesses", 0, top), 0);
    bool any_is_classified = false;
    FOR_EACH_ITEM (table, tables) {
        if (!(accesses_of(results, table) > 0))
            continue;
        struct phrase value = phrase("%.2f%% · %s of %s", miss_rate_of(results, table),
                                     spell_count(statistic_of(results, table, "misses")).text,
                                     spell_count(accesses_of(results, table)).text);
        bar_begin(&bars, text_in(table, "name"), value.text);
        any_is_classified |= add_miss_parts(&bars, results, table);
        bar_end(&bars, value.text);
    }
    for (enum miss_kind kind = 0; any_is_classified && kind < MISS_KINDS; kind++)
        figure_add_key(bars.figure, "square", series_colour(kind), miss_kind_name(kind));
    bars_end(&bars);
    if (!any_is_classified)
        EMIT(page, "note", "-cache:classify cuts each bar into compulsory, capacity and conflict.");
}

/* sim-bpred */

static void write_prediction_rates(struct page *page, const json_t *results, const json_t *table)
{
    static const struct {
        const char *title, *hits, *cases;
    } rates[] = {
        {"Direction", "dir_hits", "updates"},
        {"Direction and target", "addr_hits", "updates"},
        {"Indirect jumps", "jr_hits", "jr_seen"},
        {"Returns, by the stack", "ras_hits.PP", "used_ras.PP"},
    };
    EMIT(page, "section", "rates", "Right predictions");
    struct bars bars = bars_begin(page, "rates", axis_linear("% of predictions", 0, 100), 0);
    for (size_t i = 0; i < COUNT_OF(rates); i++) {
        double hits = statistic_of(results, table, rates[i].hits);
        double cases = statistic_of(results, table, rates[i].cases);
        if (!(cases > 0))
            continue;
        struct phrase value = phrase("%.2f%% · %s of %s", 100 * hits / cases,
                                     spell_count(hits).text, spell_count(cases).text);
        bar_begin(&bars, rates[i].title, value.text);
        bar_part(&bars, 100 * hits / cases, COLOUR_BAR, value.text);
        bar_end(&bars, value.text);
    }
    bars_end(&bars);
}

/* Both, over time */

/* Of a row [from, to, accesses, misses], in percent; NaN if it had no access. */
static double rate_in(const json_t *row)
{
    return 100 * number_at(row, 3) / number_at(row, 2);
}

static void plot_over_time(struct page *page, const json_t *results, const json_t *table,
                           bool small)
{
    const json_t *rows = member_in(table, "rows");
    double top = 0, length = number_at(json_array_get(rows, json_array_size(rows) - 1), 1);
    FOR_EACH_ITEM (row, rows)
        top = fmax(top, rate_in(row));
    struct phrase title = phrase("%s, %% %s", text_in(table, "name"),
                                 flag_in(table, "predicts") ? "mispredicted" : "missed");
    struct plot plot = {.page = page,
                        .name = SPRINTF("time-%s", text_in(table, "name")),
                        .x = axis_linear("instructions", 0, length),
                        .y = axis_linear(title.text, 0, top),
                        .small = small};
    plot.x.high = length;
    plot.x.step *= small ? 2 : 1;
    plot.y.step = small ? plot.y.high / 2 : plot.y.step;
    plot_begin(&plot);
    FOR_EACH_ITEM (row, rows)
        plot_column(&plot, number_at(row, 0), number_at(row, 1),
                    SPRINTF("%.0f of %.0f, from %s to %s", number_at(row, 3), number_at(row, 2),
                            compact(number_at(row, 0)).text, compact(number_at(row, 1)).text));
    plot_shape_begin(&plot, SHAPE_LINE, 0);
    FOR_EACH_ITEM (row, rows)
        for (size_t end = 0; end < 2; end++)
            plot_vertex(&plot, (struct vertex){number_at(row, end), rate_in(row)});
    plot_shape_end(&plot);
    plot_level(&plot, miss_rate_of(results, table),
               SPRINTF("whole run: %.2f%%", miss_rate_of(results, table)));
    plot_end(&plot);
}

static void write_tables(struct page *page, const json_t *results)
{
    const json_t *tables = member_in(results, "miss_curves");
    if (length_in(tables, "0/rows") == 0)
        return;
    bool predicts = flag_in(tables, "0/predicts"), several = json_array_size(tables) > 1;
    if (predicts)
        write_prediction_rates(page, results, json_array_get(tables, 0));
    else
        write_miss_rates(page, results, tables);
    EMIT(page, "section", "time", predicts ? "Mispredictions over time" : "Miss rates over time");
    EMIT(page, "note", "The dashed line is the rate of the whole run.");
    EMIT(page, "division", several ? "grid" : "");
    FOR_EACH_ITEM (table, tables)
        if (accesses_of(results, table) > 0)
            plot_over_time(page, results, table, several);
    EMIT(page, "/division");
}

/* sim-cheetah */

static double size_of(const json_t *cache)
{
    return number_in(cache, "sets") * number_in(cache, "ways") * number_in(cache, "line");
}

static struct phrase bytes_phrase(double bytes)
{
    static const char *const unit[] = {"B", "KB", "MB", "GB", "TB", "PB"};
    size_t i = 0;
    for (; bytes >= 1024 && i + 1 < COUNT_OF(unit); i++)
        bytes /= 1024;
    return phrase("%.4g %s", bytes, unit[i]);
}

/* A set-associative family has a curve for each number of ways, and any other has one. */
struct cache_family {
    const json_t *caches;
    bool by_line, by_ways; /* the axis is the line's size; the curves are apart by ways */
    size_t curves;         /* the caches take turns among these */
};

/* The axis is linear in the logarithm, so that its ticks can be powers of two. */
static double place_of(const struct cache_family *family, const json_t *cache)
{
    return log2(family->by_line ? number_in(cache, "line") : size_of(cache));
}

static void plot_family_curve(const struct plot *plot, const struct cache_family *family,
                              size_t curve, int colour)
{
    size_t count = json_array_size(family->caches) / family->curves;
    plot_shape_begin(plot, SHAPE_LINE, colour);
    /* The steps grow, so that they are even on the logarithmic axis. */
    for (size_t i = 0; i < count; i += 1 + i * 16 / VERTICES_MAX) {
        const json_t *cache = json_array_get(family->caches, curve + i * family->curves);
        plot_vertex(plot,
                    (struct vertex){place_of(family, cache), 100 * number_in(cache, "miss_ratio")});
    }
    plot_shape_end(plot);
    for (size_t i = 0; count <= DOTS_MAX && i < count; i++) {
        const json_t *cache = json_array_get(family->caches, curve + i * family->curves);
        double percent = 100 * number_in(cache, "miss_ratio");
        plot_dot(plot, (struct vertex){place_of(family, cache), percent}, colour,
                 SPRINTF("%s, %.0f-way, lines of %s: %.4f%%", bytes_phrase(size_of(cache)).text,
                         number_in(cache, "ways"), bytes_phrase(number_in(cache, "line")).text,
                         percent));
    }
}

static void plot_family(struct page *page, const struct cache_family *family)
{
    double low = INFINITY, high = 0, top = 0;
    FOR_EACH_ITEM (cache, family->caches) {
        low = fmin(low, floor(place_of(family, cache)));
        high = fmax(high, ceil(place_of(family, cache)));
        top = fmax(top, 100 * number_in(cache, "miss_ratio"));
    }
    struct plot plot = {.page = page,
                        .name = "miss-ratios",
                        .x = {family->by_line ? "line size" : "cache size", .low = low,
                              .high = fmax(high, low + 1)},
                        .y = axis_linear("% of references that miss", 0, top),
                        .marked = true};
    plot_begin(&plot);
    int stride = (int)ceil((plot.x.high - low + 1) / SIZE_TICKS_MAX);
    for (int tick = (int)low; tick <= (int)plot.x.high; tick += stride)
        plot_x_tick(&plot, tick, bytes_phrase(exp2(tick)).text);
    /* Of many ways, only the powers of two are drawn. */
    for (size_t ways = 1, drawn = 0; ways <= family->curves && drawn < SERIES_MAX; ways *= 2) {
        plot_family_curve(&plot, family, ways - 1, series_colour(drawn));
        if (family->by_ways)
            figure_add_key(plot.figure, "marker", series_colour(drawn), SPRINTF("%zu-way", ways));
        drawn++;
    }
    plot_end(&plot);
}

static void write_family(struct page *page, const json_t *results)
{
    const json_t *caches = member_in(results, "miss_ratios/caches");
    const char *kind = text_in(results, "options/C");
    if (json_array_size(caches) == 0)
        return;
    struct cache_family family = {caches, strcasecmp(kind, "dm") == 0, strcasecmp(kind, "sa") == 0,
                                  1};
    if (family.by_ways)
        family.curves =
            (size_t)number_in(json_array_get(caches, json_array_size(caches) - 1), "ways");
    EMIT(page, "section", "ratios",
         family.by_line ? "Miss ratio against line size" : "Miss ratio against cache size");
    plot_family(page, &family);
    struct table table = {0};
    FOR_EACH_ITEM (cache, caches) {
        if (cache_index > TABLE_ROWS)
            break;
        table_begin_row(&table);
        table_add(&table, "size", COLUMN_NUMBER, "%s", bytes_phrase(size_of(cache)).text);
        table_add_number(&table, "sets", COLUMN_NUMBER, "%.0f", number_in(cache, "sets"));
        table_add_number(&table, "ways", COLUMN_NUMBER, "%.0f", number_in(cache, "ways"));
        table_add_number(&table, "line", COLUMN_NUMBER, "%.0f", number_in(cache, "line"));
        table_add_number(&table, "misses", COLUMN_NUMBER, "%.0f", number_in(cache, "misses"));
        table_add_number(&table, "miss ratio", COLUMN_NUMBER, "%.6f",
                         number_in(cache, "miss_ratio"));
    }
    EMIT(page, "details", "caches", "Each cache");
    table_write_page(page, table, TABLE_ROWS);
    EMIT(page, "/details");
}

void page_functional(struct page *page, const json_t *results)
{
    write_tables(page, results);
    write_family(page, results);
}
