/* The container of a saved state: a magic word, a version, numbers in LEB128 and raw bytes, and a
 * CRC-32 of all that. It is no archive (util/formats/archive.h), because writing it must neither
 * touch the heap that is being saved nor be fatal. */
#ifndef UTIL_RESUME_STATE_FILE_H
#define UTIL_RESUME_STATE_FILE_H

#include "util/bytes.h"

enum {
    RESUME_VERSION = 1 /* of all the files in a folder of progress */
};

struct state_writer {
    int fd;
    uint32_t checksum;
    int error; /* of the first failure, after which nothing is written */
};

void state_begin(struct state_writer *writer);
void state_write(struct state_writer *writer, const void *data, size_t size);
void state_put(struct state_writer *writer, uint64_t number);
/* As put_bytes(). */
void state_put_bytes(struct state_writer *writer, const void *data, size_t size);
/* Returns zero once all is on the disk, and otherwise an errno value. */
int state_finish(struct state_writer *writer);

/* What lies between the version and the checksum. It has failed if the file is not whole, or is of
 * another version. */
struct cursor state_contents(struct cursor file);

/* A whole file in memory. It is empty if the file cannot be read. */
struct cursor file_map(int fd);
void file_unmap(struct cursor file);

#endif
