/* Running part of a process again with no effect on the host. Both ways need launch.replayable:
 * the original writes all that it learns from the host to a journal, and the copy reads that. */
#ifndef OS_REPLAY_REPLAY_H
#define OS_REPLAY_REPLAY_H

#include <sys/types.h>

#include "os/process.h"

/* Destroys the process and returns it as it was when created. It runs silently, as far as the
 * original got, and can itself be replayed or forked. */
struct process *process_replay(struct process *process);

/* For a process that resumed a checkpoint: a silent one at the start of the same recording. The
 * caller destroys it, and then the options that it has been given. */
struct process *process_from_start(const struct process *resumed, struct options **options);

/* Forks the simulator, with fork()'s result. In the child the process is a disposable view: it is
 * silent, and when it needs the host it waits until the parent has been there. The child dies with
 * its parent, and must leave by _exit(). */
pid_t process_fork(struct process *process);

/* The parent calls this before it waits for a child, to let the child follow it up to here. */
void process_publish(struct process *process);

#endif
