/* The host's pipes and terminals, above all the standard streams. To the guest each is a pipe whose
 * other end is never late: it is always ready, and fills every read. */
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/syscall/host-limits.h"
#include "os/watchdog.h"
#include "util/alloc.h"
#include "util/formats/codec.h"
#include "util/lost-output.h"
#include "util/resume/descriptors.h"
#include "util/resume/resume.h"

enum {
    WAIT_MILLISECONDS = 50
};

struct stream {
    bool terminal, may_block, sought;
    bool shown;    /* what is written may appear on a terminal */
    bool by_lines; /* the live pass had a terminal here */
    struct terminal_use use;
    uint64_t position;
    /* The latest input. C libraries seek back over what they have not used, and if that worked on
     * a file but failed on a pipe, the two would differ in their counts. */
    size_t recent_size, given_back;
    uint8_t recent[CHUNK_SIZE];
};

/* Ends the process if the user has asked for that. */
static bool interrupted(struct request *r)
{
    const volatile sig_atomic_t *flag = r->process->launch.interrupted;
    resume_interrupt_now();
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
    if (stream->terminal) {
        fflush(stderr);
        stream->use = (struct terminal_use){r->process->icount, false}; /* the user ends a line */
    }
    while (done < size) {
        if (!stream_wait(r, file->host, POLLIN))
            return -EINTR;
        ssize_t count = read(file->host, data + done, size - done);
        if (count < 0 && (errno == EINTR || errno == EAGAIN))
            continue;
        if (count < 0 && done == 0)
            return -errno;
        if (count >= 0 && !stream->terminal)
            resume_after_input(file->host, data + done, (size_t)count);
        done += count < 0 ? 0 : (size_t)count;
        if (count <= 0 || stream->terminal)
            break;
    }
    return (int64_t)done;
}

static int64_t stream_read(struct request *r, struct file *file, void *data, size_t size,
                           int64_t offset)
{
    (void)offset;
    struct stream *stream = file->state;
    size_t done = min_u64(size, stream->given_back);
    memcpy(data, stream->recent + stream->recent_size - stream->given_back, done);
    stream->given_back -= done;
    if (done < size && !(done && stream->by_lines)) {
        uint8_t *rest = (uint8_t *)data + done;
        int64_t count = r->files->live ? read_host(r, file, rest, size - done) : 0;
        count = input_stream(r->files, file_topic("stream", file), rest, size - done, count);
        if (count < 0 && done == 0)
            return count;
        done += count < 0 ? 0 : (size_t)count;
        memcpy(stream->recent, data, done);
        stream->recent_size = done;
    }
    stream->position += done;
    return (int64_t)done;
}

static off_t seek_host(const struct file *file, int64_t offset, int whence)
{
    resume_before_seek(file->host, offset, whence);
    return lseek(file->host, offset, whence);
}

void stream_repeat_seek(struct request *r, const struct file *file, int64_t offset, int whence)
{
    if (!r->process->silent && seek_host(file, offset, whence) < 0)
        note(r->files->warnings, "the recorded program moves about in its output, which is now out "
                                 "of order; redirect it to a file");
}

/* Output that goes to a file can be sought in, as by a program that fills in a header at the end.
 * Merely asking for the position fails until then, as that is how libraries test for a file. */
static int64_t seek_output(struct request *r, struct file *file, int64_t offset, int whence)
{
    struct stream *stream = file->state;
    stream->sought |= whence != SEEK_CUR || offset != 0;
    if (!stream->sought || whence > SEEK_END)
        return -ESPIPE;
    int64_t result = -ESPIPE;
    if (r->files->live && !stream->may_block)
        result = host_result(seek_host(file, offset, whence));
    result = input_result(r->files, file_topic("seek", file), result);
    if (!r->files->live && result >= 0)
        stream_repeat_seek(r, file, offset, whence);
    return result;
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
    if (file->stream > 0)
        resume_stop_saving();
    if (file->stream <= 0 || error == EPIPE || stream->terminal)
        return;
    const char *log = option_text(r->process->options, "redir:prog");
    output_lost(log ? log : "the program's output", error);
    host_limits_check_error(r->files, error);
}

