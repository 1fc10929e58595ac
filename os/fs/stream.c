/* The host's pipes and terminals, above all the standard streams. To the guest each is a pipe whose
 * other end is infinitely quick: always ready, and filling every read. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/screen.h"
#include "os/host-limits.h"
#include "os/replay/rerun.h"
#include "os/watchdog.h"
#include "util/alloc.h"
#include "util/lost-output.h"

enum {
    WAIT_MILLISECONDS = 50
};

struct stream {
    bool terminal, may_block, sought;
    bool shown; /* what is written may appear on a terminal */
    struct screen screen;
    uint64_t position;
    /* The latest input. C libraries seek back over what they have not used, and if that worked on
     * a file but failed on a pipe, the two would differ in their counts. */
    uint8_t *recent;
    size_t recent_size, given_back;
};

/* Ends the process if the user has asked for that. */
static bool interrupted(struct request *r)
{
    const volatile sig_atomic_t *flag = r->files->interrupted;
    if (!flag || !*flag)
        return false;
    r->process->state = PROCESS_INTERRUPTED;
    r->process->exit_status = interruption_status(*flag);
    return true;
}

bool stream_wait(struct request *r, int host, short events)
{
    struct pollfd wanted = {.fd = host, .events = events};
    while (poll(&wanted, 1, WAIT_MILLISECONDS) <= 0) {
        if (interrupted(r))
            return false;
        if (!events)
            break;
    }
    return true;
}

static int64_t read_host(struct request *r, const struct file *file, uint8_t *data, size_t size)
{
    struct stream *stream = file->state;
    size_t done = 0;
    if (files_are_rerun(r->files))
        return (int64_t)rerun_read_input(r->files, file->host, data, size);
    if (stream->terminal) {
        fflush(stderr);
        stream->screen = (struct screen){r->process->icount, false}; /* the user ends a line */
    }
    while (done < size) {
        if (!stream_wait(r, file->host, POLLIN))
            return -EINTR;
        ssize_t count = read(file->host, data + done, size - done);
        if (count < 0 && (errno == EINTR || errno == EAGAIN))
            continue;
        if (count < 0 && done == 0)
            return -errno;
        done += count < 0 ? 0 : (size_t)count;
        if (count <= 0 || stream->terminal)
            break;
    }
    rerun_keep_input(r->files, file->host, data, done);
    return (int64_t)done;
}

static int64_t stream_read(struct request *r, struct file *file, void *data, size_t size,
                           int64_t offset)
{
    (void)offset;
    struct stream *stream = file->state;
    if (!stream->recent)
        stream->recent = xcalloc(CHUNK_SIZE, 1);
    size_t done = min_u64(size, stream->given_back);
    memcpy(data, stream->recent + stream->recent_size - stream->given_back, done);
    stream->given_back -= done;
    if (done < size && !(done && stream->terminal)) {
        int64_t count = read_host(r, file, (uint8_t *)data + done, size - done);
        if (count < 0 && done == 0)
            return count;
        done += count < 0 ? 0 : (size_t)count;
        memcpy(stream->recent, data, done);
        stream->recent_size = done;
    }
    stream->position += done;
    return (int64_t)done;
}

/* Output that goes to a file can be sought in, as by a program that fills in a header at the end.
 * Merely asking for the position fails until then, as that is how libraries test for a file. */
static int64_t seek_output(struct request *r, struct file *file, int64_t offset, int whence)
{
    struct stream *stream = file->state;
    stream->sought |= whence != SEEK_CUR || offset != 0;
    if (stream->may_block || !stream->sought || whence > SEEK_END)
        return -ESPIPE;
    if (files_are_rerun(r->files))
        return whence == SEEK_SET ? offset : 0;
    int64_t before = lseek(file->host, 0, SEEK_CUR);
    int64_t after = host_result(lseek(file->host, offset, whence));
    if (after >= 0 && after != before)
        request_sought(r, file->stream, after - before);
    return after;
}

static int64_t stream_seek(struct request *r, struct file *file, int64_t offset, int whence)
{
    if (file->stream > 0)
        return seek_output(r, file, offset, whence);
    struct stream *stream = file->state;
    uint64_t back = -(uint64_t)offset;
    if (whence != SEEK_CUR || offset >= 0 || back > stream->recent_size - stream->given_back)
        return -ESPIPE;
    stream->given_back += back;
    stream->position -= back;
    return (int64_t)stream->position;
}

/* A reader that has left, or a terminal that has hung up, wants no more output. */
static void report_failed_write(struct request *r, const struct file *file, int error)
{
    const struct stream *stream = file->state;
    if (file->stream <= 0 || error == EPIPE || stream->terminal)
        return;
    const char *log = option_text(r->process->options, "redir:prog");
    output_lost(log ? log : "the program's output", error);
    host_limits_check_error(r->files, error);
}

