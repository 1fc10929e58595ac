/* Measures the units. A *paired* unit is measured by a forked worker, while the simulation runs the
 * same work from the same state under the timing model. Any other is measured by the simulation
 * itself. */
#include <stdlib.h>

#include "os/replay/replay.h"
#include "sample/auto/chip/internal.h"
#include "util/alloc.h"
#include "util/host/worker-pool.h"

enum {
    CHECKS_IN_UNIT = 4, /* see bias.c */
    WAIT_LEAST = 64     /* cycles; a thread that stops work for less has not waited */
};

/* A worker writes this, and then the unit's counters, its notes and the model's observations. */
struct unit_header {
    uint64_t position, length;
    struct check check;
    cycle_t inherited_wait;
    size_t notes, notes_of_processes;
};

/* Successive units are paired into strata (collapsed strata). A slow drift over the run then adds
 * nothing to the variance, just as it adds nothing to the error of evenly spread units. */
static void add_unit(struct chip_pass *pass, size_t number, struct measurement measured)
{
    struct estimator *e = pass->estimator;
    const struct drawn_segment *drawn = &pass->units.drawn[number];
    struct unit *unit = estimator_add(e, measured, (uint32_t)(e->unit_count / 2));
    if (!unit)
        return;
    unit->cluster = drawn->cluster;
    unit->probability = drawn->probability;
    unit->weight = drawn->draws / (drawn->probability * e->cluster[drawn->cluster].probability);
    *APPEND(pass->units.of_unit, pass->units.measured) = number;
}

/* In a worker */

/* The cores' counts at some moment. */
struct core_snapshot {
    struct core_counts core[CORES_MAX];
    cycle_t cycles;
};

static struct core_snapshot take_snapshot(const struct sim *sim)
{
    struct core_snapshot now = {.cycles = sim->elapsed.cycles};
    memcpy(now.core, sim->core, sizeof now.core);
    return now;
}

/* The cycles since then for which a core has not worked; 0 if those are too few for a wait. */
static cycle_t waiting_since(const struct sim *sim, const struct core_snapshot *then, unsigned core)
{
    cycle_t elapsed = sim->elapsed.cycles - then->cycles;
    cycle_t working = sim->core[core].working - then->core[core].working;
    return working + WAIT_LEAST <= elapsed ? elapsed - working : 0;
}

/* The set of cores whose leads over each other are still the model's, after a detailed warm-up
 * since then. They have worked all through it, and no wait has begun or ended. */
static uint64_t cores_with_leads(const struct sim *sim, const struct core_snapshot *then)
{
    uint64_t cores = 0;
    for (unsigned core = 0; core < sim->cores; core++) {
        if (sim->core[core].working == then->core[core].working)
            continue;
        if (waiting_since(sim, then, core) > 0)
            return 0;
        cores |= UINT64_C(1) << core;
    }
    return __builtin_popcountll(cores) > 1 ? cores : 0;
}

static cycle_t waiting_of_cores(const struct sim *sim, const struct core_snapshot *then,
                                uint64_t cores)
{
    cycle_t waiting = 0;
    for (; cores; cores &= cores - 1)
        waiting += waiting_since(sim, then, (unsigned)__builtin_ctzll(cores));
    return waiting;
}

/* Like a measurement, it leaves out any stall. */
static struct check run_check(struct sim *sim, uint64_t end)
{
    if (end <= sim->position)
        return (struct check){0};
    struct core_snapshot before = take_snapshot(sim);
    cycle_t stalled = sim->stalled;
    struct amount ran =
        sim_run_for(sim, LEVEL_DETAIL, (struct amount){.work = end - sim->position});
    struct check check = {ran.work, ran.cycles - min_u64(ran.cycles, sim->stalled - stalled), 0};
    for (unsigned core = 0; core < sim->cores; core++)
        check.waiting_cores += sim->core[core].work == before.core[core].work;
    return check;
}

/* The turns shrink as the warming ends, which brings the cores' clocks together. */
static void measure_in_worker(void *self, size_t task, struct bytes *result)
{
    struct chip_pass *pass = self;
    struct sim *sim = pass->sim;
    if (pass->units.is_replay || !sim->process->is_worker)
        return;
    process_isolate(sim->process, worker_pool_give_up);
    timing_model_forget(pass->model);
    struct turn_rules rules = pass->rules;
    rules.steady = false;
    smp_set_turn_rules(sim, rules);

    uint64_t start = pass->units.drawn[pass->units.of_task[task]].segment * pass->unit;
    sim_run_to(sim, LEVEL_WARM, start - pass->detailed_warmup);
    struct core_snapshot before = take_snapshot(sim);
    sim_run_to(sim, LEVEL_DETAIL, start - pass->unit / CHECKS_IN_UNIT);
    struct check check = run_check(sim, start);
    uint64_t with_leads = cores_with_leads(sim, &before);
    struct measurement measured = sim_measure(sim, pass->unit);
    struct unit_header header = {measured.position,
                                 measured.length,
                                 check,
                                 waiting_of_cores(sim, &before, with_leads),
                                 measured.notes.size,
                                 measured.notes.of_processes};
    bytes_write(result, &header, sizeof header);
    put_numbers(result, measured.counters, sim->stats->counter_count);
    bytes_write(result, measured.notes.data, measured.notes.size);
    timing_model_settle(pass->model);
    timing_model_write(pass->model, result);
}

