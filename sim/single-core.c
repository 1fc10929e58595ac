/* The back end with a single core. The guest's threads share it by time slices that are counted in
 * instructions, so what the program executes does not depend on timing. A set of machines can
 * therefore follow one execution, and every pass repeats it exactly. */
#include <stdlib.h>

#include "bpred.h"
#include "core/live-source.h"
#include "os/replay/replay.h"
#include "os/replay/saved-run.h"
#include "os/roi/roi.h"
#include "sim/backend.h"
#include "util/alloc.h"

/* The longest step at each level. Between steps, some tens of milliseconds apart, the simulation
 * looks for an interruption. */
static const uint64_t STEP_MAX[LEVEL_COUNT] = {1 << 26, 1 << 24, 1 << 20};

enum {
    /* A predictor's chooser takes tens of thousands of instructions to unlearn what untimed warming
     * taught it. */
    TIMED_WARMING_LENGTH = 3 << 14
};

struct single_core {
    struct sim sim;
    struct fast *fast;
    struct trace_sink warmer; /* the caller's, or that of the machines */
    bool warms_timed;         /* timed warming is under way */
    struct bursts bursts;
};

static struct single_core *single_core_of(struct sim *sim)
{
    return (struct single_core *)sim;
}

/* The process */

static struct blocks *current_blocks(void *self)
{
    struct sim *sim = self;
    return fast_blocks(single_core_of(sim)->fast, sim->process->space);
}

static void attach(struct sim *sim, struct process *process)
{
    sim->process = process;
    if (sim->periods.made)
        roi_set_plan(process->roi, &sim->periods);
    struct single_core *single = single_core_of(sim);
    single->fast = fast_create_after(single->fast, process, engine_chosen(sim->options));
    if (!sim->machines)
        return;
    sim->source = live_source_create(process, (struct block_supplier){current_blocks, sim});
    machine_set_attach(sim->machines, process, sim->source);
    if (sim->companions)
        companions_attach(sim->companions, process, single->fast);
    sim_set_bursts(sim, NULL);
}

/* The engines stay, for the next process to take over. */
static struct process *detach(struct sim *sim)
{
    if (sim->source)
        live_source_destroy(sim->source);
    return sim->process;
}

static void destroy(struct sim *sim)
{
    struct process *process = detach(sim);
    fast_destroy(single_core_of(sim)->fast);
    if (sim->machines)
        machine_set_destroy(sim->machines);
    process_destroy(process);
}

static void rewind_program(struct sim *sim)
{
    machine_set_reset(sim->machines);
    sim->core[0] = (struct core_counts){0};
    attach(sim, process_replay(detach(sim)));
}

static void resume(struct sim *sim, const struct saved_point *state, uint64_t work,
                   bool keeps_tables)
{
    if (!keeps_tables)
        machine_set_reset(sim->machines);
    sim->core[0] = (struct core_counts){.insns = work, .work = work};
    attach(sim, saved_run_resume(detach(sim), state));
}

static void look_ahead(struct sim *sim)
{
    attach(sim, fast_look_ahead(detach(sim), engine_chosen(sim->options), &sim->periods));
}

static struct amount total(const struct sim *sim)
{
    return (struct amount){.insns = sim->core[0].insns, .work = sim->core[0].work};
}

void sim_note_executed(struct sim *sim, uint64_t count)
{
    sim->core[0].insns += count;
    sim->core[0].work += count;
    sim_update_position(sim);
}

/* The levels */

static void set_level(struct sim *sim, enum level level)
{
    if (sim->level == LEVEL_DETAIL && sim->companions) {
        companions_drain_and_settle(sim->companions);
        companions_stop_shadows(sim->companions);
    } else if (sim->level == LEVEL_DETAIL) {
        machine_set_drain_and_settle(sim->machines);
    }
    if (sim->level == LEVEL_DETAIL)
        timebase_leave_detail(sim->process);
    sim->level = level;
}

static uint64_t read_cycles(const void *machine)
{
    return machine_now(machine);
}

uint64_t sim_timed_warming_length(const struct sim *sim)
{
    return sim->machines && sim->machines->warms_timed ? TIMED_WARMING_LENGTH : 0;
}

