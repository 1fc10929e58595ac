/* The statistics that only this back end knows: work, waiting, and each program's share. */

#include "sim/smp/internal.h"
#include "util/alloc.h"

/* Adds a field of each of these cores to the sum. */
#define ADD_CORES(smp, sum, first, count, field, weight)                                           \
    for (unsigned core = (first); core < (first) + (count); core++)                                \
    stats_add_term((smp)->sim.stats, sum, &(smp)->sim.core[core].field, weight)

static struct statistic *declare(struct smp *smp, const char *name, const char *description,
                                 enum stat_format format)
{
    return stats_formula(smp->sim.stats, name, description, format, NULL, NULL);
}

static void register_cores(struct smp *smp, unsigned first, unsigned count)
{
    struct stats *stats = smp->sim.stats;
    uint64_t *cycles = stats->counter[counter_named(stats, "sim_cycle")];

    struct statistic *s =
        declare(smp, "work_insn", "instructions outside spinning and synchronising", FORMAT_COUNT);
    ADD_CORES(smp, &s->numerator, first, count, work, 1);
    s->roles |= ROLE_WORK;

    s = declare(smp, "spin_insn", "instructions that spin or synchronise", FORMAT_COUNT);
    ADD_CORES(smp, &s->numerator, first, count, spun, 1);

    s = declare(smp, "time.working", "share of the time spent on work", FORMAT_REAL);
    ADD_CORES(smp, &s->numerator, first, count, working, 1);
    stats_add_term(stats, &s->denominator, cycles, count);
    s->is_share = true;

    s = declare(smp, "time.spinning", "share of the time spent spinning or synchronising",
                FORMAT_REAL);
    ADD_CORES(smp, &s->numerator, first, count, spinning, 1);
    stats_add_term(stats, &s->denominator, cycles, count);
    s->is_share = true;

    s = declare(smp, "time.idle", "share of the time with no thread to run", FORMAT_REAL);
    stats_add_term(stats, &s->numerator, cycles, count);
    ADD_CORES(smp, &s->numerator, first, count, working, -1);
    ADD_CORES(smp, &s->numerator, first, count, spinning, -1);
    stats_add_term(stats, &s->denominator, cycles, count);
    s->is_share = true;
}

static void register_program(struct smp *smp, struct program *program)
{
    stats_group(smp->sim.stats, SPRINTF("program%u", program->number), 0);
    struct statistic *s = declare(smp, "instructions", "instructions that it ran", FORMAT_COUNT);
    ADD_CORES(smp, &s->numerator, program->first_core, program->cores, insns, 1);

    stats_counter(smp->sim.stats, "cycles", "cycles until it ended", &program->cycles);

    s = declare(smp, "cpi", "those cycles for each of its instructions", FORMAT_REAL);
    stats_add_term(smp->sim.stats, &s->numerator, &program->cycles, 1);
    ADD_CORES(smp, &s->denominator, program->first_core, program->cores, insns, 1);
}

void smp_register_stats(struct smp *smp)
{
    for (unsigned core = 0; core < smp->sim.cores; core++) {
        stats_group(smp->sim.stats, SPRINTF("core%u", core), 0);
        register_cores(smp, core, 1);
    }
    for (unsigned number = 0; smp->sim.programs > 1 && number < smp->sim.programs; number++)
        register_program(smp, &smp->program[number]);
    stats_group(smp->sim.stats, NULL, ROLE_MAIN);
    register_cores(smp, 0, smp->sim.cores);
    stats_group(smp->sim.stats, NULL, 0);
}
