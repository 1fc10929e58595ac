/* Reading, writing, seeking and truncating. Data passes through a buffer of the simulator's, so the
 * host's kernel never sees a guest address. */
#include <stdlib.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/watchdog.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

enum {
    GUEST_SPLICE_NONBLOCK = 2,
    GUEST_SPLICE_FLAGS = 0xf,
    GUEST_FALLOC_KEEP_SIZE = 1,
    GUEST_RWF_HINTS = 7, /* HIPRI, DSYNC and SYNC */
    ADVICE_MAX = 5,
};

/* The journal holds how far each write fell short, as that seldom changes. */
int64_t file_write_result(struct files *files, const struct file *file, size_t size, int64_t count)
{
    int64_t shortfall =
        input_result(files, file_topic("write", file), count < 0 ? count : (int64_t)size - count);
    if (shortfall < 0)
        return shortfall;
    uint64_t written = size - min_u64(size, (uint64_t)shortfall);
    return watchdog_count_output(files->process, written) ? (int64_t)written : -EINTR;
}

static int64_t regular_read(struct request *r, struct file *file, void *data, size_t size,
                            int64_t offset)
{
    uint64_t start = offset == AT_POSITION ? file->position : (uint64_t)offset;
    if (size > INT64_MAX - start)
        return -EINVAL;
    mappings_write_back(r, file->inode, start, size);
    int64_t count = contents_read(r->files, file, data, size, start);
    if (count > 0 && offset == AT_POSITION)
        file->position = start + (uint64_t)count;
    return count;
}

static int64_t regular_write(struct request *r, struct file *file, const void *data, size_t size,
                             int64_t offset)
{
    uint64_t start = offset == AT_POSITION ? file->position : (uint64_t)offset;
    if (file->flags & O_APPEND)
        start = contents_size(r->files, file);
    if (size > INT64_MAX - start)
        return -EINVAL;
    mappings_write_back(r, file->inode, start, size);
    int64_t count = contents_write(r->files, file, data, size, start);
    if (count <= 0)
        return count;
    if (offset == AT_POSITION)
        file->position = start + (uint64_t)count;
    inode_touch(r, file->inode);
    mappings_refresh(r, file->inode, start, (uint64_t)count);
    return count;
}

/* Holes depend on the host's file system, so a file appears to have none. */
static int64_t regular_seek(struct request *r, struct file *file, int64_t offset, int whence)
{
    uint64_t size = whence >= SEEK_END ? contents_size(r->files, file) : 0;
    if (whence > SEEK_END && (uint64_t)offset >= size)
        return -ENXIO;
    uint64_t origin = whence == SEEK_CUR ? file->position : whence == SEEK_END ? size : 0;
    uint64_t position = whence == SEEK_HOLE ? size : origin + (uint64_t)offset;
    if (position > INT64_MAX)
        return -EINVAL;
    file->position = position;
    return (int64_t)position;
}

/* A regular file without an inode, as in /proc, has a struct bytes as its state. */
static void regular_release(UNUSED struct files *files, struct file *file)
{
    if (file->state)
        bytes_free(file->state);
    free(file->state);
}

static void regular_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    FIELD(file->position, 0, INT64_MAX);
    if (file->inode)
        return;
    codec_require(c, !file_writable(file) && !file->changeable);
    struct bytes *text = file->state = c->reading ? xcalloc(1, sizeof *text) : file->state;
    size_t size = codec_number(c, text->size, 0, INT32_MAX);
    codec_bytes(c, c->reading ? bytes_extend(text, size) : text->data, size);
}

const struct file_type regular_type = {
    .name = "file",
    .read = regular_read,
    .write = regular_write,
    .seek = regular_seek,
    .release = regular_release,
    .exchange = regular_exchange,
    .positioned = true,
};

