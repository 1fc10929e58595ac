/* A worker writes to its pipe only as it ends: its result, the message of a fatal error, or what
 * interrupted it. The exit status says which. */
#include "util/host/worker-pool.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/file.h"
#include "util/host/host.h"
#include "util/resume/resume.h"
#include "util/text.h"

enum {
    STATUS_INTERRUPTED = 128,
    READ_SIZE = 1 << 16,
};

struct task_state {
    struct bytes result;
    unsigned attempts;
    bool finished;
};

struct worker {
    pid_t pid;
    int pipe;
    size_t task;
};

struct worker_pool {
    struct worker_tasks tasks;
    struct task_state *task;
    size_t started, finished;
    struct worker *worker;
    size_t busy;
    struct bytes taken;
    struct cursor unread; /* in that */
    struct worker_pool *older;
};

/* All the pools of this process, for worker_pools_are_idle(). */
static struct worker_pool *newest_pool;

static int interruption(const struct worker_pool *pool)
{
    return pool->tasks.interrupted ? *pool->tasks.interrupted : 0;
}

static int stop_signal(const struct worker_pool *pool)
{
    return pool->tasks.has_files ? SIGTERM : SIGKILL;
}

/* In a worker */

static _Noreturn void be_worker(const struct worker_pool *pool, size_t task, int pipe, pid_t parent)
{
    const struct worker_tasks *tasks = &pool->tasks;
    host_end_with_parent(parent, stop_signal(pool));
    /* A pipe must break when the pool closes it, so no other worker may hold it open. */
    for (size_t i = 0; i < pool->busy; i++)
        close(pool->worker[i].pipe);
    fatal_send_to(pipe);
    resume_leave();

    struct bytes result = {0};
    if (pool->task[task].attempts > 0 && tasks->rewind)
        tasks->rewind(tasks->self, task);
    if (!interruption(pool))
        tasks->run(tasks->self, task, &result);
    int cause = interruption(pool);
    if (cause)
        _exit(write_all(pipe, &cause, sizeof cause) ? STATUS_INTERRUPTED : EXIT_FAILURE);
    _exit(write_all(pipe, result.data, result.size) ? EXIT_SUCCESS : EXIT_FAILURE);
}

void worker_pool_give_up(void)
{
    _exit(EXIT_SUCCESS);
}

/* Starting tasks */

static bool start_worker(struct worker_pool *pool, size_t task)
{
    int end[2];
    if (pipe2(end, O_CLOEXEC) != 0)
        return false;
    pid_t parent = getpid();
    pid_t child = pool->tasks.fork ? pool->tasks.fork(pool->tasks.self) : fork();
    if (child <= 0)
        close(end[0]);
    if (child == 0)
        be_worker(pool, task, end[1], parent);
    close(end[1]);
    if (child < 0)
        return false;
    *APPEND(pool->worker, pool->busy) = (struct worker){child, end[0], task};
    pool->task[task].attempts++;
    return true;
}

static void finish_task(struct worker_pool *pool, size_t task, struct bytes result)
{
    pool->task[task].result = result;
    pool->task[task].finished = true;
    pool->finished++;
}

static void run_here(struct worker_pool *pool, size_t task)
{
    struct bytes result = {0};
    pool->tasks.run(pool->tasks.self, task, &result);
    finish_task(pool, task, result);
}

bool worker_pool_fork_task(struct worker_pool *pool)
{
    pool->task = xgrow(pool->task, pool->started, sizeof *pool->task);
    bool forked = start_worker(pool, pool->started);
    pool->started += forked;
    return forked;
}

void worker_pool_run_task(struct worker_pool *pool)
{
    pool->task = xgrow(pool->task, pool->started, sizeof *pool->task);
    run_here(pool, pool->started++);
}

/* The end of a worker */

static void run_again(struct worker_pool *pool, size_t task, int signal)
{
    unsigned attempts = pool->task[task].attempts;
    note(pool->tasks.warnings,
         "a worker process was killed by signal %d (%s), so its task is run again; if memory ran "
         "out, use fewer workers with -j",
         signal, strsignal(signal));
    if (attempts < WORKER_ATTEMPTS && start_worker(pool, task))
        return;
    if (pool->tasks.rewind)
        fatal(
            "a task was given up after its worker process was killed %u time%s; if memory ran out, "
            "use fewer workers with -j",
            attempts, plural(attempts));
    run_here(pool, task);
}

static struct bytes read_to_end(int pipe)
{
    struct bytes result = {0};
    char part[READ_SIZE];
    for (ssize_t size; (size = read(pipe, part, sizeof part)) != 0 && (size > 0 || errno == EINTR);)
        bytes_write(&result, part, size > 0 ? (size_t)size : 0);
    return result;
}

/* Closes its pipe, and gives its wait status. */
static int reap(struct worker worker)
{
    int status = 0;
    close(worker.pipe);
    while (waitpid(worker.pid, &status, 0) < 0 && errno == EINTR)
        continue;
    return status;
}

