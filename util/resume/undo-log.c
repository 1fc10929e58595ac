#include "util/resume/undo-log.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/error.h"
#include "util/file.h"
#include "util/hashmap.h"
#include "util/random.h"
#include "util/resume/known-files.h"
#include "util/resume/state-file.h"

enum {
    COPY_BYTES = 64 << 10
};

static struct {
    bool is_open;
    int fd;
    uint64_t save, length;
    /* By file, once its size is in the log: one more than the number of its first bytes that are
     * still as they were at the save, and of which the log has no copy. */
    struct hashmap uncopied;
} undo;

/* Writing */

void undo_log_begin(int fd, uint64_t save)
{
    undo_log_end();
    undo.is_open = true;
    undo.fd = fd;
    undo.save = save;
    undo.length = 0;
    if (ftruncate(fd, 0) != 0)
        fatal("cannot empty the log of changes to files: %s", strerror(errno));
}

void undo_log_end(void)
{
    undo.is_open = false;
    hashmap_free(&undo.uncopied);
    undo.uncopied = (struct hashmap){0};
}

static void append(const void *data, size_t size)
{
    if (!write_all_at(undo.fd, data, size, undo.length))
        fatal("cannot keep the old contents of the program's files: %s; make room, and run this "
              "again",
              strerror(errno));
    undo.length += size;
}

/* What cannot be read is stored as zeros. */
static void append_contents(const char *path, uint64_t size)
{
    int fd = size > 0 ? open(path, O_RDONLY | O_CLOEXEC) : -1;
    for (uint64_t at = 0; at < size; at += COPY_BYTES) {
        uint8_t data[COPY_BYTES] = {0};
        size_t count = min_u64(COPY_BYTES, size - at);
        read_all_at(fd, data, count, at);
        append(data, count);
    }
    if (fd >= 0)
        close(fd);
}

static void append_record(enum undo_action action, const char *path, const char *other,
                          const struct stat *status, uint64_t copied)
{
    struct bytes record = {0};
    if (undo.length == 0) {
        put_number(&record, RESUME_VERSION);
        put_number(&record, undo.save);
    }
    put_number(&record, action);
    put_text(&record, path);
    put_text(&record, other);
    const uint64_t numbers[] = {status->st_mode,
                                status->st_ino,
                                (uint64_t)status->st_size,
                                (uint64_t)status->st_mtim.tv_sec,
                                (uint64_t)status->st_mtim.tv_nsec,
                                copied};
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        put_number(&record, numbers[i]);
    append(record.data, record.size);
    append_contents(path, copied);
    bytes_free(&record);
    known_files_add(path);
}

/* Most files only grow, and then their size is enough. A file is copied once at most for each save.
 * Returns whether a record is needed, and how much of the file it must hold. */
static bool plan_copy(const struct stat *status, uint64_t offset, uint64_t *copied)
{
    uint64_t *uncopied =
        hashmap_at(&undo.uncopied, mix64(mix64(status->st_dev) + status->st_ino) >> 1);
    bool is_first = *uncopied == 0;
    if (is_first)
        *uncopied = 1 + (S_ISREG(status->st_mode) ? (uint64_t)status->st_size : 0);
    *copied = offset < *uncopied - 1 ? *uncopied - 1 : 0;
    *uncopied -= *copied;
    return is_first || *copied > 0;
}

void undo_before_write(int fd, uint64_t offset)
{
    struct stat status;
    uint64_t copied;
    /* A file with no name is either in the saved state, or was copied as it lost its name. */
    if (!undo.is_open || fstat(fd, &status) != 0 || status.st_nlink == 0 ||
        !plan_copy(&status, offset, &copied))
        return;
    AUTO_FREE char *path = realpath(SPRINTF("/proc/self/fd/%d", fd), NULL);
    if (path)
        append_record(UNDO_CHANGE, path, "", &status, copied);
}

void undo_before_touch(const char *path)
{
    struct stat status;
    AUTO_FREE char *real = undo.is_open ? realpath(path, NULL) : NULL;
    if (real && stat(real, &status) == 0)
        append_record(UNDO_CHANGE, real, "", &status, 0);
}

void undo_before_create(const char *path)
{
    struct stat status;
    if (undo.is_open && lstat(path, &status) != 0)
        append_record(UNDO_CREATE, path, "", &(struct stat){0}, 0);
}

void undo_before_remove(const char *path)
{
    struct stat status;
    if (!undo.is_open || lstat(path, &status) != 0)
        return;
    char target[PATH_MAX] = "";
    uint64_t copied = 0;
    if (S_ISLNK(status.st_mode) && readlink(path, target, sizeof target - 1) < 0)
        return;
    /* The file may have other names, whose later changes must still be logged. */
    if (status.st_nlink > 1 && S_ISREG(status.st_mode))
        copied = (uint64_t)status.st_size;
    else
        plan_copy(&status, 0, &copied);
    append_record(UNDO_REMOVE, path, target, &status, copied);
}