int64_t buffers_limit(const struct request *r, struct buffers *buffers, uint64_t limit,
                      enum direction direction)
{
    enum page_permission wanted = direction == READING ? PAGE_WRITE : PAGE_READ;
    for (size_t i = 0; i < buffers->count; i++)
        if ((int64_t)buffers->next[i].length < 0)
            return buffers->count > 1 ? -EINVAL : -EFAULT;
    for (size_t i = 0; i < buffers->count; i++) {
        const struct guest_iovec *buffer = &buffers->next[i];
        uint64_t asked = min_u64(buffer->length, limit - buffers->size);
        uint64_t usable = asked ? memory_span(r->process->memory, buffer->base, asked, wanted) : 0;
        buffers->size += usable;
        if (usable < asked)
            return buffers->size ? 0 : -EFAULT;
    }
    return 0;
}

void buffers_advance(struct request *r, struct buffers *buffers, uint8_t *data, uint64_t size,
                     enum direction direction)
{
    if (buffers->host) {
        if (data)
            memcpy(direction == READING ? buffers->host : data,
                   direction == READING ? data : buffers->host, size);
        buffers->host += size;
        return;
    }
    for (uint64_t done = 0; done < size;) {
        struct guest_iovec *buffer = buffers->next;
        uint64_t piece = min_u64(size - done, buffer->length);
        if (data && piece && direction == READING)
            request_store(r, buffer->base, data + done, piece);
        else if (data && piece)
            request_load(r, buffer->base, data + done, piece);
        buffer->base += piece;
        buffer->length -= piece;
        buffers->next += buffer->length == 0;
        done += piece;
    }
}

static int64_t offset_after(int64_t offset, uint64_t done)
{
    return offset == AT_POSITION ? offset : (int64_t)((uint64_t)offset + done);
}

/* The result of a transfer that met an error after `done` bytes. */
static int64_t partial_result(struct request *r, const struct file *file, uint64_t done,
                              int64_t error)
{
    r->call->broken_pipe = error == -EPIPE;
    if (done > 0)
        return (int64_t)done;
    return error == -EAGAIN && !(file->flags & O_NONBLOCK) ? request_block(r, true) : error;
}

static int64_t read_into(struct request *r, struct file *file, struct buffers *buffers,
                         int64_t offset)
{
    uint64_t done = 0;
    while (done < buffers->size) {
        size_t size = min_u64(buffers->size - done, CHUNK_SIZE);
        int64_t count =
            file->type->read(r, file, r->files->chunk, size, offset_after(offset, done));
        if (count < 0)
            return partial_result(r, file, done, count);
        buffers_advance(r, buffers, r->files->chunk, (uint64_t)count, READING);
        done += (uint64_t)count;
        if ((size_t)count < size)
            break;
    }
    return (int64_t)done;
}

/* A blocking write ends only when all is written, however many attempts that takes. */
static int64_t write_from(struct request *r, struct file *file, struct buffers *buffers,
                          int64_t offset)
{
    uint64_t done = min_u64(r->call->progress, buffers->size);
    buffers_advance(r, buffers, NULL, done, WRITING);
    while (done < buffers->size) {
        size_t size = min_u64(buffers->size - done, CHUNK_SIZE);
        buffers_advance(r, buffers, r->files->chunk, size, WRITING);
        for (size_t sent = 0; sent < size;) {
            int64_t count = file->type->write(r, file, r->files->chunk + sent, size - sent,
                                              offset_after(offset, done));
            if (count == -EAGAIN && done > 0 && !(file->flags & O_NONBLOCK)) {
                r->call->progress = done;
                request_block(r, false);
            }
            if (count <= 0)
                return partial_result(r, file, done, count);
            sent += (size_t)count;
            done += (uint64_t)count;
        }
    }
    return (int64_t)done;
}

static int64_t check_access(const struct file *file, enum direction direction, int64_t offset)
{
    if (!file)
        return -EBADF;
    if (offset != AT_POSITION && !file->type->positioned)
        return -ESPIPE;
    if (!(direction == READING ? file_readable(file) : file_writable(file)))
        return -EBADF;
    if (file->type == &directory_type)
        return -EISDIR;
    return file->type->read && (direction == READING || file->type->write) ? 0 : -EINVAL;
}

static int64_t transfer(struct request *r, enum direction direction, struct buffers buffers,
                        int64_t offset)
{
    struct file *file = file_get(r->files, r->arg[0]);
    int64_t error = check_access(file, direction, offset);
    if (error)
        return error;
    uint64_t limit = file->type->message_size ? file->type->message_size : TRANSFER_MAX;
    error = buffers_limit(r, &buffers, limit, direction);
    if (error)
        return error;
    if (file->type->transfer)
        return file->type->transfer(r, file, &buffers, direction);
    return direction == READING ? read_into(r, file, &buffers, offset)
                                : write_from(r, file, &buffers, offset);
}

