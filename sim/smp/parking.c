/* Outside detail, a core that is found spinning is *parked*. It takes no turns, and its laps are
 * skipped as the others move the time on. So waiting costs the host little, and a core that waits
 * never gets ahead of the one that it waits for. */
#include "os/clock.h"
#include "os/termination.h"
#include "sim/smp/internal.h"

enum {
    LEAP_MAX = 1 << 20 /* cycles that pass at a time while all are parked */
};

static bool find_iterations(struct cpu_context *cpu_context)
{
    struct program *program = cpu_context->program;
    struct blocks *blocks = fast_blocks(program->fast);
    blocks_sync(blocks);
    return !cpu_has_interrupt(cpu_context) &&
           iterations_find(&cpu_context->iterations, &cpu_context_thread(cpu_context)->hart,
                           program->process, blocks, &program->spins);
}

bool parking_try(struct smp *smp, struct cpu_context *cpu_context)
{
    if (!find_iterations(cpu_context))
        return false;
    cpu_context->iteration_time =
        cpu_context->iterations.length *
        pace_of_spinning(&cpu_context->program->paces, cpu_context->core, smp->clock);
    smp->parked |= cpu_bit(cpu_context->core);
    return true;
}

static void unpark(struct smp *smp, const struct cpu_context *cpu_context)
{
    smp->parked &= ~cpu_bit(cpu_context->core);
}

/* Books the wait up to `until` as spinning. */
static void wait_until(struct smp *smp, struct cpu_context *cpu_context, cycle_t until)
{
    smp->sim.core[cpu_context->core].spinning += until - min_u64(until, cpu_context->time);
    cpu_context->time = max_u64(cpu_context->time, until);
}

void parking_release(struct smp *smp, cycle_t when)
{
    FOR_EACH_CPU (cpu_context, smp, smp->parked) {
        if (!cpu_has_interrupt(cpu_context) &&
            iterations_go_on(&cpu_context->iterations, cpu_context->program->process->memory))
            continue;
        wait_until(smp, cpu_context, when);
        unpark(smp, cpu_context);
    }
}

void parking_follow(struct smp *smp, cycle_t until, uint64_t most)
{
    FOR_EACH_CPU (cpu_context, smp, smp->parked) {
        if (cpu_context->time >= until)
            continue;
        uint64_t due =
            1 + (uint64_t)((double)(until - cpu_context->time - 1) / cpu_context->iteration_time);
        uint64_t count = min_u64(due, cpu_context->iterations.left);
        if (count * cpu_context->iterations.length > most)
            count = most / cpu_context->iterations.length;
        uint64_t insns = count * cpu_context->iterations.length;
        iterations_skip(&cpu_context->iterations, &cpu_context_thread(cpu_context)->hart, count);
        wait_until(smp, cpu_context,
                   cpu_context->time + cycles_for(count, cpu_context->iteration_time));
        cpu_context->program->process->icount += insns;
        smp->sim.core[cpu_context->core].insns += insns;
        smp->insns += insns;
        most -= insns;
        if (count < due)
            unpark(smp, cpu_context);
    }
}

cycle_t parking_horizon(struct smp *smp, struct amount limit)
{
    uint64_t share = limit.insns / (unsigned)__builtin_popcountll(smp->parked);
    cycle_t horizon = min_u64(smp->deadline, smp->now + min_u64(limit.cycles, LEAP_MAX));
    FOR_EACH_CPU (cpu_context, smp, smp->parked) {
        uint64_t iterations =
            min_u64(min_u64(cpu_context->iterations.left, share / cpu_context->iterations.length),
                    LEAP_MAX);
        horizon = min_u64(horizon, cpu_context->time +
                                       cycles_for(iterations, cpu_context->iteration_time) + 1);
    }
    return horizon;
}

static bool spins_for_ever(struct program *program)
{
    struct smp *smp = program->smp;
    if (!process_running(program->process) || program->process->cpus->deadline != FOREVER)
        return false;
    FOR_EACH_CPU (cpu_context, smp, smp->awake)
        if (cpu_context->program == program &&
            !((smp->parked & cpu_bit(cpu_context->core) || find_iterations(cpu_context)) &&
              cpu_context->iterations.endless))
            return false;
    return true;
}

void parking_find_deadlock(struct smp *smp)
{
    for (unsigned i = 0; i < smp->sim.programs; i++) {
        struct program *program = &smp->program[i];
        if (!spins_for_ever(program))
            continue;
        termination_deadlock(program->process);
        program_follow(program, smp->now);
    }
}