static void finish_worker(struct worker_pool *pool, size_t index)
{
    struct worker worker = pool->worker[index];
    pool->worker[index] = pool->worker[--pool->busy];
    struct bytes result = read_to_end(worker.pipe);
    int status = reap(worker);
    if (status == 0) {
        finish_task(pool, worker.task, result);
        return;
    }
    int cause = WIFSIGNALED(status) ? WTERMSIG(status) : 0;
    if (!cause && WEXITSTATUS(status) == STATUS_INTERRUPTED && result.size == sizeof cause)
        memcpy(&cause, result.data, sizeof cause);
    if (!cause && result.size > 0)
        fatal("%.*s", (int)result.size, (const char *)result.data);
    if (!cause)
        fatal("a worker process failed with status %d; try -j 1", WEXITSTATUS(status));
    bytes_free(&result);
    if (interruption(pool))
        return;
    /* Another worker would only reach the same limit. */
    if (pool->tasks.interrupted && (cause == SIGXCPU || cause < 0))
        *pool->tasks.interrupted = cause;
    else
        run_again(pool, worker.task, cause);
}

/* Deals with one worker that is ending. False if there is none yet, or a signal came first. */
static bool poll_workers(struct worker_pool *pool, bool may_block)
{
    AUTO_FREE struct pollfd *pipes = xcalloc(pool->busy, sizeof *pipes);
    for (size_t i = 0; i < pool->busy; i++)
        pipes[i] = (struct pollfd){.fd = pool->worker[i].pipe, .events = POLLIN};
    if (may_block && pool->tasks.progress)
        pool->tasks.progress(pool->tasks.self, pool->finished);

    /* Signals wait until ppoll(), so that none is missed between the test and the sleep. */
    sigset_t all, usual;
    sigfillset(&all);
    sigprocmask(SIG_BLOCK, &all, &usual);
    bool blocks = may_block && !interruption(pool);
    ppoll(pipes, pool->busy, blocks ? NULL : &(struct timespec){0}, &usual);
    sigprocmask(SIG_SETMASK, &usual, NULL);

    size_t ending = 0;
    while (ending < pool->busy && !pipes[ending].revents)
        ending++;
    if (ending == pool->busy)
        return false;
    finish_worker(pool, ending);
    return true;
}

/* Waiting for results */

size_t worker_pool_busy(const struct worker_pool *pool)
{
    return pool->busy;
}

void worker_pool_wait(struct worker_pool *pool, size_t at_most)
{
    while (pool->busy > (resume_is_due() ? 0 : at_most) && !interruption(pool))
        poll_workers(pool, true);
    while (pool->busy > 0 && poll_workers(pool, false))
        continue;
    resume_safe_point();
}

bool worker_pools_are_idle(void)
{
    for (struct worker_pool *pool = newest_pool; pool; pool = pool->older)
        while (pool->busy > 0)
            if (!poll_workers(pool, false))
                return false;
    return true;
}

static bool is_finished(const struct worker_pool *pool, size_t task)
{
    return task < pool->started && pool->task[task].finished;
}

struct cursor *worker_pool_take(struct worker_pool *pool, size_t task)
{
    if (!is_finished(pool, task))
        return NULL;
    bytes_free(&pool->taken);
    pool->taken = pool->task[task].result;
    pool->task[task].result = (struct bytes){0};
    pool->unread = cursor_over(&pool->taken);
    return &pool->unread;
}

struct cursor *worker_pool_await(struct worker_pool *pool, size_t task, size_t count,
                                 size_t workers)
{
    while (!interruption(pool)) {
        while (pool->busy < workers && pool->started < count && worker_pool_fork_task(pool))
            continue;
        if (is_finished(pool, task))
            break;
        if (pool->busy > 0) {
            worker_pool_wait(pool, pool->busy - 1);
            continue;
        }
        if (pool->tasks.progress)
            pool->tasks.progress(pool->tasks.self, pool->finished);
        worker_pool_run_task(pool);
        resume_safe_point();
    }
    return worker_pool_take(pool, task);
}

struct worker_pool *worker_pool_create(struct worker_tasks tasks)
{
    return newest_pool = NEW(struct worker_pool, .tasks = tasks, .older = newest_pool);
}

void worker_pool_destroy(struct worker_pool *pool)
{
    struct worker_pool **link = &newest_pool;
    while (*link != pool)
        link = &(*link)->older;
    *link = pool->older;
    for (size_t i = 0; i < pool->busy; i++)
        kill(pool->worker[i].pid, stop_signal(pool));
    for (size_t i = 0; i < pool->busy; i++)
        reap(pool->worker[i]);
    for (size_t task = 0; task < pool->started; task++)
        bytes_free(&pool->task[task].result);
    bytes_free(&pool->taken);
    free(pool->task);
    free(pool->worker);
    free(pool);
}
