/* The selection and the user's own counters, from files. Both tables have a row for each region, so
 * one file can serve as both. */
#include <inttypes.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#include "sample/simpoint/pointfile.h"
#include "study/selection/roiperf.h"
#include "util/alloc.h"
#include "util/formats/csv-read.h"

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

static int by_number(const void *a, const void *b)
{
    const struct chosen_region *first = a, *second = b;
    return (first->number > second->number) - (first->number < second->number);
}

struct choice choice_from_simpoints(const char *points, const char *weights,
                                    struct warnings *warnings)
{
    struct simpoints read = simpoints_read(points, weights, warnings);
    struct choice choice = {0};
    for (size_t i = 0; i < read.count; i++)
        if (read.point[i].weight > 0)
            *APPEND(choice.region, choice.count) =
                (struct chosen_region){.number = read.point[i].interval,
                                       .weight = read.point[i].weight,
                                       .multiplier = NAN};
    free(read.point);
    return choice;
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

static size_t edge_column(const struct csv_table *table, const char *side, const char *part)
{
    char name[32];
    snprintf(name, sizeof name, "%s_%s", side, part);
    return csv_column(table, NAMES(name));
}

/* A column that is missing reads as empty cells. */
static struct edge read_edge(const struct csv_table *table, const struct csv_row *row,
                             const char *side)
{
    size_t pc = edge_column(table, side, "pc"), count = edge_column(table, side, "count");
    if (pc == SIZE_MAX || count == SIZE_MAX)
        fatal("%s needs the columns %s_pc and %s_count; -regions:write makes such a file",
              table->origin, side, side);
    struct edge edge = {0};
    if (!*csv_cell(row, pc) && !*csv_cell(row, count))
        return edge;
    char *rest;
    edge.offset = strtoull(csv_cell(row, pc), &rest, 16);
    double times = csv_value(table, row, count);
    double program = csv_value(table, row, edge_column(table, side, "program"));
    if (*rest || rest == csv_cell(row, pc) || !(times >= 1 && times <= NUMBER_MAX) || program < 0 ||
        program >= CORES_MAX)
        fatal(
            "%s, line %zu: the %s is no marker; it needs a PC such as 0x10a76, and a count from 1",
            table->origin, row->line, side);
    edge.count = (uint64_t)times;
    edge.program = isnan(program) ? 0 : (unsigned)program;
    snprintf(edge.image, sizeof edge.image, "%s", csv_cell(row, edge_column(table, side, "image")));
    return edge;
}

static enum region_ends ends_in(const struct csv_table *table)
{
    if (csv_column(table, NAMES("accelerator_instructions")) != SIZE_MAX)
        return AT_KERNELS;
    return csv_column(table, NAMES("start_pc")) != SIZE_MAX ? AT_MARKERS : AT_INTERVALS;
}

static void check_choice(struct choice *choice, const char *origin, struct warnings *warnings)
{
    if (choice->count == 0)
        fatal("%s has no region with a weight or multiplier above zero", origin);
    qsort(choice->region, choice->count, sizeof *choice->region, by_number);
    double sum = 0;
    for (size_t i = 0; i < choice->count; i++) {
        if (i > 0 && choice->region[i].number == choice->region[i - 1].number)
            fatal("%s names region %" PRIu64 " twice; keep one row for it", origin,
                  choice->region[i].number);
        sum += choice->region[i].weight;
    }
    if (fabs(sum - 1) > 0.01)
        warn(warnings, "the weights in %s add up to %g, not 1; is a region missing?", origin, sum);
    for (size_t i = 0; i < choice->count; i++)
        choice->region[i].weight /= sum;
}

struct choice choice_from_regions(const char *path, bool needs_markers, struct warnings *warnings)
{
    struct csv_table table = csv_read(path, "region file", REGION_NAMES);
    size_t weight = csv_column(&table, NAMES("weight"));
    size_t multiplier = csv_column(&table, NAMES("multiplier"));
    if (weight == SIZE_MAX && multiplier == SIZE_MAX)
        fatal("%s needs a column named multiplier or weight", table.origin);
    struct choice choice = {.ends = ends_in(&table)};
    for (const struct csv_row *row = table.row; row < table.row + table.count; row++) {
        uint64_t number = subject_of(&table, row);
        if (number >= ROW_NOTE)
            continue;
        if (required_value(&table, row, csv_column(&table, NAMES("format"))) > 1)
            fatal("%s is in a newer format; use the version that wrote it", table.origin);
        struct chosen_region region = {.number = number,
                                       .weight = required_value(&table, row, weight),
                                       .multiplier = required_value(&table, row, multiplier)};
        if (needs_markers && choice.ends == AT_MARKERS) {
            region.edge[0] = read_edge(&table, row, "start");
            region.edge[1] = read_edge(&table, row, "end");
        }
        if ((multiplier == SIZE_MAX ? region.weight : region.multiplier) > 0)
            *APPEND(choice.region, choice.count) = region;
    }
    check_choice(&choice, table.origin, warnings);
    csv_table_free(&table);
    return choice;
}

/* The counters. */

/* A row, in an order that brings together the repeats of a measurement. */
struct entry {
    uint64_t subject;
    const struct csv_row *row;
};

struct sheet {
    struct csv_table table;
    struct entry *entry;
    size_t count;
    bool has_whole;
};

static int by_subject(const void *a, const void *b)
{
    const struct entry *first = a, *second = b;
    if (first->subject != second->subject)
        return first->subject > second->subject ? 1 : -1;
    return (first->row > second->row) - (first->row < second->row);
}

static struct sheet read_sheet(const char *path)
{
    struct sheet s = {.table = csv_read(path, "counter file", REGION_NAMES)};
    s.entry = xcalloc(s.table.count, sizeof *s.entry);
    for (const struct csv_row *row = s.table.row; row < s.table.row + s.table.count; row++) {
        uint64_t subject = subject_of(&s.table, row);
        if (subject != ROW_NOTE)
            s.entry[s.count++] = (struct entry){subject, row};
        s.has_whole |= subject == ROW_WHOLE;
    }
    qsort(s.entry, s.count, sizeof *s.entry, by_subject);
    return s;
}

/* Returns how many intervals the run has, if there is a row for each; otherwise zero. Rows for the
 * chosen regions alone are no sign of that, even if they are the first few. */
static size_t check_rows(const struct sheet *s, const struct choice *choice)
{
    size_t intervals = 0, found = 0;
    bool complete = true;
    for (size_t i = 0; i < s->count && s->entry[i].subject != ROW_WHOLE; i++) {
        if (i > 0 && s->entry[i].subject == s->entry[i - 1].subject)
            continue;
        complete &= s->entry[i].subject == intervals++;
        found += found < choice->count && choice->region[found].number == s->entry[i].subject;
    }
    if (found < choice->count)
        fatal("%s has no row for region %" PRIu64 "; number the rows by interval or slice, from 0",
              s->table.origin, choice->region[found].number);
    complete &= intervals > choice->count;
    if (!complete && !s->has_whole)
        fatal("%s says nothing of the whole run; add a row whose region is 'whole', or give a row "
              "for every interval from 0",
              s->table.origin);
    return complete ? intervals : 0;
}

static bool is_counter(const struct sheet *s, size_t column)
{
    const char *name = csv_cell(&s->table.header, column);
    if (csv_cell_is(name, REGION_NAMES) ||
        csv_cell_is(name, NAMES("", "cluster", "weight", "multiplier", "run", "cpu_instructions",
                                "accelerator_instructions", "work", "start_program", "start_image",
                                "end_image", "start_pc", "start_count", "end_program", "end_pc",
                                "end_count", "format")))
        return false;
    for (size_t i = 0; i < s->count; i++)
        if (!isnan(csv_value(&s->table, s->entry[i].row, column)))
            return true;
    return false;
}

/* The mean of the rows from *next on that have one subject; NaN if it was never counted. */
static double take_mean(const struct sheet *s, size_t *next, size_t column)
{
    double sum = 0, count = 0;
    for (uint64_t subject = s->entry[*next].subject;
         *next < s->count && s->entry[*next].subject == subject; ++*next) {
        const struct csv_row *row = s->entry[*next].row;
        if (csv_cell_is(csv_cell(row, column), NAMES("", "-", "NA", "N/A", "#N/A", "NaN", "null",
                                                     "<not counted>", "<not supported>")))
            continue;
        sum += required_value(&s->table, row, column);
        count++;
    }
    return count > 0 ? sum / count : NAN;
}

/* False if a value that the check needs is missing. */
static bool read_column(const struct sheet *s, size_t column, const struct choice *choice,
                        struct reading *reading)
{
    double known = 0;
    for (size_t next = 0, region = 0; next < s->count;) {
        uint64_t subject = s->entry[next].subject;
        double mean = take_mean(s, &next, column);
        reading->whole = subject == ROW_WHOLE ? mean : reading->whole + mean;
        if (region < choice->count && choice->region[region].number == subject)
            known += reading->in_region[region++] = mean;
    }
    return !isnan(known + reading->whole);
}

static bool counts_instructions(const char *name)
{
    return csv_cell_is(name, NAMES("instructions", "instructions:u", "instret", "insts", "insns",
                                   "inst_retired.any", "hw_instructions", "sim_num_insn"));
}

struct readings readings_from_file(const char *path, const struct choice *choice,
                                   struct warnings *warnings)
{
    struct sheet s = read_sheet(path);
    struct readings r = {.intervals = check_rows(&s, choice)};
    for (size_t column = 0; column < s.table.header.cells.count; column++) {
        const char *name = csv_cell(&s.table.header, column);
        if (!is_counter(&s, column))
            continue;
        if (csv_column(&s.table, NAMES(name)) != column)
            fatal("%s has two columns named %.40s; rename one", s.table.origin, name);
        struct reading reading = {NULL, 0, xcalloc(choice->count, sizeof(double))};
        if (!read_column(&s, column, choice, &reading)) {
            warn(warnings, "%.40s lacks a value for a region or the whole run, and is left out",
                 name);
            free(reading.in_region);
            continue;
        }
        reading.name = text_as_utf8(name);
        if (counts_instructions(name) && !r.instructions.name)
            r.instructions = reading;
        else
            *APPEND(r.counter, r.count) = reading;
    }
    if (r.count == 0)
        fatal("%s has no counter to check; add a column such as cycles", s.table.origin);
    csv_table_free(&s.table);
    free(s.entry);
    return r;
}
