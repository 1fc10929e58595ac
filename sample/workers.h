/* Spreads the tasks of one pass over the host's cores, with a worker pool.
 *
 * The simulation fast-forwards to each task in turn. If a host core is idle it forks a worker,
 * which has a disposable copy of the process; if not, it runs the task itself. The task of a killed
 * worker goes to a new one, which replays the program up to the task's start. The result must not
 * depend on any of this, so a task has to begin by resetting the machine, unless it starts at
 * position 0. */
#ifndef SAMPLE_WORKERS_H
#define SAMPLE_WORKERS_H

#include "sim/sim.h"
#include "util/bytes.h"

struct task {
    uint64_t start, end; /* it runs no further than `end`; starts must rise */
};

struct tasks {
    const struct task *task;
    size_t count;
    /* Runs with the simulation at the task's start, and writes its result. */
    void (*run)(void *self, size_t task, struct bytes *result);
    /* Reads that back, in the simulator itself and in the order of the tasks. */
    void (*collect)(void *self, size_t task, struct cursor *result);
    void *self;
    /* Optional. After a replay, brings back whatever else the task had when it first started. */
    void (*restore)(void *self, size_t task);
};

/* For a replay on a single core. If the user interrupts, it collects nothing and returns false. */
bool workers_run(struct sim *sim, const struct tasks *tasks);

/* For a pass that finds its tasks as it goes, even the first. Each begins where the simulation is,
 * and `tasks` needs no list. The simulation must pass the end of one task before the next call. */
struct workers *workers_open(struct sim *sim, const struct tasks *tasks);
void workers_close(struct workers *workers);
/* Returns true if a worker has taken the next task, and false if the simulation has run it itself.
 * On a chip it always forks if the host lets it, and warns if a task could not run as planned. */
bool workers_start_task(struct workers *workers);
/* Waits until a core is free for the simulation. */
void workers_make_room(struct workers *workers);
/* Waits for every task and collects it. After an interruption, only those that were finished. */
void workers_collect(struct workers *workers);

#endif
