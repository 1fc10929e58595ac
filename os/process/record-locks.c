/* A lock belongs to a table of descriptors, and goes when any of its descriptors for the file is
 * closed; or, with the F_OFD commands, to an open file. One owner's locks never overlap. */
#include "os/process/descriptors.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    LOCKS_MAX = 4096,
    DEADLOCK_STEPS_MAX = 10, /* as in Linux */
    NO_PID = -1,             /* of the lock of an open file */
};

#define END_OF_FILE ((uint64_t)INT64_MAX + 1)

struct record_lock {
    struct inode *inode; /* the owner's open file holds it */
    void *owner;
    int32_t pid;
    int16_t type;
    uint64_t start, end;
};

struct guest_flock {
    int16_t type, whence;
    int64_t start, length;
    int32_t pid;
};

static bool overlaps(const struct record_lock *a, const struct record_lock *b)
{
    return a->inode == b->inode && a->start < b->end && b->start < a->end;
}

static const struct record_lock *first_conflict(const struct files *files,
                                                const struct record_lock *wanted)
{
    for (size_t i = 0; i < files->lock_count && wanted->type != F_UNLCK; i++) {
        const struct record_lock *lock = &files->locks[i];
        if (lock->owner != wanted->owner && overlaps(lock, wanted) &&
            (lock->type == F_WRLCK || wanted->type == F_WRLCK))
            return lock;
    }
    return NULL;
}

/* Replaces what the owner has in the range, and joins the new lock to neighbours of its type.
 * Returns whether the owner had anything there. */
static bool set_lock(struct files *files, struct record_lock wanted)
{
    bool changed = false;
    const struct record_lock range = wanted;
    for (size_t i = files->lock_count; i-- > 0;) {
        struct record_lock old = files->locks[i];
        bool joins = old.type == range.type && old.inode == range.inode && old.start <= range.end &&
                     range.start <= old.end;
        if (old.owner != range.owner || !(joins || overlaps(&old, &range)))
            continue;
        changed = true;
        files->locks[i] = files->locks[--files->lock_count];
        wanted.start = joins ? min_u64(wanted.start, old.start) : wanted.start;
        wanted.end = joins ? max_u64(wanted.end, old.end) : wanted.end;
        if (!joins && old.start < range.start)
            *APPEND(files->locks, files->lock_count) = (struct record_lock){
                old.inode, old.owner, old.pid, old.type, old.start, range.start};
        if (!joins && range.end < old.end)
            *APPEND(files->locks, files->lock_count) =
                (struct record_lock){old.inode, old.owner, old.pid, old.type, range.end, old.end};
    }
    if (wanted.type != F_UNLCK)
        *APPEND(files->locks, files->lock_count) = wanted;
    return changed;
}

bool record_locks_release(struct files *files, const void *owner, const struct inode *inode)
{
    return set_lock(files, (struct record_lock){(struct inode *)inode, (void *)owner,
                                                .type = F_UNLCK, .end = END_OF_FILE});
}

/* A negative length is the range before `start`, and zero reaches beyond any end of the file. */
static int64_t read_range(struct request *r, struct file *file, const struct guest_flock *given,
                          struct record_lock *lock)
{
    uint64_t origin = given->whence == SEEK_CUR ? file->position : 0;
    if (given->whence == SEEK_END && file->type == &regular_type)
        origin = contents_size(r->files, file);
    int64_t first, other;
    if (__builtin_add_overflow((int64_t)origin, given->start, &first) ||
        __builtin_add_overflow(first, given->length - (given->length > 0), &other))
        return -EOVERFLOW;
    if (first < 0 || other < 0)
        return -EINVAL;
    lock->start = (uint64_t)(given->length < 0 ? other : first);
    lock->end = given->length == 0  ? END_OF_FILE
                : given->length < 0 ? (uint64_t)first
                                    : (uint64_t)other + 1;
    return 0;
}

