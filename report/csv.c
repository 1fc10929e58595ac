/* The table that -csv writes. docs/results.md gives its columns. */
#include "report/sections.h"

static void add(struct table *table, const char *heading, const json_t *value)
{
    table_add_value(table, heading, COLUMN_NUMBER, value);
}

static void add_ranking(struct table *table, const json_t *results, size_t index)
{
    const json_t *design = json_array_get(member_in(results, "designs"), index);
    add(table, "rank", member_in(design, "rank"));
    if (member_in(results, "pareto"))
        add(table, "pareto", member_in(design, "pareto"));
    const json_t *places = member_in(results, "confirmation/places"), *own = NULL;
    if (!places)
        return;
    FOR_EACH_ITEM (place, places)
        own = number_in(place, "design") == (double)index ? place : own;
    add(table, "confirmed", member_in(own, "value"));
    table_add_bounds(table, "confirmed", member_in(own, "bounds"));
}

static void add_design(struct table *table, const json_t *results, const json_t *design)
{
    add(table, "design", member_in(design, "label"));
    FOR_EACH_ITEM (name, member_in(results, "varied"))
        add(table, text_in(name, ""),
            json_object_get(member_in(design, "options"), text_in(name, "")));
    if (has_many_baselines(results))
        add(table, "baseline", member_in(baseline_of(results, design), "label"));
    add(table, "speedup", member_in(design, "stats/speedup"));
    table_add_bounds(table, "speedup", member_in(design, "bounds/speedup"));
    add(table, "verdict", member_in(design, "verdict"));
}

/* `run` is a design, or the results themselves. The keys of `statistics` name the columns. */
static void add_run(struct table *table, const json_t *results, const json_t *run,
                    json_t *statistics)
{
    bool ran_apart = member_in(run, "exit_status");
    add(table, "program", member_in(results, "program/argv"));
    add(table, "exit_status",
        member_in(ran_apart ? run : member_in(results, "program"), "exit_status"));
    add(table, "partial", member_in(results, "partial"));
    const char *name;
    const json_t *unused;
    json_object_foreach(statistics, name, unused)
        add(table, name, json_object_get(json_object_get(run, "stats"), name));
    json_object_foreach(statistics, name, unused)
        table_add_bounds(table, name, json_object_get(json_object_get(run, "bounds"), name));
    /* Last, so that the other columns are where scripts know them. */
    add(table, "fate", member_in(ran_apart ? run : results, "fate"));
}

struct table results_table(const json_t *results)
{
    const json_t *designs = member_in(results, "designs");
    size_t count = json_array_size(designs);
    json_t *statistics = designs ? json_object() : json_copy(member_in(results, "stats"));
    /* In a large study the first design alone has every statistic. */
    for (size_t i = count > DESIGNS_IN_FULL_MAX; i < count; i++)
        json_object_update(statistics, member_in(json_array_get(designs, i), "stats"));
    json_object_del(statistics, "speedup");

    struct table table = {0};
    for (size_t i = 0; i < max_u64(count, 1); i++) {
        table_begin_row(&table);
        if (designs)
            add_design(&table, results, json_array_get(designs, i));
        if (member_in(results, "ranking"))
            add_ranking(&table, results, i);
        add_run(&table, results, designs ? json_array_get(designs, i) : results, statistics);
    }
    json_decref(statistics);
    return table;
}
