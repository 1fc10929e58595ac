/* A task simulates a batch of consecutive points, and gives a `struct point_result` for each. */
#include "study/livepoints/workers.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"

enum {
    CHECK_PERIOD = 7
};

struct point_workers {
    struct point_simulator *simulator;
    struct worker_pool *pool;
    size_t workers, batch_size;
    size_t next;          /* point */
    struct cursor *batch; /* the result that is being read */
    struct bytes plain;
};

static void simulate_batch(void *self, size_t task, struct bytes *result)
{
    struct point_workers *w = self;
    const struct library *library = w->simulator->library;
    size_t end = min_u64((task + 1) * w->batch_size, library->count);
    for (size_t index = task * w->batch_size; index < end; index++) {
        library_fetch(library, index, &w->plain);
        /* The place in the period moves, so that the checks come to every stratum. */
        bool checked = (index + index / CHECK_PERIOD) % CHECK_PERIOD == 1;
        if (!point_simulate(w->simulator, &w->plain, checked))
            archive_damaged(library->archive);
        bytes_write(result, w->simulator->result, w->simulator->result_size);
    }
}

struct point_workers *point_workers_start(struct point_simulator *simulator,
                                          const struct launch *launch, uint64_t cores)
{
    struct point_workers *w = xcalloc(1, sizeof *w);
    w->simulator = simulator;
    w->workers = host_workers(cores, simulator->library->count);
    w->batch_size = worker_pool_batch_size(simulator->library->count, w->workers);
    w->pool = worker_pool_create((struct worker_tasks){.run = simulate_batch,
                                                       .self = w,
                                                       .warnings = launch->warnings,
                                                       .interrupted = launch->interrupted});
    return w;
}

bool point_workers_next(struct point_workers *w)
{
    size_t tasks = (w->simulator->library->count + w->batch_size - 1) / w->batch_size;
    if (w->next % w->batch_size == 0)
        w->batch = worker_pool_await(w->pool, w->next / w->batch_size, tasks, w->workers);
    w->next++;
    return w->batch && cursor_read(w->batch, w->simulator->result, w->simulator->result_size);
}

void point_workers_stop(struct point_workers *w)
{
    worker_pool_destroy(w->pool);
    bytes_free(&w->plain);
    free(w);
}
