/* System V semaphores. */
#include "os/clock.h"
#include "os/ipc/sysv.h"
#include "util/alloc.h"

enum {
    OPERATIONS_MAX = 500,
    OPERATION_UNDO = 0x1000,
    GET_PID = 11,
    GET_VALUE,
    GET_ALL,
    GET_WAITERS,
    GET_ZERO_WAITERS,
    SET_VALUE,
    SET_ALL,
};

struct guest_sembuf {
    uint16_t index;
    int16_t change, flags;
};

struct guest_semid_ds {
    struct guest_ipc_perm permissions;
    uint64_t used, changed, count, unused[2];
};

static int64_t create_set(struct request *r, struct sysv_object *set)
{
    if (set->size == 0 || set->size > SEMAPHORES_MAX)
        return -EINVAL;
    if (ipc_room(r->files) < set->size * sizeof *set->semaphore)
        return -ENOMEM;
    set->semaphore = xcalloc(set->size, sizeof *set->semaphore);
    sysv_charge(r->files, set, (int64_t)(set->size * sizeof *set->semaphore));
    return 0;
}

static int64_t sys_semget(struct request *r)
{
    return sysv_get(r, SYSV_SEMAPHORES, (uint32_t)r->arg[1], (int)r->arg[2], create_set);
}

/* SEM_UNDO */

static int32_t clamp(int32_t value, int32_t least)
{
    return value < least ? least : value > SEMAPHORE_VALUE_MAX ? SEMAPHORE_VALUE_MAX : value;
}

static void drop_undo(struct files *files, struct sysv_object *set, size_t i)
{
    set->undo[i] = set->undo[--set->undo_count];
    sysv_charge(files, set, -(int64_t)sizeof *set->undo);
}

static void add_undo(struct request *r, struct sysv_object *set, const struct guest_sembuf *done)
{
    int32_t pid = r->process->group->id;
    size_t i = 0;
    while (i < set->undo_count && (set->undo[i].pid != pid || set->undo[i].index != done->index))
        i++;
    if (i == set->undo_count) {
        *APPEND(set->undo, set->undo_count) = (struct semaphore_undo){pid, done->index, 0};
        sysv_charge(r->files, set, sizeof *set->undo);
    }
    set->undo[i].adjustment =
        clamp(set->undo[i].adjustment - done->change, -SEMAPHORE_VALUE_MAX - 1);
    if (set->undo[i].adjustment == 0)
        drop_undo(r->files, set, i);
}

void semaphores_undo(struct files *files, int32_t pid)
{
    for (size_t each = 0; each < files->ipc.object_count; each++) {
        struct sysv_object *set = &files->ipc.objects[each];
        for (size_t i = set->undo_count; i-- > 0;) {
            struct semaphore *semaphore = &set->semaphore[set->undo[i].index];
            if (set->undo[i].pid != pid)
                continue;
            *semaphore =
                (struct semaphore){clamp(semaphore->value + set->undo[i].adjustment, 0), pid};
            drop_undo(files, set, i);
        }
    }
}

/* Operations */

/* What a blocked call waits for, which it keeps as its progress. */
static uint64_t wait_code(uint64_t index, bool for_zero)
{
    return 2 * index + for_zero;
}

/* Applies all or none. Otherwise gives an error, and the operation that caused it. */
static int64_t apply(struct sysv_object *set, const struct guest_sembuf *list, size_t count,
                     const struct guest_sembuf **failed)
{
    for (size_t i = 0; i < count; i++) {
        int32_t *value = &set->semaphore[list[i].index].value, next = *value + list[i].change;
        if (next >= 0 && next <= SEMAPHORE_VALUE_MAX && (list[i].change != 0 || next == 0)) {
            *value = next;
            continue;
        }
        *failed = &list[i];
        while (i-- > 0)
            set->semaphore[list[i].index].value -= list[i].change;
        return next > SEMAPHORE_VALUE_MAX ? -ERANGE : -EAGAIN;
    }
    return 0;
}

static int64_t load_operations(struct request *r, struct guest_sembuf *list, size_t count)
{
    if (count == 0 || count > OPERATIONS_MAX)
        return count ? -E2BIG : -EINVAL;
    int64_t error = request_load(r, r->arg[1], list, count * sizeof *list);
    if (error || r->call->resumed || r->call->number == SYSCALL_semop)
        return error;
    uint64_t timeout;
    error = clock_read_timespec(r->process, r->arg[3], &timeout);
    r->call->until = clock_after(r->call->now, timeout);
    return error;
}

