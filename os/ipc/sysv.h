/* System V's shared memory, semaphores and message queues. Their keys are the guest's own, and they
 * last until the run ends. The guest has one user, so permissions are kept but not checked. */
#ifndef OS_IPC_SYSV_H
#define OS_IPC_SYSV_H

#include "os/fs/file.h"

enum {
    SYSV_REMOVE = 0,
    SYSV_SET = 1,
    SYSV_STAT = 2,
    SYSV_NOWAIT = 04000,

    SEMAPHORES_MAX = 32000, /* in a set */
    SEMAPHORE_VALUE_MAX = 32767,
    QUEUE_BYTES = 16384,
    QUEUE_MESSAGE_MAX = 8192,
};

/* Checkpoints store the values of these two enums. */
enum sysv_kind {
    SYSV_SEGMENT,
    SYSV_SEMAPHORES,
    SYSV_QUEUE,
};

/* A segment is used by attaching and detaching, a queue by sending and receiving, and semaphores
 * only in the first way. */
enum sysv_event {
    SYSV_FIRST_USE,
    SYSV_SECOND_USE,
    SYSV_CHANGE,
    SYSV_EVENTS,
};

struct semaphore {
    int32_t value, last_pid;
};

/* What SEM_UNDO will add to a semaphore when the process ends. */
struct semaphore_undo {
    int32_t pid, index, adjustment;
};

struct queued_message {
    int64_t type;
    size_t size;
    uint8_t *text;
};

struct sysv_object {
    enum sysv_kind kind;
    int32_t id, key, mode;
    uint64_t size;              /* a segment's bytes, a set's semaphores or a queue's capacity */
    uint64_t time[SYSV_EVENTS]; /* of the last of each, in seconds since 1970 */
    int32_t pid[2];   /* a segment's creator and last user; a queue's sender and receiver */
    uint64_t charged; /* bytes, by ipc_charge() */

    struct file *file; /* a segment is a nameless file */
    bool is_removed;   /* it lasts until its last mapping has gone */

    struct semaphore *semaphore;
    struct semaphore_undo *undo;
    size_t undo_count;

    struct queued_message *message; /* oldest first */
    size_t message_count;
};

/* The start of what IPC_STAT gives. */
struct guest_ipc_perm {
    int32_t key, uid, gid, creator_uid, creator_gid, mode;
    uint64_t unused[3];
};

/* Carries out the ...get() call, and gives an id or minus an error number. `create` completes a new
 * object, or gives an error. */
int64_t sysv_get(struct request *r, enum sysv_kind kind, uint64_t size, int flags,
                 int64_t (*create)(struct request *r, struct sysv_object *object));
/* The object whose id is the call's first argument, or null. It is good until the next call. */
struct sysv_object *sysv_find(struct request *r, enum sysv_kind kind);
/* The error for a null from that. */
int64_t sysv_missing(const struct request *r);
/* Carries out IPC_RMID or IPC_SET. */
int64_t sysv_control(struct request *r, struct sysv_object *object, int command, addr_t argument);
struct guest_ipc_perm sysv_permissions(const struct sysv_object *object);
void sysv_touch(const struct request *r, struct sysv_object *object, enum sysv_event event);
/* Counts memory against the guest's limit until the object is removed. Negative gives it back. */
void sysv_charge(struct files *files, struct sysv_object *object, int64_t bytes);

#endif
