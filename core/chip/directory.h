/* What the cores of a chip share: the last cache, memory, the interconnect that leads to them, and
 * a MESI directory.
 *
 * Under SimpleScalar's rules the shared cache includes all private ones, and each of its lines
 * lists the cores that may hold the block. Under the real rules a block need not have a line there,
 * so the lists are in a sparse directory of their own (Gupta, Weber and Mowry, 1990).
 *
 * A core's state is I if none of its caches has the block, S if the entry is not
 * exclusive, and otherwise M or E as one of its copies is dirty or none is. States change at once,
 * in warming as in detail; timing only decides when the answer arrives. */
#ifndef CORE_CHIP_DIRECTORY_H
#define CORE_CHIP_DIRECTORY_H

#include "core/chip/chip.h"
#include "mem/hierarchy.h"

/* Sets of cores have a bit each. */
struct coherence_entry {
    addr_t tag;           /* as in the shared cache; 0 if there is no block */
    uint64_t sharers;     /* it may list a core that has dropped the block */
    uint64_t invalidated; /* lost their copy to a write; their next request is a coherence miss */
    uint32_t line;        /* of the shared cache; in a sparse directory, the entry's own index */
    bool exclusive;       /* there is one sharer, which may write */
};

/* A store whose value is in the guest's memory, though it may not yet have its block. */
struct announcement {
    addr_t address; /* as the shared cache knows it */
    cycle_t done_at;
};

/* One core's end of the interconnect. */
struct agent {
    struct port port;
    struct directory *directory;
    uint64_t bit;
    addr_t space; /* its addresses differ from the shared cache's in these bits */
    struct cache *cache[HIERARCHY_CACHES_MAX];
    size_t cache_count;
    uint64_t coherence_misses;
    uint64_t shared_misses; /* its requests that missed in the shared cache */
    bool is_uncounted;      /* its requests leave the shared counters as they were */
};

struct directory {
    struct inclusion inclusion;
    struct srams *srams;
    struct hierarchy *hierarchy; /* the shared cache and memory */
    struct cache *cache;
    /* A request costs the host little but misses in its own caches. So entries are stored by way
     * and then by set, which keeps consecutive blocks together, and way prediction replaces the
     * search. */
    struct coherence_entry *entry;
    uint8_t *way_hint; /* by the low bits of a block's number */
    uint64_t hint_mask;
    size_t entries;
    bool sparse; /* the entries are then stored by set, and are not the shared cache's lines */
    uint64_t sparse_mask;
    uint8_t *next_way;              /* of each such set: the first to try for a new entry */
    cycle_t now;                    /* when the request being handled arrived; or UNTIMED_CYCLE */
    cycle_t *free_at;               /* by line: a block changes hands once at a time */
    struct announcement *announced; /* the last of each core */
    struct memory_channel channel;
    cycle_t hop;   /* one way between a core and the shared cache */
    cycle_t probe; /* there and back, with a look in the core's caches */
    unsigned cores;
    struct agent agent[CORES_MAX];
    uint64_t blocks_sent, downgrades, invalidations, recalls, queue_wait;
    /* The counters that directory_register_stats() added, and room for a copy of them. */
    const struct stats *stats;
    size_t first_counter, counters;
    uint64_t *saved;
};

static inline struct coherence_entry *directory_entry_of(const struct directory *d, size_t line)
{
    const struct cache_config *config = &d->cache->config;
    return &d->entry[line % config->ways * config->sets + line / config->ways];
}

/* The options must name a third level. */
struct directory *directory_create(const struct options *options, unsigned cores, uint64_t seed);
void directory_destroy(struct directory *directory);

/* Tells it of the caches that were built on agent[core].port. */
void directory_connect(struct directory *directory, unsigned core, const struct hierarchy *caches);
void directory_set_space(struct directory *directory, unsigned core, unsigned space);

/* These are for the core behind `port`: see core/common/ordering.h. A store must be announced if
 * another core has the block, and does not already wait for it behind this core's last
 * announcement. */
bool directory_must_announce(const struct port *port, addr_t address, cycle_t now);
void directory_announce(const struct port *port, addr_t address, cycle_t done_at);
/* Whether another core has announced a store to this address that is not yet done. */
bool directory_store_under_way(const struct port *port, addr_t address, cycle_t now);
/* The core answers no probe for the block, which it has just taken, before cycle `until`. */
void directory_lock(const struct port *port, addr_t address, cycle_t until);

void directory_register_stats(struct directory *directory, struct stats *stats);

#endif
