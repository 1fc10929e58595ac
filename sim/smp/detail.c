/* The detail level: the chip runs the cores in lockstep, and its timing orders the threads.
 *
 * A host and an accelerator share no cache, so they need no lockstep with each other. The chip that
 * is behind takes the next step. */
#include <math.h>

#include "sim/smp/internal.h"

enum {
    STEP_CYCLES = 1000,       /* between updates of the estimated CPIs, and checks for a stall */
    SHARED_STEP_CYCLES = 250, /* while both chips run; neither gets further ahead */
    STEP_MIN = 32, /* instructions, however little work is left, since they may all be spinning */
};

/* The chip's own cycles until it reaches that time. */
static cycle_t cycles_until(const struct chip_side *side, cycle_t time)
{
    if (time <= side_time(side))
        return 0;
    if (side->clock == 1)
        return time - side_time(side);
    double own = ceil((double)(time - side->lag) * side->clock);
    own += own / side->clock < (double)(time - side->lag);
    return (cycle_t)own - chip_now(side->chip);
}

void smp_interrupt_detail(struct smp *smp)
{
    if (smp->sim.level == LEVEL_DETAIL)
        FOR_EACH_SIDE (smp, side)
            chip_interrupt(side->chip);
}

void detail_wake(const struct cpu_context *context)
{
    struct smp *smp = context->program->smp;
    if (smp->sides > 1 && chip_asleep(context->side->chip))
        smp_interrupt_detail(smp);
    chip_wake(context->side->chip, core_on_chip(context),
              cycles_until(context->side, context->time));
}

/* Null if all are asleep. */
static struct chip_side *side_behind(struct smp *smp)
{
    struct chip_side *behind = NULL;
    FOR_EACH_SIDE (smp, side)
        if (!chip_asleep(side->chip) && (!behind || side_time(side) < side_time(behind)))
            behind = side;
    return behind;
}

/* The time is that of the chip behind, or of the last to fall asleep. One that sleeps keeps up. */
static void update_time(struct smp *smp)
{
    const struct chip_side *behind = side_behind(smp);
    FOR_EACH_SIDE (smp, side)
        if (!behind || side == behind)
            smp->now = max_u64(smp->now, side_time(side));
    FOR_EACH_SIDE (smp, side)
        if (chip_asleep(side->chip) && side_time(side) < smp->now)
            chip_idle(side->chip, cycles_until(side, smp->now));
}

void detail_enter(struct smp *smp)
{
    FOR_EACH_SIDE (smp, side)
        side->lag = smp->now - side_cycles(side);
    smp->running = NULL;
    smp->turn_left = 0;
    FOR_EACH_PROGRAM (smp, program)
        timebase_enter_detail(program->process, (struct cycle_counter){0});
    for (struct cpu_context *context = smp->context; context < smp->context + smp->sim.cores;
         context++) {
        /* A core that is up to a turn ahead starts now. If it waited for the others, that would
         * look like idleness in a measurement. */
        context->time = context->waking ? max_u64(context->time, smp->now) : smp->now;
        if (!(smp->awake & cpu_bit(context->core)))
            continue;
        cpu_thread(context)->hart.reservation = NO_RESERVATION;
        detail_wake(context);
    }
}

static void settle(struct smp *smp)
{
    update_time(smp);
    smp->insns = smp->work = 0;
    for (unsigned core = 0; core < smp->sim.cores; core++) {
        cpu_source_settle(smp->context[core].source);
        smp->insns += smp->sim.core[core].insns;
        smp->work += smp->sim.core[core].work;
    }
}

void detail_leave(struct smp *smp)
{
    FOR_EACH_SIDE (smp, side)
        chip_drain_and_settle(side->chip);
    settle(smp);
    if (smp->timing)
        timing_model_settle(smp->timing);
    FOR_EACH_PROGRAM (smp, program)
        timebase_leave_detail(program->process);
    for (struct cpu_context *context = smp->context; context < smp->context + smp->sim.cores;
         context++) {
        cpu_source_stop(context->source);
        context->time = max_u64(context->time, smp->now);
    }
}

/* `core` holds the counts before the step, and is left with their growth. */
static void update_estimates(struct smp *smp, struct core_counts *core)
{
    for (unsigned i = 0; i < smp->sim.cores; i++) {
        const struct core_counts *now = &smp->sim.core[i];
        core[i] = (struct core_counts){.insns = now->insns - core[i].insns,
                                       .work = now->work - core[i].work,
                                       .working = now->working - core[i].working,
                                       .spinning = now->spinning - core[i].spinning};
        if (smp->timing)
            timing_model_observe(smp->timing, i, core[i].working + core[i].spinning,
                                 smp->sim.clock);
    }
    FOR_EACH_PROGRAM (smp, program)
        cpi_estimates_update(&program->estimates, core, program->first_core, program->cores,
                             smp->sim.clock);
}

void detail_run(struct smp *smp, struct amount limit)
{
    if (smp->now >= smp->deadline) {
        programs_tick(smp);
        return;
    }
    const struct chip_side *side = side_behind(smp);
    if (!side) {
        programs_sleep(smp);
        return;
    }
    struct core_counts before[CORES_MAX];
    memcpy(before, smp->sim.core, smp->sim.cores * sizeof *before);
    cycle_t cycles = min_u64(limit.cycles, smp->deadline - smp->now);
    uint64_t count = min_u64(limit.insns, max_u64(limit.work, STEP_MIN));
    uint64_t work = smp->work;
    bool both_run = smp->sides > 1 && !chip_asleep(smp->side[SIDE_HOST].chip) &&
                    !chip_asleep(smp->side[SIDE_ACCELERATOR].chip);
    cycles = min_u64(cycles, both_run ? SHARED_STEP_CYCLES : STEP_CYCLES);
    chip_run(side->chip, chip_now(side->chip) + cycles_until(side, side_time(side) + cycles),
             count);
    settle(smp);
    update_estimates(smp, before);
    if (smp->work == work)
        parking_find_deadlock(smp);
    else
        smp->worked_until = smp->now;
}
