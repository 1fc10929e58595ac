#include "probe/series.h"

#include <math.h>
#include <stdlib.h>

#include "report/json.h"
#include "sram.h"
#include "util/alloc.h"
#include "util/formats/csv.h"
#include "util/random.h"

enum {
    CURVE_STEPS_MAX = 200,
    UNITS_IN_STEP = 24,
    SAMPLES_MAX = 1200,
    UNITS_NARROWED_MIN = 50,
};

static const double NARROWING_GROWTH = 1.5;

static void add_row(json_t *rows, const double *number, size_t count)
{
    json_t *row = json_array();
    for (size_t i = 0; i < count; i++)
        json_array_append_new(row, json_number(number[i]));
    json_array_append_new(rows, row);
}

#define ADD_ROW(rows, ...)                                                                         \
    add_row(rows, (double[]){__VA_ARGS__}, COUNT_OF(((double[]){__VA_ARGS__})))

static double growth(const struct series_log *series, const struct time_slices *slices, size_t from,
                     size_t to, size_t counter)
{
    return (double)(snapshot_at(series, slices, to)[counter] -
                    snapshot_at(series, slices, from)[counter]);
}

static double position_at(const struct series_log *series, const struct time_slices *slices,
                          size_t index)
{
    return growth(series, slices, 0, index, series->counters);
}

/* Rows of [from, to, CPI], no shorter than suits a run of `length`. */
static json_t *curve_of_slices(const struct series_log *series, const struct time_slices *slices,
                               uint64_t length)
{
    json_t *curve = json_array();
    size_t count = slices ? slices->snapshots - 1 : 0;
    size_t cycles = counter_named(series->sim->stats, "sim_cycle"),
           insns = counter_named(series->sim->stats, "sim_num_insn");
    for (size_t from = 0, to = 0; from < count; from = to) {
        while (to < count && growth(series, slices, from, to, series->counters) * CURVE_STEPS_MAX <=
                                 (double)length)
            to++;
        ADD_ROW(curve, position_at(series, slices, from), position_at(series, slices, to),
                growth(series, slices, from, to, cycles) / growth(series, slices, from, to, insns));
    }
    return curve;
}

/* On a chip that is more than its length, which is in work. */
static double instructions_in(const struct estimator *e, size_t unit)
{
    return estimator_row(e, unit)[counter_named(e->stats, "sim_num_insn")];
}

/* Each step is the weighted CPI of the units in it, and takes in any empty steps before it. */
static void extend_by_units(json_t *curve, const struct estimator *e)
{
    size_t steps = min_u64(e->unit_count / UNITS_IN_STEP, CURVE_STEPS_MAX);
    if (steps < 2 || !e->has_interval)
        return;
    double cycles[CURVE_STEPS_MAX] = {0}, instructions[CURVE_STEPS_MAX] = {0};
    double start = (double)e->exact_length, each = ((double)e->length - start) / (double)steps;
    size_t counter = counter_named(e->stats, "sim_cycle");
    for (size_t i = 0; i < e->unit_count; i++) {
        size_t step =
            min_u64((size_t)fmax(((double)e->unit[i].position - start) / each, 0), steps - 1);
        cycles[step] += e->unit[i].weight * estimator_row(e, i)[counter];
        instructions[step] += e->unit[i].weight * instructions_in(e, i);
    }
    for (size_t step = 0, first = 0; step < steps; step++) {
        if (!(instructions[step] > 0))
            continue;
        ADD_ROW(curve, start + each * (double)first, start + each * (double)(step + 1),
                cycles[step] / instructions[step]);
        first = step + 1;
    }
}

/* Its rank among the phases, longest first; NaN if it is not one of them. */
static double rank_of(const struct phase_strip *strip, int32_t phase)
{
    if (phase < 0 || (size_t)phase >= strip->phases)
        return NAN;
    size_t rank = 0;
    for (size_t other = 0; other < strip->phases; other++)
        rank += strip->instructions[other] + (other < (size_t)phase) > strip->instructions[phase];
    return (double)rank;
}

