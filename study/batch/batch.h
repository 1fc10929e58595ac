/* What the parts of a batch share. docs/formats.md describes the folder and its files.
 *
 * plan.c turns the list into job specifications. Each is a JSON object that says all that a job is
 * to do, so that it can be run here or on another host, and later compared with what was done:
 *
 *     name       as listed
 *     slug       the name of its folder of results
 *     directory  where it runs, from the root
 *     after      the slug of the job that it follows, or null
 *     status     the exit status that counts as success, or null for any
 *     reads      the files that the simulator itself will read for it
 *     writes     the files that its options ask the simulator to write
 *     work       all else that decides its results: tool, folder, options, command, redirections
 *
 * The work may also have `expects`, for expect.c, and `copies`, for private-folder.c. A job with
 * `is_graded` is a test of its program, so its failure is a result, and no reason to run it again.
 *
 * A chain is an array of job specifications that run in turn. Most chains have one.
 *
 * Paths and arguments may hold any bytes. The strings of job specifications and records hold them
 * as they are, and so need not be UTF-8; they are escaped only on their way into a file. */
#ifndef STUDY_BATCH_BATCH_H
#define STUDY_BATCH_BATCH_H

#include "tools/tool.h"
#include "util/alloc.h"
#include "util/formats/json-read.h"

enum {
    BATCH_FORMAT = 1
};

/* In place of the digest of a file that changed under a job, as when a program deletes its input.
 */
#define CHANGED_IN_RUN "changed during the run"

/* A folder of results. */
struct results_folder {
    char *path;      /* from the root */
    char *simulator; /* this binary's version and digest */
};

struct batch {
    struct job *job;
    struct results_folder folder;
    json_t *specs;  /* in the list's order */
    json_t *chains; /* the same job specifications, grouped */
    /* By slug: why a job that left no record failed, or why it has none yet. */
    json_t *lost, *waiting;
};

static inline bool batch_interrupted(const struct batch *batch)
{
    return *batch->job->launch.interrupted != 0;
}

/* batch.c: prints a line of progress. It may quote names that hold any bytes. */
void batch_say(const char *format, ...) PRINTF_LIKE(1, 2);
/* Fatal if the options of the batch as a whole do not fit together. */
void batch_check_options(const struct options *options);
/* Opens the folder of results, and runs or collects the jobs as the options say. */
void batch_execute(struct batch *batch, const char *folder);
/* 0, or the status for a batch that was interrupted, has pending jobs or has failed ones. */
int batch_exit_status(const struct batch *batch, size_t pending, size_t failed);

/* plan.c: fills in the job specifications and chains. A mistake anywhere in the list is fatal. */
void batch_plan(struct batch *batch, const char *list_path);
/* The same for a list whose lines have no program, which must be added before a job can run.
 * `complete` is given each job specification with its options. */
struct joblist;
typedef void job_completer(json_t *spec, const struct options *options);
void batch_plan_templates(struct batch *batch, const struct joblist *list, const char *list_folder,
                          const struct options *common, job_completer *complete);

/* expect.c: what a job must give, besides its exit status. */

/* Puts -batch:compare, -batch:registers and -batch:cycles into the work. A bad value is fatal. */
void expectations_plan(json_t *work, const struct options *options);
/* Says which is the first that the job has not met, for the caller to free; null if it has met all.
 * `result` is the JSON of its run. */
char *expectations_check(const struct results_folder *folder, const json_t *spec,
                         const json_t *result);

/* private-folder.c: a job whose work has `copies`, an object from relative paths to those of the
 * originals, runs in a new folder with just those files. Its `folder` is relative to that. */

void private_folder_fill(const char *path, json_t *copies);
/* Whatever a program has left in it; no link is followed. */
void private_folder_remove(const char *path);

/* results-folder.c */