static int64_t sys_semop(struct request *r)
{
    struct guest_sembuf list[OPERATIONS_MAX];
    size_t count = (uint32_t)r->arg[2];
    struct sysv_object *set = sysv_find(r, SYSV_SEMAPHORES);
    int64_t error = set ? load_operations(r, list, count) : sysv_missing(r);
    if (error || !set)
        return error;
    for (size_t i = 0; i < count; i++) {
        if (list[i].index >= set->size)
            return -EFBIG;
        if ((list[i].flags & OPERATION_UNDO) && ipc_room(r->files) < count * sizeof *set->undo)
            return -ENOMEM;
    }
    const struct guest_sembuf *failed = list;
    error = apply(set, list, count, &failed);
    if (error == -EAGAIN && !(failed->flags & SYSV_NOWAIT) && r->call->now < r->call->until) {
        r->call->progress = wait_code(failed->index, failed->change == 0);
        return request_block(r, false);
    }
    if (error)
        return error;
    for (size_t i = 0; i < count; i++) {
        set->semaphore[list[i].index].last_pid = r->process->group->id;
        if (list[i].flags & OPERATION_UNDO)
            add_undo(r, set, &list[i]);
    }
    sysv_touch(r, set, SYSV_FIRST_USE);
    r->call->wakes = true;
    return 0;
}

/* semctl */

static int64_t count_waiters(const struct request *r, int32_t id, uint64_t code)
{
    int64_t count = 0;
    FOR_EACH_THREAD (thread, r->process)
        count +=
            (thread->call.number == SYSCALL_semop || thread->call.number == SYSCALL_semtimedop) &&
            (int32_t)thread->call.arg[0] == id && thread->file_call.progress == code;
    return count;
}

static void set_value(struct request *r, struct sysv_object *set, size_t index, int32_t value)
{
    set->semaphore[index] = (struct semaphore){value, r->process->group->id};
    for (size_t i = set->undo_count; i-- > 0;)
        if ((size_t)set->undo[i].index == index)
            drop_undo(r->files, set, i);
    sysv_touch(r, set, SYSV_CHANGE);
    r->call->wakes = true;
}

static int64_t control_all(struct request *r, struct sysv_object *set, int command)
{
    uint16_t value[SEMAPHORES_MAX];
    for (size_t i = 0; i < set->size; i++)
        value[i] = (uint16_t)set->semaphore[i].value;
    if (command == GET_ALL)
        return request_store(r, r->arg[3], value, set->size * sizeof *value);
    if (request_load(r, r->arg[3], value, set->size * sizeof *value))
        return -EFAULT;
    for (size_t i = 0; i < set->size; i++)
        if (value[i] > SEMAPHORE_VALUE_MAX)
            return -ERANGE;
    for (size_t i = 0; i < set->size; i++)
        set_value(r, set, i, value[i]);
    return 0;
}

static int64_t control_one(struct request *r, struct sysv_object *set, int command)
{
    uint32_t index = (uint32_t)r->arg[1], value = (uint32_t)r->arg[3];
    if (index >= set->size)
        return -EINVAL;
    if (command == GET_PID || command == GET_VALUE)
        return command == GET_PID ? set->semaphore[index].last_pid : set->semaphore[index].value;
    if (command != SET_VALUE)
        return count_waiters(r, set->id, wait_code(index, command == GET_ZERO_WAITERS));
    if (value > SEMAPHORE_VALUE_MAX)
        return -ERANGE;
    set_value(r, set, index, (int32_t)value);
    return 0;
}

static int64_t sys_semctl(struct request *r)
{
    struct sysv_object *set = sysv_find(r, SYSV_SEMAPHORES);
    int command = (int)r->arg[2];
    if (!set)
        return -EINVAL;
    if (command == GET_ALL || command == SET_ALL)
        return control_all(r, set, command);
    if (command >= GET_PID && command <= SET_VALUE)
        return control_one(r, set, command);
    if (command != SYSV_STAT)
        return sysv_control(r, set, command, r->arg[3]);
    struct guest_semid_ds status = {sysv_permissions(set), set->time[SYSV_FIRST_USE],
                                    set->time[SYSV_CHANGE], .count = set->size};
    return request_store(r, r->arg[3], &status, sizeof status);
}

file_handlers semaphore_calls = {
    [SYSCALL_semget] = sys_semget,
    [SYSCALL_semop] = sys_semop,
    [SYSCALL_semtimedop] = sys_semop,
    [SYSCALL_semctl] = sys_semctl,
};
