/* A result is the instructions that were warmed and that ran in detail, the number of counters, and
 * the number of passes. Then for each point it has the stratum, the weight and the units; and if
 * there were several passes, each design's `struct point_cycles` in each. A unit is its length, its
 * position, its counters and its notes, and a length of zero ends them. */
#include "study/livepoints/general/rounds.h"

#include <stdlib.h>

#include "estimate/bias/wrong-path.h"
#include "os/roi/roi.h"
#include "sample/warmup.h"
#include "study/livepoints/general/live-memory.h"
#include "study/livepoints/general/segments.h"

enum {
    /* One round in so many is checked (checks.h). The first two are not, as the writer reads those
     * for its rough estimate. */
    CHECK_PERIOD = 16,
    FIRST_CHECKED = 2,
    SHORT_DETAIL = 4096, /* for each core; it is enough if there are no queues of misses to fill */
};

struct measured_point {
    const struct general_point *point;
    struct bytes units;
    struct point_cycles (*cycles)[ROUND_PASSES]; /* for each design */
};

struct round_run {
    struct sim *sim;
    const struct point_library *library;
    const struct general_contents *g;
    struct timestamps_shape shape;
    struct timestamps *record;
    struct measured_point *measured; /* in order of time */
    size_t count;

    /* The pass under way. */
    enum round_pass pass;
    bool has_begun;
    uint64_t reached; /* the end of its latest point */
};

size_t round_designs(const struct sim *sim)
{
    return sim->chip ? 1 : sim->machines->count;
}

/* Measuring */

static void resume(struct round_run *r, const struct general_point *point)
{
    struct sim *sim = r->sim;
    struct archive *archive = r->library->archive;
    struct live_memory live = {.archive = archive, .g = r->g};
    struct saved_point state = {archive_open_within(archive, point->checkpoint.offset,
                                                    point->checkpoint.size, &checkpoint_format),
                                live_memory_contents(&live)};
    sim_resume(sim, &state, point->position, r->g->window_end, r->has_begun);
    archive_close(state.checkpoint);
    if (roi_lacks_state(sim->process->roi))
        archive_damaged(archive);
    roi_return_to_period(sim->process->roi, &r->library->general->periods, point->period);
    r->has_begun = true;
}

static uint64_t detail_length(const struct round_run *r)
{
    if (r->pass == PASS_REFERENCE)
        return r->g->layout.spacing;
    uint64_t length = r->g->layout.detail;
    if (!warmup_settles_slowly(r->sim))
        length = min_u64(length, (uint64_t)r->sim->cores * SHORT_DETAIL);
    return r->pass == PASS_REDUCED && r->sim->chip ? length / 2 : length;
}

static uint64_t detail_start(const struct round_run *r, uint64_t unit)
{
    return unit - min_u64(unit, detail_length(r));
}

/* Brings the caches up to where functional warming is to begin. If the point before has gone beyond
 * this one's start, warming goes on from there. */
static void catch_up(struct round_run *r, const struct general_point *point)
{
    struct sim *sim = r->sim;
    uint64_t start = point_start(r->g, point), detail = detail_start(r, point->first_unit);
    if (start > r->reached)
        segments_play(r->g, r->library->archive, r->reached, start, r->record, r->shape, sim);
    sim_run_to(sim, LEVEL_FAST, min_u64(r->reached, detail));
    uint64_t halfway = detail - min_u64(detail, r->g->layout.warming / 2);
    if (r->pass == PASS_REDUCED && start > r->reached && halfway > sim->position) {
        timestamps_run(r->record, sim, halfway - sim->position);
        timestamps_warm(r->record, sim);
    }
}

static void put_unit(const struct round_run *r, struct measurement measured, struct bytes *units)
{
    put_number(units, measured.length);
    put_number(units, measured.position - min_u64(measured.position, r->g->window_start));
    put_numbers(units, measured.counters, r->sim->stats->counter_count);
    put_number(units, measured.notes.of_processes);
    put_bytes(units, measured.notes.data, measured.notes.size);
}

