#include "report/rows.h"

#include <stdlib.h>

#include "sim/machine-set.h"
#include "util/alloc.h"
#include "util/formats/csv.h"

/* The items of a list, with blanks between them; for the caller to free. */
static char *joined(const json_t *list)
{
    char *text = xstrdup("");
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        const char *blank = i ? " " : "";
        char *longer = json_is_string(item)
                           ? xprintf("%s%s%s", text, blank, json_string_value(item))
                           : xprintf("%s%s%.15g", text, blank, json_number_value(item));
        free(text);
        text = longer;
    }
    return text;
}

static void write_cell(struct csv *csv, const json_t *value)
{
    if (json_is_integer(value) && json_integer_value(value) >= 0) {
        csv_count(csv, (uint64_t)json_integer_value(value));
    } else if (json_is_number(value)) {
        csv_number(csv, json_number_value(value));
    } else if (json_is_boolean(value)) {
        csv_text(csv, json_is_true(value) ? "true" : "false");
    } else if (json_is_array(value)) {
        char *text = joined(value);
        csv_text(csv, text);
        free(text);
    } else {
        csv_text(csv, json_string_value(value));
    }
}

struct table {
    struct csv csv;
    const json_t *report;
    const json_t *designs; /* null for a single run */
    json_t *statistics;    /* its keys are the names, in order */
    const json_t *row;     /* null while the headings are written */
};

static void column(struct table *t, const char *name, const json_t *value)
{
    if (t->row)
        write_cell(&t->csv, value);
    else
        csv_text(&t->csv, name);
}

static const json_t *member(const struct table *t, const char *object, const char *name)
{
    return json_object_get(json_object_get(t->row, object), name);
}

static void interval_columns(struct table *t, const char *name, const json_t *bounds)
{
    static const char *const sides[] = {"low", "high"};
    for (size_t side = 0; side < COUNT_OF(sides); side++) {
        char *heading = xprintf("%s.%s", name, sides[side]);
        column(t, heading, json_array_get(bounds, side));
        free(heading);
    }
}

static void bound_columns(struct table *t, const char *name)
{
    interval_columns(t, name, member(t, "bounds", name));
}

static void ranking_columns(struct table *t)
{
    column(t, "rank", json_object_get(t->row, "rank"));
    if (json_object_get(t->report, "pareto"))
        column(t, "pareto", json_object_get(t->row, "pareto"));
    const json_t *places = json_object_get(json_object_get(t->report, "confirmation"), "places");
    const json_t *own = NULL;
    for (size_t i = 0; i < json_array_size(places); i++) {
        const json_t *place = json_array_get(places, i), *design = json_object_get(place, "design");
        if (json_array_get(t->designs, (size_t)json_integer_value(design)) == t->row)
            own = place;
    }
    if (!places)
        return;
    column(t, "confirmed", json_object_get(own, "value"));
    interval_columns(t, "confirmed", json_object_get(own, "bounds"));
}

static void design_columns(struct table *t)
{
    column(t, "design", json_object_get(t->row, "label"));
    const json_t *varied = json_object_get(t->report, "varied");
    for (size_t i = 0; i < json_array_size(varied); i++) {
        const char *name = json_string_value(json_array_get(varied, i));
        column(t, name, member(t, "options", name));
    }
    column(t, "speedup", member(t, "stats", "speedup"));
    bound_columns(t, "speedup");
    column(t, "verdict", json_object_get(t->row, "verdict"));
    if (json_object_get(t->report, "ranking"))
        ranking_columns(t);
}

static void write_row(struct table *t, const json_t *row)
{
    const json_t *program = json_object_get(t->report, "program");
    t->row = row;
    if (t->designs)
        design_columns(t);
    column(t, "program", json_object_get(program, "argv"));
    const json_t *own_status = json_object_get(row, "exit_status");
    column(t, "exit_status", own_status ? own_status : json_object_get(program, "exit_status"));
    column(t, "partial", json_object_get(t->report, "partial"));
    const char *name;
    json_t *unused;
    json_object_foreach (t->statistics, name, unused) {
        column(t, name, member(t, "stats", name));
    }
    json_object_foreach (t->statistics, name, unused) {
        bound_columns(t, name);
    }
    /* Last, so that the other columns are where scripts know them. */
    column(t, "fate", json_object_get(own_status ? row : t->report, "fate"));
    csv_end_row(&t->csv);
}

void rows_write(FILE *stream, const json_t *report)
{
    struct table t = {.csv = {.stream = stream},
                      .report = report,
                      .designs = json_object_get(report, "designs"),
                      .statistics = json_object()};
    size_t count = json_array_size(t.designs);
    if (!t.designs)
        json_object_update(t.statistics, json_object_get(report, "stats"));
    /* In a large study the first design alone has every statistic. */
    for (size_t i = count > DESIGNS_IN_FULL_MAX; i < count; i++)
        json_object_update(t.statistics, json_object_get(json_array_get(t.designs, i), "stats"));
    json_object_del(t.statistics, "speedup");

    write_row(&t, NULL);
    if (!t.designs)
        write_row(&t, report);
    for (size_t i = 0; i < count; i++)
        write_row(&t, json_array_get(t.designs, i));
    json_decref(t.statistics);
}