static int64_t transfer_one(struct request *r, enum direction direction, int64_t offset)
{
    struct guest_iovec buffer = {r->arg[1], r->arg[2]};
    return transfer(r, direction, (struct buffers){.next = &buffer, .count = 1}, offset);
}

static int64_t transfer_many(struct request *r, enum direction direction, int64_t offset)
{
    struct guest_iovec vector[VECTORS_MAX];
    uint64_t count = r->arg[2];
    if (!file_get(r->files, r->arg[0]))
        return -EBADF;
    if (count > VECTORS_MAX)
        return -EINVAL;
    if (request_load(r, r->arg[1], vector, count * sizeof *vector))
        return -EFAULT;
    return transfer(r, direction, (struct buffers){.next = vector, .count = count}, offset);
}

static int64_t sys_read(struct request *r)
{
    return transfer_one(r, READING, AT_POSITION);
}

static int64_t sys_write(struct request *r)
{
    return transfer_one(r, WRITING, AT_POSITION);
}

static int64_t sys_readv(struct request *r)
{
    return transfer_many(r, READING, AT_POSITION);
}

static int64_t sys_writev(struct request *r)
{
    return transfer_many(r, WRITING, AT_POSITION);
}

static int64_t sys_pread_pwrite(struct request *r)
{
    enum direction direction = r->call->number == SYSCALL_pread64 ? READING : WRITING;
    return (int64_t)r->arg[3] < 0 ? -EINVAL : transfer_one(r, direction, (int64_t)r->arg[3]);
}

static int64_t sys_preadv_pwritev(struct request *r)
{
    enum direction direction = r->call->number == SYSCALL_preadv ? READING : WRITING;
    return (int64_t)r->arg[3] < 0 ? -EINVAL : transfer_many(r, direction, (int64_t)r->arg[3]);
}

static int64_t sys_preadv2_pwritev2(struct request *r)
{
    enum direction direction = r->call->number == SYSCALL_preadv2 ? READING : WRITING;
    if ((int)r->arg[5] & ~GUEST_RWF_HINTS)
        return -EOPNOTSUPP;
    int64_t offset = (int64_t)r->arg[3];
    return offset < AT_POSITION ? -EINVAL : transfer_many(r, direction, offset);
}

static int64_t sys_lseek(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[0]);
    if (!file)
        return -EBADF;
    if ((unsigned)r->arg[2] > SEEK_HOLE)
        return -EINVAL;
    return file->type->seek ? file->type->seek(r, file, (int64_t)r->arg[1], (int)r->arg[2])
                            : -ESPIPE;
}

/* The source or the destination of a copy between files. */
struct copy_end {
    struct file *file;
    addr_t pointer; /* to the guest's offset, or null for the file's position */
    int64_t offset;
};

static int64_t open_end(struct request *r, struct copy_end *end, uint64_t fd, addr_t pointer,
                        enum direction direction)
{
    *end = (struct copy_end){file_get(r->files, fd), pointer, AT_POSITION};
    if (pointer && request_load(r, pointer, &end->offset, sizeof end->offset))
        return -EFAULT;
    if (pointer && end->offset < 0)
        return -EINVAL;
    int64_t error = check_access(end->file, direction, end->offset);
    if (!error && direction == WRITING && (end->file->flags & O_APPEND))
        return r->call->number == SYSCALL_copy_file_range ? -EBADF : -EINVAL;
    return error;
}

static void close_end(struct request *r, const struct copy_end *end, uint64_t done)
{
    int64_t offset = offset_after(end->offset, done);
    if (end->pointer)
        request_store(r, end->pointer, &offset, sizeof offset);
}

