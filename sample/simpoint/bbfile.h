/* SimPoint's .bb files: a line "T:id:count :id:count ..." for each interval. */
#ifndef SAMPLE_SIMPOINT_BBFILE_H
#define SAMPLE_SIMPOINT_BBFILE_H

#include "bbv.h"
#include "util/file.h"

enum {
    BB_BYTES_MAX = 1 << 30 /* to read, once unpacked */
};

/* The vector is valid only during the call. */
struct bbv_sink {
    void (*take)(void *self, struct bbv vector);
    void *self;
};

/* Hands over each vector in turn, with ids as the file has them, 0 included. The file may be
 * gzipped. Other lines are passed over. One that is damaged or holds no vector is fatal. With
 * `keeps_empty`, a T by itself is an empty vector: this thread or device was idle in the slice. */
void bb_read(const char *path, struct bbv_sink sink, bool keeps_empty);
/* The same, but the sink is first shown each line, and gives the part of it that is to be read. */
void bb_read_with(const char *path, struct bbv_sink sink, bool keeps_empty,
                  const char *(*see_line)(void *self, const char *line));

/* A name that ends in .gz is gzipped. */
struct output *bb_open(const char *path);
void bb_write(struct output *file, struct bbv vector);

#endif