static json_t *json_ranking(const struct phase_strip *strip)
{
    json_t *ranking = json_array();
    for (size_t phase = 0; phase < strip->phases; phase++)
        if (strip->instructions[phase] > 0)
            json_array_append_new(ranking, json_null());
    for (size_t phase = 0; phase < strip->phases; phase++)
        json_array_set_new(ranking, (size_t)rank_of(strip, (int32_t)phase),
                           json_integer((json_int_t)phase));
    return ranking;
}

/* Rows of [from, to, rank, phase]. */
static json_t *json_phases(const struct phase_strip *strip)
{
    json_t *rows = json_array();
    for (size_t from = 0, to = 0; from < strip->columns; from = to) {
        int32_t phase = strip->column[from];
        while (to < strip->columns && strip->column[to] == phase)
            to++;
        if (phase != NO_PHASE)
            ADD_ROW(rows, (double)(from * strip->each), (double)(to * strip->each),
                    rank_of(strip, phase), phase);
    }
    return rows;
}

/* Rows of [position, CPI, rank of its phase]. */
static json_t *json_samples(const struct estimator *e, const struct phase_strip *strip)
{
    json_t *rows = json_array();
    size_t count = min_u64(e->unit_count, SAMPLES_MAX),
           cycles = counter_named(e->stats, "sim_cycle");
    for (size_t n = 0; n < count; n++) {
        size_t i = n * e->unit_count / count;
        ADD_ROW(rows, (double)e->unit[i].position,
                estimator_row(e, i)[cycles] / instructions_in(e, i),
                rank_of(strip, e->unit[i].phase));
    }
    return rows;
}

/* For each table that was used, rows of [instructions since the skip, percent warm]. */
static json_t *json_warming(const struct warming_curves *warming, const struct srams *srams)
{
    json_t *tables = json_object();
    for (size_t i = 0; i < srams->count; i++) {
        const struct table_warming *table = &warming->table[i];
        json_auto_t *rows = json_array();
        for (unsigned bin = 0; bin < AGE_BINS; bin++)
            if (table->accesses[bin] > 0)
                ADD_ROW(rows, ldexp(AGE_FIRST, (int)bin),
                        100 - 100 * (double)table->cold[bin] / (double)table->accesses[bin]);
        if (json_array_size(rows) > 0)
            json_object_set(tables, srams->table[i]->name, rows);
    }
    return tables;
}

/* Gives `part` the first `count` units in `order`. To draw a share of a sample is to have drawn
 * each unit with a smaller inclusion probability. */
static void take_units(struct estimator *part, const struct estimator *e, const size_t *order,
                       size_t count)
{
    double share = (double)count / (double)e->unit_count;
    part->unit_count = 0;
    for (size_t i = 0; i < count; i++) {
        struct unit *unit = estimator_copy_unit(part, e, order[i], 0);
        unit->weight /= share;
        unit->probability *= share;
    }
}