/* Fatal if the folder is something else, or is missing and not to be created. */
struct results_folder results_folder_open(const char *path, bool create);
void results_folder_close(struct results_folder *folder);
/* These give a descriptor, whose closing frees the lock, as does the end of the process. The first
 * is fatal if another batch has the folder; the second waits, and makes the job's folder. */
int results_folder_lock(const struct results_folder *folder);
int results_folder_lock_job(const struct results_folder *folder, const json_t *spec);
/* These paths live to the end of the enclosing block. */
#define JOB_PATH(folder, spec, file)                                                               \
    SPRINTF("%s/jobs/%s/%s", (folder)->path, string_in(spec, "slug"), file)
#define PATH_FROM(folder, path) (*(path) == '/' ? (path) : SPRINTF("%s/%s", folder, path))
char *slug_of(const char *name);
/* What a file holds, as a short string: equal strings mean equal contents. */
json_t *file_digest(const char *path);
/* Copies a file to a stream, whose errors are the caller's to check. False if it cannot be read. */
bool file_copy_to(const char *path, FILE *to);
/* A copy in which every string and key is UTF-8, by text_escape(). */
json_t *json_escaped(json_t *value);
/* For the batch's own files, whose strings may hold any bytes. Saving releases the value. */
json_t *results_folder_load(const char *path);
void results_folder_save(const char *path, json_t *value);

/* The job's record if it is of this job specification's work, by any binary on any inputs;
 * otherwise null. */
json_t *record_load(const struct results_folder *folder, const json_t *spec);
/* Says which of the files that the job read is no longer the same, for the caller to free; null if
 * all are. One that was CHANGED_IN_RUN never is. */
char *record_changed_input(const json_t *record, const json_t *spec);
bool record_input_changed_in_run(const json_t *record);
/* Whether there is one, and this binary made it. */
bool record_is_own(const struct results_folder *folder, const json_t *record);
void record_remove(const struct results_folder *folder, const json_t *spec);
/* Why the job failed, for the caller to free; null if it did not. */
char *record_failure(const json_t *record, const json_t *spec);
/* Whether this binary has already run the job, as it now stands, with success. */
bool job_is_done(const struct results_folder *folder, const json_t *spec);
/* Why the job's last run does not count, for the caller to free; null if it counts, or if there has
 * been none. */
char *job_outdated(const struct results_folder *folder, const json_t *spec);
/* Whether any of its jobs is not done. It says why each that has run must run again. Records of
 * failures, and from old inputs, are removed. */
bool chain_reopen(const struct results_folder *folder, const json_t *chain);

/* job.c: runs those jobs of a chain that are not done, and records how each ended. It is for
 * a process of its own: results that cannot be written are fatal. */
void chain_run(const struct results_folder *folder, const json_t *chain, unsigned cores);
/* Lets the signals that stop a batch end this process at once, unless they are being ignored. */
void restore_stop_signals(void);
/* fork(), after which the child has default signals, and is killed when its parent ends. */
pid_t fork_dependent(void);
/* The text of the last "fatal:" or "panic:" line, for the caller to free; null if there is none. */
char *last_fatal_message(const char *text);
/* How a process ended, in words, for the caller to free. */
char *describe_end(int wait_status);

/* local.c and slurm.c: run what is missing. */
void batch_run_locally(struct batch *batch);
void slurm_check_options(const struct options *options);
/* With `wait`, it waits for room in the queue until all are submitted. */
void slurm_submit(struct batch *batch, bool wait);
/* Finds out what has become of the jobs that were submitted; with `wait`, once all have ended. */
void slurm_follow(struct batch *batch, bool wait);
/* On a node: runs this task's share of a submission. */
void slurm_run_task(const char *submission_path);

/* summary.c: the summary's JSON, from the records as they stand. */
json_t *batch_summarize(const struct batch *batch);

/* table.c: the summary as text, and with every statistic for CSV. */
void batch_print_text(FILE *stream, const json_t *summary);
struct table batch_table(const json_t *summary);

#endif
