/* The three kinds of miss (Hill and Smith, 1989). A classifier follows the accesses of a cache with
 * two imaginary ones that have the same blocks: one of unlimited size, and one of the same size
 * that is fully associative and LRU. */
#ifndef MEM_CACHE_CLASSIFY_H
#define MEM_CACHE_CLASSIFY_H

#include "sram.h"

enum miss_kind {
    MISS_COMPULSORY, /* the cache of unlimited size misses too */
    MISS_CAPACITY,   /* it hits, but the fully associative one misses */
    MISS_CONFLICT,   /* both hit */
    MISS_KINDS,
};

struct classifier;

/* For a cache of so many lines, whose blocks have 2^block_bits bytes. It belongs to `srams`, which
 * resets and copies it, but cannot save it in an image. */
struct classifier *classifier_create(struct srams *srams, uint64_t lines, unsigned block_bits);

/* Call it for every access, hit or miss. Returns the kind that a miss would be. `allocates` says
 * whether a miss brings the block in. */
enum miss_kind classifier_access(struct classifier *classifier, addr_t address, bool allocates);

/* The block, or every block, is taken away for a reason that no size or associativity would remove:
 * a flush, or another cache's demand for it. */
void classifier_forget(struct classifier *classifier, addr_t address);
void classifier_forget_all(struct classifier *classifier);

/* "compulsory", "capacity" or "conflict". */
const char *miss_kind_name(enum miss_kind kind);

#endif
