/* The text and the page show one table, made from the JSON. No heading may hold the name of a
 * statistic, as scripts search the text for those. */
#include "report/regions.h"

#include <fnmatch.h>
#include <string.h>

#include "report/html/sections.h"
#include "report/json.h"
#include "sim/roi-stats.h"

enum {
    RATES_MAX = 4, /* so that a line fits in 80 columns */
    COLUMNS_MAX = 5 + RATES_MAX,
    BARS_MAX = 40,
    COLOUR_BAR = 0,
};

/* JSON */

static json_t *json_region(const struct region_row *row, const struct stats *stats)
{
    json_t *region = json_pack("{sIsIsIsbsI}", "region", (json_int_t)row->first, "count",
                               (json_int_t)(row->last - row->first + 1), "instructions",
                               (json_int_t)row->instructions, "exact", row->basis == REGION_EXACT,
                               "units", (json_int_t)row->units);
    json_t *values = json_object(), *bounds = json_object();
    for (size_t i = 0; row->estimate && i < stats->count; i++)
        if (stats->entry[i].kind != STAT_CONSTANT)
            json_add_statistic(values, bounds, &stats->entry[i], &row->estimate[i]);
    json_object_set_new(region, "stats", values);
    json_object_set_new(region, "bounds", bounds);
    return region;
}

static json_t *json_regions(const struct regions *regions)
{
    json_t *list = json_array();
    for (size_t i = 0; i < regions->count; i++)
        json_array_append_new(list, json_region(&regions->row[i], regions->stats));
    return list;
}

void regions_add_json(json_t *root, const struct results *results)
{
    if (results->regions)
        json_object_set_new(root, "regions", json_regions(results->regions));
}

/* The table */

enum cell_kind {
    CELL_NUMBER,
    CELL_INSTRUCTIONS,
    CELL_COUNT,
    CELL_REAL,
    CELL_INTERVAL,
    CELL_RATE,
    CELL_REST_OF_RATE, /* one less the statistic */
};

struct column {
    struct phrase heading;
    int width;
    enum cell_kind kind;
    const char *statistic;
};

struct table {
    struct column column[COLUMNS_MAX];
    size_t count;
};

static bool is_measured(const json_t *region)
{
    return json_object_size(json_object_get(region, "stats")) > 0;
}

static void add_column(struct table *table, const char *heading, int width, enum cell_kind kind,
                       const char *statistic)
{
    table->column[table->count++] = (struct column){phrase("%s", heading), width, kind, statistic};
}

/* The predictor's rate of mispredictions, and then the caches' miss rates, as far as they fit. */
static void add_rates(struct table *table, json_t *stats)
{
    size_t most = table->count + RATES_MAX;
    const char *name;
    json_t *value;
    json_object_foreach (stats, name, value) {
        const char *dot = strchr(name, '.');
        if (!dot || table->count == most || fnmatch("?tlb.*", name, 0) == 0)
            continue;
        if (strcmp(dot, ".bpred_dir_rate") == 0)
            add_column(table, "branch", 6, CELL_REST_OF_RATE, name);
        else if (strcmp(dot, ".miss_rate") == 0)
            add_column(table, SAY("%.*s", (int)(dot - name), name), 6, CELL_RATE, name);
    }
}

static struct table choose_columns(const json_t *regions)
{
    json_t *stats = NULL;
    for (size_t i = 0; i < json_array_size(regions) && !stats; i++)
        if (is_measured(json_array_get(regions, i)))
            stats = json_object_get(json_array_get(regions, i), "stats");
    struct table table = {0};
    add_column(&table, "region", 6, CELL_NUMBER, NULL);
    add_column(&table, "instructions", 13, CELL_INSTRUCTIONS, NULL);
    if (json_object_get(stats, "sim_cycle")) {
        add_column(&table, "cycles", 13, CELL_COUNT, "sim_cycle");
        add_column(&table, "CPI", 7, CELL_REAL, "sim_CPI");
        add_column(&table, "interval", 8, CELL_INTERVAL, "sim_cycle");
    } else if (json_object_get(stats, "sim_num_refs")) {
        add_column(&table, "references", 13, CELL_COUNT, "sim_num_refs");
    }
    add_rates(&table, stats);
    return table;
}

static struct phrase label_of(const json_t *region)
{
    return number_in(region, "count") > 1 ? phrase("rest")
                                          : phrase("%.0f", number_in(region, "region"));
}

