#include "probe/profile.h"

#include <inttypes.h>
#include <math.h>
#include <stdlib.h>

#include "probe/cores.h"
#include "report/json.h"
#include "util/alloc.h"
#include "util/text.h"

typedef int ordering(const void *left, const void *right);

static int compare_text(const char *a, const char *b)
{
    return a == b ? 0 : strcmp(a ? a : "", b ? b : "");
}

static unsigned program_of(const struct hot_spot *spot)
{
    return (unsigned)(spot->cost.pc >> COST_PC_BITS);
}

static int by_address(const void *left, const void *right)
{
    const struct hot_spot *a = left, *b = right;
    return COMPARE(a->cost.pc, b->cost.pc);
}

static int by_function(const void *left, const void *right)
{
    const struct hot_spot *a = left, *b = right;
    int order = COMPARE(program_of(a), program_of(b));
    order = order ?: compare_text(a->location.object, b->location.object);
    return order ?: compare_text(a->location.symbol, b->location.symbol);
}

static int by_line(const void *left, const void *right)
{
    const struct hot_spot *a = left, *b = right;
    int order = COMPARE(program_of(a), program_of(b));
    order = order ?: compare_text(a->location.file, b->location.file);
    return order ?: COMPARE(a->location.line, b->location.line);
}

static int most_cycles_first(const void *left, const void *right)
{
    const struct hot_spot *a = left, *b = right;
    return COMPARE(cost_cycles(&b->cost), cost_cycles(&a->cost)) ?: by_address(a, b);
}

static void add_cost(struct cost *sum, const struct cost *cost)
{
    for (unsigned column = 0; column < COST_COLUMNS; column++)
        sum->amount[column] += cost->amount[column];
}

static int by_group_then_address(const void *left, const void *right, void *compare)
{
    return (*(ordering **)compare)(left, right) ?: by_address(left, right);
}

/* Adds up the instructions that compare equal. */
static struct hot_spots group(struct hot_spots instructions, ordering *compare)
{
    struct hot_spots groups = {xmemdup(instructions.spot, instructions.count, sizeof *groups.spot),
                               0};
    qsort_r(groups.spot, instructions.count, sizeof *groups.spot, by_group_then_address, &compare);
    for (const struct hot_spot *spot = groups.spot; spot < groups.spot + instructions.count;
         spot++) {
        if (groups.count > 0 && compare(&groups.spot[groups.count - 1], spot) == 0)
            add_cost(&groups.spot[groups.count - 1].cost, &spot->cost);
        else if (compare != by_line || spot->location.file)
            groups.spot[groups.count++] = *spot;
    }
    qsort(groups.spot, groups.count, sizeof *groups.spot, most_cycles_first);
    return groups;
}

struct profile profile_gather(const struct estimator *e, const struct sim *sim,
                              const struct source_map *map, bool thorough)
{
    struct cost_table costs = {0};
    for (size_t i = 0; i < e->exact_note_count; i++)
        costs_add_notes(&costs, e->exact_notes[i], 1);
    for (size_t i = 0; i < e->unit_count; i++)
        costs_add_notes(&costs, e->unit[i].notes, e->final_weight[i]);

    struct hot_spots all = {xcalloc(costs.count + 1, sizeof *all.spot), costs.count};
    for (size_t i = 0; i < all.count; i++)
        all.spot[i].cost = costs.row[i];
    qsort(all.spot, all.count, sizeof *all.spot, by_address);
    bool saw_all =
        thorough || (double)costs.observed == e->exact[counter_named(e->stats, "sim_num_insn")];
    struct profile profile = {.programs = sim->programs,
                              .core = watched_cores(sim) < sim->cores ? (int)first_watched_core(sim)
                                                                      : -1,
                              .causes = sim->chip ? COST_INSTRUCTIONS : CAUSE_COUNT,
                              .instructions = all,
                              .observed = costs.observed,
                              .exact = e->exact_length == e->length && saw_all};
    for (unsigned i = 0; i < sim->programs; i++)
        profile.debug_info[i] = debug_info_create(
            sim->processes[i] ? sim->processes[i]->symbols : NULL, map, sim->launch.warnings);
    for (struct hot_spot *spot = all.spot; spot < all.spot + all.count; spot++) {
        /* Calibration can give a unit a negative weight. */
        for (unsigned column = 0; column < COST_COLUMNS; column++)
            spot->cost.amount[column] = fmax(spot->cost.amount[column], 0);
        spot->location =
            debug_info_find(profile.debug_info[program_of(spot)], spot->cost.pc & COST_PC_MASK);
        add_cost(&profile.total, &spot->cost);
    }
    profile.functions = group(all, by_function);
    profile.lines = group(all, by_line);
    costs_free(&costs);
    return profile;
}

void profile_free(struct profile *profile)
{
    for (unsigned i = 0; i < profile->programs; i++)
        debug_info_destroy(profile->debug_info[i]);
    free(profile->instructions.spot);
    free(profile->functions.spot);
    free(profile->lines.spot);
}

