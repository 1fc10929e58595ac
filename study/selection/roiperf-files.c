/* The selection and the user's own counters, from files. Both tables have a row for each region, so
 * one file can serve as both. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "study/selection/roiperf.h"
#include "util/alloc.h"
#include "util/formats/csv-read.h"
#include "util/formats/simpoints.h"
#include "util/hashmap.h"
#include "util/sort.h"

#define NAMES(...) ((const char *const[]){__VA_ARGS__, NULL})
#define REGION_NAMES NAMES("region", "interval", "slice", "roi")

/* What a row is about, where that is no region. */
#define ROW_WHOLE UINT64_MAX
#define ROW_NOTE (UINT64_MAX - 1)

static const double NUMBER_MAX = 1e15;

static bool has_number(const struct csv_table *table, const struct csv_row *row)
{
    for (size_t column = 0; column < row->cells.count; column++)
        if (!isnan(csv_value(table, row, column)))
            return true;
    return false;
}

/* A note has units or a remark. So does a spreadsheet's total, which sums only the rows above. */
static uint64_t subject_of(const struct csv_table *table, const struct csv_row *row)
{
    const char *cell = csv_cell(row, table->key);
    if (csv_cell_is(cell, NAMES("whole", "all", "full", "whole run", "whole program")))
        return ROW_WHOLE;
    double number = csv_value(table, row, table->key);
    if (number >= 0 && number <= NUMBER_MAX && number == floor(number))
        return (uint64_t)number;
    if (!has_number(table, row) || csv_cell_is(cell, NAMES("total", "sum")))
        return ROW_NOTE;
    fatal("%s, line %zu: '%.40s' is neither a region's number, from 0, nor the word whole",
          table->origin, row->line, cell);
}

static _Noreturn void bad_cell(const struct csv_table *table, const struct csv_row *row,
                               size_t column)
{
    fatal("%s, line %zu: '%.40s' under %.40s should be a number, zero or more", table->origin,
          row->line, csv_cell(row, column), csv_cell(&table->header, column));
}

/* The selection. */

struct selection selection_from_simpoints(const char *points, const char *weights,
                                          struct warnings *warnings)
{
    struct simpoints read = simpoints_read(points, weights, warnings);
    struct selection selection = {0};
    for (size_t i = 0; i < read.count; i++)
        if (read.point[i].weight > 0)
            *APPEND(selection.region, selection.count) =
                (struct chosen_region){.number = read.point[i].interval,
                                       .weight = read.point[i].weight,
                                       .multiplier = NAN};
    free(read.point);
    return selection;
}

/* NaN if there is no such column. */
static double required_value(const struct csv_table *table, const struct csv_row *row,
                             size_t column)
{
    double value = csv_value(table, row, column);
    if (column != SIZE_MAX && !(value >= 0))
        bad_cell(table, row, column);
    return value;
}

static size_t marker_column(const struct csv_table *table, const char *side, const char *part)
{
    return csv_column(table, NAMES(SPRINTF("%s_%s", side, part)));
}

/* A column that is missing reads as empty cells. */
static struct saved_marker read_marker(const struct csv_table *table, const struct csv_row *row,
                                       const char *side)
{
    size_t pc = marker_column(table, side, "pc"), count = marker_column(table, side, "count");
    if (pc == SIZE_MAX || count == SIZE_MAX)
        fatal("%s needs the columns %s_pc and %s_count; -regions:write makes such a file",
              table->origin, side, side);
    struct saved_marker marker = {0};
    if (!*csv_cell(row, pc) && !*csv_cell(row, count))
        return marker;
    char *rest;
    marker.offset = strtoull(csv_cell(row, pc), &rest, 16);
    double times = csv_value(table, row, count);
    double program = csv_value(table, row, marker_column(table, side, "program"));
    if (*rest || rest == csv_cell(row, pc) || !(times >= 1 && times <= NUMBER_MAX) || program < 0 ||
        program >= CORES_MAX)
        fatal(
            "%s, line %zu: the %s is no marker; it needs a PC such as 0x10a76, and a count from 1",
            table->origin, row->line, side);
    marker.count = (uint64_t)times;
    marker.program = isnan(program) ? 0 : (unsigned)program;
    snprintf(marker.image, sizeof marker.image, "%s",
             csv_cell(row, marker_column(table, side, "image")));
    return marker;
}

