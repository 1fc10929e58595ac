/* What a prefetcher provides. A new one is one file in this folder; see docs/extending.md. */
#ifndef MODELS_PREFETCHER_H
#define MODELS_PREFETCHER_H

#include "cache.h"
#include "options/options.h"
#include "util/plugin.h"

enum {
    PREFETCH_DEGREE_MAX = 16
};

/* An access that the cache has just served. Write-backs from above are not shown. */
struct demand {
    addr_t pc; /* of the load or store; 0 for an instruction fetch */
    addr_t address;
    uint32_t block;  /* the cache's block size */
    unsigned degree; /* how far ahead -prefetcher:degree asks for */
    bool write, hit;
};

struct prefetcher {
    const char *name;             /* -prefetcher NAME chooses it */
    const struct option *options; /* or null */
    size_t size;                  /* of `self`, which starts zeroed; each cache has its own */

    /* Lists up to PREFETCH_DEGREE_MAX addresses to bring in, and returns how many. It is shown what
     * would miss without it: misses, and the first hit on each prefetched block. */
    unsigned (*observe)(void *self, const struct demand *demand, addr_t *wanted);
    bool sees_all_hits; /* too; a first-level cache then warms several times slower */

    /* These may be null. */
    void (*init)(void *self, const struct cache_config *cache, const struct options *options,
                 struct srams *srams);
    void (*register_stats)(void *self, struct stats *stats);
};

DECLARE_PLUGINS(prefetcher);

#endif
