/* What every model does at the end of a cycle. */
#ifndef CORE_COMMON_CYCLE_H
#define CORE_COMMON_CYCLE_H

#include "core/common/state.h"

static ALWAYS_INLINE void count_occupancy(struct occupancy *occupancy, uint64_t count,
                                          uint64_t size, cycle_t cycles)
{
    occupancy->sum += count * cycles;
    occupancy->full += (count == size) * cycles;
}

/* The instruction that commit is waiting for, which may not even have been fetched. */
static inline addr_t awaited_pc(const struct core *core)
{
    return core->head == core->fetched ? core->front.pc : entry_at(core, core->head)->pc;
}

/* Adds commit slots to the CPI stack. Observers are told of useful ones as each commits. */
static ALWAYS_INLINE void charge_slots(struct core *core, enum cause cause, uint64_t slots,
                                       bool plain, bool on_chip)
{
    core->counters.slots[on_chip && core->source->spinning ? CAUSE_SPINNING : cause] += slots;
    if (!plain && core->observer_count && cause != CAUSE_USEFUL)
        report_slots(core, awaited_pc(core), cause, slots);
}

/* end_cycles(), for a model that has charged their slots itself. */
static ALWAYS_INLINE void advance_clock(struct core *core, cycle_t cycles, uint64_t window_entries,
                                        bool plain)
{
    const struct core_config *config = &core->config;

    count_occupancy(&core->ifq, core->fetched - core->tail, config->ifq_size, cycles);
    count_occupancy(&core->window, window_entries, config->ruu_size, cycles);
    count_occupancy(&core->lsq, core->lsq_count, config->lsq_size, cycles);
    if (!plain && core->activity)
        activity_end_cycles(core->activity, cycles);
    if (!plain && unlikely(core->observer_count))
        report_end_of_cycle(core);
    core->now += cycles;
}

/* Ends this cycle, and any idle ones after it that are just the same. The model must have set
 * core.committed and core.stall_cause. */
static ALWAYS_INLINE void end_cycles(struct core *core, cycle_t cycles, bool plain, bool on_chip)
{
    uint64_t lost = cycles * core->config.commit_width - core->committed;

    charge_slots(core, CAUSE_USEFUL, core->committed, plain, on_chip);
    charge_slots(core, core->stall_cause, lost, plain, on_chip);
    advance_clock(core, cycles, core->tail - core->head, plain);
}

/* For finding the next busy cycle: the sooner of two timers, unless the second has run out. */
static inline cycle_t sooner_timer(cycle_t best, cycle_t due, cycle_t now)
{
    return due > now && due < best ? due : best;
}

/* A plain cycle, which dispatches up to `width` instructions, cannot resume a paused one and does
 * not look at the budget. */
static inline bool may_run_plain_cycle(const struct core *core, uint32_t width)
{
    return core_budget(core) > width && !core->paused;
}

/* The end of a model's step_on_chip(). Dispatch also pauses when the source has nothing more to
 * run, but on a chip the cycle then goes on. */
static ALWAYS_INLINE struct step_result finish_step_on_chip(struct core *core)
{
    while (unlikely(core->paused) && core_budget(core))
        core->config.model->step(core, true);
    return (struct step_result){core_budget(core),
                                unlikely(pipeline_is_empty(core)) ? NEVER : core->now};
}

#endif
