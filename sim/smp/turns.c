/* Fast-forwarding and warming. The cores take turns on the functional engine, each for a quantum of
 * some thousands of instructions. The core whose time is furthest behind goes next. */
#include "os/clock.h"
#include "sim/smp/accelerator/accelerator.h"

enum {
    /* In instructions. The shortest is still ample for a load-reserved and its store. */
    TURN_MIN = 64,
    TURN_AWAITED = 1000, /* when another core has just begun to spin */
    TURN_POLLED = 500,   /* under a timing model, while another core polls */
    TURN_ALONE = 1 << 20,
    WARM_STEP = 2000, /* between checks for spinning, which costs as much to warm as work */
    PARKING_MIN = 2 * SPIN_LOOP_MAX,
};

static uint64_t takes_turns(const struct smp *smp)
{
    return smp->awake & ~smp->parked;
}

static struct cpu_context *furthest_behind(struct smp *smp)
{
    struct cpu_context *best = NULL;
    FOR_EACH_CPU (context, smp, takes_turns(smp))
        best = !best || context->time < best->time ? context : best;
    return best;
}

/* The time is that of the core furthest behind, or of the last one to stop. */
static void update_time(struct smp *smp)
{
    if (takes_turns(smp)) {
        smp->now = max_u64(smp->now, furthest_behind(smp)->time);
        return;
    }
    for (unsigned core = 0; core < smp->sim.cores; core++)
        if (!smp->context[core].waking)
            smp->now = max_u64(smp->now, smp->context[core].time);
}

static bool is_traced(const struct smp *smp)
{
    return smp->observed && (smp->sink.consume || smp->sim.sink.consume);
}

static uint64_t insns_in(cycle_t cycles, double cpi)
{
    return cycles < UINT32_MAX ? (uint64_t)((double)cycles / cpi) : UINT64_MAX;
}

static double work_cpi(const struct smp *smp, const struct cpu_context *context)
{
    return timing_model_is_fitted(smp->timing)
               ? timing_model_work_cpi(smp->timing) * smp->rules.pace / smp->sim.clock
               : cpi_of_work(&context->program->estimates, context->core, smp->sim.clock);
}

double turns_spin_cpi(const struct smp *smp, const struct cpu_context *context)
{
    return timing_model_is_fitted(smp->timing)
               ? timing_model_spin_cpi(smp->timing) * smp->rules.pace / smp->sim.clock
               : cpi_of_spinning(&context->program->estimates, smp->sim.clock);
}

/* A core that polls only catches up with the hindmost of those that work, so that it is not ahead
 * when its wait ends. */
static uint64_t insns_to_catch_up(struct smp *smp, const struct cpu_context *context)
{
    cycle_t until = FOREVER;
    FOR_EACH_CPU (other, smp, takes_turns(smp) & ~smp->polling)
        until = min_u64(until, other->time);
    return until == FOREVER ? TURN_AWAITED
                            : insns_in(until - context->time, turns_spin_cpi(smp, context));
}

/* A waiting core learns of its release only to within a turn, so turns are short beside its wait.
 * They also shrink before a change of level, which leaves the cores close together in time for
 * the next one. And they vary, so that they cannot fall into step with a loop. */
static uint64_t draw_turn(struct smp *smp, struct amount limit, struct amount to_level_change)
{
    const struct cpu_context *context = smp->running;
    double cpi = work_cpi(smp, context);
    uint64_t sharing = (uint64_t)__builtin_popcountll(takes_turns(smp));
    bool alone = smp->awake == cpu_bit(context->core) && !is_traced(smp);
    uint64_t turn = alone ? TURN_ALONE : smp->rules.length ?: smp->turn_length[smp->sim.level];
    if (smp->parked || smp->polling) {
        cycle_t waited = context->time - min_u64(context->time, smp->parked_at);
        turn = min_u64(turn, max_u64(insns_in(waited, cpi), TURN_AWAITED));
    }
    /* A core that polls is behind, and so sees its release early by half a turn on average. */
    if (smp->polling && smp->timing)
        turn = min_u64(turn, TURN_POLLED);
    if (!smp->rules.steady) {
        turn = min_u64(turn, min_u64(to_level_change.insns, to_level_change.work) / (2 * sharing));
        turn = min_u64(turn, insns_in(to_level_change.cycles, cpi) / 2);
    }
    turn = turn / 2 + random_below(&smp->turns, turn + 1);
    if (smp->polling & cpu_bit(context->core))
        turn = min_u64(turn, insns_to_catch_up(smp, context));
    turn = smp->rules.steady ? turn : min_u64(turn, limit.work);
    turn = min_u64(turn, insns_in(smp->deadline - min_u64(smp->deadline, context->time), cpi));
    return turn >= 2 * TURN_MIN ? turn : TURN_MIN + random_below(&smp->turns, TURN_MIN);
}

