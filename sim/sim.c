#include "sim/sim.h"

#include <stdlib.h>

#include "core/live-source.h"
#include "os/replay/replay.h"
#include "os/roi/roi.h"
#include "sim/roi-stats.h"
#include "util/alloc.h"

/* How far each level runs before it looks for an interruption: some tens of milliseconds. */
static const uint64_t STRIDE[LEVEL_COUNT] = {1 << 26, 1 << 24, 1 << 20};

/* A chooser takes tens of thousands of instructions to unlearn what plain warming taught it. */
enum {
    TIMED_LENGTH = 3 << 14
};

static const struct option OPTIONS[] = {
    {.name = "fastfwd",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "instructions to skip first, warming nothing"},
    {.name = "warmup",
     .kind = OPTION_COUNT,
     .initial = "0",
     .help = "instructions after those that only warm the caches and predictor"},
    {0},
};

void sim_declare_options(struct options *options)
{
    options_declare(options, "The part of the run to measure", OPTIONS);
    roi_declare_options(options);
}

enum engine engine_chosen(const struct options *options)
{
    static const char *const names[] = {[ENGINE_JIT] = "jit", [ENGINE_INTERP] = "interp", NULL};
    return (enum engine)option_choice(options, "engine", names);
}

static void attach(struct sim *sim, struct process *process)
{
    sim->process = process;
    if (sim->periods.made)
        roi_set_plan(process->roi, &sim->periods);
    sim->fast = fast_create(process, engine_chosen(sim->options));
    sim->source = live_source_create(process, fast_blocks(sim->fast));
    machine_set_attach(sim->machines, process, sim->source);
}

static void detach(struct sim *sim)
{
    live_source_destroy(sim->source);
    fast_destroy(sim->fast);
}

/* All but the process. */
static struct sim *assemble(const struct design *design, size_t count, const struct launch *launch)
{
    const struct options *options = design[0].options;
    struct sim *sim = xcalloc(1, sizeof *sim);
    sim->options = options;
    sim->launch = *launch;
    sim->launch.replayable |= roi_may_look_ahead(options);
    sim->machines = machine_set_create(design, count, launch->seed);
    sim->machine = sim->machines->member[0].machine;
    sim->stats = sim->machine->stats;
    sim->limit = option_count(options, "max:inst");
    if (sim->limit == 0)
        sim->limit = TO_THE_END;
    sim->before = xcalloc(sim->stats->counter_count, sizeof *sim->before);
    sim->grown = xcalloc(sim->stats->counter_count, sizeof *sim->grown);
    sim->warmup = xcalloc(sim->stats->counter_count, sizeof *sim->warmup);
    sim->regions = regions_create(options, sim->stats);
    return sim;
}

struct sim *sim_create(const struct design *design, size_t count, const struct launch *launch)
{
    struct sim *sim = assemble(design, count, launch);
    attach(sim, process_create(sim->options, &sim->launch));
    return sim;
}

/* Returns the process, which is all that is left. */
static struct process *dismantle(struct sim *sim)
{
    struct process *process = sim->process;
    detach(sim);
    machine_set_destroy(sim->machines);
    regions_destroy(sim->regions);
    free(sim->before);
    free(sim->grown);
    free(sim->warmup);
    free(sim);
    return process;
}

void sim_destroy(struct sim *sim)
{
    period_plan_free(&sim->periods);
    process_destroy(dismantle(sim));
}

struct sim *sim_replay_on(struct sim *earlier, const struct design *design, size_t count)
{
    struct launch launch = earlier->launch;
    struct period_plan periods = earlier->periods;
    struct process *process = dismantle(earlier);
    struct sim *sim = assemble(design, count, &launch);
    sim->periods = periods;
    attach(sim, process_replay(process));
    return sim;
}

bool sim_interrupted(const struct sim *sim)
{
    return sim->launch.interrupted && *sim->launch.interrupted;
}

static bool can_go_on(const struct sim *sim)
{
    return process_running(sim->process) && !sim_interrupted(sim);
}

bool sim_running(const struct sim *sim)
{
    return can_go_on(sim) && sim->position < sim->limit;
}

void sim_leave_detail(struct sim *sim)
{
    if (sim->level != LEVEL_DETAIL)
        return;
    machine_set_drain_and_settle(sim->machines);
    timebase_leave_detail(sim->process);
    sim->level = LEVEL_WARM;
}

static void note_growth(struct sim *sim, uint64_t *grown)
{
    stats_snapshot(sim->stats, grown);
    for (size_t i = 0; i < sim->stats->counter_count; i++)
        grown[i] -= sim->before[i];
}

/* Under -roi the window is the regions, end to end. */
static void cross_gap(struct sim *sim)
{
    if (roi_inside(sim->process))
        return;
    enum level level = sim->level;
    sim_leave_detail(sim);
    if (sim->measures_all) {
        note_growth(sim, sim->grown);
        regions_record(sim->regions, sim->grown, 0);
    }
    struct trace_sink warmer = level == LEVEL_DETAIL ? machine_set_separate_warmer(sim->machines)
                                                     : machine_set_warmer(sim->machines);
    fast_cross_gap(sim->fast, level == LEVEL_FAST ? NULL : &warmer, sim->stats);
    sim->level = level;
}

static uint64_t read_cycles(const void *machine)
{
    return machine_now(machine);
}

static uint64_t run_in_detail(struct sim *sim, uint64_t count)
{
    timebase_enter_detail(sim->process, (struct cycle_counter){read_cycles, sim->machine});
    return machine_set_run(sim->machines, count);
}

