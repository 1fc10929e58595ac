/* The host's files on which a run depends. A saved state has the hash of each, and is of no use if
 * one has changed.
 *
 * A file with the same contents may still look different to a later process: it has been copied or
 * made again, or another node of a cluster numbers its device differently. The guest must not see
 * that, so such a file gets an *alias*, which is its status as the run knew it. */
#ifndef UTIL_RESUME_KNOWN_FILES_H
#define UTIL_RESUME_KNOWN_FILES_H

#include <sys/stat.h>

#include "util/bytes.h"

/* Until this is called, no file is added. `input` is the descriptor of standard input. */
void known_files_open(int input);
/* The file, which may be absent, has been opened or is about to change. */
void known_files_add(const char *path);
void known_files_save(struct bytes *saved);
/* Gives the first file that is not as it was saved, for the caller to free; or null. */
char *known_files_check(struct cursor *saved);

/* What tells one file, and one version of it, from another. */
struct file_marks {
    uint64_t device, number, seconds, nanoseconds;
};

/* The marks of a file as the run knows them. */
void file_marks_put(struct bytes *saved, struct stat status);
struct file_marks file_marks_get(struct cursor *saved);
/* In the later process. If it `is_in_place`, other files of its device get the same treatment. */
void aliases_add(struct file_marks marks, const struct stat *now, bool is_in_place);
void aliases_put(struct bytes *message);
void aliases_get(struct cursor *message);
/* Changes the host's status of a file to that which the run knows. */
void aliases_apply(struct stat *status);
/* fstat(), and then that. False if it fails. */
bool known_status(int fd, struct stat *status);

#endif
