#include "sample/workers.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "os/replay.h"
#include "util/alloc.h"
#include "util/host.h"

/* The first pass forks for a few million instructions at a time. With more memory than this,
 * copying page tables and then pages would cost it more than those do. */
static const uint64_t BRIEF_FORK_BYTES_MAX = 256 << 20;

struct slot {
    struct findings findings; /* the instructions run at each level, then what the task writes */
    pid_t worker;             /* zero unless one is running the task */
    int file;                 /* in memory; where the worker leaves its findings */
};

struct pool {
    struct sim *sim;
    const struct tasks *tasks;
    struct slot *slot;
    size_t count; /* of slots */
    size_t first; /* the number of the task in the first slot */
    unsigned cores, busy;
};

static void *extend(struct findings *findings, size_t size)
{
    findings->size += size;
    if (findings->size >= findings->capacity) {
        findings->capacity = 2 * findings->size + 1;
        findings->data = xrealloc(findings->data, findings->capacity, 1);
    }
    return findings->data + findings->size - size;
}

void findings_write(struct findings *findings, const void *data, size_t size)
{
    if (size > 0)
        memcpy(extend(findings, size), data, size);
}

bool findings_read(struct findings *findings, void *data, size_t size)
{
    if (size > findings->size - findings->read)
        return false;
    memcpy(data, findings->data + findings->read, size);
    findings->read += size;
    return true;
}

enum {
    DIGIT_BITS = 7,
    MORE_DIGITS = 1 << DIGIT_BITS,
};

void findings_write_counters(struct findings *findings, const uint64_t *counter, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint64_t rest = counter[i];
        for (; rest >= MORE_DIGITS; rest >>= DIGIT_BITS)
            *(uint8_t *)extend(findings, 1) = (uint8_t)(rest | MORE_DIGITS);
        *(uint8_t *)extend(findings, 1) = (uint8_t)rest;
    }
}

bool findings_read_counters(struct findings *findings, uint64_t *counter, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uint8_t digit = MORE_DIGITS;
        counter[i] = 0;
        for (unsigned shift = 0; digit & MORE_DIGITS; shift += DIGIT_BITS) {
            if (!findings_read(findings, &digit, 1))
                return false;
            counter[i] |= (uint64_t)(digit % MORE_DIGITS) << shift;
        }
    }
    return true;
}

void findings_clear(struct findings *findings)
{
    free(findings->data);
    *findings = (struct findings){0};
}

/* Each worker comes to hold its own copy of what the guest writes, so memory can limit them. */
static unsigned cores_to_use(const struct sim *sim)
{
    uint64_t cores = option_count(sim->options, "j");
    uint64_t copies = host_memory_available() / 2 / max_u64(host_memory_peak(), 1);
    return (unsigned)min_u64(host_cores_or(cores), 1 + copies);
}

static void run_task(struct pool *pool, size_t task)
{
    struct sim *sim = pool->sim;
    struct findings *findings = &pool->slot[task].findings;
    uint64_t earlier[LEVEL_COUNT];
    memcpy(earlier, sim->work, sizeof earlier);
    memset(sim->work, 0, sizeof sim->work);

    extend(findings, sizeof sim->work);
    pool->tasks->run(pool->tasks->self, pool->first + task, findings);
    memcpy(findings->data, sim->work, sizeof sim->work);
    memcpy(sim->work, earlier, sizeof earlier);
}

static _Noreturn void be_worker(struct pool *pool, size_t task)
{
    const struct slot *slot = &pool->slot[task];
    pool->sim->tick = pool->sim->first_pass_ended = (struct callback){0};
    run_task(pool, task);
    ssize_t written = write(slot->file, slot->findings.data, slot->findings.size);
    _exit(sim_interrupted(pool->sim) || written != (ssize_t)slot->findings.size);
}

/* False if the host refuses another process. */
static bool start_worker(struct pool *pool, size_t task)
{
    struct slot *slot = &pool->slot[task];
    slot->file = memfd_create("findings", MFD_CLOEXEC);
    if (slot->file < 0)
        return false;
    pid_t worker = process_fork(pool->sim->process);
    if (worker == 0)
        be_worker(pool, task);
    if (worker < 0) {
        close(slot->file);
        return false;
    }
    slot->worker = worker;
    pool->busy++;
    return true;
}

