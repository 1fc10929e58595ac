/* A worker pool: runs numbered tasks in forked copies of the simulator, one process for each task.
 *
 * A task's result must not depend on where or how often it runs. So when a worker is killed, by
 * the kernel for lack of memory or by anyone else, the pool runs its task again and notes that.
 * A fatal error in a worker ends the simulator with the same message, and a worker that reaches
 * a limit, such as that on processor time, interrupts the simulator as if that had reached it. */
#ifndef UTIL_HOST_WORKER_POOL_H
#define UTIL_HOST_WORKER_POOL_H

#include <signal.h>
#include <sys/types.h>

#include "util/bytes.h"
#include "util/error.h"

enum {
    WORKER_ATTEMPTS = 3 /* the most workers that are started for one task */
};

struct worker_tasks {
    void (*run)(void *self, size_t task, struct bytes *result);
    /* Optional. Takes the place of fork(). */
    pid_t (*fork)(void *self);
    /* For tasks that start from the simulator's state at the time of the fork: called in a later
     * worker, to bring that state back. If all such workers are killed, that is fatal. Without it,
     * the last resort is to run the task in the simulator itself. */
    void (*rewind)(void *self, size_t task);
    /* Optional. Called while the pool waits, with the number of finished tasks. */
    void (*progress)(void *self, size_t finished);
    void *self;
    bool has_files; /* a worker is stopped by SIGTERM, not SIGKILL, so that it can remove them */
    struct warnings *warnings;
    /* Optional. Nonzero ends all waiting: a signal's number, or a negative one for a limit. */
    volatile sig_atomic_t *interrupted;
};

struct worker_pool *worker_pool_create(struct worker_tasks tasks);
/* Stops the workers that are still running. */
void worker_pool_destroy(struct worker_pool *pool);

/* Tasks are numbered from 0 as they are started, by either of these. The first is false if the host
 * refuses another process, and then has started nothing. */
bool worker_pool_fork_task(struct worker_pool *pool);
void worker_pool_run_task(struct worker_pool *pool);

/* In a worker: ends it at once, with an empty result. */
_Noreturn void worker_pool_give_up(void);

size_t worker_pool_busy(const struct worker_pool *pool);
/* Waits until at most so many workers are busy, or the user interrupts. If -resume is due to save
 * the run, it waits for them all, and the run is then saved. */
void worker_pool_wait(struct worker_pool *pool, size_t at_most);
/* Whether the workers of every pool have ended. It does not wait. */
bool worker_pools_are_idle(void);

/* The result of a task, valid until the next is taken, or null if the task has not finished. */
struct cursor *worker_pool_take(struct worker_pool *pool, size_t task);

/* For `count` tasks that can start at any time: keeps up to `workers` busy until this task has
 * finished, and takes its result. That is null only after an interruption. With no workers, the
 * simulator runs the task itself. */
struct cursor *worker_pool_await(struct worker_pool *pool, size_t task, size_t count,
                                 size_t workers);

/* For items too short to be worth a fork each: how many of them to put in a task. */
static inline size_t worker_pool_batch_size(size_t items, size_t workers)
{
    const size_t tasks_for_each = 4, largest = 16;
    return workers ? max_u64(min_u64(items / (tasks_for_each * workers), largest), 1) : 1;
}

#endif