int64_t stream_print(struct request *r, const struct file *file, const void *data, size_t size)
{
    struct stream *stream = file->state;
    if (r->process->silent)
        return (int64_t)size;
    size_t done = resume_before_output(file->host, data, size);
    if (stream->shown && size > 0) {
        fflush(stderr);
        stream->use =
            (struct terminal_use){r->process->icount, ((const char *)data)[size - 1] != '\n'};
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

/* A library that was not found is reported only once its name appears in the guest's output. */
static void explain_missing_library(struct files *files, const void *data, size_t size)
{
    const char *name = files->missing_library;
    if (name && memmem(data, size, name, strlen(name)))
        warn(files->warnings,
             "the library %s is not in the sysroot '%s'; install its riscv64-cross package, or use "
             "-sysroot DIR or -env LD_LIBRARY_PATH=DIR",
             name, *files->paths.sysroot ? files->paths.sysroot : "/");
}

static int64_t stream_write(struct request *r, struct file *file, const void *data, size_t size,
                            int64_t offset)
{
    (void)offset;
    int64_t count = r->files->live ? stream_print(r, file, data, size) : (int64_t)size;
    count = file_write_result(r->files, file, size, count);
    if (count <= 0 || file->stream < 0)
        return count;
    if (!r->files->live)
        stream_print(r, file, data, (size_t)count);
    const struct output_observer *observer = &r->process->output_observer;
    if (observer->write)
        observer->write(observer->self, data, (size_t)count);
    explain_missing_library(r->files, data, size);
    return count;
}

static void stream_release(UNUSED struct files *files, struct file *file)
{
    free(file->state);
}

static unsigned stream_ready(UNUSED struct request *r, const struct file *file)
{
    return (file_readable(file) ? POLLIN | POLLRDNORM : 0) |
           (file_writable(file) ? POLLOUT | POLLWRNORM : 0);
}

static void stream_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    struct stream *stream = file->state = file->state ? file->state : xcalloc(1, sizeof *stream);
    FLAG(stream->sought);
    FLAG(stream->by_lines);
    WORD(stream->position);
    FIELD(stream->recent_size, 0, CHUNK_SIZE);
    FIELD(stream->given_back, 0, stream->recent_size);
    codec_bytes(c, stream->recent, stream->recent_size);
}

const struct file_type stream_type = {
    .name = "pipe",
    .read = stream_read,
    .write = stream_write,
    .seek = stream_seek,
    .ready = stream_ready,
    .release = stream_release,
    .exchange = stream_exchange,
};

static struct file *stream_create(struct files *files, int host, int flags)
{
    struct stat status = {0};
    struct stream *stream = xrealloc(NULL, 1, sizeof *stream);
    memset(stream, 0, offsetof(struct stream, recent)); /* most streams never touch the rest */
    stream->terminal = isatty(host);
    stream->may_block = fstat(host, &status) != 0 || !S_ISREG(status.st_mode);
    stream->shown = stream->terminal || S_ISFIFO(status.st_mode) || S_ISSOCK(status.st_mode);
    struct file *file = file_create_virtual(files, &stream_type, flags, S_IFIFO | 0600);
    file->host = host;
    file->state = stream;
    return file;
}

struct file *file_adopt(struct files *files, int host, int flags, struct inode *inode)
{
    mode_t mode = (mode_t)inode->status.mode;
    descriptors_note_copy(host, -1);
    if (!S_ISREG(mode) && !S_ISDIR(mode) && !(flags & O_PATH))
        return stream_create(files, host, flags);
    struct file *file = file_create(S_ISDIR(mode) ? &directory_type : &regular_type, flags);
    file->host = host;
    file->inode = inode_hold(inode);
    inode_number(files, inode);
    return file;
}

/* Stands for a stream that is absent. In a root with no /dev, empty input is a closed pipe. */
static int open_null(int flags)
{
    int ends[2], host = open("/dev/null", O_RDWR | O_CLOEXEC);
    if (host >= 0 || flags != O_RDONLY || pipe2(ends, O_CLOEXEC) != 0)
        return host;
    close(ends[1]);
    return ends[0];
}

/* Input that comes from a file can be measured, sought in and mapped, as natively. Output is
 * always called a pipe, so that redirecting it changes nothing. */
static struct file *inherit(struct files *files, int fd, int flags)
{
    int host = fcntl(fd, F_DUPFD_CLOEXEC, STREAM_COUNT);
    if (host < 0)
        host = open_null(flags);
    if (host < 0)
        fatal("cannot open /dev/null for the program's standard streams: %s", strerror(errno));
    descriptors_note_copy(host, fd);
    struct stat status;
    bool from_file = flags == O_RDONLY && fstat(host, &status) == 0 && S_ISREG(status.st_mode);
    if (!input_result(files, journal_topic("is a file", ""), from_file)) {
        struct file *file = stream_create(files, host, flags);
        struct stream *stream = file->state;
        stream->by_lines = input_result(files, file_topic("is a terminal", file),
                                        stream->terminal && flags != O_WRONLY);
        return file;
    }
    struct file *file = file_create(&regular_type, flags);
    file->host = host;
    file->position =
        (uint64_t)input_result(files, journal_topic("position", ""), lseek(host, 0, SEEK_CUR));
    inode_revalidate(files, file);
    input_require(files, file->inode && flags == O_RDONLY && file->position <= INT64_MAX);
    inode_number(files, file->inode);
    return file;
}

/* One more than the access mode of a pipe that the simulator has inherited; or else zero. */
static int inherited_pipe_mode(int fd)
{
    struct stat status;
    bool is_pipe = fcntl(fd, F_GETFD) == 0 && fstat(fd, &status) == 0 && S_ISFIFO(status.st_mode);
    return is_pipe ? 1 + (fcntl(fd, F_GETFL) & O_ACCMODE) : 0;
}

/* A shell turns <(command) into /dev/fd/N, a pipe that it leaves open for the program. */
static void inherit_substitution(struct files *files, const char *word)
{
    const char *name = strstr(word, "/dev/fd/");
    if (!name)
        return;
    char *end;
    unsigned long fd = strtoul(name + strlen("/dev/fd/"), &end, 10);
    if (*end || fd >= GUEST_OPEN_MAX || files->table[fd].file)
        return;
    int64_t mode =
        input_result(files, journal_topic("inherited", name), inherited_pipe_mode((int)fd));
    if (mode > 0)
        files->table[fd].file =
            inherit(files, files->live ? (int)fd : -1, (int)(mode - 1) & O_ACCMODE);
}

void streams_open(struct files *files)
{
    for (int i = 0; i < STREAM_COUNT; i++) {
        struct file *file =
            inherit(files, files->process->launch.stdio[i], i == 0 ? O_RDONLY : O_WRONLY);
        file->stream = i;
        files->standard[i] = file;
        files->table[i].file = file_hold(file);
    }
    for (char *const *word = files->process->startup.argv + 1; *word; word++)
        inherit_substitution(files, *word);
}

struct terminal_use files_terminal_use(const struct files *files)
{
    struct terminal_use latest = {0};
    for (int i = 0; i < STREAM_COUNT; i++) {
        const struct file *file = files->standard[i];
        const struct stream *stream = file->type == &stream_type ? file->state : NULL;
        if (stream && stream->use.changed_at > latest.changed_at)
            latest = stream->use;
    }
    return latest;
}