/* A predictor whose history lags needs all of the usual length. For a prefetcher that learns from
 * time, a short one is as good: it only sets the pace of functional warming's clock. */
uint64_t sim_least_timed_warming(const struct sim *sim)
{
    const uint64_t for_pace = 5120;
    for (size_t i = 0; sim->machines && i < sim->machines->count; i++) {
        const struct design_instance *design = &sim->machines->instance[i];
        if (design->timed_warming && bpred_history_lags(design->machine->bpred))
            return sim_timed_warming_length(sim);
    }
    return min_u64(sim_timed_warming_length(sim), for_pace);
}

/* A step: the most instructions that it may take, and where their trace goes, if anywhere. */
struct planned_step {
    uint64_t count;
    struct trace_sink sink;
};

/* Timed warming takes the last of the `left` instructions that are to be warmed. */
static struct planned_step plan_warming(struct single_core *single, uint64_t count, uint64_t left)
{
    uint64_t timed = sim_timed_warming_length(&single->sim);
    single->warms_timed = left <= timed;
    if (single->warms_timed)
        return (struct planned_step){count, machine_set_timed_warming(single->sim.machines)};
    return (struct planned_step){min_u64(count, left - timed), single->warmer};
}

static void consume_in_both(void *self, const struct trace *trace)
{
    const struct trace_sink *sink = self;
    trace_sink_consume(sink[0], trace);
    trace_sink_consume(sink[1], trace);
}

static uint64_t run_with_companions(struct single_core *single, struct planned_step step)
{
    struct sim *sim = &single->sim;
    if (sim->level == LEVEL_DETAIL || single->warms_timed)
        companions_start_shadows(sim->companions);
    else
        companions_stop_shadows(sim->companions);
    struct trace_sink both[] = {step.sink, single->bursts.sink};
    uint64_t length = TO_THE_END;
    if (single->bursts.covers && single->bursts.covers(sim->position, &length))
        step.sink = step.sink.consume ? (struct trace_sink){consume_in_both, both} : both[1];
    return companions_run(sim->companions, min_u64(step.count, length), sim->level == LEVEL_DETAIL,
                          step.sink.consume ? &step.sink : NULL);
}

static uint64_t run_step(struct single_core *single, struct planned_step step)
{
    struct sim *sim = &single->sim;
    if (sim->level == LEVEL_DETAIL)
        timebase_enter_detail(sim->process, (struct cycle_counter){read_cycles, sim->machine});
    if (sim->companions)
        return run_with_companions(single, step);
    if (sim->level == LEVEL_DETAIL)
        return machine_set_run(sim->machines, step.count);
    return fast_run(single->fast, step.count, step.sink.consume ? &step.sink : NULL);
}

static void step(struct sim *sim, struct amount limit, struct amount to_level_change)
{
    (void)to_level_change;
    struct single_core *single = single_core_of(sim);
    uint64_t left = min_u64(limit.insns, limit.work);
    struct planned_step next = {min_u64(left, STEP_MAX[sim->level]), sim->sink};
    if (sim->observer.max_step)
        next.count = min_u64(next.count, sim->observer.max_step(sim->observer.self));
    if (sim->level == LEVEL_WARM && !sim->sink.consume)
        next = plan_warming(single, next.count, left);
    sim_note_executed(sim, run_step(single, next));
    if (sim->tick.call)
        sim->tick.call(sim->tick.self);
}

/* Between two parts in detail, each machine keeps what its own pipeline left in its tables. */
static void cross_gap(struct sim *sim, enum level level)
{
    struct trace_sink warmer = level == LEVEL_DETAIL ? machine_set_separate_warmer(sim->machines)
                                                     : single_core_of(sim)->warmer;
    const struct trace_sink *sink = level == LEVEL_FAST ? NULL : &warmer;
    if (sim->companions)
        companions_cross_gap(sim->companions, sink);
    else
        fast_cross_gap(single_core_of(sim)->fast, sink, sim->stats);
}

