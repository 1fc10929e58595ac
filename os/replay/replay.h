/* Running a process again with no effect on the host, on any number of CPUs. The first pass must
 * have been launched as replayable. os/replay/inputs.h says how it works. */
#ifndef OS_REPLAY_REPLAY_H
#define OS_REPLAY_REPLAY_H

#include <sys/types.h>

#include "os/process.h"

/* Destroys the process and returns it as it was when created. It runs silently, and on one core as
 * far as the first pass got. It can itself be replayed or forked. */
struct process *process_replay(struct process *process);
/* A silent process with the same inputs, under other options and perhaps on other CPUs. The first
 * pass must have got as far as it will. */
struct process *process_rerun(const struct process *first, const struct options *options,
                              const struct launch *launch);

/* For a process that resumed a checkpoint: a silent one at the start of the same recording, on one
 * core. The caller destroys it, and then the options that it has been given. */
struct process *process_from_start(const struct process *resumed, struct options **options);

/* Forks the simulator, with fork()'s result. In the child the process is a worker: it is silent,
 * and when it needs the host it waits until the parent has been there. It stops if it needs input
 * from a pipe that a waiting parent has not read. The child dies with its parent, and must leave by
 * _exit(). */
pid_t process_fork(struct process *process);

/* Makes a worker independent of how far its parent has come. A result that is mostly the same, such
 * as that of a write, is taken to be as it last was. At any other question for the host it calls
 * `give_up`, which must not return. */
void process_isolate(struct process *process, void (*give_up)(void));

/* The parent calls this before it waits for a child, so that the two cannot wait for each other. */
void process_publish(struct process *process);
/* How many questions the process has put to the host. A worker may have to wait at each. */
uint64_t process_host_questions(const struct process *process);

#endif