static void finish_worker(struct pool *pool, struct slot *slot, int status)
{
    off_t size = lseek(slot->file, 0, SEEK_END);
    bool delivered =
        status == 0 && size > 0 &&
        pread(slot->file, extend(&slot->findings, (size_t)size), (size_t)size, 0) == size;
    if (!delivered && !sim_interrupted(pool->sim))
        fatal("a worker process %s; if memory ran out, use fewer with -j",
              WIFSIGNALED(status) ? "was killed" : "failed");
    close(slot->file);
    slot->worker = 0;
    pool->busy--;
}

/* False if no worker has finished, or the wait was interrupted. */
static bool reap_worker(struct pool *pool, int flags)
{
    int status;
    pid_t worker = waitpid(-1, &status, flags);
    for (size_t task = 0; worker > 0 && task < pool->count; task++)
        if (pool->slot[task].worker == worker)
            finish_worker(pool, &pool->slot[task], status);
    return worker > 0;
}

static void wait_for_workers(struct pool *pool, unsigned at_most)
{
    process_publish(pool->sim->process);
    while (pool->busy > at_most && !sim_interrupted(pool->sim))
        reap_worker(pool, 0);
    while (pool->busy > 0 && reap_worker(pool, WNOHANG))
        continue;
}

void pool_make_room(struct pool *pool)
{
    wait_for_workers(pool, pool->cores - 1);
}

static void dispatch(struct pool *pool, size_t task)
{
    const struct task *list = pool->tasks->task;
    bool last = task + 1 == pool->tasks->count;
    /* Having run a task, the simulation could not go back to the start of one that overlaps it. */
    bool must_fork = !last && list[task + 1].start < list[task].end;

    sim_run_to(pool->sim, LEVEL_FAST, list[task].start);
    pool_make_room(pool);
    if (sim_interrupted(pool->sim))
        return;
    bool core_idle = pool->busy + 1 < pool->cores && !last;
    if ((must_fork || core_idle) && start_worker(pool, task))
        return;
    if (must_fork)
        fatal("cannot start a worker process: %s; raise the limit (ulimit -u)", strerror(errno));
    run_task(pool, task);
}

static void collect(struct pool *pool, size_t task)
{
    struct findings *findings = &pool->slot[task].findings;
    uint64_t work[LEVEL_COUNT] = {0};
    findings_read(findings, work, sizeof work);
    for (int level = 0; level < LEVEL_COUNT; level++)
        pool->sim->work[level] += work[level];
    pool->tasks->collect(pool->tasks->self, pool->first + task, findings);
}

static void empty_slots(struct pool *pool)
{
    for (struct slot *slot = pool->slot; slot < pool->slot + pool->count; slot++) {
        if (slot->worker) {
            kill(slot->worker, SIGKILL);
            waitpid(slot->worker, NULL, 0);
            close(slot->file);
        }
        findings_clear(&slot->findings);
    }
    free(pool->slot);
    pool->first += pool->count;
    pool->slot = NULL;
    pool->count = pool->busy = 0;
}

bool workers_run(struct sim *sim, const struct tasks *tasks)
{
    struct pool pool = {
        .sim = sim, .tasks = tasks, .count = tasks->count, .cores = cores_to_use(sim)};
    pool.slot = xcalloc(tasks->count, sizeof *pool.slot);
    for (size_t task = 0; task < tasks->count; task++)
        dispatch(&pool, task);
    wait_for_workers(&pool, 0);

    bool complete = !sim_interrupted(sim);
    for (size_t task = 0; task < tasks->count && complete; task++)
        collect(&pool, task);
    empty_slots(&pool);
    return complete;
}

struct pool *pool_open(struct sim *sim, const struct tasks *tasks)
{
    struct pool *pool = xcalloc(1, sizeof *pool);
    *pool = (struct pool){.sim = sim, .tasks = tasks};
    return pool;
}

void pool_close(struct pool *pool)
{
    empty_slots(pool);
    free(pool);
}

bool pool_start_task(struct pool *pool)
{
    *APPEND(pool->slot, pool->count) = (struct slot){0};
    pool->cores = cores_to_use(pool->sim);
    if (pool->cores > 1 && host_memory_peak() <= BRIEF_FORK_BYTES_MAX &&
        start_worker(pool, pool->count - 1))
        return true;
    run_task(pool, pool->count - 1);
    return false;
}

void pool_collect(struct pool *pool)
{
    wait_for_workers(pool, 0);
    for (size_t task = 0; task < pool->count; task++)
        if (pool->slot[task].findings.size > 0)
            collect(pool, task);
    empty_slots(pool);
}
