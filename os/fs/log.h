/* -files:log: which of the host's files the guest opened, so that a batch can tell when a job is
 * out of date. A record is "KIND STAMP PATH" and a zero byte. Only the first pass writes any. */
#ifndef OS_FS_LOG_H
#define OS_FS_LOG_H

#include <sys/stat.h>

#include "util/base.h"

enum file_use {
    USE_READ = 'r',    /* what it held, or its absence, may have affected the program */
    USE_CHANGE = 'c',  /* the same, and it was opened for writing too */
    USE_REPLACE = 'w', /* created or emptied, so what it held did not matter */
    USE_NO_ROOM = '!', /* the host refused some write for want of space; there is no path */
};

/* Differs once the file has been changed. An absent file's is zero. */
uint64_t file_stamp(const struct stat *status);

struct files;
struct lookup;

/* `text` is the guest's name for the file, or null if that depends on a descriptor. */
void file_log_open(const struct files *files, const char *text, const struct lookup *lookup,
                   int flags);
/* The same for a file that the program is built from. */
void file_log_source(const struct files *files, const char *path);
void file_log_result(const struct files *files, int64_t result);

#endif
