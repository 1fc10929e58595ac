/* The inside of a chip, for the files that make it up. The cores count *ticks* of their own clock;
 * the chip's user sees nominal cycles. */
#ifndef CORE_CHIP_LOCKSTEP_H
#define CORE_CHIP_LOCKSTEP_H

#include "core/chip/chip.h"
#include "sram.h"

/* When a core next runs. */
struct core_clock {
    struct core *core;
    cycle_t due;     /* the next tick at which it has work */
    cycle_t wake_at; /* or NEVER */
};

/* A core's CPI stack in nominal cycles, and the stack in both units when the clock last changed. */
struct nominal_stack {
    uint64_t slots[CHIP_CAUSE_COUNT];
    uint64_t earlier_slots[CHIP_CAUSE_COUNT], earlier_ticked[CHIP_CAUSE_COUNT];
};

struct lockstep {
    struct chip chip;
    struct srams tables;

    chip_step_fn *step; /* the cores are all of one model */
    cycle_t tick, next_tick;
    cycle_t last_asleep; /* when a core last fell asleep */
    uint64_t live;       /* a bit for each core that is awake or will be woken */
    bool running, interrupted;

    double clock;
    cycle_t earlier_ticks, earlier_cycles; /* when it last changed */

    uint64_t cycles, insns; /* for the statistics */
    struct core_clock core_clock[CORES_MAX];
    struct nominal_stack stack[CORES_MAX]; /* apart, so that a tick reads few of the host's lines */
};

static inline struct lockstep *lockstep_of(const struct chip *chip)
{
    return (struct lockstep *)chip;
}

/* stats.c */
void lockstep_register_stats(struct lockstep *s, const struct options *options);

#endif
