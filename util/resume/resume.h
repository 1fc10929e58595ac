/* -resume: saves the whole process in a folder from time to time, and lets a later command go on
 * from there. docs/architecture.md says how the parts of util/resume/ fit together.
 *
 * This belongs to the process, as its signals do. Without resume_open(), and in a worker, the other
 * functions do nothing. */
#ifndef UTIL_RESUME_RESUME_H
#define UTIL_RESUME_RESUME_H

#include <signal.h>

#include "util/bytes.h"

struct resume_setup {
    const char *folder;
    const char *command; /* all that decides the results but for the files, a setting a line */
    double interval_max; /* in seconds between saves */
    volatile sig_atomic_t *interrupted;
    int *stream; /* the program's three, which are replaced by copies */
    /* The later command writes what the run must learn of it, and the run reads that. */
    void (*hand_over)(void *self, struct bytes *message);
    void (*take_over)(void *self, struct cursor *message);
    void *self;
};

/* Whether this build can save a run. */
bool resume_is_possible(void);
/* Locks the folder. If that holds a state of this command, the call does not return: the run goes
 * on from the safe point where it was saved. */
void resume_open(const struct resume_setup *setup);
/* For hand_over(): a copy of the descriptor that the run will have too. */
int resume_pass_descriptor(int fd);
/* How long the run had taken at its latest save. */
double resume_seconds_saved(void);
/* The progress of a run that has finished is removed. */
void resume_close(bool finished);

/* Saves the run if that is due and no worker is busy. The caller must be between two changes to the
 * host's files. */
void resume_safe_point(void);
bool resume_is_due(void);
bool resume_is_open(void);
/* The host has failed the program, which may now run differently. The latest state stays. */
void resume_stop_saving(void);
/* In a new worker. */
void resume_leave(void);

/* For a signal handler. True if the run will be interrupted for this cause only once it has been
 * saved. A second Ctrl-C does not wait. */
bool resume_defer_interruption(int cause);
/* For a run that waits for the host, and so comes to no safe point. */
void resume_interrupt_now(void);

/* Before a write or a seek on a descriptor, and after a read. They keep the transcript if it is one
 * of the program's standard streams. The first gives how many bytes are there already. */
size_t resume_before_output(int fd, const void *data, size_t size);
void resume_before_seek(int fd, int64_t offset, int whence);
void resume_after_input(int fd, const void *data, size_t size);

/* For a folder that no run is using. The first changes with each save, and is zero if it has none.
 */
uint64_t resume_folder_stamp(const char *folder);
void resume_folder_remove(const char *folder);

#endif