static void begin_turn(struct smp *smp, struct amount limit, struct amount to_level_change)
{
    struct cpu_context *context = furthest_behind(smp);
    /* Any other core may have stored to the reserved address. */
    if (context != smp->running)
        cpu_thread(context)->hart.reservation = NO_RESERVATION;
    smp->running = context;
    smp->turn_left = draw_turn(smp, limit, to_level_change);
    context->waking = false;
}

static struct trace_sink warmer_of(struct sim *sim)
{
    const struct cpu_context *context = &smp_of(sim)->context[sim->traced_core];
    return sim->level == LEVEL_WARM ? chip_warmer(context->side->chip, core_on_chip(context))
                                    : (struct trace_sink){0};
}

static void consume_in_every_sink(void *self, const struct trace *trace)
{
    struct smp *smp = self;
    bool runs_on = smp->sim.running_on & cpu_bit(smp->sim.traced_core);
    const struct trace_sink sink[] = {warmer_of(&smp->sim),
                                      runs_on ? (struct trace_sink){0} : smp->sim.sink, smp->sink};
    for (size_t i = 0; i < COUNT_OF(sink); i++)
        if (sink[i].consume)
            sink[i].consume(sink[i].self, trace);
}

static struct trace_sink sink_for_turn(struct smp *smp)
{
    smp->sim.traced_core = smp->running->core;
    return is_traced(smp) ? (struct trace_sink){consume_in_every_sink, smp} : warmer_of(&smp->sim);
}

/* In nominal cycles. */
static struct turn_cycles time_turn(struct smp *smp, struct turn_counts counts)
{
    const struct cpu_context *context = smp->running;
    if (smp->timing) {
        bool with_events = smp->sim.level == LEVEL_WARM && !smp->rules.without_events;
        struct turn_cycles own =
            timing_model_time_turn(smp->timing, context->core, counts, with_events);
        double scale = smp->rules.pace / smp->sim.clock;
        if (timing_model_is_fitted(smp->timing))
            return (struct turn_cycles){own.working * scale, own.spinning * scale};
    }
    return (struct turn_cycles){(double)counts.work * work_cpi(smp, context),
                                (double)(counts.in_spin_loops + counts.in_libraries) *
                                    turns_spin_cpi(smp, context)};
}

static bool is_in_busy_wait(const struct cpu_context *context)
{
    const struct thread *thread = cpu_thread(context);
    const struct block *block =
        blocks_find(fast_blocks(context->program->fast, thread->space), thread->hart.pc);
    enum code_kind kind = block ? code_kind_of(kinds_of(context->program, thread->space),
                                               thread->space, block->last_pc)
                                : CODE_WORK;
    return kind == CODE_SPIN_LOOP || kind == CODE_BUSY_WAIT;
}

/* Parks the running core if it can, and otherwise notes whether it polls. Returns whether it has
 * just begun to do either. */
static bool begins_to_wait(struct smp *smp)
{
    struct cpu_context *context = smp->running;
    uint64_t core = cpu_bit(context->core), polling = smp->polling;
    smp->polling &= ~core;
    if (context->program->spin_insns < (polling & core ? 1 : PARKING_MIN))
        return false;
    if (parking_try(smp, context))
        return true;
    if (is_in_busy_wait(context))
        smp->polling |= core;
    return smp->polling & ~polling && takes_turns(smp) & ~smp->polling;
}

/* Accounts for the instructions that the running core has just completed. If it has begun to wait,
 * its wait is timed from where it began to spin. */
