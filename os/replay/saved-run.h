/* A run that is saved within another file, such as a library of live points: its recording, and
 * checkpoints whose pages are stored by that file's own means. */
#ifndef OS_REPLAY_SAVED_RUN_H
#define OS_REPLAY_SAVED_RUN_H

#include "os/memory/shared.h"
#include "os/replay/checkpoint.h"

/* Takes the place of a checkpoint's lists of pages. A page that it leaves out reads as zeros. */
struct page_contents {
    /* For a region with no shared pages. The simulator may read and write all of it. */
    void (*exchange_region)(void *self, const struct codec *c, const struct memory *memory,
                            const struct region *region);
    void (*exchange_shared)(void *self, const struct codec *c, const struct shared_pages *pages);
    void *self;
};

struct saved_point {
    struct archive *checkpoint; /* for the caller to close */
    struct page_contents contents;
};

extern const struct archive_format recording_format;

/* Why the process cannot be saved, or null. It must have been launched to keep its inputs. */
const char *saved_run_obstacle(const struct process *process);
/* Writes the recording and finishes its archive. The first pass must be over. Returns what
 * `keeps_writes` must be in the launch of a process that reads it. */
bool saved_run_write_inputs(struct process *process, struct archive *recording);
/* The same for a checkpoint. On several CPUs it also says where each thread is. */
void saved_run_write_state(struct process *process, const struct saved_point *state);
/* As process_replay(), but to that state. */
struct process *saved_run_resume(struct process *process, const struct saved_point *state);

#endif