/* The size is taken first, so a copy ends even if it extends its own source. */
static int64_t copy(struct request *r, const struct copy_end *from, const struct copy_end *to,
                    uint64_t size)
{
    if (from->file->type != &regular_type)
        return -EINVAL;
    uint64_t length = contents_size(r->files, from->file);
    int64_t start = from->pointer ? from->offset : (int64_t)from->file->position;
    size = min_u64(size, length - min_u64(length, (uint64_t)start));
    size = min_u64(size, TRANSFER_MAX);

    uint64_t done = 0;
    int64_t count = 1;
    while (done < size && count > 0) {
        uint8_t *chunk = r->files->chunk;
        count = regular_read(r, from->file, chunk, min_u64(size - done, CHUNK_SIZE),
                             offset_after(start, done));
        if (count > 0)
            count = to->file->type->write(r, to->file, chunk, (size_t)count,
                                          offset_after(to->offset, done));
        done += count > 0 ? (uint64_t)count : 0;
    }
    if (!from->pointer)
        from->file->position = (uint64_t)start + done;
    close_end(r, from, done);
    close_end(r, to, done);
    return count < 0 ? partial_result(r, to->file, done, count) : (int64_t)done;
}

static int64_t sys_sendfile(struct request *r)
{
    struct copy_end from;
    struct copy_end to;
    int64_t error = open_end(r, &from, r->arg[1], r->arg[2], READING);
    if (!error)
        error = open_end(r, &to, r->arg[0], 0, WRITING);
    if (error || !S_ISSOCK(to.file->mode) || (to.file->flags & O_NONBLOCK))
        return error ? error : copy(r, &from, &to, r->arg[3]);

    /* As with write(), a blocking socket takes it all, however many attempts that needs. */
    struct file_call *call = r->call;
    uint64_t size = min_u64(r->arg[3], TRANSFER_MAX);
    int64_t count;
    while ((count = copy(r, &from, &to, size - min_u64(size, call->progress))) > 0) {
        call->progress += (uint64_t)count;
        from.offset = offset_after(from.offset, (uint64_t)count);
    }
    return call->progress ? (int64_t)call->progress : count;
}

static int64_t sys_copy_file_range(struct request *r)
{
    struct copy_end from;
    struct copy_end to;
    int64_t error = open_end(r, &from, r->arg[0], r->arg[1], READING);
    if (!error)
        error = open_end(r, &to, r->arg[2], r->arg[3], WRITING);
    if (!error && ((unsigned)r->arg[5] || to.file->type != &regular_type))
        error = -EINVAL;
    return error ? error : copy(r, &from, &to, r->arg[4]);
}

/* Moves one chunk at most, and takes from the source no more than the destination accepts. On
 * -EAGAIN, `*unready` is the file to wait for. */
static int64_t splice_chunk(struct request *r, const struct copy_end *from,
                            const struct copy_end *to, size_t size, const struct file **unready)
{
    uint8_t *chunk = r->files->chunk;
    bool from_pipe = from->file->type == &pipe_type;
    *unready = to->file;
    size = from_pipe ? size : min_u64(size, pipe_room(to->file));
    if (size == 0)
        return -EAGAIN;
    int64_t count = from_pipe ? pipe_peek(from->file, chunk, size)
                              : from->file->type->read(r, from->file, chunk, size, from->offset);
    if (count <= 0) {
        *unready = from->file;
        return count;
    }
    count = to->file->type->write(r, to->file, chunk, (size_t)count, to->offset);
    if (from_pipe && count > 0)
        pipe_skip(r, from->file, (size_t)count);
    return count;
}

static int64_t sys_splice(struct request *r)
{
    struct copy_end from;
    struct copy_end to;
    unsigned flags = (unsigned)r->arg[5];
    int64_t error = open_end(r, &from, r->arg[0], r->arg[1], READING);
    if (!error)
        error = open_end(r, &to, r->arg[2], r->arg[3], WRITING);
    if (error || r->arg[4] == 0)
        return error;
    if ((flags & ~GUEST_SPLICE_FLAGS) || (from.file->state && from.file->state == to.file->state) ||
        (from.file->type != &pipe_type && to.file->type != &pipe_type))
        return -EINVAL;
    const struct file *unready;
    int64_t count = splice_chunk(r, &from, &to, min_u64(r->arg[4], CHUNK_SIZE), &unready);
    if (count == -EAGAIN && unready->type == &pipe_type && (flags & GUEST_SPLICE_NONBLOCK))
        return count;
    if (count < 0)
        return partial_result(r, unready, 0, count);
    close_end(r, &from, (uint64_t)count);
    close_end(r, &to, (uint64_t)count);
    return count;
}

