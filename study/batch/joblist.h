/* Reads a job list. A line is NAME FOLDER [options] program [arguments], with redirections anywhere
 * after the folder. */
#ifndef STUDY_BATCH_JOBLIST_H
#define STUDY_BATCH_JOBLIST_H

#include "util/command.h"

enum {
    JOBS_MAX = 100000
};

struct listed_job {
    char *origin; /* for messages: "jobs.txt, line 3" */
    char *name, *folder;
    struct command command; /* options, then the program and its arguments */
};

struct joblist {
    struct listed_job *job;
    size_t count;
    const char *first_not_utf8; /* the origin of the first such job, or null */
};

/* Any mistake is fatal and gives its line. There is at least one job. */
struct joblist joblist_read(const char *path);
/* The same for lines with neither a folder nor a program: NAME [options] [arguments]. */
struct joblist joblist_read_cases(const char *path);
void joblist_free(struct joblist *list);

#endif