static void settle(struct sim *sim)
{
    if (single_core_of(sim)->warms_timed)
        machine_set_finish_timed_warming(sim->machines);
    single_core_of(sim)->warms_timed = false;
}

void sim_take_over_warming(struct sim *sim, const struct trace_sink *gaps)
{
    uint64_t warmup = option_count(sim->options, "warmup");
    sim->to_warm.insns = gaps ? 0 : warmup;
    sim->window.work = sim->limit + (gaps ? warmup : 0);
    single_core_of(sim)->warmer = gaps ? *gaps : machine_set_warmer(sim->machines);
}

static void set_block_counters(struct sim *sim, const struct block_counters *block_counters)
{
    fast_set_block_counters(single_core_of(sim)->fast, block_counters);
    if (sim->companions)
        companions_set_block_counters(sim->companions, block_counters);
    else if (sim->machines)
        machine_set_set_block_counters(sim->machines, block_counters);
}

void sim_set_bursts(struct sim *sim, const struct bursts *bursts)
{
    single_core_of(sim)->bursts = bursts ? *bursts : (struct bursts){0};
}

static void set_companions(struct sim *sim, struct companions *companions)
{
    sim_leave_detail(sim);
    sim_set_block_counters(sim, NULL);
    sim->companions = companions;
    companions_attach(sim->companions, sim->process, single_core_of(sim)->fast);
}

void sim_add_companions(struct sim *sim)
{
    set_companions(sim, companions_create(sim->machines, sim->launch.seed));
}

void sim_allow_bursts(struct sim *sim)
{
    set_companions(sim, companions_create_empty(sim->machines));
}

void sim_remove_companions(struct sim *sim)
{
    sim_leave_detail(sim);
    sim_set_block_counters(sim, NULL);
    sim_set_bursts(sim, NULL);
    companions_destroy(sim->companions);
    sim->companions = NULL;
}

static const struct backend SINGLE_CORE = {
    .destroy = destroy,
    .rewind = rewind_program,
    .resume = resume,
    .look_ahead = look_ahead,
    .total = total,
    .set_level = set_level,
    .step = step,
    .cross_gap = cross_gap,
    .settle = settle,
    .set_block_counters = set_block_counters,
};

/* Creation */

static struct sim *create_without_process(const struct design *design, size_t count,
                                          const struct launch *launch)
{
    struct sim *sim = xcalloc(1, sizeof(struct single_core));
    sim_init(sim, &SINGLE_CORE, design[0].options, launch);
    sim->machines = machine_set_create(design, count, launch->seed);
    sim->launch.tracks_pages |= sim->machines->needs_page_states;
    sim->machine = sim->machines->instance[0].machine;
    sim->stats = sim->machine->stats;
    sim->tables = &sim->machines->tables;
    single_core_of(sim)->warmer = machine_set_warmer(sim->machines);
    sim_init_counters(sim);
    return sim;
}

struct sim *sim_create(const struct design *design, size_t count, const struct launch *launch)
{
    struct sim *sim = create_without_process(design, count, launch);
    if (launch->argv[0])
        attach(sim, process_create(sim->options, &sim->launch));
    return sim;
}

struct sim *sim_create_functional(const struct options *options, const struct launch *launch,
                                  struct stats *stats, struct trace_sink warmer)
{
    struct sim *sim = xcalloc(1, sizeof(struct single_core));
    sim_init(sim, &SINGLE_CORE, options, launch);
    sim->stats = stats;
    single_core_of(sim)->warmer = warmer;
    sim_init_counters(sim);
    attach(sim, process_create(options, &sim->launch));
    return sim;
}

struct sim *sim_replay_on(struct sim *earlier, const struct design *design, size_t count)
{
    struct process *process = detach(earlier);
    machine_set_destroy(earlier->machines);
    sim_release(earlier);
    struct sim *sim = create_without_process(design, count, &earlier->launch);
    sim->periods = earlier->periods;
    single_core_of(sim)->fast = single_core_of(earlier)->fast;
    free(earlier);
    process->launch.tracks_pages = sim->launch.tracks_pages;
    attach(sim, process_replay(process));
    return sim;
}