static void account(struct smp *smp, uint64_t insns, bool may_wait)
{
    struct cpu_context *context = smp->running;
    struct program *program = context->program;
    struct core_counts *core = &smp->sim.core[context->core];
    uint64_t work = insns - program->spin_insns - program->library_insns;
    bool waits = may_wait && begins_to_wait(smp);
    struct turn_cycles cycles = time_turn(
        smp, (struct turn_counts){work, waits ? 0 : program->spin_insns, program->library_insns});
    cycle_t working = cycles_for(1, cycles.working), spinning = cycles_for(1, cycles.spinning);
    if (!may_wait && work > 0)
        smp->polling &= ~cpu_bit(context->core);
    else if (!may_wait && program->spin_insns > 0 && smp->timing)
        smp->polling |= cpu_bit(context->core); /* its wait makes system calls, as to yield */
    program->spin_insns = program->library_insns = 0;
    context->time += working + spinning;
    accounting_add(program->process, context->record, insns, false, 0);
    core->insns += insns;
    core->work += work;
    core->working += working;
    core->spinning += spinning;
    smp->insns += insns;
    smp->work += work;
    if (work > 0)
        smp->worked_until = max_u64(smp->worked_until, context->time);
    smp->turn_left = waits ? 0 : smp->turn_left - min_u64(smp->turn_left, insns);
    smp->parked_at = waits ? context->time : smp->parked_at;
}

/* This ends the turn, as the kernel may have woken a core that is further behind. */
static void enter_kernel(struct smp *smp, enum trap trap)
{
    struct cpu_context *context = smp->running;
    struct program *program = context->program;
    uint64_t before = program->process->icount;
    cpus_enter(program->process, context->cpu, context->time);
    fast_service(program->fast, trap);
    account(smp, program->process->icount - before, false);
    program_after_kernel(program, context->time);
    context->insns_at_stop = 0;
    smp->turn_left = 0;
}

/* A turn is run in steps, and a parked core is released in the middle of the step that changed its
 * value. That change often comes just after a stop, as at a barrier, so the steps from there begin
 * short and double. */
static uint64_t step_length(const struct smp *smp, struct amount limit, bool has_sink)
{
    const struct cpu_context *context = smp->running;
    uint64_t step = has_sink ? min_u64(smp->turn_left, WARM_STEP) : smp->turn_left;
    if (smp->parked && smp->rules.orders_atomics) {
        uint64_t since_stop = smp->sim.core[context->core].insns - context->insns_at_stop;
        step = min_u64(step, max_u64(since_stop, TURN_MIN));
    }
    return smp->rules.steady ? min_u64(step, max_u64(limit.work, TURN_MIN)) : step;
}

static void run_turn(struct smp *smp, struct amount limit)
{
    struct cpu_context *context = smp->running;
    struct program *program = context->program;
    cpu_note_thread(context);
    if (cpu_has_interrupt(context) ||
        (program->process->offload && accelerator_intercepts(context, context->time))) {
        enter_kernel(smp, TRAP_NONE);
        return;
    }

    struct trace_sink sink = sink_for_turn(smp);
    cpus_enter(program->process, context->cpu, context->time);
    enum trap trap;
    uint64_t enough = step_length(smp, limit, sink.consume != NULL);
    uint64_t insns =
        fast_turn(program->fast, enough, limit.insns, sink.consume ? &sink : NULL, &trap);
    account(smp, insns, trap == TRAP_NONE);
    if (trap != TRAP_NONE)
        enter_kernel(smp, trap);
    else if (fast_at_stop(program->fast) && stops_end_turn(context))
        smp->turn_left = 0;
}

static void take_turn(struct smp *smp, struct amount limit, struct amount to_level_change)
{
    if (smp->turn_left == 0)
        begin_turn(smp, limit, to_level_change);
    const struct cpu_context *context = smp->running;
    cycle_t start = context->time;
    uint64_t before = smp->insns;
    run_turn(smp, limit);
    uint64_t parked = smp->parked;
    if (parked)
        parking_release(smp, start + (context->time - start) / 2);
    if (smp->parked != parked)
        smp->turn_left = 0;
    update_time(smp);
    if (smp->parked)
        parking_advance(smp, smp->now, limit.insns - min_u64(limit.insns, smp->insns - before));
}

static void skip_while_all_spin(struct smp *smp, struct amount limit)
{
    parking_find_deadlock(smp);
    if (!smp->parked)
        return;
    cycle_t horizon = parking_horizon(smp, limit);
    parking_advance(smp, horizon, limit.insns);
    smp->now = max_u64(smp->now, horizon);
}

void turns_run(struct smp *smp, struct amount limit, struct amount to_level_change)
{
    if (takes_turns(smp)) {
        take_turn(smp, limit, to_level_change);
    } else if (smp->parked) {
        skip_while_all_spin(smp, limit);
    } else {
        programs_sleep(smp);
        update_time(smp);
    }
    if (smp->now >= smp->deadline) {
        programs_tick(smp);
        parking_release(smp, smp->now);
    }
}
