/* What the three kinds of System V object share: keys, ids, removal and checkpoints. */
#include "os/ipc/sysv.h"

#include <stdlib.h>

#include "os/clock.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    PRIVATE_KEY = 0,
    GET_CREATE = 01000,
    GET_EXCLUSIVE = 02000,
    MODE_REMOVED = 01000, /* SHM_DEST */
    OBJECTS_MAX = 1024,
    QUEUE_CAPACITY_OFFSET = 88, /* of msg_qbytes */
};

static void destroy(struct files *files, size_t index)
{
    struct ipc *ipc = &files->ipc;
    struct sysv_object gone = ipc->objects[index];
    ipc->objects[index] = ipc->objects[--ipc->object_count];
    ipc_refund(files, gone.charged);
    if (gone.file)
        file_release(files, gone.file);
    for (size_t i = 0; i < gone.message_count; i++)
        free(gone.message[i].text);
    free(gone.message);
    free(gone.semaphore);
    free(gone.undo);
}

static void destroy_removed(struct files *files)
{
    for (size_t i = files->ipc.object_count; i-- > 0;) {
        const struct sysv_object *object = &files->ipc.objects[i];
        if (object->is_removed && (!object->file || object->file->references == 1))
            destroy(files, i);
    }
}

void sysv_free(struct files *files)
{
    while (files->ipc.object_count > 0)
        destroy(files, 0);
    free(files->ipc.objects);
}

void sysv_touch(const struct request *r, struct sysv_object *object, enum sysv_event event)
{
    object->time[event] = (CLOCK_EPOCH + r->call->now) / NANOSECONDS;
}

void sysv_charge(struct files *files, struct sysv_object *object, int64_t bytes)
{
    object->charged += (uint64_t)bytes;
    ipc_charge(files, (uint64_t)bytes);
}

int64_t sysv_get(struct request *r, enum sysv_kind kind, uint64_t size, int flags,
                 int64_t (*create)(struct request *r, struct sysv_object *object))
{
    struct ipc *ipc = &r->files->ipc;
    int32_t key = (int32_t)r->arg[0];
    destroy_removed(r->files);
    for (size_t i = 0; key != PRIVATE_KEY && i < ipc->object_count; i++) {
        const struct sysv_object *object = &ipc->objects[i];
        if (object->kind != kind || object->key != key)
            continue;
        if ((flags & GET_CREATE) && (flags & GET_EXCLUSIVE))
            return -EEXIST;
        return size > object->size ? -EINVAL : object->id;
    }
    if (key != PRIVATE_KEY && !(flags & GET_CREATE))
        return -ENOENT;
    if (ipc->object_count >= OBJECTS_MAX || ipc->last_id == INT32_MAX)
        return -ENOSPC;
    struct sysv_object object = {kind, ipc->last_id + 1, key, flags & ACCESSPERMS, .size = size};
    int64_t error = create(r, &object);
    if (error)
        return error;
    sysv_touch(r, &object, SYSV_CHANGE);
    *APPEND(ipc->objects, ipc->object_count) = object;
    return ++ipc->last_id;
}

struct sysv_object *sysv_find(struct request *r, enum sysv_kind kind)
{
    struct ipc *ipc = &r->files->ipc;
    destroy_removed(r->files);
    for (size_t i = 0; i < ipc->object_count; i++)
        if (ipc->objects[i].kind == kind && ipc->objects[i].id == (int32_t)r->arg[0])
            return &ipc->objects[i];
    return NULL;
}

int64_t sysv_missing(const struct request *r)
{
    return r->call->resumed ? -EIDRM : -EINVAL;
}

struct guest_ipc_perm sysv_permissions(const struct sysv_object *object)
{
    return (struct guest_ipc_perm){
        object->key, GUEST_UID, GUEST_GID,
        GUEST_UID,   GUEST_GID, .mode = object->mode | (object->is_removed ? MODE_REMOVED : 0)};
}

int64_t sysv_control(struct request *r, struct sysv_object *object, int command, addr_t argument)
{
    r->call->wakes = true;
    if (command == SYSV_REMOVE) {
        object->is_removed = true;
        object->key = PRIVATE_KEY;
        destroy_removed(r->files);
        return 0;
    }
    if (command != SYSV_SET)
        return -EINVAL;
    struct guest_ipc_perm given;
    uint64_t size = object->size;
    bool is_queue = object->kind == SYSV_QUEUE;
    if (request_load(r, argument, &given, sizeof given) ||
        (is_queue && request_load(r, argument + QUEUE_CAPACITY_OFFSET, &size, sizeof size)))
        return -EFAULT;
    if (is_queue && size > QUEUE_BYTES)
        return -EPERM;
    object->mode = given.mode & ACCESSPERMS;
    object->size = size;
    sysv_touch(r, object, SYSV_CHANGE);
    return 0;
}

/* Checkpoints */

static void exchange_semaphores(const struct codec *c, struct sysv_object *set)
{
    FIELD(set->size, 1, SEMAPHORES_MAX);
    if (c->reading)
        set->semaphore = xcalloc(set->size, sizeof *set->semaphore);
    for (size_t i = 0; i < set->size; i++) {
        FIELD(set->semaphore[i].value, 0, SEMAPHORE_VALUE_MAX);
        INT32(set->semaphore[i].last_pid);
    }
    FOR_EACH_ELEMENT (undo, set->undo, set->undo_count) {
        INT32(undo->pid);
        BELOW(undo->index, set->size);
        FIELD(undo->adjustment, -SEMAPHORE_VALUE_MAX - 1, SEMAPHORE_VALUE_MAX);
    }
}

static void exchange_queue(const struct codec *c, struct sysv_object *queue)
{
    FIELD(queue->size, 0, QUEUE_BYTES);
    FOR_EACH_ELEMENT (message, queue->message, queue->message_count) {
        FIELD(message->type, 1, INT64_MAX);
        FIELD(message->size, 0, QUEUE_MESSAGE_MAX);
        if (c->reading)
            message->text = xcalloc(message->size + 1, 1);
        codec_bytes(c, message->text, message->size);
    }
}

static void exchange_segment(struct codec *c, struct files *files, struct sysv_object *segment)
{
    FIELD(segment->size, 1, MEMORY_SIZE);
    FLAG(segment->is_removed);
    file_exchange(c, files, &segment->file);
    codec_require(c, segment->file && segment->file->type == &regular_type && segment->file->inode);
}

void sysv_exchange(struct codec *c, struct files *files)
{
    FIELD(files->ipc.last_id, 0, INT32_MAX);
    FOR_EACH_ELEMENT (object, files->ipc.objects, files->ipc.object_count) {
        FIELD(object->kind, SYSV_SEGMENT, SYSV_QUEUE);
        FIELD(object->id, 0, INT32_MAX);
        INT32(object->key);
        FIELD(object->mode, 0, ACCESSPERMS);
        for (size_t i = 0; i < SYSV_EVENTS; i++)
            WORD(object->time[i]);
        INT32(object->pid[0]);
        INT32(object->pid[1]);
        UINT32(object->charged);
        ipc_charge(files, c->reading ? object->charged : 0);
        if (object->kind == SYSV_SEGMENT)
            exchange_segment(c, files, object);
        else
            (object->kind == SYSV_QUEUE ? exchange_queue : exchange_semaphores)(c, object);
    }
}