static uint64_t advance(struct sim *sim, enum level level, const struct trace_sink *sink,
                        uint64_t count)
{
    if (level != LEVEL_DETAIL)
        sim_leave_detail(sim);
    sim->level = level;
    uint64_t done = 0;
    while (done < count && can_go_on(sim)) {
        cross_gap(sim);
        uint64_t step = min_u64(count - done, STRIDE[level]);
        if (sim->note_taker.pace)
            step = min_u64(step, sim->note_taker.pace(sim->note_taker.self));
        uint64_t region = roi_number(sim->process->roi);
        uint64_t ran =
            level == LEVEL_DETAIL ? run_in_detail(sim, step) : fast_run(sim->fast, step, sink);
        regions_advance(sim->regions, region, (struct window_place){ran, ran});
        done += ran;
        if (sim->tick.call)
            sim->tick.call(sim->tick.self);
    }
    return done;
}

uint64_t sim_timed_warming_length(const struct sim *sim)
{
    return sim->machines->warms_timed ? TIMED_LENGTH : 0;
}

static uint64_t warm(struct sim *sim, uint64_t count)
{
    uint64_t timed_length = min_u64(count, sim_timed_warming_length(sim));
    struct trace_sink sink = machine_set_warmer(sim->machines);
    uint64_t done = advance(sim, LEVEL_WARM, &sink, count - timed_length);
    if (timed_length > 0) {
        sink = machine_set_timed_warming(sim->machines);
        done += advance(sim, LEVEL_WARM, &sink, timed_length);
        machine_set_finish_timed_warming(sim->machines);
    }
    return done;
}

/* The first pass finds out where the window ends. */
static void check_for_end(struct sim *sim)
{
    if (sim_running(sim))
        cross_gap(sim);
    if (sim_running(sim))
        return;
    sim_leave_detail(sim);
    if (sim->length_known)
        return;
    sim->length_known = true;
    sim->limit = sim->position;
    if (sim->first_pass_ended.call)
        sim->first_pass_ended.call(sim->first_pass_ended.self);
}

void sim_look_ahead(struct sim *sim)
{
    if (!roi_looks_ahead(sim->process->roi) || sim->periods.made)
        return;
    detach(sim);
    attach(sim, fast_look_ahead(sim->process, engine_chosen(sim->options), &sim->periods));
}

void sim_start(struct sim *sim)
{
    sim_look_ahead(sim);
    regions_leave_window(sim->regions);
    sim->passes++;
    sim->position = 0;
    advance(sim, LEVEL_FAST, NULL, option_count(sim->options, "fastfwd"));
    stats_snapshot(sim->stats, sim->before);
    warm(sim, option_count(sim->options, "warmup"));
    note_growth(sim, sim->warmup);
    regions_begin_pass(sim->regions);
    check_for_end(sim);
}

void sim_restart(struct sim *sim)
{
    sim_leave_detail(sim);
    machine_set_reset(sim->machines);
    detach(sim);
    attach(sim, process_replay(sim->process));
    sim_start(sim);
}

static uint64_t run_in_window(struct sim *sim, enum level level, const struct trace_sink *sink,
                              uint64_t count)
{
    count = min_u64(count, sim->limit - sim->position);
    uint64_t done = 0;
    if (count > 0)
        done = level == LEVEL_WARM && !sink ? warm(sim, count) : advance(sim, level, sink, count);
    sim->position += done;
    sim->work[level] += done;
    check_for_end(sim);
    return done;
}

uint64_t sim_run(struct sim *sim, enum level level, uint64_t count)
{
    return run_in_window(sim, level, NULL, count);
}

void sim_run_to(struct sim *sim, enum level level, uint64_t position)
{
    if (position > sim->position)
        sim_run(sim, level, position - sim->position);
}

uint64_t sim_trace(struct sim *sim, const struct trace_sink *sink, uint64_t count)
{
    return run_in_window(sim, LEVEL_FAST, sink, count);
}

uint64_t sim_warm_through(struct sim *sim, const struct trace_sink *sink, uint64_t count)
{
    return run_in_window(sim, LEVEL_WARM, sink, count);
}

struct measurement sim_measure(struct sim *sim, uint64_t count)
{
    struct measurement measured = {.position = sim->position, .counters = sim->grown};
    stats_snapshot(sim->stats, sim->before);
    if (sim->note_taker.begin)
        sim->note_taker.begin(sim->note_taker.self);
    sim->measures_all = sim->position == 0;
    measured.length = sim_run(sim, LEVEL_DETAIL, count);
    if (sim->note_taker.end)
        measured.notes = sim->note_taker.end(sim->note_taker.self);
    note_growth(sim, sim->grown);
    if (sim->measures_all)
        regions_record(sim->regions, sim->grown, 0);
    sim->measures_all = false;
    return measured;
}

void sim_note_phase(const struct sim *sim, uint64_t position, uint64_t length, uint32_t phase)
{
    if (sim->note_taker.phase)
        sim->note_taker.phase(sim->note_taker.self, position, length, phase);
}

void sim_set_block_counters(struct sim *sim, const struct block_counters *block_counters)
{
    fast_set_block_counters(sim->fast, block_counters);
    sim_set_detail_block_counters(sim, block_counters);
}

void sim_set_detail_block_counters(struct sim *sim, const struct block_counters *block_counters)
{
    machine_set_set_block_counters(sim->machines, block_counters);
}
