/* Reading users' text files, and writing results so that a crash never leaves half a file. */
#ifndef UTIL_FILE_H
#define UTIL_FILE_H

#include <stdio.h>

#include "util/base.h"

/* Returns the file as UTF-8 with "\n" line ends, however it was saved (BOM, UTF-16, CRLF, gzip),
 * for the caller to free. `what` names it in messages: "config file". Fatal above `limit` bytes. */
char *file_read_text(const char *path, const char *what, size_t limit);
/* The same for a file that is only nice to have: null unless it is a regular file of text. */
char *file_try_text(const char *path, size_t limit);

/* These go on until all of `size` is done. They give false, and set errno, if it cannot be. */
bool write_all(int fd, const void *data, size_t size);
bool write_all_at(int fd, const void *data, size_t size, uint64_t position);
bool read_all_at(int fd, void *data, size_t size, uint64_t position);

/* Makes it and those above it, unless it exists. Failure is fatal. */
void folder_create(const char *path);

/* Tells whether a file has changed. It is no defence against a forgery. */
struct file_hash {
    bool readable;
    uint64_t size, hash;
};
struct file_hash file_hash(const char *path);

/* A file that appears under its name only once it is complete. Devices and pipes are written
 * directly, and "-" is standard error. */
struct output {
    FILE *stream;
    struct gzFile_s *zlib; /* if it is not null, write to this and not to the stream */
    char *path;
    char *temporary; /* the name it has meanwhile; null when it is written directly */
    bool nameless;   /* the host keeps it without a name, so a kill leaves nothing behind */
};

/* Open outputs before any long work: an unwritable path is fatal here. A null path gives a null
 * output, which the functions that end one accept. */
struct output *output_open(const char *path);
/* `mode` is that of zlib's gzopen(): "wb" compresses, and "wT" does not. */
struct output *output_open_zlib(const char *path, const char *mode);
/* Publishes and frees it; a failed write is fatal and leaves any older file in place. */
void output_close(struct output *output);
/* The same for a results file on which nothing else depends: after a failed write the run goes on,
 * and fails at its end. */
void output_finish(struct output *output);
void output_discard(struct output *output);

#endif
