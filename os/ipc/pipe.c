/* Pipes and FIFOs between the guest's threads and processes. */
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/fs/file.h"
#include "os/replay/checkpoint.h"
#include "os/signal/signals.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    ATOMIC_WRITE = 4096, /* PIPE_BUF */
    /* This many do not count against the limit on memory: all that one process can have open. */
    FREE_PIPES = GUEST_OPEN_MAX,
};

/* How long a FIFO of the host's waits for another process of the guest to open it. */
#define PATIENCE (2 * NANOSECONDS)

/* The files at one end. A FIFO that is open for reading and writing is at both. */
struct pipe_end {
    uint64_t open, ever;
};

struct pipe {
    uint64_t taken, given; /* bytes, since the start */
    struct pipe_end readers, writers;
    uint64_t inode; /* the number of a FIFO's; otherwise zero */
    uint8_t ring[PIPE_CAPACITY];
};

uint64_t pipe_unread(const struct file *file)
{
    const struct pipe *pipe = file->state;
    return pipe->given - pipe->taken;
}

size_t pipe_room(const struct file *file)
{
    const struct pipe *pipe = file->state;
    return PIPE_CAPACITY - (pipe->readers.open ? pipe_unread(file) : 0);
}

int64_t pipe_peek(const struct file *file, void *data, size_t size)
{
    const struct pipe *pipe = file->state;
    size = min_u64(size, pipe_unread(file));
    if (size == 0)
        return pipe->writers.open ? -EAGAIN : 0;
    size_t start = pipe->taken % PIPE_CAPACITY;
    size_t first = min_u64(size, PIPE_CAPACITY - start);
    memcpy(data, pipe->ring + start, first);
    memcpy((uint8_t *)data + first, pipe->ring, size - first);
    return (int64_t)size;
}

void pipe_skip(struct request *r, struct file *file, size_t size)
{
    ((struct pipe *)file->state)->taken += size;
    r->call->wakes = true;
}

static int64_t pipe_read(struct request *r, struct file *file, void *data, size_t size,
                         UNUSED int64_t offset)
{
    int64_t count = pipe_peek(file, data, size);
    if (count > 0)
        pipe_skip(r, file, (size_t)count);
    return count;
}