static int64_t report_conflict(struct request *r, const struct record_lock *lock)
{
    struct guest_flock found = {.type = F_UNLCK};
    if (!lock)
        return request_store(r, r->arg[2], &found.type, sizeof found.type);
    found.type = lock->type;
    found.start = (int64_t)lock->start;
    found.length = lock->end == END_OF_FILE ? 0 : (int64_t)(lock->end - lock->start);
    found.pid = lock->pid;
    return request_store(r, r->arg[2], &found,
                         offsetof(struct guest_flock, pid) + sizeof found.pid);
}

/* A thread that waits for a lock keeps the holder's id in its call's `progress`. Gives zero if no
 * thread of the process waits so. */
static int32_t awaited_by(const struct process *process, int32_t id)
{
    FOR_EACH_THREAD (thread, process)
        if (thread->group->id == id && thread->state == THREAD_BLOCKED &&
            thread->call.number == SYSCALL_fcntl)
            return (int32_t)thread->file_call.progress;
    return 0;
}

static int64_t wait_for_lock(struct request *r, const struct record_lock *wanted, int32_t holder)
{
    r->call->progress = wanted->pid == NO_PID ? 0 : (uint64_t)holder;
    for (int step = 0; wanted->pid != NO_PID && holder > 0 && step < DEADLOCK_STEPS_MAX; step++)
        if ((holder = awaited_by(r->process, holder)) == wanted->pid)
            return -EDEADLK;
    return request_block(r, true);
}

int64_t record_lock_command(struct request *r, struct file *file, int command)
{
    struct guest_flock given;
    if (request_load(r, r->arg[2], &given, sizeof given))
        return -EFAULT;
    if ((unsigned)given.type > F_UNLCK || (unsigned)given.whence > SEEK_END)
        return -EINVAL;
    bool asks = command == F_GETLK || command == F_OFD_GETLK, of_file = command >= F_OFD_GETLK;
    if (!asks && given.type != F_UNLCK &&
        !(given.type == F_RDLCK ? file_readable(file) : file_writable(file)))
        return -EBADF;
    if (!file->inode || !process_may_fork(r->process))
        return asks ? report_conflict(r, NULL) : 0;

    struct record_lock wanted = {file->inode, of_file ? (void *)file : r->files->table,
                                 of_file ? NO_PID : r->process->group->id, .type = given.type};
    int64_t error = read_range(r, file, &given, &wanted);
    if (error)
        return error;
    const struct record_lock *conflict = first_conflict(r->files, &wanted);
    if (asks)
        return report_conflict(r, conflict);
    if (conflict)
        return command == F_SETLKW || command == F_OFD_SETLKW
                   ? wait_for_lock(r, &wanted, conflict->pid)
                   : -EAGAIN;
    if (r->files->lock_count >= LOCKS_MAX && (given.start || given.length || given.type != F_UNLCK))
        return -ENOLCK;
    /* A process alone must not wake its threads, whose time slices would then differ. */
    r->call->wakes = set_lock(r->files, wanted) && (of_file || r->process->group_count > 1);
    return 0;
}

/* Checkpoints. Every owner has been met already. */
void record_locks_exchange(struct codec *c, struct files *files)
{
    FOR_EACH_ELEMENT (lock, files->locks, files->lock_count) {
        bool is_new;
        INT32(lock->pid);
        if (lock->pid == NO_PID)
            lock->owner = codec_pointer(c, SHARED_FILE, lock->owner, sizeof(struct file), &is_new);
        else
            lock->owner =
                codec_pointer(c, SHARED_FD_TABLE, lock->owner, sizeof(struct fd_table), &is_new);
        codec_require(c, lock->owner && !is_new);
        lock->inode = codec_pointer(c, SHARED_INODE, lock->inode, sizeof *lock->inode, &is_new);
        codec_require(c, lock->inode && !is_new);
        FIELD(lock->type, F_RDLCK, F_WRLCK);
        FIELD(lock->end, 1, END_OF_FILE);
        FIELD(lock->start, 0, lock->end - 1);
    }
}
