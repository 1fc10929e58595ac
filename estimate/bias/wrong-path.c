#include "estimate/bias/wrong-path.h"

/* Wrong-path loads act as prefetches, so they also affect the stalls for memory, though less than
 * the misprediction cycles. */
static const double PREFETCH_WEIGHT = 0.5;
static const char *const MEMORY_WAITS[] = {"cpi_stack.icache", "cpi_stack.l2", "cpi_stack.l3",
                                           "cpi_stack.memory", "cpi_stack.tlb"};

double memory_stall_cycles(const struct estimator *e, const struct stats *stats,
                           size_t first_counter)
{
    double waits = 0;
    for (size_t i = 0; i < COUNT_OF(MEMORY_WAITS); i++)
        waits += estimator_sampled_part(e, stats, first_counter, MEMORY_WAITS[i]);
    return waits;
}

uint64_t memory_stalls_in(const struct stats *stats, const uint64_t *counters)
{
    double waits = 0;
    for (size_t i = 0; i < COUNT_OF(MEMORY_WAITS); i++) {
        const struct statistic *part = stats_find(stats, MEMORY_WAITS[i]);
        for (size_t t = 0; part && t < part->numerator.count; t++)
            waits +=
                part->numerator.term[t].weight * (double)counters[part->numerator.term[t].counter];
    }
    return waits > 0 ? (uint64_t)llround(waits) : 0;
}

double wrong_path_cycles(const struct estimator *e, const struct stats *stats, size_t first_counter)
{
    double waits = memory_stall_cycles(e, stats, first_counter);
    double loads = estimator_sampled_part(e, stats, first_counter, "sim_total_loads");
    double wrong_share =
        loads > 0 ? 1 - estimator_sampled_part(e, stats, first_counter, "sim_num_loads") / loads
                  : 0;
    return estimator_sampled_part(e, stats, first_counter, "cpi_stack.misprediction") +
           PREFETCH_WEIGHT * wrong_share * waits;
}

double wrong_path_share_unmeasured(size_t corrections)
{
    return corrections >= CORRECTIONS_TRUSTED ? WRONG_PATH_UNMEASURED : 1;
}

double wrong_path_cycles_unmeasured(const struct estimator *e, const struct stats *stats,
                                    size_t first_counter)
{
    return wrong_path_cycles(e, stats, first_counter) *
           wrong_path_share_unmeasured(e->correction_count);
}
