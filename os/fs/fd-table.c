/* The descriptor table. A guest's descriptor is only ever an index here, never the host's. */
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/process/descriptors.h"
#include "util/alloc.h"

enum {
    GUEST_FIONREAD = 0x541b,
    GUEST_FIONBIO = 0x5421,
    GUEST_FIONCLEX = 0x5450,
    GUEST_FIOCLEX = 0x5451,
    GUEST_CLOSE_RANGE_UNSHARE = 2,
    GUEST_CLOSE_RANGE_CLOEXEC = 4,
    STATUS_FLAGS = O_APPEND | O_NONBLOCK, /* those that F_SETFL changes */
};

struct file *file_create(const struct file_type *type, int flags)
{
    const int kept = O_ACCMODE | STATUS_FLAGS | O_SYNC | O_PATH | GUEST_O_LARGEFILE |
                     GUEST_O_DIRECTORY | GUEST_O_NOFOLLOW;
    struct file *file = xcalloc(1, sizeof *file);
    *file = (struct file){
        .type = type, .references = 1, .flags = flags & kept, .host = -1, .stream = -1};
    return file;
}

struct file *file_create_virtual(struct files *files, const struct file_type *type, int flags,
                                 mode_t mode)
{
    struct file *file = file_create(type, flags);
    file->mode = mode;
    file->number = ++files->inode_count;
    return file;
}

struct file *file_hold(struct file *file)
{
    file->references++;
    return file;
}

void file_release(struct files *files, struct file *file)
{
    if (--file->references > 0) {
        if (file->references == file->in_flight && file->type == &socket_type)
            network_collect(files);
        return;
    }
    record_locks_release(files, file, file->inode);
    if (file->type->ready)
        epoll_forget(files, file);
    if (file->type->release)
        file->type->release(files, file);
    if (file->host >= 0)
        close(file->host);
    inode_release(files, file->inode);
    free(file->location.path);
    free(file);
}

struct file *file_lookup(const struct files *files, uint64_t fd)
{
    return (uint32_t)fd < GUEST_OPEN_MAX ? files->table[(uint32_t)fd].file : NULL;
}

struct file *file_get(const struct files *files, uint64_t fd)
{
    struct file *file = file_lookup(files, fd);
    return file && !(file->flags & O_PATH) ? file : NULL;
}

static unsigned descriptor_limit(const struct request *r)
{
    return (unsigned)min_u64(r->process->group->limit[LIMIT_NOFILE].soft, GUEST_OPEN_MAX);
}

static int64_t lowest_free(const struct request *r, unsigned from)
{
    for (unsigned fd = from; fd < descriptor_limit(r); fd++)
        if (!r->files->table[fd].file)
            return fd;
    return -EMFILE;
}

bool file_table_full(const struct request *r)
{
    return lowest_free(r, 0) < 0;
}

static int64_t install_from(struct request *r, struct file *file, int flags, unsigned from)
{
    int64_t fd = lowest_free(r, from);
    if (fd < 0)
        file_release(r->files, file);
    else
        r->files->table[fd] = (struct descriptor){file, flags & O_CLOEXEC};
    return fd;
}

int64_t file_install(struct request *r, struct file *file, int flags)
{
    return install_from(r, file, flags, 0);
}

int64_t file_install_pair(struct request *r, struct file *first, struct file *second, int flags,
                          addr_t address)
{
    int32_t fd[2];
    fd[0] = (int32_t)file_install(r, first, flags);
    fd[1] = (int32_t)file_install(r, second, flags);
    int64_t error = fd[1] < 0 ? fd[1] : request_store(r, address, fd, sizeof fd);
    for (size_t i = 0; error && i < COUNT_OF(fd); i++)
        if (fd[i] >= 0)
            file_close(r->files, (unsigned)fd[i]);
    return error;
}

void file_close(struct files *files, unsigned fd)
{
    struct file *file = files->table[fd].file;
    if (!file)
        return;
    files->table[fd].file = NULL;
    record_locks_release(files, files->table, file->inode);
    file_release(files, file);
}

int64_t request_block(struct request *r, bool restarts)
{
    r->call->blocks = true;
    r->call->restarts = restarts;
    return -EINTR;
}

/* Closing may end a pipe or free a lock. */
static void close_and_wake(struct request *r, unsigned fd)
{
    const struct file *file = r->files->table[fd].file;
    size_t locks = r->files->lock_count;
    r->call->wakes |= file && (file->type->ready || file->lock);
    file_close(r->files, fd);
    r->call->wakes |= r->files->lock_count < locks && r->process->group_count > 1;
}

static int64_t sys_close(struct request *r)
{
    if (!file_lookup(r->files, r->arg[0]))
        return -EBADF;
    close_and_wake(r, (unsigned)r->arg[0]);
    return 0;
}

static int64_t sys_close_range(struct request *r)
{
    unsigned first = (unsigned)r->arg[0];
    unsigned last = (unsigned)r->arg[1];
    int flags = (int)r->arg[2];
    if (first > last || (flags & ~(GUEST_CLOSE_RANGE_UNSHARE | GUEST_CLOSE_RANGE_CLOEXEC)))
        return -EINVAL;
    if (flags & GUEST_CLOSE_RANGE_UNSHARE)
        descriptors_unshare(r->files);
    for (unsigned fd = first; fd <= last && fd < GUEST_OPEN_MAX; fd++) {
        if (flags & GUEST_CLOSE_RANGE_CLOEXEC)
            r->files->table[fd].close_on_exec = true;
        else
            close_and_wake(r, fd);
    }
    return 0;
}

static int64_t sys_dup(struct request *r)
{
    struct file *file = file_lookup(r->files, r->arg[0]);
    return file ? file_install(r, file_hold(file), 0) : -EBADF;
}

