/* Pipes and eventfd counters between the guest's threads. They live wholly in the simulator. */
#include <poll.h>
#include <stdlib.h>
#include <string.h>

#include "os/fs/file.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    ATOMIC_WRITE = 4096, /* PIPE_BUF */
    GUEST_EFD_SEMAPHORE = 1,
};

#define COUNTER_MAX (UINT64_MAX - 1)

struct pipe {
    uint64_t taken, given; /* bytes, since the start */
    bool has_reader, has_writer;
    uint8_t ring[PIPE_CAPACITY];
};

struct eventfd {
    uint64_t value, changes;
    bool semaphore;
};

uint64_t pipe_unread(const struct file *file)
{
    const struct pipe *pipe = file->state;
    return pipe->given - pipe->taken;
}

static int64_t pipe_read(struct request *r, struct file *file, void *data, size_t size,
                         int64_t offset)
{
    (void)offset;
    struct pipe *pipe = file->state;
    size = min_u64(size, pipe_unread(file));
    if (size == 0)
        return pipe->has_writer ? -EAGAIN : 0;
    size_t start = pipe->taken % PIPE_CAPACITY;
    size_t first = min_u64(size, PIPE_CAPACITY - start);
    memcpy(data, pipe->ring + start, first);
    memcpy((uint8_t *)data + first, pipe->ring, size - first);
    pipe->taken += size;
    r->call->wakes = true;
    return (int64_t)size;
}

static int64_t pipe_write(struct request *r, struct file *file, const void *data, size_t size,
                          int64_t offset)
{
    (void)offset;
    struct pipe *pipe = file->state;
    if (!pipe->has_reader)
        return -EPIPE;
    size_t room = PIPE_CAPACITY - pipe_unread(file);
    if (room < (size <= ATOMIC_WRITE ? size : 1))
        return -EAGAIN;
    size = min_u64(size, room);
    size_t start = pipe->given % PIPE_CAPACITY;
    size_t first = min_u64(size, PIPE_CAPACITY - start);
    memcpy(pipe->ring + start, data, first);
    memcpy(pipe->ring, (const uint8_t *)data + first, size - first);
    pipe->given += size;
    r->call->wakes = true;
    return (int64_t)size;
}

static unsigned pipe_ready(const struct file *file)
{
    const struct pipe *pipe = file->state;
    if (file_readable(file))
        return (pipe_unread(file) ? POLLIN | POLLRDNORM : 0) | (pipe->has_writer ? 0 : POLLHUP);
    bool room = pipe_unread(file) + ATOMIC_WRITE <= PIPE_CAPACITY;
    return (room ? POLLOUT | POLLWRNORM : 0) | (pipe->has_reader ? 0 : POLLERR);
}

static void pipe_release(struct file *file)
{
    struct pipe *pipe = file->state;
    *(file_readable(file) ? &pipe->has_reader : &pipe->has_writer) = false;
    if (!pipe->has_reader && !pipe->has_writer)
        free(pipe);
}

static void pipe_exchange(struct codec *c, struct file *file)
{
    bool is_new;
    struct pipe *pipe = file->state =
        codec_pointer(c, SHARED_PIPE, file->state, sizeof *pipe, &is_new);
    if (!pipe)
        archive_damaged(c->archive);
    bool *has_this_end = file_readable(file) ? &pipe->has_reader : &pipe->has_writer;
    codec_require(c, !*has_this_end);
    *has_this_end = true;
    if (!is_new)
        return;
    FIELD(pipe->taken, 0, INT64_MAX);
    FIELD(pipe->given, pipe->taken, pipe->taken + PIPE_CAPACITY);
    codec_bytes(c, pipe->ring, sizeof pipe->ring);
}

const struct file_type pipe_type = {
    .name = "pipe",
    .read = pipe_read,
    .write = pipe_write,
    .ready = pipe_ready,
    .release = pipe_release,
    .exchange = pipe_exchange,
};

