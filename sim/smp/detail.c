/* The detail level: the chip runs the cores in lockstep, and its timing orders the threads. */

#include "sim/smp/internal.h"

enum {
    STEP_CYCLES = 1000, /* between updates of the estimated CPIs, and checks for a stall */
    STEP_MIN = 32, /* instructions, however little work is left, since they may all be spinning */
};

void detail_enter(struct smp *smp)
{
    smp->chip_lag = smp->now - chip_now(smp->sim.chip);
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
        chip_wake(smp->sim.chip, context->core, context->time - smp->now);
    }
}

static void settle(struct smp *smp)
{
    smp->now = chip_now(smp->sim.chip) + smp->chip_lag;
    smp->insns = smp->work = 0;
    for (unsigned core = 0; core < smp->sim.cores; core++) {
        cpu_source_settle(smp->context[core].source);
        smp->insns += smp->sim.core[core].insns;
        smp->work += smp->sim.core[core].work;
    }
}

void detail_leave(struct smp *smp)
{
    chip_drain_and_settle(smp->sim.chip);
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
    if (chip_asleep(smp->sim.chip)) {
        programs_sleep(smp);
        return;
    }
    struct core_counts before[CORES_MAX];
    memcpy(before, smp->sim.core, smp->sim.cores * sizeof *before);
    cycle_t cycles = min_u64(limit.cycles, smp->deadline - smp->now);
    uint64_t count = min_u64(limit.insns, max_u64(limit.work, STEP_MIN));
    uint64_t work = smp->work;
    chip_run(smp->sim.chip, chip_now(smp->sim.chip) + min_u64(cycles, STEP_CYCLES), count);
    settle(smp);
    update_estimates(smp, before);
    if (smp->work == work)
        parking_find_deadlock(smp);
    else
        smp->worked_until = smp->now;
}
