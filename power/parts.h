/* The inventory of a processor for the energy model: every part, the counters of the events that it
 * spends energy on, and the price of each. power/energy.c adds them up. */
#ifndef POWER_PARTS_H
#define POWER_PARTS_H

#include "power/energy.h"
#include "power/technology.h"

/* The headings that parts are reported under: Wattch's units. */
enum structure {
    STRUCTURE_RENAME,
    STRUCTURE_BPRED,
    STRUCTURE_WINDOW,
    STRUCTURE_LSQ,
    STRUCTURE_REGFILE,
    STRUCTURE_ICACHE,
    STRUCTURE_DCACHE,
    STRUCTURE_DCACHE2, /* all that lies beyond the first level */
    STRUCTURE_IALU,
    STRUCTURE_FALU,
    STRUCTURE_RESULTBUS,
    STRUCTURE_CLOCK,
    STRUCTURE_COUNT,
};

enum {
    EVENTS_MAX = CLASS_COUNT + 4,
    NO_CORE = -1,
};

struct event {
    uint64_t *counter;
    double energy;
    bool is_access; /* it counts in total_UNIT_access */
};

struct part {
    enum structure structure;
    int core; /* whose it is, or NO_CORE */
    struct event event[EVENTS_MAX];
    size_t event_count;

    double peak; /* the energy of a cycle in which every port is used */
    /* The cycles in which it was used. If this is null, each access takes a cycle to itself. */
    uint64_t *busy;
    bool has_ports; /* otherwise an access always uses the whole of it */
    uint64_t *cycles;
    double leakage, area;

    const struct sram *table; /* that it is built on, or null */
    struct array_cost cost;   /* of that table */
};

struct parts {
    struct part *part;
    size_t count;
};

/* The clock's part comes last, with a peak and no events. The machine must have activity counts. */
void parts_add_core(struct parts *parts, struct machine *machine, int core);
void parts_add_shared(struct parts *parts, const struct energy_chip *chip);

#endif
