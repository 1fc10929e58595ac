/* The bytes that a task of a worker pool hands back. They are read in the order of writing. */
#ifndef UTIL_HOST_RESULT_BUFFER_H
#define UTIL_HOST_RESULT_BUFFER_H

#include "util/base.h"

/* Zero is the empty one. */
struct result_buffer {
    char *data;
    size_t size, capacity;
    size_t read;
};

/* Reading is false if too few bytes are left. */
void result_write(struct result_buffer *result, const void *data, size_t size);
bool result_read(struct result_buffer *result, void *data, size_t size);
/* Counters are in LEB128, as a study has thousands and most are small. */
void result_write_counters(struct result_buffer *result, const uint64_t *counter, size_t count);
bool result_read_counters(struct result_buffer *result, uint64_t *counter, size_t count);
void result_clear(struct result_buffer *result);

#endif
