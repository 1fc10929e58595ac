#include "sample/workers.h"

#include <errno.h>
#include <stdlib.h>

#include "os/replay/replay.h"
#include "util/alloc.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"

/* A task of the first pass is only a few million instructions long. With more memory than this,
 * copying page tables and then pages would cost more than the task itself. */
static const uint64_t SHORT_TASK_FORK_BYTES_MAX = 256 << 20;

struct workers {
    struct sim *sim;
    const struct tasks *tasks;
    struct worker_pool *pool;
    uint64_t *start; /* the position of each task that has begun */
    size_t started, collected;
    size_t cores;
    bool replayed; /* this is a worker that has replayed the program up to its task */
};

/* Each worker comes to hold its own copy of what the guest writes, so memory can limit them. */
static size_t cores_to_use(const struct sim *sim)
{
    return min_u64(host_cores_or(option_count(sim->options, "j")), 1 + host_room_for_workers());
}

static pid_t fork_view(void *self)
{
    struct sim *sim = ((struct workers *)self)->sim;
    pid_t child = process_fork(sim->process);
    if (child == 0)
        sim->tick = sim->first_pass_ended = (struct callback){0};
    return child;
}

/* What every result begins with. */
struct task_header {
    uint64_t work[LEVEL_COUNT]; /* the instructions that the task ran at each level */
    bool disturbed;             /* its worker replayed the program, or ran out of input */
};

static void run_task(void *self, size_t task, struct bytes *result)
{
    struct workers *w = self;
    struct sim *sim = w->sim;
    uint64_t earlier[LEVEL_COUNT];
    memcpy(earlier, sim->executed, sizeof earlier);
    memset(sim->executed, 0, sizeof sim->executed);

    struct task_header header;
    memset(&header, 0, sizeof header);
    bytes_write(result, &header, sizeof header);
    w->tasks->run(w->tasks->self, task, result);
    memcpy(header.work, sim->executed, sizeof sim->executed);
    header.disturbed = w->replayed || sim->process->state == PROCESS_STOPPED;
    memcpy(result->data, &header, sizeof header);
    memcpy(sim->executed, earlier, sizeof earlier);
}

static void replay_to_task(void *self, size_t task)
{
    struct workers *w = self;
    w->sim->passes--; /* this is no further pass, and tasks take their seeds from its number */
    w->replayed = true;
    sim_restart(w->sim);
    sim_run_to(w->sim, LEVEL_FAST, w->start[task]);
    if (w->tasks->restore)
        w->tasks->restore(w->tasks->self, task);
}

struct workers *workers_open(struct sim *sim, const struct tasks *tasks)
{
    struct workers *w = NEW(struct workers, .sim = sim, .tasks = tasks, .cores = cores_to_use(sim));
    w->pool = worker_pool_create((struct worker_tasks){.run = run_task,
                                                       .fork = fork_view,
                                                       .rewind = replay_to_task,
                                                       .self = w,
                                                       .warnings = sim->launch.warnings,
                                                       .interrupted = sim->launch.interrupted});
    return w;
}

void workers_close(struct workers *w)
{
    worker_pool_destroy(w->pool);
    free(w->start);
    free(w);
}

static void wait_for_workers(struct workers *w, size_t at_most)
{
    process_publish(w->sim->process);
    worker_pool_wait(w->pool, at_most);
}

void workers_make_room(struct workers *w)
{
    wait_for_workers(w, w->cores - 1);
}

/* A chip that has come to the same position by another way has its threads in another order. */
static void warn_of_other_sample(const struct sim *sim, const char *cause)
{
    if (sim->chip)
        warn(sim->launch.warnings, "%s, so this sample is not the one that its -seed usually gives",
             cause);
}

bool workers_start_task(struct workers *w)
{
    *APPEND(w->start, w->started) = w->sim->position;
    w->cores = cores_to_use(w->sim);
    bool worthwhile = w->cores > 1 && host_memory_peak() <= SHORT_TASK_FORK_BYTES_MAX;
    if ((worthwhile || w->sim->chip) && worker_pool_fork_task(w->pool))
        return true;
    warn_of_other_sample(w->sim, "the host refused a worker process (see ulimit -u)");
    worker_pool_run_task(w->pool);
    return false;
}

void workers_collect(struct workers *w)
{
    wait_for_workers(w, 0);
    for (; w->collected < w->started; w->collected++) {
        struct cursor *result = worker_pool_take(w->pool, w->collected);
        struct task_header header;
        if (!result || !cursor_read(result, &header, sizeof header))
            continue;
        if (header.disturbed && w->sim->process->state != PROCESS_STOPPED)
            warn_of_other_sample(w->sim, "a worker was killed or ran out of input");
        for (int level = 0; level < LEVEL_COUNT; level++)
            w->sim->executed[level] += header.work[level];
        w->tasks->collect(w->tasks->self, w->collected, result);
    }
}

static void dispatch(struct workers *w, size_t task)
{
    const struct task *list = w->tasks->task;
    bool last = task + 1 == w->tasks->count;
    /* Having run a task, the simulation could not go back to the start of one that overlaps it. */
    bool must_fork = !last && list[task + 1].start < list[task].end;

    sim_run_to(w->sim, LEVEL_FAST, list[task].start);
    workers_make_room(w);
    if (sim_interrupted(w->sim))
        return;
    *APPEND(w->start, w->started) = w->sim->position;
    bool core_idle = worker_pool_busy(w->pool) + 1 < w->cores && !last;
    if ((must_fork || core_idle) && worker_pool_fork_task(w->pool))
        return;
    if (must_fork)
        fatal("cannot start a worker process: %s; raise the limit (ulimit -u)", strerror(errno));
    worker_pool_run_task(w->pool);
}

bool workers_run(struct sim *sim, const struct tasks *tasks)
{
    struct workers *w = workers_open(sim, tasks);
    for (size_t task = 0; task < tasks->count; task++)
        dispatch(w, task);
    wait_for_workers(w, 0);
    bool complete = !sim_interrupted(sim);
    if (complete)
        workers_collect(w);
    workers_close(w);
    return complete;
}