/* A replay after a worker was killed has neither the same tables nor the same order of threads, so
 * that unit is lost. */
static void note_replay(void *self, size_t task)
{
    (void)task;
    ((struct chip_pass *)self)->units.is_replay = true;
}

/* In the simulation */

static void collect_unit(void *self, size_t task, struct cursor *result)
{
    struct chip_pass *pass = self;
    size_t width = pass->sim->stats->counter_count, number = pass->units.of_task[task];
    AUTO_FREE uint64_t *counters = xcalloc(width, sizeof *counters);
    struct unit_header header;
    if (!cursor_read(result, &header, sizeof header) || !get_numbers(result, counters, width))
        return;
    struct notes notes = {cursor_take(result, header.notes), header.notes,
                          header.notes_of_processes};
    pass->units.drawn[number].check = header.check;
    pass->units.drawn[number].inherited_wait = header.inherited_wait;
    if (pass->units.drawn[number].summary.work > 0)
        add_unit(pass, number,
                 (struct measurement){header.position, header.length, counters, notes});
    timing_model_read(pass->model, result);
}

void chip_units_open(struct chip_pass *pass)
{
    pass->units.tasks = (struct tasks){
        .run = measure_in_worker, .collect = collect_unit, .restore = note_replay, .self = pass};
    pass->units.workers = workers_open(pass->sim, &pass->units.tasks);
}

void chip_units_close(struct chip_units *units)
{
    if (units->workers)
        workers_close(units->workers);
    for (size_t i = 0; i < units->count; i++)
        free(units->drawn[i].summary.auxiliary);
    free(units->drawn);
    free(units->of_task);
    free(units->of_unit);
}

void chip_units_draw(struct chip_pass *pass, struct drawn_segment drawn)
{
    struct chip_units *units = &pass->units;
    drawn.warmup = pass->detailed_warmup;
    *APPEND(units->drawn, units->count) = drawn;
    if (!pass->paired)
        return;
    sim_leave_detail(pass->sim);
    workers_make_room(units->workers);
    *APPEND(units->of_task, units->task_count) = units->count - 1;
    bool forked = workers_start_task(units->workers);
    units->drawn[units->count - 1].in_worker = forked;
    units->fork_refused |= !forked;
    pass->paired = forked;
}

/* A chip overshoots a little, which must not add up over adjoining units. But a mix goes on after a
 * unit, perhaps into the next, which must not be the shorter for it. */
static void measure_here(struct chip_pass *pass, size_t number)
{
    struct sim *sim = pass->sim;
    const struct drawn_segment *drawn = &pass->units.drawn[number];
    uint64_t end = (drawn->segment + 1) * pass->unit, left = end - min_u64(end, sim->position);
    add_unit(pass, number,
             drawn->probability >= 1 ? sim_measure_whole(sim, left)
                                     : sim_measure(sim, sim_is_mix(sim) ? pass->unit : left));
}

void chip_units_run_segment(struct chip_pass *pass, size_t segment, enum level level)
{
    struct chip_units *units = &pass->units;
    struct drawn_segment *next = chip_units_pending(units) ? &units->drawn[units->passed] : NULL;
    bool has_unit = next && next->segment == segment;
    uint64_t end = (segment + 1) * pass->unit;
    if (!next || next->in_worker) {
        sim_run_to(pass->sim, level, end);
    } else if (has_unit) {
        measure_here(pass, units->passed);
    } else {
        sim_run_to(pass->sim, LEVEL_WARM,
                   min_u64(end, next->segment * pass->unit - pass->detailed_warmup));
        sim_run_to(pass->sim, LEVEL_DETAIL, end);
    }
    struct segment_summary summary = chip_profile_add_segment(pass, has_unit);
    if (!has_unit)
        return;
    next->summary = summary;
    next->summary.auxiliary = xmemdup(summary.auxiliary, summary.count, sizeof *summary.auxiliary);
    units->passed++;
    units->has_new_code |= pass->profile.new_share > NEW_SHARE_NOTABLE;
}

double chip_units_collect(struct chip_pass *pass)
{
    struct chip_units *units = &pass->units;
    size_t started = units->task_count - units->collected, before = units->measured;
    workers_collect(units->workers);
    units->collected = units->task_count;
    units->has_new_code = false;
    size_t lost = started - (units->measured - before);
    return lost > 1 ? (double)lost / (double)started : 0;
}
