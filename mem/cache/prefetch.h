/* A cache's side of its prefetcher: it shows the model what happens, in order of time, and turns
 * what the model asks for into requests. */
#ifndef MEM_CACHE_PREFETCH_H
#define MEM_CACHE_PREFETCH_H

#include "isa/insn.h"
#include "mem/cache/queues.h"
#include "models/prefetcher.h"

/* How a lookup ended. */
struct cache_lookup {
    size_t line; /* or NO_LINE */
    bool hit, merged;
    bool first_use; /* of a prefetched block */
};

struct prefetch_unit *prefetch_unit_create(struct cache *cache, struct srams *srams);

/* Shows the model an access that the cache has served, if it wants to see it. In warming it returns
 * how long the access would have waited for a prefetch that was late. */
uint32_t prefetch_observe(struct prefetch_unit *unit, const struct cache_request *request,
                          struct cache_lookup lookup);
/* The same for a hit on a block that has been used before, and a model with no clock or `fill`. */
void prefetch_observe_hit(struct prefetch_unit *unit, const struct cache_request *request,
                          size_t line);
bool prefetch_sees_hits(const struct prefetch_unit *unit, enum request_kind kind);
/* prefetch_observe_hit() in warming, for a load or store whose hits the model sees. Its reference
 * is as in a trace. */
void prefetch_observe_warm_hit(struct prefetch_unit *unit, addr_t pc, uint64_t ref, addr_t physical,
                               unsigned page_bits, size_t line);
/* The block has been given a line, or NO_LINE. The model hears of it once the block has arrived. */
void prefetch_note_fill(struct prefetch_unit *unit, const struct incoming_block *block, size_t line,
                        addr_t evicted);
/* For a model with a `branch` hook. `now` is in the cache's time, or is UNTIMED_CYCLE. */
void prefetch_observe_branch(struct prefetch_unit *unit, const struct insn *insn, addr_t pc,
                             addr_t next_pc, cycle_t now);

/* The line that no prefetch may take under SimpleScalar's rules, or NO_LINE. */
size_t prefetch_demanded_line(const struct prefetch_unit *unit);

/* The cache's cycle at which the model is next to be called, or NO_EVENT; and that call. */
cycle_t prefetch_next_event(struct prefetch_unit *unit, cycle_t now);
void prefetch_run_event(struct prefetch_unit *unit);
/* Stops the model's clock until the next access, before which the cache's clock may jump. */
void prefetch_pause(struct prefetch_unit *unit);

#endif
