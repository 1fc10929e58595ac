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
 *     progress   its folder for -resume, if it is to be saved
 *     library    how it uses a library of live points, if it may; see library.c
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
/* The folder that an option names, or else NAME.SUFFIX for the list NAME.txt. The caller frees it.
 */
char *batch_folder_path(const struct options *options, const char *option, const char *suffix);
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

/* Whether a job's command line gets the option; and the words that give it those of these. */
bool job_takes_option(const struct options *options, const struct option *option);
json_t *job_option_words(const struct options *options);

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
/* Whether this binary has already run the job, as it now stands, with success. A library may be
 * from any binary. */
bool job_is_done(const struct results_folder *folder, const json_t *spec);
/* Why the job's last run does not count, for the caller to free; null if it counts, or if there has
 * been none. */
char *job_outdated(const struct results_folder *folder, const json_t *spec);
/* Whether any of its jobs is not done. It says why each that has run must run again. Records of
 * failures, and from old inputs, are removed. */
bool chain_reopen(const struct results_folder *folder, const json_t *chain);

/* job.c. These are for a process of its own: results that cannot be written are fatal. */

enum job_end {
    JOB_FAILED,
    JOB_DONE,
    JOB_SUSPENDED, /* it has been saved, and has left no record */
};

/* Runs the job unless it is done, and records how it ended. `ready` says whether the one that it
 * follows is done. */
enum job_end job_run(const struct results_folder *folder, const json_t *spec, bool ready,
                     unsigned cores);
/* The same for each job of a chain. False if it was suspended. */
bool chain_run(const struct results_folder *folder, const json_t *chain, unsigned cores);
/* For a signal handler: has the job saved and stopped if it can be, and starts no other. */
void jobs_suspend(bool suspends);
/* Whether a trial run (library.c) goes on until it is stopped. Its changes to files are logged at
 * `undo_path`. If it was killed, or has left some in place, `*failure` says why, for the caller to
 * free; the next trial run then undoes them. */
bool job_is_long(const json_t *trial, const char *undo_path, char **failure);
/* Measures rounds of a library for a job that another task is running. */
void job_help(const struct results_folder *folder, const json_t *spec, unsigned cores);
/* Lets the signals that stop a batch end this process at once, unless they are being ignored. */
void restore_stop_signals(void);
/* fork(), after which the child has default signals, and is killed when its parent ends. */
pid_t fork_dependent(void);
/* The text of the last "fatal:" or "panic:" line, for the caller to free; null if there is none. */
char *last_fatal_message(const char *text);
/* How a process ended, in words, for the caller to free. */
char *describe_end(int wait_status);

/* library.c: libraries of live points, for the long jobs of a study. */

void library_plan(const struct tool *tool, json_t *spec, const struct options *options,
                  const char *folder);
void library_rule_out_chains(const json_t *chains);
/* Says why some of these jobs cannot have one. */
void library_say_unused(const json_t *chains);

struct library_use {
    char *failure;    /* of the trial run, after which nothing else is set; or null */
    const char *how;  /* the job is run, in words that follow "done" */
    bool is_wanted;   /* the rest is set only if it is */
    enum job_end end; /* of the job that writes the library */
    json_t *record;   /* of that job, or null */
    char *folder;     /* with that job's results */
};

/* Finds the library of a specification, or writes it if the program is long. */
struct library_use library_obtain(const json_t *library, const char *undo_path, unsigned cores);
/* Adds to the results of a reading what only the program's own run could tell. */
void library_complete_result(const struct library_use *use, json_t *result);
void library_use_free(struct library_use *use);

/* local.c and slurm.c: run what is missing. */
void batch_run_locally(struct batch *batch);
void slurm_check_options(const struct options *options);
/* With `wait`, it waits for room in the queue until all are submitted. */
void slurm_submit(struct batch *batch, bool wait);
/* Finds out what has become of the jobs that were submitted; with `wait`, once all have ended. */
void slurm_follow(struct batch *batch, bool wait);
/* On a node: runs this task's share of a submission. */
void slurm_run_task(const char *submission_path);
/* On a node: submits tasks that call job_help(). Gives their name, for the next function to cancel
 * them by and to free; or null if Slurm refuses. */
char *slurm_submit_helpers(const struct results_folder *folder, const json_t *spec, size_t count);
void slurm_cancel_helpers(char *name);

/* summary.c: the summary's JSON, from the records as they stand. */
json_t *batch_summarize(const struct batch *batch);

/* table.c: the summary as text, and with every statistic for CSV. */
void batch_print_text(FILE *stream, const json_t *summary);
struct table batch_table(const json_t *summary);

#endif