static char *function_name(const struct profile *profile, const struct hot_spot *spot)
{
    const struct source_location *location = &spot->location;
    if (location->symbol)
        return debug_info_demangle(profile->debug_info[program_of(spot)], location->symbol);
    return location->object ? xprintf("(unnamed, in %s)", basename(location->object))
                            : xstrdup("(unnamed)");
}

static json_t *json_cost(const struct profile *profile, json_t *object, const struct cost *cost)
{
    json_t *stack = json_object();
    json_object_set_new(object, "cycles", json_number(cost_cycles(cost)));
    for (unsigned column = COST_INSTRUCTIONS; column < COST_COLUMNS; column++)
        json_object_set_new(object, cost_name(column), json_integer(llround(cost->amount[column])));
    for (unsigned cause = 0; cause < profile->causes; cause++)
        json_object_set_new(stack, cost_name(cause), json_number(cost->amount[cause]));
    json_object_set_new(object, "stack", stack);
    return object;
}

static json_t *json_spots(const struct profile *profile, struct hot_spots spots, size_t top,
                          bool lines)
{
    json_t *array = json_array();
    for (size_t i = 0; i < min_u64(spots.count, top); i++) {
        const struct source_location *location = &spots.spot[i].location;
        AUTO_FREE char *name = function_name(profile, &spots.spot[i]);
        json_t *row =
            lines ? json_pack("{sosi}", "file", json_text(location->file), "line", location->line)
                  : json_pack("{soso}", "function", json_text(name), "object",
                              location->object ? json_text(location->object) : json_null());
        if (profile->programs > 1)
            json_object_set_new(row, "program", json_integer(program_of(&spots.spot[i])));
        json_array_append_new(array, json_cost(profile, row, &spots.spot[i].cost));
    }
    return array;
}

json_t *profile_json(const struct profile *profile, size_t top)
{
    return json_pack("{sbso*sIsososo}", "exact", profile->exact, "core",
                     profile->core < 0 ? NULL : json_integer(profile->core), "observed",
                     (json_int_t)profile->observed, "total",
                     json_cost(profile, json_object(), &profile->total), "functions",
                     json_spots(profile, profile->functions, top, false), "lines",
                     json_spots(profile, profile->lines, top, true));
}

/* The format's numbers are whole. Each rounding error is carried to the next row, so that the sums
 * are right. */
struct callgrind {
    FILE *stream;
    size_t names;
    double rounding_error[1 + COST_COLUMNS];
};

/* With a number before it, a name may itself begin with a bracket. */
static void name_position(struct callgrind *out, const char *kind, const char *name)
{
    fprintf(out->stream, "%s=(%zu) ", kind, ++out->names);
    text_print(out->stream, name && *name ? name : "???");
    fputc('\n', out->stream);
}

/* After the cycles come the counts, and then the cycles by cause. */
static unsigned column_in_file(unsigned event)
{
    return (event + COST_INSTRUCTIONS) % COST_COLUMNS;
}

static void write_amount(struct callgrind *out, size_t event, double amount)
{
    long long whole = llround(fmax(out->rounding_error[event] + amount, 0));
    out->rounding_error[event] += amount - (double)whole;
    fprintf(out->stream, " %lld", whole);
}

void profile_write_callgrind(FILE *stream, const struct profile *profile, char *const *argv)
{
    unsigned events = COST_COLUMNS - COST_INSTRUCTIONS + profile->causes;
    fprintf(stream, "# callgrind format\nversion: 1\ncreator: sim-sample %s\ncmd:", VERSION);
    for (; *argv; argv++) {
        fputc(' ', stream);
        text_print(stream, *argv);
    }
    fputs("\npositions: instr line\nevents: Cycles", stream);
    for (unsigned event = 0; event < events; event++)
        fprintf(stream, " %s%s", cost_name(column_in_file(event)),
                column_in_file(event) < COST_INSTRUCTIONS ? "_cycles" : "");
    fputs("\n\n", stream);

    struct callgrind out = {.stream = stream};
    for (size_t i = 0; i < profile->instructions.count; i++) {
        const struct hot_spot *spot = &profile->instructions.spot[i];
        if (i == 0 || by_function(spot - 1, spot) != 0) {
            AUTO_FREE char *name = function_name(profile, spot);
            if (profile->programs > 1)
                xappend(&name, " ", "[program %u]", program_of(spot));
            name_position(&out, "ob", spot->location.object);
            name_position(&out, "fl", spot->location.file);
            name_position(&out, "fn", name);
        } else if (compare_text(spot[-1].location.file, spot->location.file) != 0) {
            name_position(&out, "fi", spot->location.file);
        }
        fprintf(stream, "0x%" PRIx64 " %d", spot->location.address, spot->location.line);
        write_amount(&out, COST_COLUMNS, cost_cycles(&spot->cost));
        for (unsigned event = 0; event < events; event++)
            write_amount(&out, event, spot->cost.amount[column_in_file(event)]);
        fputc('\n', stream);
    }
}
