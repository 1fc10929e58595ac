/* Nameless temporary files, for input that a second pass will need. Failure is fatal. */
#ifndef OS_REPLAY_SCRATCH_H
#define OS_REPLAY_SCRATCH_H

#include "util/base.h"

int scratch_open(void);
void scratch_append(int fd, const void *data, size_t size);

#endif
