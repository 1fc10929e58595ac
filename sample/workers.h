/* Spreads the tasks of one pass over the host's cores.
 *
 * The simulation fast-forwards to each task in turn. If a core is idle it forks a worker, which has
 * a disposable view of the process; if not, it runs the task itself. Neither may show in a result,
 * so a task has to begin by resetting the machine, unless it starts at position 0. */
#ifndef SAMPLE_WORKERS_H
#define SAMPLE_WORKERS_H

#include "sample/sim.h"

/* Bytes that a task hands back. Zero is the empty one. */
struct findings {
    char *data;
    size_t size, capacity;
    size_t read;
};

struct task {
    uint64_t start, end; /* it runs no further than `end`; starts must rise */
};

struct tasks {
    const struct task *task;
    size_t count;
    /* Runs with the simulation at the task's start, and writes what it finds. */
    void (*run)(void *self, size_t task, struct findings *findings);
    /* Reads that back, in the simulator itself and in the order of the tasks. */
    void (*collect)(void *self, size_t task, struct findings *findings);
    void *self;
};

/* Must not be used in the first pass. If the user interrupts, it collects nothing and is false. */
bool workers_run(struct sim *sim, const struct tasks *tasks);

/* For a pass that finds its tasks as it goes, even the first. Each begins where the simulation is,
 * and `tasks` needs no list. The simulation must pass the end of one task before the next call. */
struct pool *pool_open(struct sim *sim, const struct tasks *tasks);
void pool_close(struct pool *pool);
/* True if a worker has taken the next task, and false if the simulation has run it itself. */
bool pool_start_task(struct pool *pool);
/* Waits until a core is free for the simulation. */
void pool_make_room(struct pool *pool);
/* Waits for every task and collects it. After an interruption, only those that were finished. */
void pool_collect(struct pool *pool);

/* Reading is false at the end. */
void findings_write(struct findings *findings, const void *data, size_t size);
bool findings_read(struct findings *findings, void *data, size_t size);
/* Counters take a byte for every seven bits, as a study has thousands and most are small. */
void findings_write_counters(struct findings *findings, const uint64_t *counter, size_t count);
bool findings_read_counters(struct findings *findings, uint64_t *counter, size_t count);
void findings_clear(struct findings *findings);

#endif
