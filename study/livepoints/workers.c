/* A task plays a batch of consecutive points, and its result holds a `struct played` for each. */
#include "study/livepoints/workers.h"

#include <stdlib.h>

#include "util/alloc.h"
#include "util/host/host.h"
#include "util/host/worker-pool.h"

enum {
    CHECK_PERIOD = 7
};

struct point_workers {
    struct player *player;
    struct worker_pool *pool;
    size_t workers, batch_size;
    size_t next;                 /* point */
    struct result_buffer *batch; /* the result that is being read */
    struct bytes plain;
};

static void play_batch(void *self, size_t task, struct result_buffer *result)
{
    struct point_workers *w = self;
    const struct library *library = w->player->library;
    size_t end = min_u64((task + 1) * w->batch_size, library->count);
    for (size_t index = task * w->batch_size; index < end; index++) {
        library_fetch(library, index, &w->plain);
        /* The place in the period moves, so that the checks come to every stratum. */
        bool checked = (index + index / CHECK_PERIOD) % CHECK_PERIOD == 1;
        if (!player_play(w->player, &w->plain, checked))
            archive_damaged(library->archive);
        result_write(result, w->player->played, w->player->played_size);
    }
}

struct point_workers *point_workers_start(struct player *player, const struct launch *launch,
                                          uint64_t cores)
{
    struct point_workers *w = xcalloc(1, sizeof *w);
    w->player = player;
    w->workers = host_workers(cores, player->library->count);
    w->batch_size = worker_pool_batch_size(player->library->count, w->workers);
    w->pool = worker_pool_create((struct worker_tasks){.run = play_batch,
                                                       .self = w,
                                                       .warnings = launch->warnings,
                                                       .interrupted = launch->interrupted});
    return w;
}

bool point_workers_play_next(struct point_workers *w)
{
    size_t tasks = (w->player->library->count + w->batch_size - 1) / w->batch_size;
    if (w->next % w->batch_size == 0)
        w->batch = worker_pool_await(w->pool, w->next / w->batch_size, tasks, w->workers);
    w->next++;
    return w->batch && result_read(w->batch, w->player->played, w->player->played_size);
}

void point_workers_stop(struct point_workers *w)
{
    worker_pool_destroy(w->pool);
    bytes_free(&w->plain);
    free(w);
}
