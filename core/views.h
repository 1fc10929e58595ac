/* Several machines in detail on one process, each exactly as if it had the process to itself.
 *
 * Between events a program only changes its registers and memory, so each machine runs that stretch
 * in turn, and all but the last have their stores undone. An event (a system call, a fault, a
 * timer, a change of thread) cannot be undone. The machines meet there, and it happens once for
 * them all.
 */
#ifndef CORE_VIEWS_H
#define CORE_VIEWS_H

#include "core/machine.h"
#include "core/source.h"
#include "os/process.h"

struct views;

/* `live` is the process's own source, which performs the events and must have no tally. */
struct views *views_create(struct process *process, struct source *live);
void views_destroy(struct views *all);

/* Before the first run. The machine's pipeline must be empty. */
void views_add(struct views *all, struct machine *machine);

/* machine_run() and machine_drain(), for every machine. */
uint64_t views_run(struct views *all, uint64_t count);
void views_drain(struct views *all);

/* As live_source_set_block_counters(). An instruction counts once, however many machines run it. */
void views_set_block_counters(struct views *all, const struct block_counters *block_counters);

#endif
