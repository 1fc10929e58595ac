/* Where a batch's Slurm tasks are, and how they ended. squeue forgets a task some minutes after its
 * end, so its final state is then taken from TOKEN.N.end, from its log, or from sacct.
 *
 * A task is a JSON object: its array's token and number, its index, and the state that squeue gave,
 * if any. */
#include <ctype.h>
#include <inttypes.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "report/json.h"
#include "study/batch/slurm.h"
#include "util/alloc.h"

enum {
    LOG_TAIL_BYTES = 4096
};

struct final_state {
    const char *state, *meaning;
    const char *in_log[4]; /* what slurmstepd writes to the task's log */
};

/* Slurm's final states. A log is matched in this order, as CANCELLED's text is part of others. */
static const struct final_state FINAL_STATES[] = {
    {"OUT_OF_MEMORY",
     "it ran out of memory; raise --mem in -batch:sbatch",
     {"oom-kill", "oom_kill", "Exceeded job memory limit"}},
    {"TIMEOUT", "it reached its time limit; raise --time in -batch:sbatch", {"DUE TO TIME LIMIT"}},
    {"PREEMPTED", "a job of higher priority took its place", {"DUE TO PREEMPTION"}},
    {"NODE_FAIL", "its node failed", {"DUE TO NODE FAILURE"}},
    {"CANCELLED", "you or an administrator cancelled it", {"CANCELLED AT"}},
    {"BOOT_FAIL", "its node did not start", {NULL}},
    {"DEADLINE", "it could not end before its --deadline", {NULL}},
    {"FAILED", "it ended with an error", {NULL}},
    {"COMPLETED", NULL, {NULL}},
};

/* Null if the state is null or is not final. */
static const struct final_state *final_state_named(const char *state)
{
    for (size_t i = 0; state && i < COUNT_OF(FINAL_STATES); i++)
        if (strcmp(state, FINAL_STATES[i].state) == 0)
            return &FINAL_STATES[i];
    return NULL;
}

static uint64_t number_in_task(const json_t *task, const char *key)
{
    return (uint64_t)integer_in(task, key);
}

/* As Slurm writes it: ARRAY_INDEX. */
#define TASK_NAME(task)                                                                            \
    SPRINTF("%" PRIu64 "_%" PRIu64, number_in_task(task, "number"), number_in_task(task, "index"))

static bool is_alive(const json_t *task)
{
    return string_in(task, "state") && !final_state_named(string_in(task, "state"));
}

/* The folder's files */

#define TASK_PATH(folder, token, index, suffix)                                                    \
    SPRINTF("%s/slurm/%s.%" PRIu64 ".%s", (folder)->path, token, index, suffix)

static const struct final_state *kept_end(const struct results_folder *folder, const char *token,
                                          uint64_t index)
{
    json_auto_t *kept = results_folder_load(TASK_PATH(folder, token, index, "end"));
    return final_state_named(string_in(kept, "state"));
}

static bool is_full(const struct results_folder *folder)
{
    struct statvfs disk;
    return statvfs(folder->path, &disk) == 0 && disk.f_blocks > 0 && disk.f_bavail == 0;
}

/* A full disk must not keep the batch from reporting, so the state is then not kept. */
void task_set_end(const struct results_folder *folder, const char *token, uint64_t index,
                  const char *state)
{
    const char *path = TASK_PATH(folder, token, index, "end");
    if (!state)
        unlink(path);
    else if (kept_end(folder, token, index) != final_state_named(state) && !is_full(folder))
        results_folder_save(path, json_pack("{ss}", "state", state));
}

/* Loads slurm/NAME.json, from a folder such as "chains/" or from "". */
static json_t *load_named(const struct results_folder *folder, const char *subfolder,
                          const char *name)
{
    return results_folder_load(SPRINTF("%s/slurm/%s%s.json", folder->path, subfolder, name));
}

/* The slugs of a submission's tasks, or null if it is not this folder's. `known` is a cache. */
static const json_t *submission_named(const struct results_folder *folder, json_t *known,
                                      const char *token)
{
    if (!token || token[strspn(token, "0123456789abcdef")] != '\0')
        return NULL;
    if (!json_object_get(known, token))
        json_object_set_new(known, token, load_named(folder, "", token));
    return json_object_get(known, token);
}

/* Reading the queue */

/* Of a chain's tasks, one that is alive counts before the rest, and then the latest. */
static bool supersedes(const json_t *task, const json_t *other)
{
    if (is_alive(task) != is_alive(other))
        return is_alive(task);
    return number_in_task(task, "number") >= number_in_task(other, "number");
}

