/* Nameless temporary files, for data that a later pass will need. */
#ifndef OS_REPLAY_SCRATCH_H
#define OS_REPLAY_SCRATCH_H

#include "util/base.h"

/* Makes a nameless file in a folder that lacks O_TMPFILE. Gives its descriptor, or -1. */
int create_unlinked(const char *folder, int flags);

/* Failure is fatal. The first two create the file if the descriptor is still -1. */
void scratch_open(int *fd);
void scratch_append(int *fd, const void *data, size_t size);
void scratch_read(int fd, uint64_t position, void *data, size_t size);

#endif