void undo_before_rename(const char *from, const char *to, bool exchanges)
{
    struct stat status;
    if (!undo.is_open || lstat(from, &status) != 0)
        return;
    if (!exchanges)
        undo_before_remove(to);
    append_record(exchanges ? UNDO_EXCHANGE : UNDO_RENAME, from, to, &status, 0);
    known_files_add(to);
}

/* Reading */

static struct undo_record get_record(struct cursor *log, uint64_t start)
{
    struct undo_record record = {.start = start, .action = get_at_most(log, UNDO_EXCHANGE)};
    record.path = get_text(log);
    record.other = get_text(log);
    record.mode = get_at_most(log, UINT32_MAX);
    record.number = get_number(log);
    record.size = get_at_most(log, INT64_MAX);
    record.seconds = get_number(log);
    record.nanoseconds = get_at_most(log, UINT32_MAX);
    record.contents = get_bytes(log);
    return record;
}

struct undo_record *undo_log_read(struct cursor log, uint64_t save, size_t *count)
{
    const uint8_t *first = log.at;
    struct undo_record *records = NULL;
    *count = 0;
    if (get_number(&log) != RESUME_VERSION || get_number(&log) != save)
        return NULL;
    while (cursor_left(&log) > 0) {
        struct undo_record record = get_record(&log, (uint64_t)(log.at - first));
        if (!log.failed) {
            *APPEND(records, *count) = record;
            continue;
        }
        free(record.path); /* it was cut short, so its change was never made */
        free(record.other);
    }
    return records;
}

bool undo_log_is_of(int fd, uint64_t save)
{
    struct cursor file = file_map(fd), log = file;
    bool is_of_save =
        cursor_left(&log) == 0 || (get_number(&log) == RESUME_VERSION && get_number(&log) == save);
    file_unmap(file);
    return is_of_save;
}

void undo_records_free(struct undo_record *record, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        free(record[i].path);
        free(record[i].other);
    }
    free(record);
}

/* Undoing. The last change may never have been made, and any may have failed. */

static int make_again(const struct undo_record *record)
{
    mode_t mode = (mode_t)record->mode;
    return S_ISDIR(mode)   ? mkdir(record->path, mode & ALLPERMS)
           : S_ISLNK(mode) ? symlink(record->other, record->path)
                           : mknod(record->path, mode, 0);
}

static int restore_contents(const struct undo_record *record)
{
    chmod(record->path, S_IRUSR | S_IWUSR);
    int fd = open(record->path, O_WRONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK);
    if (fd < 0)
        return -1;
    bool restored = ftruncate(fd, (off_t)record->size) == 0 &&
                    write_all_at(fd, record->contents.at, cursor_left(&record->contents), 0);
    int error = errno;
    close(fd);
    errno = error;
    return restored ? 0 : -1;
}

static int restore_file(const struct undo_record *record)
{
    struct timespec times[] = {{.tv_nsec = UTIME_OMIT},
                               {(time_t)record->seconds, (long)record->nanoseconds}};
    if (S_ISREG(record->mode) && restore_contents(record) != 0)
        return -1;
    if (!S_ISLNK(record->mode))
        chmod(record->path, record->mode & ALLPERMS);
    return utimensat(AT_FDCWD, record->path, times, AT_SYMLINK_NOFOLLOW);
}

/* Gives -1 and sets errno on failure. */
static int undo_record(const struct undo_record *record)
{
    struct stat status;
    bool exists = lstat(record->path, &status) == 0;
    switch (record->action) {
    case UNDO_CREATE:
        return remove(record->path);
    case UNDO_RENAME:
        return exists ? 0 : rename(record->other, record->path);
    case UNDO_EXCHANGE:
        return exists && status.st_ino == record->number
                   ? 0
                   : renameat2(AT_FDCWD, record->other, AT_FDCWD, record->path, RENAME_EXCHANGE);
    case UNDO_REMOVE:
        return !exists && make_again(record) != 0 ? -1 : restore_file(record);
    case UNDO_CHANGE:
        break;
    }
    return restore_file(record);
}

void undo_log_apply(int fd, uint64_t save)
{
    struct cursor log = file_map(fd);
    size_t count;
    struct undo_record *record = undo_log_read(log, save, &count);
    for (size_t i = count; i-- > 0;) {
        bool lacks_room =
            undo_record(&record[i]) != 0 && (errno == ENOSPC || errno == EDQUOT || errno == EFBIG);
        if (lacks_room || ftruncate(fd, (off_t)record[i].start) != 0)
            fatal("cannot put %s back as it was: %s; make room", record[i].path, strerror(errno));
    }
    undo_records_free(record, count);
    file_unmap(log);
}