static int64_t sys_dup3(struct request *r)
{
    struct file *file = file_lookup(r->files, r->arg[0]);
    unsigned fd = (unsigned)r->arg[1];
    int flags = (int)r->arg[2];
    if ((flags & ~O_CLOEXEC) || fd == (unsigned)r->arg[0])
        return -EINVAL;
    if (!file || fd >= descriptor_limit(r))
        return -EBADF;
    file_hold(file);
    close_and_wake(r, fd);
    return install_from(r, file, flags, fd);
}

static int64_t set_status_flags(struct files *files, struct file *file, int flags)
{
    bool append_changes = (file->flags ^ flags) & O_APPEND;
    int64_t error = 0;
    if (append_changes && file->type == &regular_type && file->inode && file->stream < 0)
        error = ON_HOST(files, file_topic("append", file),
                        fcntl(file->host, F_SETFL, flags & O_APPEND));
    if (!error)
        file->flags = (file->flags & ~STATUS_FLAGS) | (flags & STATUS_FLAGS);
    return error;
}

static int64_t control_open_file(struct request *r, struct file *file, int command, int value)
{
    switch (command) {
    case F_SETFL:
        return set_status_flags(r->files, file, value);
    case F_GETLK:
    case F_OFD_GETLK:
    case F_SETLK:
    case F_SETLKW:
    case F_OFD_SETLK:
    case F_OFD_SETLKW:
        return record_lock_command(r, file, command);
    case F_GETOWN:
    case F_SETOWN:
        return 0;
    case F_GETPIPE_SZ:
        return S_ISFIFO(file->mode) ? PIPE_CAPACITY : -EBADF;
    case F_SETPIPE_SZ:
        if (!S_ISFIFO(file->mode))
            return -EBADF;
        return (unsigned)value <= PIPE_CAPACITY ? PIPE_CAPACITY : -EPERM;
    default:
        return -EINVAL;
    }
}

static int64_t sys_fcntl(struct request *r)
{
    struct file *file = file_lookup(r->files, r->arg[0]);
    if (!file)
        return -EBADF;
    struct descriptor *descriptor = &r->files->table[(unsigned)r->arg[0]];
    int command = (int)r->arg[1];
    int value = (int)r->arg[2];
    switch (command) {
    case F_DUPFD:
    case F_DUPFD_CLOEXEC:
        if ((unsigned)value >= descriptor_limit(r))
            return -EINVAL;
        return install_from(r, file_hold(file), command == F_DUPFD ? 0 : O_CLOEXEC,
                            (unsigned)value);
    case F_GETFD:
        return descriptor->close_on_exec ? FD_CLOEXEC : 0;
    case F_SETFD:
        descriptor->close_on_exec = value & FD_CLOEXEC;
        return 0;
    case F_GETFL:
        return file->flags;
    default:
        return file->flags & O_PATH ? -EBADF : control_open_file(r, file, command, value);
    }
}

static int64_t bytes_unread(struct files *files, struct file *file)
{
    if (file->type == &pipe_type)
        return (int64_t)pipe_unread(file);
    if (file->type == &stream_type)
        return 0; /* the truth would depend on the host's timing */
    if (file->type != &regular_type)
        return -ENOTTY;
    uint64_t size = contents_size(files, file);
    return (int64_t)min_u64(size - min_u64(size, file->position), INT32_MAX);
}

/* Nothing is a terminal, so that a program acts alike wherever its streams lead. */
static int64_t sys_ioctl(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[0]);
    if (!file)
        return -EBADF;
    int32_t value;
    switch ((unsigned)r->arg[1]) {
    case GUEST_FIOCLEX:
    case GUEST_FIONCLEX:
        r->files->table[(unsigned)r->arg[0]].close_on_exec = (unsigned)r->arg[1] == GUEST_FIOCLEX;
        return 0;
    case GUEST_FIONBIO:
        if (request_load(r, r->arg[2], &value, sizeof value))
            return -EFAULT;
        return set_status_flags(r->files, file,
                                (file->flags & ~O_NONBLOCK) | (value ? O_NONBLOCK : 0));
    default:
        if (file->type->ioctl)
            return file->type->ioctl(r, file);
        value =
            (unsigned)r->arg[1] == GUEST_FIONREAD ? (int32_t)bytes_unread(r->files, file) : -ENOTTY;
        return value < 0 ? value : request_store(r, r->arg[2], &value, sizeof value);
    }
}

/* Locks are among the guest's own files: one held on the host must not change the run. */
static int64_t sys_flock(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[0]);
    int lock = (int)r->arg[1] & ~LOCK_NB;
    if (lock != LOCK_SH && lock != LOCK_EX && lock != LOCK_UN)
        return -EINVAL;
    if (!file)
        return -EBADF;
    r->call->wakes = file->lock != 0;
    file->lock = 0;
    if (lock == LOCK_UN)
        return 0;
    FOR_EACH_OPEN_FILE (other, r->files)
        if (file->inode && other->inode == file->inode && other->lock &&
            ((other->lock | lock) & LOCK_EX))
            return r->arg[1] & LOCK_NB ? -EWOULDBLOCK : request_block(r, true);
    file->lock = lock;
    return 0;
}

file_handlers table_calls = {
    [SYSCALL_close] = sys_close, [SYSCALL_close_range] = sys_close_range,
    [SYSCALL_dup] = sys_dup,     [SYSCALL_dup3] = sys_dup3,
    [SYSCALL_fcntl] = sys_fcntl, [SYSCALL_ioctl] = sys_ioctl,
    [SYSCALL_flock] = sys_flock,
};