static enum region_ends ends_in(const struct csv_table *table)
{
    if (csv_column(table, NAMES("accelerator_instructions")) != SIZE_MAX)
        return AT_KERNELS;
    return csv_column(table, NAMES("start_pc")) != SIZE_MAX ? AT_MARKERS : AT_INTERVALS;
}

static void check_selection(struct selection *selection, const char *origin,
                            struct warnings *warnings)
{
    if (selection->count == 0)
        fatal("%s has no region with a weight or multiplier above zero", origin);
    SORT_BY(selection->region, selection->count, number);
    double sum = 0;
    for (size_t i = 0; i < selection->count; i++) {
        if (i > 0 && selection->region[i].number == selection->region[i - 1].number)
            fatal("%s names region %" PRIu64 " twice; keep one row for it", origin,
                  selection->region[i].number);
        sum += selection->region[i].weight;
    }
    if (fabs(sum - 1) > 0.01)
        warn(warnings, "the weights in %s add up to %g, not 1; is a region missing?", origin, sum);
    for (size_t i = 0; i < selection->count; i++)
        selection->region[i].weight /= sum;
}

struct selection selection_from_regions(const char *path, bool needs_markers,
                                        struct warnings *warnings)
{
    struct csv_table table = csv_read(path, "region file", REGION_NAMES);
    size_t weight = csv_column(&table, NAMES("weight"));
    size_t multiplier = csv_column(&table, NAMES("multiplier"));
    if (weight == SIZE_MAX && multiplier == SIZE_MAX)
        fatal("%s needs a column named multiplier or weight", table.origin);
    struct selection selection = {.ends = ends_in(&table)};
    for (const struct csv_row *row = table.row; row < table.row + table.count; row++) {
        uint64_t number = subject_of(&table, row);
        if (number >= ROW_NOTE)
            continue;
        if (required_value(&table, row, csv_column(&table, NAMES("format"))) > 1)
            fatal("%s is in a newer format; use the version that wrote it", table.origin);
        struct chosen_region region = {.number = number,
                                       .weight = required_value(&table, row, weight),
                                       .multiplier = required_value(&table, row, multiplier)};
        if (needs_markers && selection.ends == AT_MARKERS) {
            region.marker[EDGE_START] = read_marker(&table, row, "start");
            region.marker[EDGE_END] = read_marker(&table, row, "end");
        }
        if ((multiplier == SIZE_MAX ? region.weight : region.multiplier) > 0)
            *APPEND(selection.region, selection.count) = region;
    }
    check_selection(&selection, table.origin, warnings);
    csv_table_free(&table);
    return selection;
}

/* The counters. */

struct counter_file {
    struct csv_table table;
    struct key_value *entry; /* each row's subject and index, with repeats together */
    size_t count;
    bool has_whole;
};

static struct counter_file read_counter_file(const char *path)
{
    struct counter_file s = {.table = csv_read(path, "counter file", REGION_NAMES)};
    s.entry = xcalloc(s.table.count, sizeof *s.entry);
    for (const struct csv_row *row = s.table.row; row < s.table.row + s.table.count; row++) {
        uint64_t subject = subject_of(&s.table, row);
        if (subject != ROW_NOTE)
            s.entry[s.count++] = (struct key_value){subject, (uint64_t)(row - s.table.row)};
        s.has_whole |= subject == ROW_WHOLE;
    }
    sort_by_key(s.entry, s.count);
    return s;
}

/* Returns how many intervals the run has, if there is a row for each; otherwise zero. Rows for the
 * chosen regions alone are no sign of that, even if they are the first few. */
