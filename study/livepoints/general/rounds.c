/* A result is the instructions that were warmed and that ran in detail; each design's
 * `struct warming_check`; and for each point, its stratum, weight and units. A unit is its length,
 * its position, its counters and its notes, and a length of zero ends them. */
#include "study/livepoints/general/rounds.h"

#include <stdlib.h>

#include "os/roi/roi.h"
#include "sample/warmup.h"
#include "study/livepoints/general/live-memory.h"
#include "study/livepoints/general/segments.h"

enum {
    CHECK_PERIOD = 8,    /* one round in so many is also measured after reduced warming */
    SHORT_DETAIL = 4096, /* for each core; it is enough if there are no queues of misses to fill */
};

struct round_run {
    struct sim *sim;
    const struct point_library *library;
    const struct general_contents *g;
    struct timestamps_shape shape;
    struct timestamps *record;
    struct warming_check *check;
    struct bytes units;

    /* The pass under way. */
    bool is_reduced;
    bool has_begun;
    uint64_t reached; /* the end of its latest point */
};

size_t round_designs(const struct sim *sim)
{
    return sim->chip ? 1 : sim->machines->count;
}

size_t round_cycle_counter(const struct sim *sim, size_t design)
{
    return sim->chip ? counter_named(sim->stats, "sim_cycle")
                     : sim->machines->instance[design].cycle_counter;
}

/* Measuring */

static void resume(struct round_run *r, const struct general_point *point)
{
    struct sim *sim = r->sim;
    struct archive *archive = r->library->archive;
    struct live_memory live = {.archive = archive};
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
    uint64_t length = r->g->layout.detail;
    if (!warmup_settles_slowly(r->sim))
        length = min_u64(length, (uint64_t)r->sim->cores * SHORT_DETAIL);
    return r->is_reduced ? length / 2 : length;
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
    if (r->is_reduced && start > r->reached && halfway > sim->position) {
        timestamps_run(r->record, sim, halfway - sim->position);
        timestamps_warm(r->record, sim);
    }
}

static void put_unit(struct round_run *r, struct measurement measured)
{
    put_number(&r->units, measured.length);
    put_number(&r->units, measured.position - min_u64(measured.position, r->g->window_start));
    put_numbers(&r->units, measured.counters, r->sim->stats->counter_count);
    put_number(&r->units, measured.notes.of_processes);
    put_bytes(&r->units, measured.notes.data, measured.notes.size);
}

static void measure_unit(struct round_run *r, uint64_t unit, double weight)
{
    struct sim *sim = r->sim;
    sim_run_to(sim, LEVEL_WARM, detail_start(r, unit));
    sim_run_to(sim, LEVEL_DETAIL, unit);
    struct measurement measured = sim_measure(sim, r->g->layout.unit);
    for (size_t i = 0; i < round_designs(sim); i++)
        *(r->is_reduced ? &r->check[i].reduced : &r->check[i].usual) +=
            weight * (double)measured.counters[round_cycle_counter(sim, i)];
    if (!r->is_reduced && measured.length > 0)
        put_unit(r, measured);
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

static void measure_point(struct round_run *r, const struct general_point *point)
{
    const struct general_contents *g = r->g;
    resume(r, point);
    catch_up(r, point);
    for (uint64_t unit = point->first_unit; unit < point_end(g, point); unit += g->layout.spacing)
        measure_unit(r, unit, (double)point->weight);
    verify(r, point);
    r->reached = point_end(g, point);
}

static void run_pass(struct round_run *r, size_t round, bool is_reduced)
{
    r->is_reduced = is_reduced;
    r->has_begun = false;
    r->reached = 0;
    for (size_t i = 0; i < r->g->point_count && !sim_interrupted(r->sim); i++) {
        const struct general_point *point = &r->g->point[i];
        if (point->round != round)
            continue;
        if (!is_reduced)
            put_numbers(&r->units, (uint64_t[]){point->stratum, point->weight}, 2);
        if (point->checkpoint.size > 0 && point->first_unit < r->g->window_end)
            measure_point(r, point);
        if (!is_reduced)
            put_number(&r->units, 0);
    }
}

/* The machines' own, but in the library's lines. */
static struct timestamps_shape shape_for(const struct sim *sim, unsigned line_bytes)
{
    struct timestamps_shape shape = timestamps_shape_for(sim);
    shape.lines = max_u64(shape.lines * shape.line_bytes / line_bytes, 1);
    shape.line_bytes = line_bytes;
    return shape;
}

static void put_result(const struct round_run *r, const uint64_t *executed, struct bytes *result)
{
    put_number(result, r->sim->executed[LEVEL_WARM] - executed[LEVEL_WARM]);
    put_number(result, r->sim->executed[LEVEL_DETAIL] - executed[LEVEL_DETAIL]);
    put_number(result, r->sim->stats->counter_count);
    for (size_t i = 0; i < round_designs(r->sim); i++) {
        uint64_t bits[sizeof *r->check / sizeof(uint64_t)];
        memcpy(bits, &r->check[i], sizeof bits);
        put_numbers(result, bits, COUNT_OF(bits));
    }
    bytes_write(result, r->units.data, r->units.size);
}

void round_measure(struct sim *sim, const struct point_library *library, size_t round,
                   struct bytes *result)
{
    struct round_run r = {sim, library, library->general,
                          .shape = shape_for(sim, library->general->line_bytes),
                          .check = xcalloc(round_designs(sim), sizeof *r.check)};
    const struct sim before = *sim;
    r.record = timestamps_create(r.shape);
    sim->regions = NULL;
    sim->tick.call = NULL;
    run_pass(&r, round, false);
    sim->observer = (struct sim_observer){0};
    if (round % CHECK_PERIOD == 0 && !library->exact)
        run_pass(&r, round, true);
    else
        memset(r.check, 0, round_designs(sim) * sizeof *r.check);
    if (!sim_interrupted(sim))
        put_result(&r, before.executed, result);
    sim_leave_detail(sim);
    memcpy(sim->executed, before.executed, sizeof sim->executed);
    sim->regions = before.regions;
    sim->tick = before.tick;
    sim->observer = before.observer;
    sim->window = before.window;
    timestamps_destroy(r.record);
    bytes_free(&r.units);
    free(r.check);
}

/* Adding */

/* Points are drawn with replacement, so a point is a cluster with no finite-population correction,
 * and the variance between points covers that between their units. */
static void add_point(struct round_totals *totals, struct cursor *result, uint64_t *counters)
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
}

bool round_add(struct round_totals *totals, const struct sim *sim, struct cursor *result)
{
    totals->warmed += get_number(result);
    totals->detailed += get_number(result);
    if (get_number(result) != sim->stats->counter_count)
        return false;
    for (size_t i = 0; i < round_designs(sim); i++) {
        struct warming_check check;
        uint64_t bits[sizeof check / sizeof(uint64_t)];
        if (!get_numbers(result, bits, COUNT_OF(bits)))
            return false;
        memcpy(&check, bits, sizeof check);
        totals->check[i].usual += check.usual;
        totals->check[i].reduced += check.reduced;
    }
    AUTO_FREE uint64_t *counters = xcalloc(sim->stats->counter_count, sizeof *counters);
    while (cursor_left(result) > 0)
        add_point(totals, result, counters);
    totals->rounds++;
    return !result->failed;
}
