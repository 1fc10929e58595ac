/* What each option means to a batch, and which options name files. */
#ifndef OPTIONS_ROLES_H
#define OPTIONS_ROLES_H

#include <stdbool.h>

enum role {
    ROLE_PLAIN,
    ROLE_BATCH,    /* about the batch as a whole, and so for the command line alone */
    ROLE_APPLIED,  /* a file of options, which are passed on in its place */
    ROLE_JOB_SPEC, /* how the batch treats a job */
    ROLE_FOLDER,
    ROLE_READS,  /* a file that the simulator reads */
    ROLE_WRITES, /* one that it writes, which jobs cannot share */
};

enum role role_of(const char *name);

/* The first word of such an option is the path. */
bool option_reads_file(const char *name);
bool option_writes_file(const char *name);

#endif
