/* What the options of the memory hierarchy need in order to have an effect (options/options.h). */
#ifndef MEM_HIERARCHY_NEEDS_H
#define MEM_HIERARCHY_NEEDS_H

#include "options/needs.h"

/* The cache or TLB that an option describes must exist. */
#define NEEDS_CACHE(name) NEEDS_OTHER_VALUE(name, "none 0")

/* A first-level cache on either side, without which nothing below is reached; and likewise a TLB.
 * For the former, need->option may name a cache that needs nothing while it is none. */
char *needs_any_cache(const struct options *options, const struct need *need);
char *needs_any_tlb(const struct options *options, const struct need *need);
/* A data cache or a data TLB. */
char *needs_data_misses(const struct options *options, const struct need *need);
/* At some level, the prefetcher that need->values names; for null, any prefetcher. */
char *needs_prefetcher(const struct options *options, const struct need *need);

/* In these two, need->option is -cache:il1, -cache:il2 or -cache:il3. Fetches must get as far as
 * that level; and its latency must be one that they wait for. */
char *needs_fetches(const struct options *options, const struct need *need);
char *needs_fetch_latency(const struct options *options, const struct need *need);

#endif
