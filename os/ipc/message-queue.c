/* System V message queues. */
#include <stdlib.h>

#include "os/ipc/sysv.h"
#include "util/alloc.h"

enum {
    RECEIVE_TRUNCATES = 010000, /* MSG_NOERROR */
    RECEIVE_EXCEPT = 020000,
    RECEIVE_COPY = 040000,
    MESSAGE_COST = 64, /* what the guest is charged besides the text */
};

struct guest_msqid_ds {
    struct guest_ipc_perm permissions;
    uint64_t time[SYSV_EVENTS], bytes, count, capacity;
    int32_t pid[2];
    uint64_t unused[2];
};

static uint64_t bytes_queued(const struct sysv_object *queue)
{
    return queue->charged - queue->message_count * MESSAGE_COST;
}

static int64_t create_queue(UNUSED struct request *r, struct sysv_object *queue)
{
    queue->size = QUEUE_BYTES;
    return 0;
}

static int64_t sys_msgget(struct request *r)
{
    return sysv_get(r, SYSV_QUEUE, 0, (int)r->arg[1], create_queue);
}

static void note_use(struct request *r, struct sysv_object *queue, enum sysv_event event)
{
    queue->pid[event] = r->process->group->id;
    sysv_touch(r, queue, event);
    r->call->wakes = true;
}

static int64_t sys_msgsnd(struct request *r)
{
    struct sysv_object *queue = sysv_find(r, SYSV_QUEUE);
    struct queued_message message = {.size = r->arg[2]};
    if (!queue || message.size > QUEUE_MESSAGE_MAX)
        return sysv_missing(r);
    if (request_load(r, r->arg[1], &message.type, sizeof message.type) ||
        request_load(r, r->arg[1] + sizeof message.type, r->files->chunk, message.size))
        return -EFAULT;
    if (message.type < 1)
        return -EINVAL;
    if (bytes_queued(queue) + message.size > queue->size || queue->message_count >= queue->size)
        return r->arg[3] & SYSV_NOWAIT ? -EAGAIN : request_block(r, false);
    if (ipc_room(r->files) < message.size + MESSAGE_COST)
        return -ENOMEM;
    message.text = xmemdup(r->files->chunk, message.size + 1, 1);
    *APPEND(queue->message, queue->message_count) = message;
    sysv_charge(r->files, queue, (int64_t)(message.size + MESSAGE_COST));
    note_use(r, queue, SYSV_FIRST_USE);
    return 0;
}

/* Zero asks for the oldest; a positive type for the oldest of that type, or of any other; and a
 * negative one for the oldest of the lowest type up to its magnitude. Null if there is none. */
static struct queued_message *choose(const struct sysv_object *queue, int64_t type, bool except)
{
    struct queued_message *lowest = NULL;
    for (size_t i = 0; i < queue->message_count; i++) {
        struct queued_message *message = &queue->message[i];
        if (type == 0 || (type > 0 && (message->type == type) != except))
            return message;
        if (type < 0 && -message->type >= type && (!lowest || message->type < lowest->type))
            lowest = message;
    }
    return lowest;
}

static int64_t sys_msgrcv(struct request *r)
{
    struct sysv_object *queue = sysv_find(r, SYSV_QUEUE);
    int flags = (int)r->arg[4];
    if (!queue || (int64_t)r->arg[2] < 0)
        return sysv_missing(r);
    if (flags & RECEIVE_COPY)
        return -ENOSYS; /* as on a kernel that is built without checkpoints */
    struct queued_message *message = choose(queue, (int64_t)r->arg[3], flags & RECEIVE_EXCEPT);
    if (!message)
        return flags & SYSV_NOWAIT ? -ENOMSG : request_block(r, false);
    if (message->size > r->arg[2] && !(flags & RECEIVE_TRUNCATES))
        return -E2BIG;
    size_t size = min_u64(message->size, r->arg[2]);
    bool fails = request_store(r, r->arg[1], &message->type, sizeof message->type) ||
                 request_store(r, r->arg[1] + sizeof message->type, message->text, size);
    sysv_charge(r->files, queue, -(int64_t)(message->size + MESSAGE_COST));
    free(message->text);
    memmove(message, message + 1,
            (--queue->message_count - (size_t)(message - queue->message)) * sizeof *message);
    note_use(r, queue, SYSV_SECOND_USE);
    return fails ? -EFAULT : (int64_t)size;
}

static int64_t sys_msgctl(struct request *r)
{
    struct sysv_object *queue = sysv_find(r, SYSV_QUEUE);
    if (!queue)
        return -EINVAL;
    if ((int)r->arg[1] != SYSV_STAT)
        return sysv_control(r, queue, (int)r->arg[1], r->arg[2]);
    struct guest_msqid_ds status = {sysv_permissions(queue), .bytes = bytes_queued(queue),
                                    .count = queue->message_count, .capacity = queue->size};
    memcpy(status.time, queue->time, sizeof status.time);
    memcpy(status.pid, queue->pid, sizeof status.pid);
    return request_store(r, r->arg[2], &status, sizeof status);
}

file_handlers message_queue_calls = {
    [SYSCALL_msgget] = sys_msgget,
    [SYSCALL_msgsnd] = sys_msgsnd,
    [SYSCALL_msgrcv] = sys_msgrcv,
    [SYSCALL_msgctl] = sys_msgctl,
};