/* A line is "ARRAY INDEX STATE NAME". A federation's REVOKED job is a copy of one elsewhere. */
static void read_line(const struct results_folder *folder, struct slurm_queue *queue, json_t *known,
                      char *line)
{
    const char *array = strsep(&line, " "), *position = strsep(&line, " "),
               *state = strsep(&line, " ");
    if (!line || !isdigit((unsigned char)*array) || strcmp(state, "REVOKED") == 0)
        return;
    queue->alive += !final_state_named(state);
    if (!starts_with(line, SLURM_NAME_PREFIX) || !isdigit((unsigned char)*position))
        return;
    const char *token = line + strlen(SLURM_NAME_PREFIX);
    uint64_t number = strtoull(array, NULL, 10), index = strtoull(position, NULL, 10);
    const char *slug =
        json_string_value(json_array_get(submission_named(folder, known, token), index));
    if (!slug)
        return;
    json_object_set_new(queue->numbers, token, json_integer((json_int_t)number));
    if (final_state_named(state))
        task_set_end(folder, token, index, state);
    else
        queue->last_alive = max_u64(queue->last_alive, number);
    json_auto_t *task = json_pack("{sssIsIso}", "token", token, "number", (json_int_t)number,
                                  "index", (json_int_t)index, "state", json_text(state));
    if (supersedes(task, json_object_get(queue->tasks, slug)))
        json_object_set(queue->tasks, slug, task);
}

static bool read_cluster(const struct batch *batch, struct slurm_queue *queue, json_t *known,
                         const char *clusters, bool retry)
{
    const char *user = SPRINTF("--user=%u", (unsigned)getuid());
    const char *argv[] = {"squeue", "--noheader",           "--all", "--array", "--states=all",
                          user,     "--format=%F %K %T %j", NULL};
    AUTO_FREE char *text = slurm_ask(batch, argv, clusters, retry);
    for (char *rest = text; rest;)
        read_line(&batch->folder, queue, known, strsep(&rest, "\n"));
    return text != NULL;
}

/* By chain, its last task in arrays.json. That includes an array which sbatch may not have taken.
 */
static json_t *last_tasks(const struct results_folder *folder, const json_t *arrays, json_t *known)
{
    json_t *tasks = json_object();
    FOR_EACH_ITEM (array, arrays) {
        const json_t *slugs = submission_named(folder, known, string_in(array, "token"));
        FOR_EACH_ITEM (slug, slugs) {
            json_t *task = json_copy(array);
            json_object_set_new(task, "index", json_integer((json_int_t)slug_index));
            json_object_set_new(tasks, json_string_value(slug), task);
        }
    }
    return tasks;
}

/* The user's choice of clusters, and any earlier choice under which a task may still be alive. */
static json_t *clusters_to_ask(const struct results_folder *folder, json_t *tasks)
{
    json_t *choices = json_object();
    json_object_set_new_nocheck(choices, slurm_clusters(), json_true());
    const char *slug;
    const json_t *task;
    json_object_foreach(tasks, slug, task)
    {
        const char *clusters = string_in(task, "clusters");
        if (clusters && !json_object_get(choices, clusters) && json_object_get(task, "number") &&
            !kept_end(folder, string_in(task, "token"), number_in_task(task, "index")))
            json_object_set_new_nocheck(choices, clusters, json_true());
    }
    return choices;
}

/* arrays.json is read first, so an array that is in it and not in the queue has really left. */
struct slurm_queue queue_read(const struct batch *batch, bool retry)
{
    struct slurm_queue queue = {.arrays = load_named(&batch->folder, "", "arrays"),
                                .tasks = json_object(),
                                .numbers = json_object()};
    if (!json_is_array(queue.arrays)) {
        json_decref(queue.arrays);
        queue.arrays = json_array();
    }
    json_auto_t *known = json_object(), *last = last_tasks(&batch->folder, queue.arrays, known);
    json_auto_t *choices = clusters_to_ask(&batch->folder, last);
    json_t *value;
    const char *key;
    bool answered = true;
    json_object_foreach(choices, key, value) answered =
        answered && read_cluster(batch, &queue, known, key, retry);
    json_object_foreach(last, key, value) if (json_object_get(value, "number") &&
                                              !is_alive(json_object_get(queue.tasks, key)))
        json_object_set(queue.tasks, key, value);
    if (!answered) {
        json_decref(queue.tasks);
        queue.tasks = NULL;
    }
    return queue;
}

void queue_free(struct slurm_queue *queue)
{
    json_decref(queue->arrays);
    json_decref(queue->tasks);
    json_decref(queue->numbers);
}

bool queue_holds(const struct slurm_queue *queue, const json_t *chain)
{
    return is_alive(json_object_get(queue->tasks, chain_slug(chain)));
}

void chain_mark(json_t *reasons, const json_t *chain, const char *reason)
{
    FOR_EACH_ITEM (spec, chain)
        json_object_set_new(reasons, string_in(spec, "slug"), json_text(reason));
}

size_t queue_mark_waiting(const struct slurm_queue *queue, struct batch *batch)
{
    size_t alive = 0;
    FOR_EACH_ITEM (chain, batch->chains) {
        const json_t *task = json_object_get(queue->tasks, chain_slug(chain));
        if (!is_alive(task))
            continue;
        chain_mark(batch->waiting, chain,
                   SPRINTF("Slurm task %s is %s", TASK_NAME(task), string_in(task, "state")));
        alive++;
    }
    return alive;
}