static struct phrase cell(const struct column *column, const json_t *region)
{
    if (column->kind == CELL_NUMBER)
        return label_of(region);
    if (column->kind == CELL_INSTRUCTIONS)
        return phrase("%.0f", number_in(region, "instructions"));
    struct estimate estimate = estimate_in(region, column->statistic);
    if (isnan(estimate.value))
        return phrase("-");
    switch (column->kind) {
    case CELL_COUNT:
        return phrase("%.0f", estimate.value);
    case CELL_REAL:
        return phrase("%.4f", estimate.value);
    case CELL_INTERVAL:
        return json_is_true(json_object_get(region, "exact"))
                   ? phrase("exact")
                   : phrase("+-%.2f%%", 100 * estimate_error(estimate));
    default:
        return phrase("%.1f%%",
                      100 * (column->kind == CELL_RATE ? estimate.value : 1 - estimate.value));
    }
}

/* Gives each sentence that explains the table to `say`. */
static void explain(const json_t *regions, void (*say)(void *self, const char *text), void *self)
{
    const json_t *last = json_array_get(regions, json_array_size(regions) - 1);
    if (number_in(last, "count") > 1)
        say(self, SAY("The last row sums up %.0f regions; -roi:list sets how many have a row.",
                      number_in(last, "count")));
    size_t unmeasured = 0;
    for (size_t i = 0; i < json_array_size(regions); i++)
        unmeasured += !is_measured(json_array_get(regions, i));
    if (unmeasured > 0) {
        say(self, SAY("The sample gives no estimate for %zu of the rows.", unmeasured));
        say(self, "-sample none measures every region exactly.");
    }
}

/* Text */

static void print_sentence(void *stream, const char *text)
{
    fprintf(stream, "%s\n", text);
}

/* With a null region, the headings. */
static void print_row(FILE *stream, const struct table *table, const json_t *region)
{
    for (const struct column *c = table->column; c < table->column + table->count; c++) {
        if (region && c->statistic && !is_measured(region))
            break;
        fprintf(stream, "%s%*s", c == table->column ? "" : " ", c->width,
                region ? cell(c, region).text : c->heading.text);
    }
    fputs(region && !is_measured(region) ? "   no estimate\n" : "\n", stream);
}

void regions_print(FILE *stream, const struct results *results)
{
    if (!results->regions || results->regions->count == 0)
        return;
    json_t *regions = json_regions(results->regions);
    struct table table = choose_columns(regions);
    bool has_rates = table.column[table.count - 1].kind >= CELL_RATE;
    fprintf(stream, "\nsim: ** each region%s%s **\n",
            results->comparison ? " on the first design" : "",
            has_rates ? ", with its miss rates" : "");
    print_row(stream, &table, NULL);
    for (size_t i = 0; i < json_array_size(regions); i++)
        print_row(stream, &table, json_array_get(regions, i));
    explain(regions, print_sentence, stream);
    json_decref(regions);
}

/* The page */

static void write_sentence(void *page, const char *text)
{
    EMIT(page, "note", text);
}

static void chart_regions(struct page *page, const json_t *regions)
{
    struct contender bar[BARS_MAX];
    size_t count = 0;
    for (size_t i = 0; i < json_array_size(regions) && count < BARS_MAX; i++) {
        const json_t *region = json_array_get(regions, i);
        struct estimate cpi = estimate_in(region, "sim_CPI");
        if (cpi.value > 0)
            bar[count++] = (struct contender){label_of(region), cpi, NULL, COLOUR_BAR};
    }
    if (count > 1)
        chart_estimates(page, "cycles per instruction", 0, bar, count);
}

void regions_write_page(struct page *page, const json_t *results)
{
    const json_t *regions = json_object_get(results, "regions");
    if (json_array_size(regions) == 0)
        return;
    struct table table = choose_columns(regions);
    EMIT(page, "section", "regions", "Each region");
    chart_regions(page, regions);
    EMIT(page, "table");
    EMIT(page, "row");
    for (const struct column *c = table.column; c < table.column + table.count; c++)
        EMIT(page, "number-heading",
             SAY("%s%s", c->heading.text, c->kind >= CELL_RATE ? " miss rate" : ""));
    EMIT(page, "/row");
    for (size_t i = 0; i < json_array_size(regions); i++) {
        EMIT(page, "row");
        for (const struct column *c = table.column; c < table.column + table.count; c++)
            EMIT(page, "number-cell", cell(c, json_array_get(regions, i)).text);
        EMIT(page, "/row");
    }
    EMIT(page, "/table");
    explain(regions, write_sentence, page);
    EMIT(page, "/section");
}
