/* Runs several machines in detail on one process, each exactly as if it had the process to itself.
 *
 * An *event* is anything that cannot be undone: a system call, a fault, a timer or a change of
 * thread. Between two events a program changes only its registers and memory. So each machine runs
 * such a *segment* in turn, and an undo log takes the process back to the segment's start for the
 * next. All machines then rendezvous at the event, which is executed once. */
#ifndef CORE_SHARED_SOURCE_H
#define CORE_SHARED_SOURCE_H

#include "core/machine.h"
#include "core/source.h"
#include "os/process.h"

struct shared_source;

/* `live` is the process's own source, which performs the events and must have no block counters. */
struct shared_source *shared_source_create(struct process *process, struct source *live);
void shared_source_destroy(struct shared_source *shared);

/* Before the first run. The machine's pipeline must be empty. */
void shared_source_add(struct shared_source *shared, struct machine *machine);

/* Until the next machine is added, only those from number `first` to before `end` take part. A
 * machine that is left out of a run must have been drained. */
void shared_source_select(struct shared_source *shared, size_t first, size_t end);
/* Runs each segment last, for good, so that the sink gets a trace of all that the machines execute.
 * It counts the segment's blocks too. The shared source gives the events to the sink itself. */
struct segment_tracer {
    uint64_t (*run)(void *self, uint64_t count);
    struct trace_sink sink; /* its `self` is for both */
};

void shared_source_trace(struct shared_source *shared, struct segment_tracer tracer);

/* machine_run() and machine_drain(), for every machine that takes part. */
uint64_t shared_source_run(struct shared_source *shared, uint64_t count);
void shared_source_drain(struct shared_source *shared);

/* As live_source_set_block_counters(). An instruction counts once, however many machines run it. */
void shared_source_set_block_counters(struct shared_source *shared,
                                      const struct block_counters *block_counters);

#endif
