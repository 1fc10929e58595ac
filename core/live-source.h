/* The source that feeds a pipeline from a running process, executing as it dispatches. */
#ifndef CORE_LIVE_SOURCE_H
#define CORE_LIVE_SOURCE_H

#include "core/source.h"
#include "isa/trace.h"
#include "os/process.h"

/* Gives the decoded blocks of the running thread's address space. */
struct block_supplier {
    struct blocks *(*blocks)(void *self);
    void *self;
};

/* The process may run at other levels whenever the pipeline is drained. */
struct source *live_source_create(struct process *process, struct block_supplier supplier);
void live_source_destroy(struct source *source);

/* From now on counts correct-path instructions by block, as fast_set_block_counters() does; null
 * stops that. The struct is copied. */
void live_source_set_block_counters(struct source *source,
                                    const struct block_counters *block_counters);

/* Has `pause` called before each correct-path instruction. It may end the process, and change its
 * registers and its code. */
void live_source_set_pause(struct source *source, void (*pause)(void *self), void *self);

#endif
