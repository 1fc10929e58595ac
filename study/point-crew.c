/* Worker w plays the points w, w + n, w + 2n... and waits when its pipe is full. This process is
 * worker 0. It also stands in for any other that fails, and so finds and reports the cause. */
#include "study/point-crew.h"

#include <fcntl.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "util/alloc.h"

enum {
    CHECK_PERIOD = 7,
    POINTS_FOR_A_WORKER = 16,
    WORKERS_MAX = 64,
};

struct worker {
    pid_t pid;
    FILE *results; /* null if there is no such worker */
};

struct crew {
    struct player *player;
    struct worker worker[WORKERS_MAX];
    size_t workers, next;
    struct bytes plain;
};

static void play(struct crew *crew, size_t index)
{
    const struct library *library = crew->player->library;
    library_fetch(library, index, &crew->plain);
    /* The place in the period moves, so that the checks come to every stratum and every worker. */
    bool checked = (index + index / CHECK_PERIOD) % CHECK_PERIOD == 1;
    if (!player_play(crew->player, &crew->plain, checked))
        archive_damaged(library->archive);
}

static _Noreturn void work(struct crew *crew, size_t first, int pipe)
{
    const struct player *player = crew->player;
    /* With no other reader left, a pipe breaks when the simulator ends, however it does. */
    for (size_t w = 1; w < first; w++)
        if (crew->worker[w].results)
            close(fileno(crew->worker[w].results));
    close(STDERR_FILENO);
    for (size_t index = first; index < player->library->count; index += crew->workers) {
        play(crew, index);
        if (write(pipe, player->played, player->played_size) != (ssize_t)player->played_size)
            break;
    }
    _exit(0);
}

static struct worker start_worker(struct crew *crew, size_t first)
{
    int end[2];
    if (pipe2(end, O_CLOEXEC) != 0)
        return (struct worker){0};
    struct worker worker = {.pid = fork()};
    if (worker.pid == 0) {
        close(end[0]);
        work(crew, first, end[1]);
    }
    close(end[1]);
    worker.results = worker.pid > 0 ? fdopen(end[0], "r") : NULL;
    if (!worker.results)
        close(end[0]);
    return worker;
}

static void stop_worker(struct worker *worker)
{
    if (worker->results)
        fclose(worker->results);
    if (worker->pid > 0) {
        kill(worker->pid, SIGKILL);
        waitpid(worker->pid, NULL, 0);
    }
    *worker = (struct worker){0};
}

struct crew *crew_start(struct player *player, unsigned cores)
{
    struct crew *crew = xcalloc(1, sizeof *crew);
    crew->player = player;
    crew->workers =
        min_u64(min_u64(cores, WORKERS_MAX), 1 + player->library->count / POINTS_FOR_A_WORKER);
    fflush(NULL);
    for (size_t w = 1; w < crew->workers; w++)
        crew->worker[w] = start_worker(crew, w);
    return crew;
}

void crew_play_next(struct crew *crew)
{
    size_t index = crew->next++;
    struct worker *worker = &crew->worker[index % crew->workers];
    if (worker->results &&
        fread(crew->player->played, crew->player->played_size, 1, worker->results) == 1)
        return;
    stop_worker(worker);
    play(crew, index);
}

void crew_stop(struct crew *crew)
{
    for (size_t w = 1; w < crew->workers; w++)
        stop_worker(&crew->worker[w]);
    bytes_free(&crew->plain);
    free(crew);
}
