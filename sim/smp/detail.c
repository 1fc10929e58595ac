/* The detail level: the chip runs the cores in lockstep, and its timing orders the threads. */
#include <string.h>

#include "sim/smp/driver.h"

enum {
    STEP_CYCLES = 1000, /* between lessons for the paces, and looks for a stall */
    STEP_MIN = 32, /* instructions, however little work is left, since they may all be spinning */
};

void detail_enter(struct smp *smp)
{
    struct driver *driver = smp->driver;
    driver->chip_lag = driver->now - chip_now(smp->chip);
    driver->running = NULL;
    driver->turn_left = 0;
    for (unsigned i = 0; i < smp->programs; i++)
        timebase_enter_detail(driver->program[i].process, (struct cycle_counter){0});
    for (struct cpu_context *cpu_context = driver->cpu_context;
         cpu_context < driver->cpu_context + smp->cores; cpu_context++) {
        /* To wait out the rest of a turn would look like idleness in a measurement. */
        cpu_context->time =
            cpu_context->waking ? max_u64(cpu_context->time, driver->now) : driver->now;
        if (!(driver->awake & cpu_bit(cpu_context->core)))
            continue;
        cpu_context_thread(cpu_context)->hart.reservation = NO_RESERVATION;
        chip_wake(smp->chip, cpu_context->core, cpu_context->time - driver->now);
    }
}

static void settle(struct smp *smp)
{
    struct driver *driver = smp->driver;
    driver->now = chip_now(smp->chip) + driver->chip_lag;
    driver->insns = driver->work = 0;
    for (unsigned core = 0; core < smp->cores; core++) {
        cpu_context_source_settle(driver->cpu_context[core].source);
        driver->insns += smp->core[core].insns;
        driver->work += smp->core[core].work;
    }
}

void detail_leave(struct smp *smp)
{
    struct driver *driver = smp->driver;
    chip_drain_and_settle(smp->chip);
    settle(smp);
    for (unsigned i = 0; i < smp->programs; i++)
        timebase_leave_detail(driver->program[i].process);
    for (struct cpu_context *cpu_context = driver->cpu_context;
         cpu_context < driver->cpu_context + smp->cores; cpu_context++) {
        cpu_context_source_stop(cpu_context->source);
        cpu_context->time = max_u64(cpu_context->time, driver->now);
    }
}

/* `core` holds the counts before the step, and is left with their growth. */
static void learn(struct smp *smp, struct smp_core *core)
{
    for (unsigned i = 0; i < smp->cores; i++) {
        const struct smp_core *now = &smp->core[i];
        core[i] = (struct smp_core){.insns = now->insns - core[i].insns,
                                    .work = now->work - core[i].work,
                                    .working = now->working - core[i].working,
                                    .spinning = now->spinning - core[i].spinning};
    }
    for (unsigned i = 0; i < smp->programs; i++) {
        struct program *program = &smp->driver->program[i];
        paces_learn(&program->paces, core, program->first_core, program->cores, smp->clock);
    }
}

void detail_run(struct smp *smp, struct span limit)
{
    struct driver *driver = smp->driver;
    if (driver->now >= driver->deadline) {
        programs_tick(smp);
        return;
    }
    if (chip_asleep(smp->chip)) {
        programs_sleep(smp);
        return;
    }
    struct smp_core before[CORES_MAX];
    memcpy(before, smp->core, smp->cores * sizeof *before);
    cycle_t cycles = min_u64(limit.cycles, driver->deadline - driver->now);
    uint64_t count = min_u64(limit.insns, max_u64(limit.work, STEP_MIN));
    uint64_t work = driver->work;
    chip_run(smp->chip, chip_now(smp->chip) + min_u64(cycles, STEP_CYCLES), count);
    settle(smp);
    learn(smp, before);
    if (driver->work == work)
        parking_find_deadlock(smp);
    else
        driver->worked_until = driver->now;
}
