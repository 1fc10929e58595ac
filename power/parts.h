/* The inventory of a processor for the energy model: every part, the counters of the events that it
 * spends energy on, and the energy of each. power/energy.c adds them up. */
#ifndef POWER_PARTS_H
#define POWER_PARTS_H

#include "power/activity.h"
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
    WORD_BITS = 64,
    INSN_BITS = 32,
    ADDRESS_BITS = 48,
    FILE_REGISTERS = 32,
};

struct energy_event {
    uint64_t *counter;
    double energy;
    bool is_access; /* it counts in total_UNIT_access */
};

struct part {
    enum structure structure;
    int core; /* whose it is, or NO_CORE */
    struct energy_event event[EVENTS_MAX];
    size_t event_count;

    double peak; /* the energy of a cycle in which every port is used */
    /* The cycles in which it was used. If this is null, each access takes a cycle to itself. */
    uint64_t *busy;
    bool has_ports; /* otherwise an access always uses the whole of it */
    double copies;  /* without `busy`: it is this many like parts, and an access uses one */
    uint64_t *cycles;
    bool is_vector; /* power-gated: it leaks only in `cycles` */
    double leakage, area;

    const struct sram *table; /* that it is built on, or null */
    struct array_cost cost;   /* of that table */
};

struct parts {
    struct part *part;
    size_t count;
};

#define FOR_EACH_PART(each, parts)                                                                 \
    for (const struct part *each = (parts)->part; each < (parts)->part + (parts)->count; each++)

/* The machine must have activity counts. */
void parts_add_core(struct parts *parts, struct machine *machine, int core);
void parts_add_shared(struct parts *parts, const struct energy_chip *chip);

/* For a core model, which adds its own structures. */

/* Where the parts that are being added belong. */
struct part_owner {
    struct parts *parts;
    int core;
    uint64_t *cycles;
    struct activity *activity;
    const struct core_config *config;
};

/* A part is valid until the next is added. The second kind is clock-gated by one of enum gate. */
struct part *part_add(const struct part_owner *owner, enum structure structure);
struct part *part_add_gated(const struct part_owner *owner, enum structure structure,
                            unsigned gate);
/* These add a circuit's area and leakage to the part. */
struct array_cost part_add_array(struct part *part, struct array array);
void part_add_logic(struct part *part, struct logic logic, double copies);
/* Charges `energy` for each count of an event that can happen `most` times in a cycle. The second
 * also counts the event as an access. */
void part_charge(struct part *part, uint64_t *counter, double energy, double most);
void part_charge_access(struct part *part, uint64_t *counter, double energy, double most);

/* A clock has a peak and no events. It drives this many latches, and a grid over the area. */
void part_make_clock(struct part *part, double latches, double area);

/* A direct-mapped array with no tags. */
struct array plain_array(double entries, double bits, double ports);
/* The bits that name an entry of the window. */
double window_tag_bits(const struct core_config *config);

#endif