/* A chip's stalls are not elapsed time, so they are not kept apart. */
static void count_cycles(const struct round_run *r, const uint64_t *counters,
                         const struct measured_point *m)
{
    const struct sim *sim = r->sim;
    if (sim->chip)
        m->cycles[0][r->pass].all += counters[counter_named(sim->stats, "sim_cycle")];
    for (size_t i = 0; sim->machines && i < sim->machines->count; i++) {
        const struct design_instance *design = &sim->machines->instance[i];
        m->cycles[i][r->pass].all += counters[design->cycle_counter];
        m->cycles[i][r->pass].memory_stalls +=
            memory_stalls_in(design->machine->stats, counters + design->first_counter);
    }
}

static void warm_to(struct sim *sim, uint64_t position)
{
    uint64_t timed = sim_least_timed_warming(sim);
    if (timed < sim_timed_warming_length(sim) && position > sim->position + timed) {
        struct trace_sink warmer = machine_set_warmer(sim->machines);
        sim_warm_through(sim, &warmer, position - sim->position - timed);
    }
    sim_run_to(sim, LEVEL_WARM, position);
}

static void measure_unit(struct round_run *r, uint64_t unit, struct measured_point *m)
{
    struct sim *sim = r->sim;
    warm_to(sim, detail_start(r, unit));
    sim_run_to(sim, LEVEL_DETAIL, unit);
    struct measurement measured = sim_measure(sim, r->g->layout.unit);
    count_cycles(r, measured.counters, m);
    if (r->pass == PASS_USUAL && measured.length > 0)
        put_unit(r, measured, &m->units);
}

/* On a single core the stretch must run exactly as it did for the writer. */
static void verify(const struct round_run *r, const struct general_point *point)
{
    const struct sim *sim = r->sim;
    if (sim->chip || sim_interrupted(sim))
        return;
    if (sim->position != point_end(r->g, point) ||
        (point->fingerprint && point->fingerprint != hart_fingerprint(process_hart(sim->process))))
        fatal("a point of '%s' does not run as the program did; the library is damaged or from "
              "another release, so write it again",
              r->library->path);
}

static void measure_point(struct round_run *r, struct measured_point *m)
{
    const struct general_point *point = m->point;
    const struct general_contents *g = r->g;
    resume(r, point);
    catch_up(r, point);
    for (uint64_t unit = point->first_unit; unit < point_end(g, point); unit += g->layout.spacing)
        measure_unit(r, unit, m);
    verify(r, point);
    r->reached = point_end(g, point);
}

static void run_pass(struct round_run *r, enum round_pass pass)
{
    r->pass = pass;
    r->has_begun = false;
    r->reached = 0;
    for (size_t i = 0; i < r->count && !sim_interrupted(r->sim); i++) {
        const struct general_point *point = r->measured[i].point;
        if (point->checkpoint.size > 0 && point->first_unit < r->g->window_end)
            measure_point(r, &r->measured[i]);
    }
}

static size_t passes_of(const struct round_run *r, size_t round)
{
    if (r->library->exact || round % CHECK_PERIOD != min_u64(FIRST_CHECKED, r->g->rounds - 1))
        return PASS_USUAL + 1;
    return r->sim->chip ? PASS_REDUCED + 1 : ROUND_PASSES;
}

static void find_points(struct round_run *r, size_t round)
{
    for (size_t i = 0; i < r->g->point_count; i++)
        if (r->g->point[i].round == round)
            *APPEND(r->measured, r->count) = (struct measured_point){
                &r->g->point[i],
                .cycles = xcalloc(round_designs(r->sim), sizeof *r->measured->cycles)};
}

static void free_points(struct round_run *r)
{
    for (size_t i = 0; i < r->count; i++) {
        bytes_free(&r->measured[i].units);
        free(r->measured[i].cycles);
    }
    free(r->measured);
}

/* The machines' own, but in the library's lines. */
static struct timestamps_shape shape_for(const struct sim *sim, unsigned line_bytes)
{
    struct timestamps_shape shape = timestamps_shape_for(sim);
    shape.lines = max_u64(shape.lines * shape.line_bytes / line_bytes, 1);
    shape.line_bytes = line_bytes;
    return shape;
}

