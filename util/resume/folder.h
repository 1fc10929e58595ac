/* The folder of -resume. Each command has a folder of its own in it, which is named by a hash of
 * the command, so that a mistyped option destroys nothing. docs/formats.md lists the files. */
#ifndef UTIL_RESUME_FOLDER_H
#define UTIL_RESUME_FOLDER_H

#include "util/alloc.h"

/* It lives to the end of the enclosing block. */
#define PROGRESS_FILE(own_folder, name) SPRINTF("%s/%s", own_folder, name)

/* Makes the folder if need be, and gives a descriptor that holds its lock. Fatal if another run has
 * it. */
int progress_folder_lock(const char *folder);
/* Makes the command's own folder, and gives its path from the root, for the caller to free. */
char *progress_folder_enter(const char *folder, const char *command);
/* If the folder has a state of some other command: a line of this command that the other lacks, or
 * the reverse, for the caller to free. Otherwise null. */
char *progress_folder_rival(const char *folder, const char *command);
/* Opens one of its files for reading and writing, and makes it if need be. Failure is fatal. */
int progress_file_open(const char *own_folder, const char *name);
void progress_folder_leave(const char *own_folder);

#endif
