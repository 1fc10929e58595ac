/* -power: an activity-based energy model in the manner of Wattch (Brooks, Tiwari and Martonosi).
 *
 * Every figure is a weighted sum of counters, or a ratio or product of such sums, so a sampled run
 * gives each an interval. It ranks designs; it is not accurate enough for sign-off. See
 * docs/energy.md. */
#ifndef POWER_ENERGY_H
#define POWER_ENERGY_H

#include "core/machine.h"

struct cache;

void energy_declare_options(struct options *options);

/* The counters that a core is to keep, which belong to `srams`; null without -power. */
struct activity *energy_create_activity(const struct options *options, struct srams *srams);
/* Under -power, adds the energy statistics to the machine's own. */
void energy_register_machine(struct machine *machine, const struct options *options);

/* Several machines, and what they share. */
struct energy_chip {
    struct machine *const *machine;
    unsigned cores;
    uint64_t *elapsed;        /* cycles; a core that sleeps through them still leaks */
    struct srams *shared;     /* the tables that belong to no core; or null */
    struct cache *last_level; /* built on one of those; or null */
    uint64_t *transfers;      /* blocks sent over the interconnect; or null */
};

/* Under -power, adds the whole chip's statistics, and coreN.energy. */
void energy_register_chip(struct stats *stats, const struct options *options,
                          const struct energy_chip *chip);

#endif