static void put_result(const struct round_run *r, const uint64_t *executed, size_t passes,
                       struct bytes *result)
{
    put_number(result, r->sim->executed[LEVEL_WARM] - executed[LEVEL_WARM]);
    put_number(result, r->sim->executed[LEVEL_DETAIL] - executed[LEVEL_DETAIL]);
    put_numbers(result, (uint64_t[]){r->sim->stats->counter_count, passes}, 2);
    for (const struct measured_point *m = r->measured; m < r->measured + r->count; m++) {
        put_numbers(result, (uint64_t[]){m->point->stratum, m->point->weight}, 2);
        bytes_write(result, m->units.data, m->units.size);
        put_number(result, 0);
        for (size_t i = 0; passes > 1 && i < round_designs(r->sim); i++)
            for (const struct point_cycles *c = m->cycles[i]; c < m->cycles[i] + passes; c++)
                put_numbers(result, (uint64_t[]){c->all, c->memory_stalls}, 2);
    }
}

void round_measure(struct sim *sim, const struct point_library *library, size_t round,
                   struct bytes *result)
{
    struct round_run r = {sim, library, library->general,
                          .shape = shape_for(sim, library->general->line_bytes)};
    const struct sim before = *sim;
    size_t passes = passes_of(&r, round);
    r.record = timestamps_create(r.shape);
    find_points(&r, round);
    sim->regions = NULL;
    sim->tick.call = NULL;
    for (enum round_pass pass = PASS_USUAL; pass < passes; pass++) {
        run_pass(&r, pass);
        sim->observer = (struct sim_observer){0};
    }
    if (!sim_interrupted(sim))
        put_result(&r, before.executed, passes, result);
    sim_leave_detail(sim);
    memcpy(sim->executed, before.executed, sizeof sim->executed);
    sim->regions = before.regions;
    sim->tick = before.tick;
    sim->observer = before.observer;
    sim->window = before.window;
    timestamps_destroy(r.record);
    free_points(&r);
}

/* Adding */

/* Points are drawn with replacement, so a point is a cluster with no finite-population correction,
 * and the variance between points covers that between their units. Returns its weight. */
static double add_point(struct round_totals *totals, struct cursor *result, uint64_t *counters)
{
    struct estimator *e = totals->estimator;
    const struct general_contents *g = totals->library->general;
    uint32_t stratum = (uint32_t)get_at_most(result, g->strata - 1);
    double weight = (double)get_number(result) / WEIGHT_OF_A_SPAN;
    uint32_t cluster = totals->library->exact ? 0 : estimator_add_cluster(e, 0, stratum);
    for (struct measurement unit = {.counters = counters}; (unit.length = get_number(result));) {
        unit.position = get_number(result);
        get_numbers(result, counters, e->stats->counter_count);
        size_t of_processes = get_number(result);
        struct cursor notes = get_bytes(result);
        unit.notes = (struct notes){notes.at, cursor_left(&notes), of_processes};
        if (totals->library->exact) {
            estimator_add_exact(e, unit);
            e->bounds_exact_values = true;
            continue;
        }
        struct unit *added = estimator_add(e, unit, cluster);
        added->cluster = cluster;
        added->weight = weight;
    }
    totals->points++;
    return weight;
}

static void add_checks(const struct round_totals *totals, const struct sim *sim,
                       struct cursor *result, size_t passes, double weight)
{
    AUTO_FREE struct point_cycles *cycles = xcalloc(round_designs(sim) * passes, sizeof *cycles);
    for (size_t i = 0; i < round_designs(sim) * passes; i++) {
        cycles[i].all = get_number(result);
        cycles[i].memory_stalls = get_number(result);
    }
    for (size_t i = 0; i < round_designs(sim); i++) {
        const struct design_instance *design = sim->chip ? NULL : &sim->machines->instance[i];
        size_t baseline = design ? design->design.baseline : i;
        if (baseline != i && design->like_baseline[TABLES_PREDICTOR])
            totals->checks[i].baseline = &totals->checks[baseline];
        checks_add_point(&totals->checks[i], &cycles[i * passes], &cycles[baseline * passes],
                         passes, weight);
    }
}

bool round_add(struct round_totals *totals, const struct sim *sim, struct cursor *result)
{
    totals->warmed += get_number(result);
    totals->detailed += get_number(result);
    if (get_number(result) != sim->stats->counter_count)
        return false;
    size_t passes = get_at_most(result, ROUND_PASSES);
    AUTO_FREE uint64_t *counters = xcalloc(sim->stats->counter_count, sizeof *counters);
    while (cursor_left(result) > 0) {
        double weight = add_point(totals, result, counters);
        if (passes > 1)
            add_checks(totals, sim, result, passes, weight);
    }
    totals->rounds++;
    return !result->failed;
}
