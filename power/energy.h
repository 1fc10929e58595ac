/* -power: an activity-based energy model in the manner of Wattch (Brooks, Tiwari and Martonosi).
 *
 * Every figure is a weighted sum of counters, or a ratio or product of such sums, so a sampled run
 * gives each an interval. It ranks designs; it is not accurate enough for sign-off. See
 * docs/machine.md. */
#ifndef POWER_ENERGY_H
#define POWER_ENERGY_H

#include "core/machine.h"

struct cache;

void energy_declare_options(struct options *options);

/* One machine, or several and what they share. */
struct energy_chip {
    struct machine *const *machine;
    unsigned cores;
    uint64_t *elapsed;        /* cycles; a core that sleeps through them still leaks */
    struct srams *shared;     /* the tables that belong to no core; or null */
    struct cache *last_level; /* built on one of those; or null */
    uint64_t *transfers;      /* blocks sent over the interconnect; or null */
};

/* Under -power, adds the statistics of them all, and coreN.energy if they share anything. */
void energy_register_stats(struct stats *stats, const struct options *options,
                           const struct energy_chip *chip);

#endif
