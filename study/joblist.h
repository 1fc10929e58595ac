/* Reads a job list. A line is NAME FOLDER [options] program [arguments], with redirections anywhere
 * after the folder. The words are split as in a config file, and never reach a shell. */
#ifndef STUDY_JOBLIST_H
#define STUDY_JOBLIST_H

#include "util/text.h"

enum {
    JOBS_MAX = 100000
};

struct redirection {
    char *path; /* null if there is none */
    bool appends;
};

struct listed_job {
    char *origin; /* for messages: "jobs.txt, line 3" */
    char *name, *folder;
    struct words words; /* options, then the command */
    struct redirection input, output, errors;
    bool merges; /* errors go with the output, as after 2>&1 */
};

struct joblist {
    struct listed_job *job;
    size_t count;
    const char *first_not_utf8; /* the origin of the first such job, or null */
};

/* Any mistake is fatal and gives its line. There is at least one job. */
struct joblist joblist_read(const char *path);
void joblist_free(struct joblist *list);

#endif