static size_t *shuffled(size_t count, struct random random)
{
    size_t *order = xcalloc(count, sizeof *order);
    for (size_t i = 0; i < count; i++) {
        size_t other = random_below(&random, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}

/* Rows of [units, CPI, low, high]. Each interval is widened by the final one's bias bounds. */
static json_t *json_narrowing(const struct estimator *e, struct estimate final, uint64_t seed)
{
    json_t *rows = json_array();
    if (isnan(final.low) || e->unit_count < 2)
        return rows;
    struct estimator *part = estimator_copy_exact(e);
    estimator_copy_clusters(part, e, 0);
    AUTO_FREE size_t *order = shuffled(e->unit_count, random_stream(seed, "narrowing"));
    double units = (double)e->unit_count, least = fmax(UNITS_NARROWED_MIN, units / 20);
    for (int steps = (int)(log(units / least) / log(NARROWING_GROWTH)); steps > 0; steps--) {
        take_units(part, e, order, (size_t)(units / pow(NARROWING_GROWTH, steps)));
        estimator_conclude(part, e->length);
        struct estimate cpi = estimator_estimate(part, stats_find(e->stats, "sim_CPI"));
        double shift = cpi.value - final.value, wider = cpi.margin - final.margin;
        ADD_ROW(rows, (double)part->unit_count, cpi.value, fmax(final.low + shift - wider, 0),
                final.high + shift + wider);
    }
    ADD_ROW(rows, units, final.value, final.low, final.high);
    estimator_destroy(part);
    return rows;
}

json_t *series_json(const struct series_log *series, const struct results *results)
{
    const struct estimator *e = results->estimator;
    json_t *curve = curve_of_slices(series, series_log_slices(series, e->exact_length), e->length);
    extend_by_units(curve, e);
    json_t *json = json_pack(
        "{sfsfsisosososososo}", "length", (double)e->length, "units", (double)e->unit_count,
        "skips", (int)series->warming.skips, "curve", curve, "samples",
        json_samples(e, &series->strip), "phases", json_phases(&series->strip), "phase_ranking",
        json_ranking(&series->strip), "warming",
        json_warming(&series->warming, series->sim->machine->srams), "narrowing",
        json_narrowing(e, results_find(results, "sim_CPI"), series->sim->launch.sample_seed));
    if (results->validation.done && !results_exact(results))
        json_object_set_new(json, "truth", curve_of_slices(series, &series->latest, e->length));
    return json;
}

static void write_row(struct csv *csv, const struct stats *stats, const char *kind, double position,
                      double weight, int32_t phase, const double *counters)
{
    csv_text(csv, kind);
    csv_number(csv, position);
    csv_number(csv, weight);
    csv_number(csv, phase == NO_PHASE ? (double)NAN : phase);
    for (size_t i = 0; i < stats->count; i++)
        if (stats->entry[i].kind != STAT_CONSTANT)
            csv_number(csv, stat_value(&stats->entry[i], counters));
    csv_end_row(csv);
}

/* What the warm counts and the corrections add to the weighted units. */
static void write_adjustment(struct csv *csv, const struct estimator *e)
{
    AUTO_FREE double *counters = xcalloc(e->stats->counter_count, sizeof *counters);
    for (size_t c = 0; c < e->stats->counter_count; c++) {
        counters[c] = e->total[c] - e->exact[c];
        for (size_t i = 0; i < e->unit_count; i++)
            counters[c] -= e->final_weight[i] * estimator_row(e, i)[c];
    }
    write_row(csv, e->stats, "adjustment", NAN, 1, NO_PHASE, counters);
}

void series_write_csv(FILE *stream, const struct series_log *series, const struct results *results)
{
    static const char *const columns[] = {"kind", "position", "weight", "phase"};
    const struct estimator *e = results->estimator;
    const struct stats *stats = results->stats;
    struct csv csv = {.stream = stream};
    for (size_t i = 0; i < COUNT_OF(columns); i++)
        csv_text(&csv, columns[i]);
    for (size_t i = 0; i < stats->count; i++)
        if (stats->entry[i].kind != STAT_CONSTANT)
            csv_text(&csv, stats->entry[i].name);
    csv_end_row(&csv);

    AUTO_FREE double *counters = xcalloc(stats->counter_count, sizeof *counters);
    const struct time_slices *slices = series_log_slices(series, e->exact_length);
    for (size_t i = 0; slices && i + 1 < slices->snapshots; i++) {
        for (size_t c = 0; c < series->counters; c++)
            counters[c] = growth(series, slices, i, i + 1, c);
        write_row(&csv, stats, "slice", position_at(series, slices, i), 1, NO_PHASE, counters);
    }
    for (size_t i = 0; i < e->unit_count; i++) {
        for (size_t c = 0; c < series->counters; c++)
            counters[c] = estimator_row(e, i)[c];
        write_row(&csv, stats, "unit", (double)e->unit[i].position, e->final_weight[i],
                  e->unit[i].phase, counters);
    }
    /* What was measured exactly but is in no slice; on a chip, the time in which all slept. */
    bool any = false;
    for (size_t c = 0; c < series->counters; c++) {
        counters[c] =
            e->exact[c] - (slices ? growth(series, slices, 0, slices->snapshots - 1, c) : 0);
        any |= counters[c] != 0;
    }
    if (any)
        write_row(&csv, stats, "rest", NAN, 1, NO_PHASE, counters);
    if (e->warm_row)
        write_adjustment(&csv, e);
}
