/* The files that options name. A slip on the command line must not destroy one: the program, a
 * library of points, a job list, or one result under another. */
#ifndef OPTIONS_PATHS_H
#define OPTIONS_PATHS_H

#include "options/options.h"

/* Whether it is -, stdout or stderr, which stand for a standard stream in place of a file. */
bool names_stream(const char *path);

/* One spelling for all the paths to an ordinary file, which need not exist yet; for the caller to
 * free. Null for a stream or a device, which many may share. */
char *file_identity(const char *path);

/* Fatal if a file that one option writes is the program, or the file of another option. */
void refuse_overwrites(const struct options *options);

#endif
