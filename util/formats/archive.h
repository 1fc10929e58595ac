/* The container of every binary format: a named, versioned, compressed and checksummed stream.
 *
 * An archive appears under its name only when complete, and is checked in full when opened, so a
 * reader never starts on a file that it cannot finish. Every failure is fatal and names the file.
 * A forked child may go on reading an open archive without disturbing its parent. */
#ifndef UTIL_FORMATS_ARCHIVE_H
#define UTIL_FORMATS_ARCHIVE_H

#include "util/base.h"

struct archive_format {
    const char *name; /* "recording"; at most 16 letters, stored and used in messages */
    uint32_t version; /* the one that is written; every earlier one can be read too */
};

struct archive;

/* Writing. The summary is one number that is known only at the end but needed at the start. */
struct archive *archive_create(const char *path, const struct archive_format *format);
void archive_write(struct archive *archive, const void *data, size_t size);
void archive_put(struct archive *archive, uint64_t number); /* as 8 bytes, little-endian */
void archive_finish(struct archive *archive, uint64_t summary);

/* Whether the file starts as an archive does, of whatever format. Never fatal. */
bool archive_detect(const char *path);

/* Reading. Only archive_read_some() may meet the end; it then gives less than was asked. */
struct archive *archive_open(const char *path, const struct archive_format *format);
uint32_t archive_version(const struct archive *archive);
uint64_t archive_summary(const struct archive *archive);
size_t archive_read_some(struct archive *archive, void *data, size_t size);
void archive_read(struct archive *archive, void *data, size_t size);
uint64_t archive_get(struct archive *archive);
void archive_rewind(struct archive *archive);

/* Parts are stored as they are, to be read in any order. They all come before the stream, so a
 * format that has them keeps the stream's offset in its summary, and seeks there to read it. */
uint64_t archive_offset(const struct archive *archive); /* of whatever is written next */
void archive_write_part(struct archive *archive, const void *data, size_t size);
void archive_read_part(const struct archive *archive, uint64_t offset, void *data, size_t size);
void archive_seek(struct archive *archive, uint64_t offset);

/* An archive may itself be a part of another, and its messages then name that one. The sink gets
 * the bytes of a new one, and may pass them to archive_write_part(). */
struct byte_sink {
    void (*write)(void *self, const void *data, size_t size);
    void *self;
};

struct archive *archive_create_within(const struct archive *outer, struct byte_sink sink,
                                      const struct archive_format *format);
struct archive *archive_open_within(const struct archive *outer, uint64_t offset, uint64_t size,
                                    const struct archive_format *format);

/* For a reader that finds nonsense behind a good checksum. */
_Noreturn void archive_damaged(const struct archive *archive);

/* Ends reading, or abandons writing. Null is allowed. */
void archive_close(struct archive *archive);

#endif
