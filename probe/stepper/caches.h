/* Logs each access to a core's caches, and how their lines change. TLBs are left out.
 *
 * All sets of a small cache are followed. In a large one a set is followed from its first access.
 */
#ifndef PROBE_STEPPER_CACHES_H
#define PROBE_STEPPER_CACHES_H

#include "mem/hierarchy.h"
#include "probe/stepper/log.h"

struct cache_logs;

/* Observes the caches from now on. The kind of a miss depends on all that came before it, so this
 * should be as early as possible. */
struct cache_logs *cache_logs_create(struct hierarchy *hierarchy);
void cache_logs_destroy(struct cache_logs *all);

/* Begins with the lines as they are. With a null log it stops. */
void cache_logs_begin(struct cache_logs *all, struct step_log *log);
/* Whether accesses with no time are logged. At first they are not, as for a pipeline they are the
 * warming between regions of interest. */
void cache_logs_take_untimed(struct cache_logs *all, bool takes);
/* Logs the changes that no access has made: fills, prefetches, flushes and snoops. */
void cache_logs_compare(struct cache_logs *all);
/* An instruction has been fetched. A pipeline does not ask the cache again for the line that it has
 * just read, but counts a hit, so this logs one unless the cache has been asked. */
void cache_logs_note_fetch(struct cache_logs *all, addr_t pc);

/* The same for a front end that reads whole blocks of instructions, and counts an access for each:
 * logs as hits the accesses that the cache has counted since the last call, but was not asked for.
 */
void cache_logs_note_fetch_blocks(struct cache_logs *all);
/* Forgets any such accesses so far. */
void cache_logs_skip_fetches(struct cache_logs *all);

/* The name, geometry and policy of each cache. */
json_t *cache_logs_describe(const struct cache_logs *all);
/* The name of each outcome of an access. */
json_t *cache_outcome_names(void);

#endif
