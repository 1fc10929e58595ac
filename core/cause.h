/* What a commit slot was spent on. Every commit slot of every cycle is charged to exactly one
 * cause, so the causes add up to the CPI: they are the CPI stack. */
#ifndef CORE_CAUSE_H
#define CORE_CAUSE_H

enum cause {
    CAUSE_USEFUL,
    CAUSE_FRONT_END,
    CAUSE_MISPREDICTION,
    CAUSE_ICACHE,
    CAUSE_L1, /* data, by the level that supplied it */
    CAUSE_L2,
    CAUSE_L3,
    CAUSE_MEMORY,
    CAUSE_TLB,
    CAUSE_DEPENDENCES,
    CAUSE_BUSY_UNITS,
    CAUSE_COUNT,

    /* A chip has these too. */
    CAUSE_COHERENCE = CAUSE_COUNT,
    CAUSE_ATOMICS,  /* and fences */
    CAUSE_SPINNING, /* every slot while the source says so */
    CAUSE_WAITING,  /* the core had nothing to run */
    CHIP_CAUSE_COUNT,
};

/* As it follows "cpi_stack." in the statistics. */
const char *cause_name(enum cause cause);
const char *cause_description(enum cause cause);

#endif
