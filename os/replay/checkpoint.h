/* Checkpoints: the whole state of a process, and how far it has come in a recording. One that is
 * written on some number of CPUs can be resumed on any other. */
#ifndef OS_REPLAY_CHECKPOINT_H
#define OS_REPLAY_CHECKPOINT_H

#include "os/process.h"
#include "util/formats/archive.h"

extern const struct archive_format checkpoint_format;

/* Also finishes the archive. */
void checkpoint_write(struct archive *archive, struct process *process);

/* Replaces the state of a new process. False if the checkpoint belongs to another recording. */
bool checkpoint_read(struct archive *archive, struct process *process);

#endif
