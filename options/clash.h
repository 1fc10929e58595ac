/* Keeps a slip on the command line from destroying a file: the program, a library of points, a job
 * list, or one result under another. */
#ifndef OPTIONS_CLASH_H
#define OPTIONS_CLASH_H

#include "options/options.h"

/* One spelling for all the paths to an ordinary file, which need not exist yet; for the caller to
 * free. Null for a stream or a device, which many may share. */
char *file_identity(const char *path);

/* Fatal if a file that one option writes is the program, which may be null, or another's file. */
void refuse_clashes(const struct options *options, const char *program);

#endif
