/* The open files of a saved process. Its memory holds their numbers, so each must come back under
 * its own number.
 *
 * A file with a name is opened again. One without, such as the journal or an unfinished output, is
 * stored in the state. A copy of a standard stream becomes a copy of the later command's. */
#ifndef UTIL_RESUME_DESCRIPTORS_H
#define UTIL_RESUME_DESCRIPTORS_H

#include "util/hashmap.h"
#include "util/resume/state-file.h"

/* Gives each of the program's three streams a descriptor of its own. */
void descriptors_open(int stream[3]);
/* `copy` is a new descriptor that was made from `original`, which may be -1. */
void descriptors_note_copy(int copy, int original);
/* Which of the program's streams it is a copy of, or -1. */
int descriptors_stream(int fd);

/* What is open now belongs to the command and not to the run, unless it came from a saved state. It
 * is not saved, and a later process has /dev/null in its place. */
void descriptors_exclude_open(void);

/* Lists them, and adds the named ones to the known files. Gives what keeps them from being saved,
 * such as a pipe, for the caller to free; or null. */
char *descriptors_list(void);
/* Saves that list, and fills in image_save()'s map of files. */
void descriptors_save(struct state_writer *writer, struct hashmap *shared_files);

struct saved_descriptors {
    struct saved_descriptor *descriptor;
    size_t count;
    int end; /* above all their numbers */
};

/* In the later process, in this order. The first is false if the state is damaged. The second
 * makes the files, and gives the path of one that cannot be had, or null. */
bool descriptors_read(struct saved_descriptors *saved, struct cursor *state);
const char *descriptors_reopen(struct saved_descriptors *saved, const char *spare_folder);
/* A copy of the descriptor that the next function leaves alone. */
int descriptors_spare(const struct saved_descriptors *saved, int fd);
void descriptors_install(const struct saved_descriptors *saved);
void descriptors_free(struct saved_descriptors *saved);

#endif
