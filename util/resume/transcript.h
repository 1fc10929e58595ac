/* The transcript of the program's standard streams, which are numbered as their descriptors are.
 *
 * A resumed run gives the whole output, wherever that now goes, so all of it is kept. If it goes on
 * in the same file, as after `>>`, what that file has already is left out. Of a piped input only
 * the length and the checksum are kept, and a resumed run reads past that much. */
#ifndef UTIL_RESUME_TRANSCRIPT_H
#define UTIL_RESUME_TRANSCRIPT_H

#include "util/bytes.h"

/* These two are false if the file has no room. The second is for a resumed run, whose file has been
 * through transcript_replay(). */
bool transcript_begin(int file, const int stream[3]);
bool transcript_continue(int file);

/* Before a write of output. Gives how many of the first bytes must be left out, or -1 if the
 * transcript cannot be written. */
int64_t transcript_write(int stream, const void *data, size_t size);
bool transcript_seek(int stream, int64_t offset, int whence);
/* After a read of input, which gives no bytes at its end. */
void transcript_read(const void *data, size_t size);

void transcript_save(struct bytes *saved);

/* Where a saved run had come to. */
struct transcript_place {
    uint64_t length; /* of the file */
    uint64_t read, input_checksum;
    bool input_ended;
    uint64_t checksum; /* of the file's events */
};

struct transcript_place transcript_place_get(struct cursor *saved);
/* Whether the file holds all the output up to that place. */
bool transcript_is_whole(struct cursor file, const struct transcript_place *place);
/* Reads the input that the saved run had read. False if it is not the same. */
bool transcript_skip_input(int input, const struct transcript_place *place);
/* Gives the streams the output up to that place. A failure is fatal. */
void transcript_replay(int file, const int stream[3], const struct transcript_place *place);

#endif
