#include "util/resume/descriptors.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"
#include "util/resume/known-files.h"

enum {
    STREAMS = 3,
    PIECE_BYTES = 256 << 10,
    NUMBER_MAX = 1 << 20,
    KEPT_FLAGS = O_ACCMODE | O_APPEND | O_NONBLOCK | O_PATH,
};

enum descriptor_kind {
    KIND_EXCLUDED,
    KIND_STREAM,   /* a copy of the program's stream `source` */
    KIND_STANDARD, /* a copy of the simulator's own descriptor `source` */
    KIND_NAMED,
    KIND_STORED,
    KIND_REOPENED, /* another opening of the stored file at the place `source` in the list */
    KIND_COPY,     /* it shares its position with the one at that place */
    KIND_UNSAVABLE,
};

struct saved_descriptor {
    int number, flags, source;
    enum descriptor_kind kind;
    uint64_t position;
    char *path;
    struct stat status; /* a later process has only the mode and the size */
    struct file_marks marks;
    struct cursor pieces; /* of a stored file: as in an image */
    int opened;           /* in the later process, under a number that is out of the way; or 0 */
};

static struct {
    int stream[STREAMS];
    struct hashmap copies;   /* by descriptor: one more than the number of its stream, or zero */
    struct hashmap excluded; /* by descriptor: its opening_of() */
    struct saved_descriptors listed;
} table;

#define LINK_TO(fd) SPRINTF("/proc/self/fd/%d", fd)

/* While the run goes on */

void descriptors_open(int stream[3])
{
    for (int i = 0; i < STREAMS; i++) {
        table.stream[i] = stream[i] = fcntl(stream[i], F_DUPFD_CLOEXEC, STREAMS);
        if (stream[i] < 0)
            fatal("cannot set up the program's standard streams: %s", strerror(errno));
        *hashmap_at(&table.copies, (uint64_t)stream[i]) = (uint64_t)i + 1;
    }
}

int descriptors_stream(int fd)
{
    const uint64_t *found = fd < 0 ? NULL : hashmap_find(&table.copies, (uint64_t)fd);
    return found ? (int)*found - 1 : -1;
}

void descriptors_note_copy(int copy, int original)
{
    int stream = descriptors_stream(original);
    if (table.stream[0] && copy >= 0)
        *hashmap_at(&table.copies, (uint64_t)copy) = (uint64_t)stream + 1;
}

/* Those above the standard ones, in rising order. Null if /proc is missing. */
static int *open_numbers(size_t *count)
{
    int *numbers = NULL;
    *count = 0;
    DIR *folder = opendir("/proc/self/fd");
    for (const struct dirent *entry; folder && (entry = readdir(folder));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        if (fd >= STREAMS && fd != dirfd(folder))
            *APPEND(numbers, *count) = fd;
    }
    if (folder)
        closedir(folder);
    return numbers;
}

/* The number of an inode is soon used again, so the access mode counts too. */
static uint64_t opening_of(int fd)
{
    struct stat status = {0};
    fstat(fd, &status);
    return status.st_ino * (O_ACCMODE + 1) + (uint64_t)(fcntl(fd, F_GETFL) & O_ACCMODE);
}

void descriptors_exclude_open(void)
{
    struct hashmap restored = {0};
    hashmap_clear(&table.excluded);
    for (size_t i = 0; i < table.listed.count; i++)
        if (table.listed.descriptor[i].kind != KIND_EXCLUDED)
            *hashmap_at(&restored, (uint64_t)table.listed.descriptor[i].number) = true;
    size_t count;
    AUTO_FREE int *numbers = open_numbers(&count);
    for (size_t i = 0; i < count; i++)
        if (!hashmap_find(&restored, (uint64_t)numbers[i]))
            *hashmap_at(&table.excluded, (uint64_t)numbers[i]) = opening_of(numbers[i]);
    hashmap_free(&restored);
}

/* Saving */