static int64_t pipe_write(struct request *r, struct file *file, const void *data, size_t size,
                          UNUSED int64_t offset)
{
    struct pipe *pipe = file->state;
    if (!pipe->readers.open)
        return -EPIPE;
    size_t room = pipe_room(file);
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

/* A reader's `position` is how many writers had left before it came. Those do not hang up on it. */
static unsigned pipe_ready(UNUSED struct request *r, const struct file *file)
{
    const struct pipe *pipe = file->state;
    bool hung_up = !pipe->writers.open && pipe->writers.ever != file->position;
    bool has_room = pipe_unread(file) + ATOMIC_WRITE <= PIPE_CAPACITY;
    unsigned events = 0;
    if (file_readable(file))
        events |= (pipe_unread(file) ? POLLIN | POLLRDNORM : 0) | (hung_up ? POLLHUP : 0);
    if (file_writable(file))
        events |= (has_room ? POLLOUT | POLLWRNORM : 0) | (pipe->readers.open ? 0 : POLLERR);
    return events;
}

static uint64_t pipe_changes(UNUSED const struct request *r, const struct file *file)
{
    const struct pipe *pipe = file->state;
    return (file_readable(file) ? pipe->given + pipe->writers.ever - pipe->writers.open : 0) +
           (file_writable(file) ? pipe->taken + pipe->readers.ever - pipe->readers.open : 0);
}

/* Creation and release */

static void count_pipe(struct files *files, struct pipe *pipe)
{
    struct ipc *ipc = &files->ipc;
    if (++ipc->pipe_count > FREE_PIPES)
        ipc_charge(files, sizeof *pipe);
    if (pipe->inode)
        *APPEND(ipc->fifos, ipc->fifo_count) = pipe;
}

/* Null if the guest has no memory left for it. */
static struct pipe *pipe_create(struct files *files, uint64_t inode)
{
    if (files->ipc.pipe_count >= FREE_PIPES && ipc_room(files) < sizeof(struct pipe))
        return NULL;
    struct pipe *pipe = xcalloc(1, sizeof *pipe);
    pipe->inode = inode;
    count_pipe(files, pipe);
    return pipe;
}

static struct file *open_end(struct files *files, struct pipe *pipe, int flags)
{
    struct file *file = file_create_virtual(files, &pipe_type, flags, S_IFIFO | 0600);
    file->state = pipe;
    file->position = pipe->writers.open ? 0 : pipe->writers.ever;
    pipe->readers.open += file_readable(file);
    pipe->readers.ever += file_readable(file);
    pipe->writers.open += file_writable(file);
    pipe->writers.ever += file_writable(file);
    return file;
}

static void pipe_release(struct files *files, struct file *file)
{
    struct pipe *pipe = file->state;
    struct ipc *ipc = &files->ipc;
    pipe->readers.open -= file_readable(file);
    pipe->writers.open -= file_writable(file);
    if (pipe->readers.open || pipe->writers.open)
        return;
    for (size_t i = ipc->fifo_count; i-- > 0;)
        if (ipc->fifos[i] == pipe)
            ipc->fifos[i] = ipc->fifos[--ipc->fifo_count];
    if (ipc->pipe_count-- > FREE_PIPES)
        ipc_refund(files, sizeof *pipe);
    free(pipe);
}

static void exchange_contents(struct codec *c, struct pipe *pipe, bool has_fifos)
{
    FIELD(pipe->taken, 0, INT64_MAX);
    FIELD(pipe->given, pipe->taken, pipe->taken + PIPE_CAPACITY);
    codec_bytes(c, pipe->ring, sizeof pipe->ring);
    if (has_fifos) {
        WORD(pipe->inode);
        WORD(pipe->readers.ever);
        WORD(pipe->writers.ever);
    } else {
        pipe->readers.ever = pipe->writers.ever = 1;
    }
}

static void pipe_exchange(struct codec *c, struct files *files, struct file *file)
{
    bool is_new, has_fifos = has_version(c, CHECKPOINT_WITH_PROCESSES);
    struct pipe *pipe = file->state =
        codec_pointer(c, SHARED_PIPE, file->state, sizeof *pipe, &is_new);
    if (!pipe || !(file_readable(file) || file_writable(file)))
        archive_damaged(c->archive);
    if (is_new)
        exchange_contents(c, pipe, has_fifos);
    if (has_fifos)
        WORD(file->position);
    if (!c->reading)
        return;
    pipe->readers.open += file_readable(file);
    pipe->writers.open += file_writable(file);
    if (is_new)
        count_pipe(files, pipe);
}

const struct file_type pipe_type = {
    .name = "pipe",
    .read = pipe_read,
    .write = pipe_write,
    .ready = pipe_ready,
    .changes = pipe_changes,
    .release = pipe_release,
    .exchange = pipe_exchange,
};

static int64_t sys_pipe2(struct request *r)
{
    int flags = (int)r->arg[1];
    if (flags & ~(O_CLOEXEC | O_NONBLOCK))
        return -EINVAL;
    struct pipe *pipe = pipe_create(r->files, 0);
    if (!pipe)
        return -ENFILE;
    struct file *reader = open_end(r->files, pipe, flags | O_RDONLY);
    struct file *writer = open_end(r->files, pipe, flags | O_WRONLY);
    writer->number = reader->number;
    return file_install_pair(r, reader, writer, flags, r->arg[0]);
}

file_handlers pipe_calls = {
    [SYSCALL_pipe2] = sys_pipe2,
};

/* FIFOs */

/* Null unless the guest has it open. */
static struct pipe *find_fifo(const struct files *files, const struct inode *inode)
{
    for (size_t i = 0; i < files->ipc.fifo_count; i++)
        if (files->ipc.fifos[i]->inode == inode->number)
            return files->ipc.fifos[i];
    return NULL;
}

static bool waits_for_other_end(int flags)
{
    return !(flags & O_NONBLOCK) && (flags & O_ACCMODE) != O_RDWR;
}

/* A FIFO that the guest did not make may be meant for either. Waiting for the host stops every
 * process, so the guest's other processes get the first chance. */
bool fifo_is_internal(const struct request *r, const struct lookup *lookup, int flags)
{
    if (lookup->file || !lookup->inode || !S_ISFIFO(lookup->mode) || (flags & O_PATH))
        return false;
    return lookup->inode->changed || find_fifo(r->files, lookup->inode) ||
           (r->process->group_count > 1 && !r->call->resumed && waits_for_other_end(flags));
}

static const struct pipe_end *other_end(const struct file *file)
{
    const struct pipe *pipe = file->state;
    return file_readable(file) ? &pipe->writers : &pipe->readers;
}

static int64_t check_fifo(struct request *r, const struct lookup *lookup, int flags)
{
    int access = flags & O_ACCMODE;
    if (lookup->rights < RIGHTS_READ || access == O_ACCMODE)
        return access == O_ACCMODE ? -EINVAL : -EACCES;
    int64_t error = access == O_RDONLY ? 0 : lookup_changeable(lookup);
    if (!error)
        error = lookup_access(r->files, lookup,
                              (access == O_WRONLY ? 0 : R_OK) | (access == O_RDONLY ? 0 : W_OK));
    const struct pipe *pipe = find_fifo(r->files, lookup->inode);
    bool lacks_reader = access == O_WRONLY && (flags & O_NONBLOCK) && !(pipe && pipe->readers.open);
    return !error && lacks_reader ? -ENXIO : error;
}

/* As on Linux, a thread that waits counts as having its end open. The call's progress is
 * descriptor + GUEST_OPEN_MAX * (how often the other end had been opened). */
int64_t fifo_open(struct request *r, const struct lookup *lookup, int flags)
{
    int64_t error = check_fifo(r, lookup, flags);
    if (error)
        return error;
    struct pipe *pipe = find_fifo(r->files, lookup->inode);
    if (!pipe && !(pipe = pipe_create(r->files, inode_number(r->files, lookup->inode))))
        return -ENOMEM;
    struct file *file = open_end(r->files, pipe, flags);
    file->number = pipe->inode;
    file->mode = lookup->mode;
    file->location = (struct location){xstrdup(lookup->path), lookup->view};
    r->call->wakes = true;
    struct pipe_end other = *other_end(file);
    int64_t fd = file_install(r, file, flags);
    if (fd < 0 || other.open || !waits_for_other_end(flags))
        return fd;
    r->call->progress = (uint64_t)fd + GUEST_OPEN_MAX * other.ever;
    r->call->until = lookup->inode->changed ? FILES_FOREVER : r->call->now + PATIENCE;
    return fifo_await(r);
}

int64_t fifo_await(struct request *r)
{
    unsigned fd = r->call->progress % GUEST_OPEN_MAX;
    const struct file *file = file_get(r->files, fd);
    if (!file || file->type != &pipe_type)
        return -EBADF; /* another thread has closed it */
    if (other_end(file)->ever != r->call->progress / GUEST_OPEN_MAX)
        return fd;
    bool has_timed_out = r->call->now >= r->call->until;
    if (has_timed_out || signal_next_handler(r->process))
        file_close(r->files, fd);
    return has_timed_out ? -ETIMEDOUT : request_block(r, true);
}
