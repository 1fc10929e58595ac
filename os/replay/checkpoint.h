/* Checkpoints: the whole state of a process, and its place in a recording. Open files need not be
 * saved, because the recording answers for them from there on. */
#ifndef OS_REPLAY_CHECKPOINT_H
#define OS_REPLAY_CHECKPOINT_H

#include "os/process.h"
#include "os/replay/journal.h"

extern const struct archive_format checkpoint_format;

/* Also finishes the archive. */
void checkpoint_write(struct archive *archive, const struct journal *journal,
                      struct process *process);

/* Replaces the state of a new process, and moves the journal on to match. False if the checkpoint
 * belongs to another recording. */
bool checkpoint_read(struct archive *archive, struct journal *journal, struct process *process);

#endif