/* Why a task failed */

/* Empty if there is no log. */
static void read_log_tail(const char *path, char tail[LOG_TAIL_BYTES])
{
    FILE *log = fopen(path, "re");
    if (log && fseek(log, 1 - LOG_TAIL_BYTES, SEEK_END) != 0)
        fseek(log, 0, SEEK_SET);
    tail[log ? fread(tail, 1, LOG_TAIL_BYTES - 1, log) : 0] = '\0';
    if (log)
        fclose(log);
}

static const struct final_state *end_in_log(const char *log)
{
    for (size_t i = 0; i < COUNT_OF(FINAL_STATES); i++)
        for (const char *const *sign = FINAL_STATES[i].in_log; *sign; sign++)
            if (strstr(log, *sign))
                return &FINAL_STATES[i];
    return NULL;
}

/* sacct's lines of "ARRAY_INDEX|STATE" for the task's array, each after a newline. `accounts` keeps
 * them by token, so that sacct is asked once for each array. */
static const char *account_of(const struct batch *batch, json_t *accounts, const json_t *task)
{
    const char *token = string_in(task, "token"), *clusters = string_in(task, "clusters");
    if (!json_object_get(accounts, token)) {
        const char *jobs = SPRINTF("--jobs=%" PRIu64, number_in_task(task, "number"));
        const char *name = SPRINTF("--name=" SLURM_NAME_PREFIX "%s", token);
        const char *argv[] = {
            "sacct", "--noheader", "--allocations", "--parsable2", "--format=JobID,State", jobs,
            name,    NULL};
        AUTO_FREE char *text =
            slurm_keeps_accounts(batch) ? slurm_ask(batch, argv, clusters ?: "", false) : NULL;
        AUTO_FREE char *lines = xprintf("\n%s", text ?: "");
        json_object_set_new(accounts, token, json_text(lines));
    }
    return string_in(accounts, token);
}

static const struct final_state *end_in_accounts(const struct batch *batch, json_t *accounts,
                                                 const json_t *task)
{
    const char *start = SPRINTF("\n%s|", TASK_NAME(task));
    const char *line = strstr(account_of(batch, accounts, task), start);
    const char *text = line ? line + strlen(start) : "";
    /* as in "CANCELLED by 0" */
    return final_state_named(SPRINTF("%.*s", (int)strcspn(text, " \n"), text));
}

/* Null if nothing tells. A task outlives a job of its own that is killed for want of memory, and
 * then takes itself for completed. */
static const struct final_state *find_end(const struct batch *batch, json_t *accounts,
                                          const json_t *task, const char *log)
{
    const struct final_state *kept =
        kept_end(&batch->folder, string_in(task, "token"), number_in_task(task, "index"));
    const struct final_state *logged = end_in_log(log);
    if (kept &&
        (kept != final_state_named("COMPLETED") || logged != final_state_named("OUT_OF_MEMORY")))
        return kept;
    return logged ? logged : end_in_accounts(batch, accounts, task);
}

/* Null if the task completed. It has then stored its results, and if those are out of date, the job
 * has changed. */
static char *describe_failed_task(const struct batch *batch, json_t *accounts, const json_t *task)
{
    char log[LOG_TAIL_BYTES];
    const char *path =
        TASK_PATH(&batch->folder, string_in(task, "token"), number_in_task(task, "index"), "log");
    read_log_tail(path, log);
    const struct final_state *end = find_end(batch, accounts, task, log);
    AUTO_FREE char *message = last_fatal_message(log);
    if (!message && end == final_state_named("FAILED") && is_full(&batch->folder))
        message = xstrdup("the disk is full, so it could write no results and no log; make room");
    const char *shown = path + strlen(batch->folder.path) + 1;
    if (!end)
        return xprintf("Slurm task %s has left the queue: %s; see %s", TASK_NAME(task),
                       message ?: "it gave no results and no reason", shown);
    if (!end->meaning)
        return NULL;
    return xprintf("Slurm task %s is %s: %s; see %s", TASK_NAME(task), end->state,
                   message ?: end->meaning, shown);
}

void queue_mark_lost(const struct slurm_queue *queue, struct batch *batch)
{
    json_auto_t *accounts = json_object();
    FOR_EACH_ITEM (chain, batch->chains) {
        const json_t *task = json_object_get(queue->tasks, chain_slug(chain));
        AUTO_FREE char *reason =
            task && !is_alive(task) ? describe_failed_task(batch, accounts, task) : NULL;
        /* A job whose line has changed since has not failed as it now stands. */
        json_auto_t *submitted =
            reason ? load_named(&batch->folder, "chains/", chain_slug(chain)) : NULL;
        if (json_equal(submitted, chain))
            chain_mark(batch->lost, chain, reason);
    }
}