int64_t stream_print(struct request *r, const struct file *file, const void *data, size_t size)
{
    struct stream *stream = file->state;
    size_t done = 0;
    if (files_are_rerun(r->files))
        return (int64_t)size;
    if (stream->shown && size > 0) {
        fflush(stderr);
        stream->screen =
            (struct screen){r->process->icount, ((const char *)data)[size - 1] != '\n'};
    }
    while (done < size) {
        if (stream->may_block && !stream_wait(r, file->host, POLLOUT))
            return -EINTR;
        ssize_t count = write(file->host, (const uint8_t *)data + done, size - done);
        if (count < 0 && errno != EINTR && errno != EAGAIN) {
            int64_t result = done ? (int64_t)done : -errno;
            report_failed_write(r, file, errno);
            return result;
        }
        done += count < 0 ? 0 : (size_t)count;
    }
    return (int64_t)done;
}

/* A library that the guest looked for in vain matters once the guest complains of it. */
static void explain_missing_library(struct files *files, const void *data, size_t size)
{
    const char *name = files->missing_library;
    if (name && memmem(data, size, name, strlen(name)))
        warn(files->warnings,
             "the library %s is not in the sysroot '%s'; install its riscv64-cross package, or use "
             "-sysroot DIR or -env LD_LIBRARY_PATH=DIR",
             name, *files->tree.sysroot ? files->tree.sysroot : "/");
}

static int64_t stream_write(struct request *r, struct file *file, const void *data, size_t size,
                            int64_t offset)
{
    (void)offset;
    int64_t count = stream_print(r, file, data, size);
    if (count > 0 && file->stream >= 0) {
        request_printed(r, file->stream, data, (size_t)count);
        explain_missing_library(r->files, data, size);
    }
    return count;
}

static void stream_release(struct file *file)
{
    struct stream *stream = file->state;
    free(stream->recent);
    free(stream);
}

static unsigned stream_ready(const struct file *file)
{
    return (file_readable(file) ? POLLIN | POLLRDNORM : 0) |
           (file_writable(file) ? POLLOUT | POLLWRNORM : 0);
}

const struct file_type stream_type = {
    .name = "pipe",
    .read = stream_read,
    .write = stream_write,
    .seek = stream_seek,
    .ready = stream_ready,
    .release = stream_release,
};

static struct file *stream_create(struct files *files, int host, int flags)
{
    struct stat status = {0};
    struct stream *stream = xcalloc(1, sizeof *stream);
    stream->terminal = isatty(host);
    stream->may_block = fstat(host, &status) != 0 || !S_ISREG(status.st_mode);
    stream->shown = stream->terminal || S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode);
    struct file *file = file_invent(files, &stream_type, flags, S_IFIFO | 0600);
    file->host = host;
    file->state = stream;
    return file;
}

struct file *file_adopt(struct files *files, int host, int flags)
{
    struct stat status = {0};
    bool known = fstat(host, &status) == 0;
    if (!known || !(S_ISREG(status.st_mode) || S_ISDIR(status.st_mode) || (flags & O_PATH)))
        return stream_create(files, host, flags);
    struct file *file =
        file_create(S_ISDIR(status.st_mode) ? &directory_type : &regular_type, flags);
    file->host = host;
    file->inode = inode_find(files, &status);
    return file;
}

/* Input that comes from a file can be measured, sought in and mapped, as natively. Output is
 * always called a pipe, so that redirecting it changes nothing. */
static struct file *inherit(struct files *files, int fd, int flags)
{
    int host = fcntl(fd, F_DUPFD_CLOEXEC, STREAM_COUNT);
    if (host < 0)
        host = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (host < 0)
        fatal("cannot set up the program's standard streams: %s", strerror(errno));
    struct stat status;
    bool from_file = flags == O_RDONLY && fstat(host, &status) == 0 && S_ISREG(status.st_mode);
    return from_file ? file_adopt(files, rerun_adopt_input(files, host), flags)
                     : stream_create(files, host, flags);
}

/* A shell turns <(command) into /dev/fd/N, a pipe that it leaves open for the program. */
static void inherit_substitution(struct files *files, const char *word)
{
    const char *name = strstr(word, "/dev/fd/");
    if (!name)
        return;
    char *end;
    unsigned long fd = strtoul(name + strlen("/dev/fd/"), &end, 10);
    struct stat status;
    if (*end || fd >= GUEST_OPEN_MAX || files->table[fd].file || fcntl((int)fd, F_GETFD) != 0 ||
        fstat((int)fd, &status) != 0 || !S_ISFIFO(status.st_mode))
        return;
    files->table[fd].file = inherit(files, (int)fd, fcntl((int)fd, F_GETFL) & O_ACCMODE);
}

void streams_open(struct files *files, const struct launch *launch)
{
    for (int i = 0; i < STREAM_COUNT; i++) {
        struct file *file = inherit(files, launch->stdio[i], i == 0 ? O_RDONLY : O_WRONLY);
        file->stream = i;
        files->standard[i] = file;
        files->table[i].file = file_hold(file);
    }
    for (char *const *word = launch->argv + 1; *word; word++)
        inherit_substitution(files, *word);
}

struct screen streams_screen(const struct files *files)
{
    struct screen latest = {0};
    for (int i = 0; i < STREAM_COUNT; i++) {
        const struct file *file = files->standard[i];
        const struct stream *stream = file && file->type == &stream_type ? file->state : NULL;
        if (stream && stream->screen.changed_at > latest.changed_at)
            latest = stream->screen;
    }
    return latest;
}
