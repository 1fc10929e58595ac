/* Runs a batch on this host. Each chain gets a process, so that no fault in one stops another. */
#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "report/json.h"
#include "study/batch/batch.h"
#include "util/alloc.h"
#include "util/host/host.h"

enum {
    MESSAGE_BYTES = 4096
};

struct job_slot {
    pid_t process; /* zero if the slot is free */
    int error_pipe;
    const json_t *chain;
};

struct local_pool {
    struct batch *batch;
    struct job_slot *slot;
    size_t size, busy;
    unsigned cores; /* for each job */
    size_t ended, total;
};

static void start(struct local_pool *pool, const json_t *chain)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC | O_NONBLOCK) != 0)
        fatal("cannot make a pipe: %s; lower -j", strerror(errno));
    pid_t process = fork_dependent();
    if (process == 0) {
        dup2(ends[1], STDERR_FILENO);
        chain_run(&pool->batch->folder, chain, pool->cores);
        _exit(0);
    }
    close(ends[1]);
    struct job_slot *slot = pool->slot;
    while (slot->process)
        slot++;
    *slot = (struct job_slot){process, ends[0], chain};
    pool->busy++;
}

/* Says how each job of the chain ended. `reason` stands for any that left no record. */
static void report_chain(struct local_pool *pool, const json_t *chain, const char *reason)
{
    FOR_EACH_ITEM (spec, chain) {
        json_auto_t *record = record_load(&pool->batch->folder, spec);
        bool own = record_is_own(&pool->batch->folder, record);
        AUTO_FREE char *failure = own ? record_failure(record, spec) : xstrdup(reason);
        if (!own)
            json_object_set_new(pool->batch->lost, string_in(spec, "slug"), json_text(failure));
        const char *how = own ? string_in(record, "how") : NULL;
        batch_say("[%zu/%zu] %s %s%s", ++pool->ended, pool->total, string_in(spec, "name"),
                  failure ? "failed: " : how ? "done, " : "done", failure ?: how ?: "");
    }
}

static char *failure_of(const struct job_slot *slot, int wait_status)
{
    char text[MESSAGE_BYTES] = "";
    char *message =
        read(slot->error_pipe, text, sizeof text - 1) > 0 ? last_fatal_message(text) : NULL;
    return message ?: describe_end(wait_status);
}

static void reap(struct local_pool *pool)
{
    int status;
    pid_t process = waitpid(-1, &status, 0);
    for (struct job_slot *slot = pool->slot; slot < pool->slot + pool->size; slot++) {
        if (slot->process != process)
            continue;
        AUTO_FREE char *failure = failure_of(slot, status);
        if (!batch_interrupted(pool->batch))
            report_chain(pool, slot->chain, failure);
        close(slot->error_pipe);
        slot->process = 0;
        pool->busy--;
    }
}

void batch_run_locally(struct batch *batch)
{
    struct local_pool pool = {.batch = batch};
    json_auto_t *missing = json_array();
    FOR_EACH_ITEM (chain, batch->chains) {
        if (!chain_reopen(&batch->folder, chain))
            continue;
        json_array_append(missing, chain);
        pool.total += json_array_size(chain);
    }
    size_t cores = host_cores_or(option_count(batch->job->options, "j"));
    size_t count = json_array_size(missing);
    pool.size = max_u64(min_u64(cores, count), 1);
    pool.cores = (unsigned)(cores / pool.size);
    pool.slot = xcalloc(pool.size, sizeof *pool.slot);
    fprintf(stderr, "batch: %zu of %zu jobs to run, %zu at a time\n", pool.total,
            json_array_size(batch->specs), pool.size);
    library_say_unused(missing);

    for (size_t next = 0; (next < count || pool.busy > 0) && !batch_interrupted(batch);) {
        if (next < count && pool.busy < pool.size)
            start(&pool, json_array_get(missing, next++));
        else
            reap(&pool);
    }
    for (size_t i = 0; i < pool.size; i++)
        if (pool.slot[i].process)
            kill(pool.slot[i].process, SIGKILL);
    while (pool.busy > 0)
        reap(&pool);
    free(pool.slot);
}