static int64_t sys_pipe2(struct request *r)
{
    int flags = (int)r->arg[1];
    if (flags & ~(O_CLOEXEC | O_NONBLOCK))
        return -EINVAL;
    struct pipe *pipe = xcalloc(1, sizeof *pipe);
    pipe->has_reader = pipe->has_writer = true;
    struct file *reader =
        file_create_virtual(r->files, &pipe_type, flags | O_RDONLY, S_IFIFO | 0600);
    struct file *writer =
        file_create_virtual(r->files, &pipe_type, flags | O_WRONLY, S_IFIFO | 0600);
    reader->state = writer->state = pipe;
    writer->number = reader->number;

    int32_t fd[2];
    fd[0] = (int32_t)file_install(r, reader, flags);
    fd[1] = (int32_t)file_install(r, writer, flags);
    int64_t error = fd[1] < 0 ? fd[1] : request_store(r, r->arg[0], fd, sizeof fd);
    for (size_t i = 0; error && i < COUNT_OF(fd); i++)
        if (fd[i] >= 0)
            file_close(r->files, (unsigned)fd[i]);
    return error;
}

static int64_t eventfd_take(struct request *r, struct file *file, void *data, size_t size,
                            int64_t offset)
{
    (void)offset;
    struct eventfd *counter = file->state;
    uint64_t taken = counter->semaphore ? 1 : counter->value;
    if (size < sizeof taken)
        return -EINVAL;
    if (counter->value == 0)
        return -EAGAIN;
    memcpy(data, &taken, sizeof taken);
    counter->value -= taken;
    counter->changes++;
    r->call->wakes = true;
    return sizeof taken;
}

static int64_t eventfd_add(struct request *r, struct file *file, const void *data, size_t size,
                           int64_t offset)
{
    (void)offset;
    struct eventfd *counter = file->state;
    uint64_t given;
    if (size < sizeof given)
        return -EINVAL;
    memcpy(&given, data, sizeof given);
    if (given > COUNTER_MAX - counter->value)
        return given > COUNTER_MAX ? -EINVAL : -EAGAIN;
    counter->value += given;
    counter->changes++;
    r->call->wakes = true;
    return sizeof given;
}

static unsigned eventfd_ready(const struct file *file)
{
    const struct eventfd *counter = file->state;
    return (counter->value > 0 ? POLLIN : 0) | (counter->value < COUNTER_MAX ? POLLOUT : 0);
}

static void eventfd_release(struct file *file)
{
    free(file->state);
}

static void eventfd_exchange(struct codec *c, struct file *file)
{
    struct eventfd *counter = file->state = c->reading ? xcalloc(1, sizeof *counter) : file->state;
    FIELD(counter->value, 0, COUNTER_MAX);
    WORD(counter->changes);
    FLAG(counter->semaphore);
}

const struct file_type eventfd_type = {
    .name = "anon_inode",
    .read = eventfd_take,
    .write = eventfd_add,
    .ready = eventfd_ready,
    .release = eventfd_release,
    .exchange = eventfd_exchange,
    .message_size = sizeof(uint64_t),
};

static int64_t sys_eventfd2(struct request *r)
{
    int flags = (int)r->arg[1];
    if (flags & ~(O_CLOEXEC | O_NONBLOCK | GUEST_EFD_SEMAPHORE))
        return -EINVAL;
    struct eventfd *counter = xcalloc(1, sizeof *counter);
    counter->value = (uint32_t)r->arg[0];
    counter->semaphore = flags & GUEST_EFD_SEMAPHORE;
    struct file *file =
        file_create_virtual(r->files, &eventfd_type, O_RDWR | (flags & O_NONBLOCK), 0600);
    file->state = counter;
    return file_install(r, file, flags);
}

uint64_t file_changes(const struct file *file)
{
    if (file->type == &eventfd_type)
        return ((const struct eventfd *)file->state)->changes;
    if (file->type != &pipe_type)
        return 0;
    const struct pipe *pipe = file->state;
    return file_readable(file) ? pipe->given + !pipe->has_writer : pipe->taken + !pipe->has_reader;
}

file_handlers pipe_calls = {
    [SYSCALL_pipe2] = sys_pipe2,
    [SYSCALL_eventfd2] = sys_eventfd2,
};