static bool is_same_file(const struct stat *a, const struct stat *b)
{
    return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

static bool leads_to(int fd, const struct stat *file)
{
    struct stat status;
    return fstat(fd, &status) == 0 && is_same_file(&status, file);
}

/* An unfinished output has such a name where the file system has no nameless files. */
static bool has_temporary_name(const char *path)
{
    return strstr(path, "/.sim-sample.") && !ends_with(path, " (deleted)");
}

static bool is_written(const struct saved_descriptor *d)
{
    return S_ISREG(d->status.st_mode) && (d->flags & O_ACCMODE) != O_RDONLY;
}

static enum descriptor_kind kind_of_file(const struct saved_descriptor *d)
{
    struct stat named;
    mode_t mode = d->status.st_mode;
    if (S_ISREG(mode) && (d->status.st_nlink == 0 || has_temporary_name(d->path) ||
                          strstr(d->path, "/.nfs"))) /* NFS's name for one that was removed */
        return KIND_STORED;
    bool can_reopen =
        S_ISREG(mode) || S_ISDIR(mode) || (d->flags & O_PATH) || strcmp(d->path, "/dev/null") == 0;
    return can_reopen && lstat(d->path, &named) == 0 && is_same_file(&named, &d->status)
               ? KIND_NAMED
               : KIND_UNSAVABLE;
}

/* A number may have been closed and used again since it was noted, so its file is compared. */
static enum descriptor_kind classify(struct saved_descriptor *d)
{
    d->source = descriptors_stream(d->number);
    if (d->source >= 0 && leads_to(table.stream[d->source], &d->status))
        return KIND_STREAM;
    const uint64_t *excluded = hashmap_find(&table.excluded, (uint64_t)d->number);
    d->source = 0;
    if (excluded && *excluded == opening_of(d->number))
        return KIND_EXCLUDED;
    bool is_output = (d->flags & O_ACCMODE) != O_RDONLY && strcmp(d->path, "/dev/null") != 0;
    for (d->source = STDERR_FILENO; d->source > STDIN_FILENO; d->source--)
        if (is_output && leads_to(d->source, &d->status))
            return KIND_STANDARD;
    return kind_of_file(d);
}

/* Linux does not say which descriptors were made by dup(). That matters for those that are written
 * at their own position, and these then have the same. */
static void join_earlier(struct saved_descriptor *d, const struct saved_descriptor *list)
{
    if (d->kind != KIND_STORED && !(d->kind == KIND_NAMED && is_written(d)))
        return;
    enum descriptor_kind kind = d->kind;
    for (const struct saved_descriptor *e = list; e < d && d->kind != KIND_COPY; e++) {
        if (e->kind != kind || !is_same_file(&e->status, &d->status))
            continue;
        bool is_copy = e->flags == d->flags && e->position == d->position;
        if (is_copy || kind == KIND_STORED) {
            d->kind = is_copy ? KIND_COPY : KIND_REOPENED;
            d->source = (int)(e - list);
        }
    }
}

static struct saved_descriptor describe(int fd)
{
    char path[PATH_MAX] = "";
    off_t position = lseek(fd, 0, SEEK_CUR);
    struct saved_descriptor d = {.number = fd,
                                 .flags = fcntl(fd, F_GETFL) & KEPT_FLAGS,
                                 .position = position < 0 ? 0 : (uint64_t)position};
    d.path = xstrdup(readlink(LINK_TO(fd), path, sizeof path - 1) < 0 ? "" : path);
    d.kind = fstat(fd, &d.status) == 0 ? classify(&d) : KIND_UNSAVABLE;
    return d;
}

char *descriptors_list(void)
{
    struct saved_descriptors *listed = &table.listed;
    descriptors_free(listed);
    size_t count;
    AUTO_FREE int *numbers = open_numbers(&count);
    for (size_t i = 0; i < count; i++) {
        struct saved_descriptor *d = APPEND(listed->descriptor, listed->count);
        *d = describe(numbers[i]);
        join_earlier(d, listed->descriptor);
        if (d->kind == KIND_UNSAVABLE)
            return xprintf("it has %s open", S_ISFIFO(d->status.st_mode) ? "a pipe" : d->path);
        if (d->kind == KIND_NAMED && !is_written(d))
            known_files_add(d->path);
    }
    return numbers ? NULL : xstrdup("the host has no /proc");
}

/* Holes stay holes. */
static void save_contents(struct state_writer *writer, const struct saved_descriptor *d)
{
    int fd = open(LINK_TO(d->number), O_RDONLY | O_CLOEXEC);
    if (fd < 0) {
        writer->error = errno;
        return;
    }
    AUTO_FREE uint8_t *data = xcalloc(PIECE_BYTES, 1);
    for (off_t at = 0; !writer->error && (at = lseek(fd, at, SEEK_DATA)) >= 0; at += PIECE_BYTES) {
        size_t size = min_u64(PIECE_BYTES, (uint64_t)(d->status.st_size - at));
        if (!read_all_at(fd, data, size, (uint64_t)at))
            writer->error = errno;
        state_put(writer, (uint64_t)at + 1);
        state_put_bytes(writer, data, size);
    }
    if (!writer->error && errno != ENXIO)
        writer->error = errno;
    state_put(writer, 0);
    close(fd);
}

void descriptors_save(struct state_writer *writer, struct hashmap *shared_files)
{
    state_put(writer, table.listed.count);
    for (size_t i = 0; i < table.listed.count; i++) {
        const struct saved_descriptor *d = &table.listed.descriptor[i];
        struct bytes entry = {0};
        const uint64_t numbers[] = {(uint64_t)d->number,        d->kind,     (uint64_t)d->source,
                                    (uint64_t)d->flags,         d->position, d->status.st_mode,
                                    (uint64_t)d->status.st_size};
        for (size_t n = 0; n < COUNT_OF(numbers); n++)
            put_number(&entry, numbers[n]);
        put_text(&entry, d->path);
        file_marks_put(&entry, d->status);
        state_write(writer, entry.data, entry.size);
        bytes_free(&entry);
        if (d->kind != KIND_STORED)
            continue;
        save_contents(writer, d);
        if (starts_with(d->path, "/memfd:"))
            *hashmap_at(shared_files, d->status.st_ino) = (uint64_t)d->number;
    }
}

/* Restoring */

static struct saved_descriptor get_descriptor(struct cursor *state, size_t place)
{
    struct saved_descriptor d = {.number = (int)get_at_most(state, NUMBER_MAX)};
    d.kind = get_at_most(state, KIND_COPY);
    d.source = (int)get_at_most(state, NUMBER_MAX);
    d.flags = (int)get_at_most(state, INT_MAX) & KEPT_FLAGS;
    d.position = get_at_most(state, INT64_MAX);
    d.status.st_mode = (mode_t)get_at_most(state, UINT32_MAX);
    d.status.st_size = (off_t)get_at_most(state, INT64_MAX);
    d.path = get_text(state);
    d.marks = file_marks_get(state);
    d.pieces = *state;
    while (d.kind == KIND_STORED && get_at_most(state, INT64_MAX) > 0)
        get_bytes(state);
    if (d.number < STREAMS || (size_t)d.source >= (d.kind >= KIND_REOPENED ? place : STREAMS))
        cursor_fail(state);
    return d;
}

bool descriptors_read(struct saved_descriptors *saved, struct cursor *state)
{
    for (size_t count = get_count(state); count > 0 && !state->failed; count--) {
        struct saved_descriptor d = get_descriptor(state, saved->count);
        *APPEND(saved->descriptor, saved->count) = d;
        saved->end = d.number >= saved->end ? d.number + 1 : saved->end;
    }
    return !state->failed;
}

int descriptors_spare(const struct saved_descriptors *saved, int fd)
{
    struct rlimit limit;
    int spare = fcntl(fd, F_DUPFD_CLOEXEC, saved->end);
    if (spare < 0 && getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = min_u64(limit.rlim_max, NUMBER_MAX);
        setrlimit(RLIMIT_NOFILE, &limit);
        spare = fcntl(fd, F_DUPFD_CLOEXEC, saved->end);
    }
    if (spare < 0)
        fatal("cannot open the files of the saved run: %s; raise `ulimit -Hn`", strerror(errno));
    return spare;
}

/* An unfinished output must be on the file system where it will get its name. */
static int create_like(const struct saved_descriptor *d, const char *spare_folder)
{
    if (has_temporary_name(d->path))
        return open(d->path, O_RDWR | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC,
                    S_IRUSR | S_IWUSR);
    AUTO_FREE char *path = xstrdup(d->path);
    const char *folders[] = {dirname(path), getenv("TMPDIR") ?: P_tmpdir, spare_folder};
    int fd = -1;
    for (size_t i = 0; i < COUNT_OF(folders) && fd < 0 && !starts_with(d->path, "/memfd:"); i++)
        fd = open(folders[i], O_TMPFILE | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR);
    return fd >= 0 ? fd : memfd_create("restored", MFD_CLOEXEC);
}

static int make_stored(struct saved_descriptor *d, const char *spare_folder)
{
    int fd = create_like(d, spare_folder);
    bool made = fd >= 0 && ftruncate(fd, d->status.st_size) == 0;
    for (uint64_t place; made && (place = get_number(&d->pieces)) > 0;) {
        struct cursor piece = get_bytes(&d->pieces);
        made = write_all_at(fd, piece.at, cursor_left(&piece), place - 1);
    }
    struct stat status;
    if (!made || fstat(fd, &status) != 0)
        fatal("cannot make the temporary files of the saved run: %s; make room", strerror(errno));
    fchmod(fd, d->status.st_mode & ALLPERMS);
    fcntl(fd, F_SETFL, d->flags & O_APPEND);
    aliases_add(d->marks, &status, false);
    return fd;
}

/* The simulator only adds to the files that it writes in place, such as a log. */
static int open_named(const struct saved_descriptor *d)
{
    int fd = open(d->path, d->flags | O_NOFOLLOW | O_CLOEXEC);
    struct stat status;
    if (fd < 0 || !is_written(d) ||
        (fstat(fd, &status) == 0 &&
         (status.st_size == d->status.st_size ||
          (status.st_size > d->status.st_size && ftruncate(fd, d->status.st_size) == 0))))
        return fd;
    close(fd);
    return -1;
}

static int reopen(struct saved_descriptor *d, const struct saved_descriptor *list,
                  const char *spare_folder)
{
    switch (d->kind) {
    case KIND_STREAM:
        return dup(table.stream[d->source]);
    case KIND_STANDARD:
        return dup(d->source);
    case KIND_NAMED:
        return open_named(d);
    case KIND_STORED:
        return make_stored(d, spare_folder);
    case KIND_REOPENED:
        return open(LINK_TO(list[d->source].opened), d->flags | O_CLOEXEC);
    case KIND_COPY:
        return dup(list[d->source].opened);
    default:
        return open("/dev/null", O_RDWR | O_CLOEXEC);
    }
}

const char *descriptors_reopen(struct saved_descriptors *saved, const char *spare_folder)
{
    for (struct saved_descriptor *d = saved->descriptor; d < saved->descriptor + saved->count;
         d++) {
        int fd = reopen(d, saved->descriptor, spare_folder);
        if (fd < 0)
            return d->path;
        if (d->kind >= KIND_NAMED)
            lseek(fd, (off_t)d->position, SEEK_SET);
        d->opened = descriptors_spare(saved, fd);
        close(fd);
    }
    return NULL;
}

void descriptors_install(const struct saved_descriptors *saved)
{
    for (size_t i = 0; i < saved->count; i++) {
        dup3(saved->descriptor[i].opened, saved->descriptor[i].number, O_CLOEXEC);
        close(saved->descriptor[i].opened);
    }
}

void descriptors_free(struct saved_descriptors *saved)
{
    for (size_t i = 0; i < saved->count; i++) {
        free(saved->descriptor[i].path);
        if (saved->descriptor[i].opened)
            close(saved->descriptor[i].opened);
    }
    free(saved->descriptor);
    *saved = (struct saved_descriptors){0};
}
