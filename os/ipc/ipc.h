/* What the guest's threads and processes talk through: pipes, FIFOs, counters, epoll sets, sockets
 * (os/net/) and System V objects. All of it lives in the simulator and asks the host nothing, so
 * every pass builds it anew and no journal holds it. */
#ifndef OS_IPC_IPC_H
#define OS_IPC_IPC_H

#include "util/base.h"

struct codec;
struct file;
struct files;
struct lookup;
struct request;

/* Zero is the state at the start. */
struct ipc {
    uint64_t memory; /* bytes that ipc_charge() has been told of */
    size_t pipe_count;
    struct pipe **fifos; /* those that are open */
    size_t fifo_count;
    struct file **epolls;
    size_t epoll_count;
    struct network *network; /* null until the first socket */
    struct sysv_object *objects;
    size_t object_count;
    int32_t last_id; /* of those */
};

/* ipc.c */

/* The kernel's buffers count against the guest's limit on memory, as its mappings do. */
uint64_t ipc_room(const struct files *files);
void ipc_charge(struct files *files, uint64_t bytes);
void ipc_refund(struct files *files, uint64_t bytes);
/* After the last descriptor has been closed. */
void ipc_free(struct files *files);

/* pipe.c */

uint64_t pipe_unread(const struct file *file);
/* For splice(). Peeking is like a read that takes nothing, and the others give a count. */
int64_t pipe_peek(const struct file *file, void *data, size_t size);
void pipe_skip(struct request *r, struct file *file, size_t size);
size_t pipe_room(const struct file *file);

/* Whether this FIFO joins the guest's own threads, and not the guest to a program of the host's. */
bool fifo_is_internal(const struct request *r, const struct lookup *lookup, int flags);
/* Gives a descriptor or an error, or blocks until the other end is opened. */
int64_t fifo_open(struct request *r, const struct lookup *lookup, int flags);
/* Goes on with that call. Gives -ETIMEDOUT if the other end must be the host's after all. */
int64_t fifo_await(struct request *r);

/* poll.c */

/* Takes a file that is about to be freed out of every epoll set. */
void epoll_forget(struct files *files, const struct file *file);

/* sysv.c and semaphore.c */

void sysv_free(struct files *files);
/* For a checkpoint, before the files' own states. */
void sysv_exchange(struct codec *c, struct files *files);
/* Takes back what a process that has ended did with SEM_UNDO. */
void semaphores_undo(struct files *files, int32_t pid);

/* os/net/network.c */

/* Closes the sockets that only messages in such sockets still refer to. */
void network_collect(struct files *files);
void network_free(struct files *files);
/* For a checkpoint, after the descriptors. */
void network_exchange(struct codec *c, struct files *files);

#endif