static size_t check_rows(const struct counter_file *s, const struct selection *selection)
{
    size_t intervals = 0, found = 0;
    bool complete = true;
    for (size_t i = 0; i < s->count && s->entry[i].key != ROW_WHOLE; i++) {
        if (i > 0 && s->entry[i].key == s->entry[i - 1].key)
            continue;
        complete &= s->entry[i].key == intervals++;
        found += found < selection->count && selection->region[found].number == s->entry[i].key;
    }
    if (found < selection->count)
        fatal("%s has no row for region %" PRIu64 "; number the rows by interval or slice, from 0",
              s->table.origin, selection->region[found].number);
    complete &= intervals > selection->count;
    if (!complete && !s->has_whole)
        fatal("%s says nothing of the whole run; add a row whose region is 'whole', or give a row "
              "for every interval from 0",
              s->table.origin);
    return complete ? intervals : 0;
}

static bool is_counter(const struct counter_file *s, size_t column)
{
    const char *name = csv_cell(&s->table.header, column);
    if (csv_cell_is(name, REGION_NAMES) ||
        csv_cell_is(name, NAMES("", "cluster", "weight", "multiplier", "run", "cpu_instructions",
                                "accelerator_instructions", "work", "start_program", "start_image",
                                "end_image", "start_pc", "start_count", "end_program", "end_pc",
                                "end_count", "format")))
        return false;
    for (size_t i = 0; i < s->count; i++)
        if (!isnan(csv_value(&s->table, &s->table.row[s->entry[i].value], column)))
            return true;
    return false;
}

/* The mean of the rows from *next on that have one subject; NaN if it was never counted. */
static double take_mean(const struct counter_file *s, size_t *next, size_t column)
{
    double sum = 0, count = 0;
    for (uint64_t subject = s->entry[*next].key; *next < s->count && s->entry[*next].key == subject;
         ++*next) {
        const struct csv_row *row = &s->table.row[s->entry[*next].value];
        if (csv_cell_is(csv_cell(row, column), NAMES("", "-", "NA", "N/A", "#N/A", "NaN", "null",
                                                     "<not counted>", "<not supported>")))
            continue;
        sum += required_value(&s->table, row, column);
        count++;
    }
    return count > 0 ? sum / count : NAN;
}

/* False if a value that the check needs is missing. */
static bool read_column(const struct counter_file *s, size_t column,
                        const struct selection *selection, struct counter_values *values)
{
    double known = 0;
    for (size_t next = 0, region = 0; next < s->count;) {
        uint64_t subject = s->entry[next].key;
        double mean = take_mean(s, &next, column);
        values->whole = subject == ROW_WHOLE ? mean : values->whole + mean;
        if (region < selection->count && selection->region[region].number == subject)
            known += values->in_region[region++] = mean;
    }
    return !isnan(known + values->whole);
}

bool counts_instructions(const char *name)
{
    return csv_cell_is(name, NAMES("instructions", "instructions:u", "instret", "insts", "insns",
                                   "inst_retired.any", "hw_instructions", "sim_num_insn",
                                   "inst_retired"));
}

struct counter_set counters_from_file(const char *path, const struct selection *selection,
                                      struct warnings *warnings)
{
    struct counter_file s = read_counter_file(path);
    struct counter_set counters = {.intervals = check_rows(&s, selection)};
    for (size_t column = 0; column < s.table.header.cells.count; column++) {
        const char *name = csv_cell(&s.table.header, column);
        if (!is_counter(&s, column))
            continue;
        if (csv_column(&s.table, NAMES(name)) != column)
            fatal("%s has two columns named %.40s; rename one", s.table.origin, name);
        struct counter_values values = {NULL, 0, xcalloc(selection->count, sizeof(double))};
        if (!read_column(&s, column, selection, &values)) {
            warn(warnings, "%.40s lacks a value for a region or the whole run, and is left out",
                 name);
            free(values.in_region);
            continue;
        }
        values.name = text_as_utf8(name);
        if (counts_instructions(name) && !counters.instructions.name)
            counters.instructions = values;
        else
            *APPEND(counters.counter, counters.count) = values;
    }
    if (counters.count == 0)
        fatal("%s has no counter to check; add a column such as cycles", s.table.origin);
    csv_table_free(&s.table);
    free(s.entry);
    return counters;
}