int64_t file_truncate(struct request *r, struct file *file, int64_t length)
{
    if (length < 0 || file->type != &regular_type || !file_writable(file))
        return -EINVAL;
    uint64_t size = (uint64_t)length;
    mappings_write_back(r, file->inode, size, 1);
    uint64_t before = contents_size(r->files, file);
    int64_t error = contents_resize(r->files, file, size);
    if (error)
        return error;
    inode_touch(r, file->inode);
    if (size < before)
        mappings_refresh(r, file->inode, size, before - size);
    return 0;
}

static int64_t sys_ftruncate(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[0]);
    return file ? file_truncate(r, file, (int64_t)r->arg[1]) : -EBADF;
}

/* The file grows, but takes no room on the host until it is written. */
static int64_t sys_fallocate(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[0]);
    int mode = (int)r->arg[1];
    int64_t end;
    if (!file || !file_writable(file))
        return -EBADF;
    if ((int64_t)r->arg[2] < 0 || (int64_t)r->arg[3] <= 0)
        return -EINVAL;
    if (mode & ~GUEST_FALLOC_KEEP_SIZE)
        return -EOPNOTSUPP;
    if (file->type != &regular_type)
        return S_ISFIFO(file->mode) ? -ESPIPE : -ENODEV;
    if (__builtin_add_overflow((int64_t)r->arg[2], (int64_t)r->arg[3], &end))
        return -EFBIG;
    return mode == 0 && (uint64_t)end > contents_size(r->files, file) ? file_truncate(r, file, end)
                                                                      : 0;
}

/* A run can be repeated, so its data need not survive a crash of the host. */
static int64_t sys_fsync(struct request *r)
{
    const struct file *file = file_get(r->files, r->arg[0]);
    if (!file)
        return -EBADF;
    mappings_write_back(r, file->inode, 0, UINT64_MAX);
    return file->inode || r->call->number == SYSCALL_syncfs ? 0 : -EINVAL;
}

static int64_t sys_sync(struct request *r)
{
    files_sync(r->files, 0, MEMORY_SIZE);
    return 0;
}

static int64_t sys_advise(struct request *r)
{
    const struct file *file = file_get(r->files, r->arg[0]);
    if (!file)
        return -EBADF;
    if (S_ISFIFO(file->mode))
        return r->call->number == SYSCALL_readahead ? -EINVAL : -ESPIPE;
    return r->call->number == SYSCALL_fadvise64 && (unsigned)r->arg[3] > ADVICE_MAX ? -EINVAL : 0;
}

file_handlers io_calls = {
    [SYSCALL_read] = sys_read,
    [SYSCALL_write] = sys_write,
    [SYSCALL_readv] = sys_readv,
    [SYSCALL_writev] = sys_writev,
    [SYSCALL_pread64] = sys_pread_pwrite,
    [SYSCALL_pwrite64] = sys_pread_pwrite,
    [SYSCALL_preadv] = sys_preadv_pwritev,
    [SYSCALL_pwritev] = sys_preadv_pwritev,
    [SYSCALL_preadv2] = sys_preadv2_pwritev2,
    [SYSCALL_pwritev2] = sys_preadv2_pwritev2,
    [SYSCALL_lseek] = sys_lseek,
    [SYSCALL_sendfile] = sys_sendfile,
    [SYSCALL_splice] = sys_splice,
    [SYSCALL_copy_file_range] = sys_copy_file_range,
    [SYSCALL_ftruncate] = sys_ftruncate,
    [SYSCALL_fallocate] = sys_fallocate,
    [SYSCALL_fsync] = sys_fsync,
    [SYSCALL_fdatasync] = sys_fsync,
    [SYSCALL_syncfs] = sys_fsync,
    [SYSCALL_sync] = sys_sync,
    [SYSCALL_fadvise64] = sys_advise,
    [SYSCALL_readahead] = sys_advise,
    [SYSCALL_sync_file_range] = sys_advise,
};
