/* What the parts of -batch:on slurm share. Each chain is a task of a job array. In the batch's
 * folder:
 *
 *     slurm/task.sh           the script of every array; it holds no text of the user's
 *     slurm/settings.json     what a task needs to requeue itself and to submit helpers
 *     slurm/arrays.json       the arrays, oldest first: token, clusters and, once taken, number
 *     slurm/TOKEN.json        a submission: the slug of the first job of each task
 *     slurm/TOKEN.N.log       what task N printed
 *     slurm/TOKEN.N.end       its final state, which Slurm itself forgets after MinJobAge
 *     slurm/chains/SLUG.json  a chain's job specifications, read only when its task starts
 *
 * An array is named after its submission, which is written before sbatch is called. So wherever we
 * are killed, squeue can still tell which jobs are in the queue. */
#ifndef STUDY_BATCH_SLURM_H
#define STUDY_BATCH_SLURM_H

#include "study/batch/batch.h"

#define SLURM_NAME_PREFIX "sim-sample."
#define SLURM_SETTINGS "slurm/settings.json"

enum {
    SLURM_TRIES_MAX = 8 /* in a row; a controller may be busy or restarting */
};

static inline const char *chain_slug(const json_t *chain)
{
    return string_in(json_array_get(chain, 0), "slug");
}

/* slurm-command.c: Slurm's commands. `clusters` is a value for SLURM_CLUSTERS, or empty. */

enum slurm_outcome {
    SLURM_DONE,
    SLURM_BUSY,   /* the controller did not answer, though it may have acted */
    SLURM_FULL,   /* a limit on the number of submitted jobs was reached */
    SLURM_FAILED, /* and the command has said why */
};

/* The clusters to which the user's environment sends jobs. */
const char *slurm_clusters(void);
/* Runs it once, without a shell. What it printed is for the caller to free. */
enum slurm_outcome slurm_run(const char *const *argv, const char *clusters, char **output);
/* Gives what it printed, or null if it failed. With `retry`, a busy controller is asked again. */
char *slurm_ask(const struct batch *batch, const char *const *argv, const char *clusters,
                bool retry);
/* Sleeps for that long, up to a minute, unless the batch is stopped. */
void slurm_pause(const struct batch *batch, uint64_t seconds);
_Noreturn void slurm_unreachable(const char *command);
/* The most tasks that an array may have. */
uint64_t slurm_array_limit(const struct batch *batch);
/* Whether there is a database for sacct to ask. */
bool slurm_keeps_accounts(const struct batch *batch);

/* slurm-queue.c: where the batch's tasks are, and how they ended. */

struct slurm_queue {
    json_t *arrays;      /* as in arrays.json */
    json_t *tasks;       /* by chain, the task that counts; null if Slurm could not be asked */
    json_t *numbers;     /* by token, of the arrays that Slurm knows */
    size_t alive;        /* the user's jobs that have not ended, this batch's or not */
    uint64_t last_alive; /* the highest number of a live array of this batch, or zero */
};

/* Asks every cluster that may have a task, and keeps the final states that it sees. */
struct slurm_queue queue_read(const struct batch *batch, bool retry);
void queue_free(struct slurm_queue *queue);
bool queue_holds(const struct slurm_queue *queue, const json_t *chain);
/* These fill in batch->waiting and batch->lost. The first gives the number of live tasks. */
size_t queue_mark_waiting(const struct slurm_queue *queue, struct batch *batch);
void queue_mark_lost(const struct slurm_queue *queue, struct batch *batch);
/* Gives each of the chain's jobs this reason. */
void chain_mark(json_t *reasons, const json_t *chain, const char *reason);
/* A null state says that the task has not ended. */
void task_set_end(const struct results_folder *folder, const char *token, uint64_t index,
                  const char *state);

#endif
