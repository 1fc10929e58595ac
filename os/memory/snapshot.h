/* A forked worker must see the guest's shared pages as they were at the fork, and keep its own
 * stores to itself. The host copies private memory on write, but not shared memory, so this does.
 *
 * The worker gets an empty file in place of each set of shared pages, and fills a chunk of it at
 * its first access there. It reads the chunk from the parent's file, unless the parent has changed
 * it. Before its first store to a chunk, the parent saves the old contents for each live worker.
 * Both learn of the access from a fault on the host, which is resolved before any engine sees it.
 * So no result depends on any of this, and the cost follows the pages that the two touch. */
#ifndef OS_MEMORY_SNAPSHOT_H
#define OS_MEMORY_SNAPSHOT_H

#include <sys/types.h>

#include "os/memory/shared.h"

/* The first function is false if the host refuses. After the fork each side calls the second, with
 * what fork() gave it, and then the third for each address space. */
bool snapshots_before_fork(struct memory_pool *pool);
void snapshots_after_fork(struct memory_pool *pool, pid_t child);
void snapshots_attach(const struct memory *memory, bool is_worker);

/* The rest are for os/memory/. */

/* Must come before this range of the pages' file is changed in any other way than through
 * a guarded mapping. A range that has been *settled* needs no guard until the next fork. */
void snapshots_settle(const struct shared_pages *pages, uint64_t offset, uint64_t length);
/* Likewise before the whole file is read. */
void snapshots_fetch_all(const struct shared_pages *pages);
/* Narrows the host's protection of a region that has just been mapped, if its pages need a guard.
 */
void snapshots_guard(const struct memory *memory, const struct region *region,
                     unsigned permissions);

/* Before either is destroyed. */
void snapshots_forget_memory(const struct memory *memory);
void snapshots_forget_pages(struct shared_pages *pages);

#endif
