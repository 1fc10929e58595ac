/* Time in which no core does work. A sample that is drawn by work would seldom meet it, so it is
 * timed at every level and added to the estimate as an exact part.
 *
 * *Sleep* is the time in which no thread can run. A *stall* is what any other gap in all cores'
 * work lasts beyond STALL_AFTER, as when threads spin while the one that they wait for sleeps. */
#include <math.h>

#include "sim/smp/internal.h"

enum {
    STALL_AFTER = 20000 /* cycles */
};

void smp_begin_excluding(struct smp *smp)
{
    smp_derive_counters(&smp->sim);
    stats_snapshot(smp->sim.stats, smp->before_excluded);
}

void smp_end_excluding(struct smp *smp, uint64_t *excluded)
{
    struct sim *sim = &smp->sim;
    smp_derive_counters(sim);
    for (size_t i = 0; i < sim->stats->counter_count; i++) {
        uint64_t grown = *sim->stats->counter[i] - smp->before_excluded[i];
        sim->before[i] += grown;
        if (excluded)
            excluded[i] += grown;
    }
}

cycle_t stall_length(const struct smp *smp)
{
    return smp->observed ? smp->now - min_u64(smp->now, smp->worked_until + STALL_AFTER) : 0;
}

void stall_run_in_detail(struct smp *smp, struct amount limit)
{
    uint64_t work = smp->work;
    cycle_t start = smp_cycles(smp);
    smp_begin_excluding(smp);
    detail_run(smp, limit);
    if (smp->work != work)
        return;
    smp_end_excluding(smp, smp->sim.stall_growth);
    smp->stalled_in_detail += smp_cycles(smp) - start;
    smp->sim.stalled += smp_cycles(smp) - start;
}

struct measurement smp_measure_sleep(struct sim *sim, cycle_t cycles)
{
    sim_leave_detail(sim);
    stats_snapshot(sim->stats, sim->before);
    FOR_EACH_SIDE (smp_of(sim), side)
        chip_idle(side->chip, cycles_for(cycles, side->clock));
    sim_read_growth(sim, sim->grown);
    return (struct measurement){.counters = sim->grown};
}

struct measurement smp_measure_stall(struct sim *sim, cycle_t cycles)
{
    cycle_t seen = smp_of(sim)->stalled_in_detail;
    if (seen == 0)
        return smp_measure_sleep(sim, cycles);
    double scale = (double)cycles / (double)seen;
    for (size_t i = 0; i < sim->stats->counter_count; i++)
        sim->grown[i] = (uint64_t)llround((double)sim->stall_growth[i] * scale);
    return (struct measurement){.counters = sim->grown};
}
