/* Outside detail, a core that is found spinning is *parked*. It takes no turns, and its iterations
 * are skipped as the others move the time on. So waiting costs the host little, and a core that
 * waits never gets ahead of the one that it waits for. */
#include "os/clock.h"
#include "os/termination.h"
#include "sim/smp/internal.h"

enum {
    SKIP_MAX = 1 << 20, /* cycles that pass at a time while all are parked */
    /* Trials are this many instructions apart, or the run so far over the divisor if that is more.
     * So a busy wait passes for work for about that share of the run. */
    TRIAL_SPACING = 100000,
    TRIAL_DIVISOR = 256,
};

static bool find_iterations(struct cpu_context *context)
{
    struct program *program = context->program;
    const struct address_space *space = cpu_thread(context)->space;
    struct blocks *blocks = fast_blocks(program->fast, space);
    blocks_sync(blocks);
    return !cpu_has_interrupt(context) &&
           iterations_find(&context->iterations, &cpu_thread(context)->hart, space, blocks,
                           kinds_of(program, space));
}

bool parking_try(struct smp *smp, struct cpu_context *context)
{
    if (!find_iterations(context))
        return false;
    context->iteration_time = context->iterations.length * turns_spin_cpi(smp, context);
    smp->parked |= cpu_bit(context->core);
    return true;
}

static void unpark(struct smp *smp, const struct cpu_context *context)
{
    smp->parked &= ~cpu_bit(context->core);
}

/* Counts the wait up to `until` as spinning. */
static void wait_until(struct smp *smp, struct cpu_context *context, cycle_t until)
{
    smp->sim.core[context->core].spinning += until - min_u64(until, context->time);
    context->time = max_u64(context->time, until);
}

void parking_release(struct smp *smp, cycle_t when)
{
    FOR_EACH_CPU (context, smp, smp->parked) {
        if (!cpu_has_interrupt(context) &&
            iterations_still_valid(&context->iterations, cpu_thread(context)->space->memory))
            continue;
        wait_until(smp, context, when);
        unpark(smp, context);
    }
}

void parking_advance(struct smp *smp, cycle_t until, uint64_t most)
{
    FOR_EACH_CPU (context, smp, smp->parked) {
        if (context->time >= until)
            continue;
        uint64_t due =
            1 + (uint64_t)((double)(until - context->time - 1) / context->iteration_time);
        uint64_t count = min_u64(due, context->iterations.left);
        if (count * context->iterations.length > most)
            count = most / context->iterations.length;
        uint64_t insns = count * context->iterations.length;
        iterations_skip(&context->iterations, &cpu_thread(context)->hart, count);
        wait_until(smp, context, context->time + cycles_for(count, context->iteration_time));
        context->program->process->icount += insns;
        accounting_add(context->program->process, context->record, insns, false, 0);
        smp->sim.core[context->core].insns += insns;
        smp->insns += insns;
        most -= insns;
        if (count < due)
            unpark(smp, context);
    }
}

cycle_t parking_horizon(struct smp *smp, struct amount limit)
{
    uint64_t share = limit.insns / (unsigned)__builtin_popcountll(smp->parked);
    cycle_t horizon = min_u64(smp->deadline, smp->now + min_u64(limit.cycles, SKIP_MAX));
    FOR_EACH_CPU (context, smp, smp->parked) {
        uint64_t iterations = min_u64(
            min_u64(context->iterations.left, share / context->iterations.length), SKIP_MAX);
        horizon =
            min_u64(horizon, context->time + cycles_for(iterations, context->iteration_time) + 1);
    }
    return horizon;
}

static bool spins_for_ever(struct program *program)
{
    struct smp *smp = program->smp;
    if (!program_is_active(program) || program->process->cpus->deadline != FOREVER)
        return false;
    FOR_EACH_CPU (context, smp, smp->awake)
        if (context->program == program &&
            !((smp->parked & cpu_bit(context->core) || find_iterations(context)) &&
              context->iterations.endless))
            return false;
    return true;
}

void parking_find_deadlock(struct smp *smp)
{
    FOR_EACH_PROGRAM (smp, program) {
        if (!spins_for_ever(program))
            continue;
        termination_deadlock(program->process);
        program_after_kernel(program, smp->now);
    }
}

/* Outside detail it is the core that has just run, so each is tried as often as it runs. In detail
 * it is any that has a thread. */
static const struct cpu_context *core_to_try(const struct smp *smp)
{
    if (smp->sim.level != LEVEL_DETAIL)
        return smp->running && smp->awake & cpu_bit(smp->running->core) ? smp->running : NULL;
    uint64_t cores = smp->awake;
    for (uint64_t skip = mix64(smp->insns) % max_u64((unsigned)__builtin_popcountll(cores), 1);
         skip > 0; skip--)
        cores &= cores - 1;
    return cores ? &smp->context[__builtin_ctzll(cores)] : NULL;
}

void parking_try_a_thread(struct smp *smp)
{
    smp->next_trial = smp->insns + max_u64(TRIAL_SPACING, smp->insns / TRIAL_DIVISOR);
    const struct cpu_context *context = core_to_try(smp);
    if (!context || context->program->cores == 1)
        return;
    const struct thread *thread = cpu_thread(context);
    struct blocks *blocks = fast_blocks(context->program->fast, thread->space);
    blocks_sync(blocks);
    struct trial_result result =
        spin_trial(kinds_of(context->program, thread->space), thread->space, blocks, &thread->hart);
    smp->sim.trials += smp->sim.in_window;
    smp->sim.hidden_waits += smp->sim.in_window && result.waits_in_work;
    if (result.reclassified)
        smp_forget_block_counters(smp);
}
