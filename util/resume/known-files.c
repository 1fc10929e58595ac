#include "util/resume/known-files.h"

#include <stdlib.h>
#include <time.h>

#include "util/alloc.h"
#include "util/file.h"
#include "util/hashmap.h"
#include "util/random.h"

struct known_file {
    char *path; /* empty for standard input */
    bool is_hashed;
    struct timespec changed; /* the file's ctime when it was hashed */
    uint64_t hash;
};

struct alias {
    struct file_marks known, now;
    uint64_t is_in_place;
};

static struct {
    bool is_open;
    int input;
    struct known_file *file;
    size_t count;
    struct hashmap by_path; /* one more than the place in `file` */
    struct alias *alias;
    size_t alias_count;
    struct hashmap by_file, devices; /* a place in `alias`; a device's known number */
} known;

/* Aliases */

static struct file_marks marks_of(const struct stat *status)
{
    return (struct file_marks){status->st_dev, status->st_ino, (uint64_t)status->st_mtim.tv_sec,
                               (uint64_t)status->st_mtim.tv_nsec};
}

static uint64_t file_key(struct file_marks marks)
{
    return mix64(mix64(marks.device) + marks.number) >> 1;
}

void file_marks_put(struct bytes *saved, struct stat status)
{
    aliases_apply(&status);
    struct file_marks marks = marks_of(&status);
    bytes_write(saved, &marks, sizeof marks);
}

struct file_marks file_marks_get(struct cursor *saved)
{
    struct file_marks marks = {0};
    cursor_read(saved, &marks, sizeof marks);
    return marks;
}

void aliases_add(struct file_marks marks, const struct stat *now, bool is_in_place)
{
    *APPEND(known.alias, known.alias_count) = (struct alias){marks, marks_of(now), is_in_place};
}

void aliases_put(struct bytes *message)
{
    put_number(message, known.alias_count);
    for (size_t i = 0; i < known.alias_count; i++)
        bytes_write(message, &known.alias[i], sizeof known.alias[i]);
}

void aliases_get(struct cursor *message)
{
    hashmap_free(&known.by_file);
    hashmap_free(&known.devices);
    free(known.alias);
    known.by_file = known.devices = (struct hashmap){0};
    known.alias_count = get_count(message);
    known.alias = xcalloc(known.alias_count, sizeof *known.alias);
    for (size_t i = 0; i < known.alias_count; i++) {
        struct alias *alias = &known.alias[i];
        cursor_read(message, alias, sizeof *alias);
        *hashmap_at(&known.by_file, file_key(alias->now)) = i;
        if (alias->is_in_place)
            *hashmap_at(&known.devices, alias->now.device) = alias->known.device;
    }
}

void aliases_apply(struct stat *status)
{
    if (known.alias_count == 0)
        return;
    struct file_marks marks = marks_of(status);
    const uint64_t *place = hashmap_find(&known.by_file, file_key(marks));
    const uint64_t *device = hashmap_find(&known.devices, marks.device);
    if (!place) {
        status->st_dev = device ? *device : marks.device;
        return;
    }
    const struct alias *alias = &known.alias[*place];
    status->st_dev = alias->known.device;
    status->st_ino = alias->known.number;
    if (marks.seconds == alias->now.seconds && marks.nanoseconds == alias->now.nanoseconds)
        status->st_mtim =
            (struct timespec){(time_t)alias->known.seconds, (long)alias->known.nanoseconds};
}

bool known_status(int fd, struct stat *status)
{
    if (fstat(fd, status) != 0)
        return false;
    aliases_apply(status);
    return true;
}

/* The files */

void known_files_open(int input)
{
    struct stat status;
    known.is_open = true;
    known.input = input;
    if (fstat(input, &status) == 0 && S_ISREG(status.st_mode))
        known_files_add("");
}

void known_files_add(const char *path)
{
    if (!known.is_open)
        return;
    uint64_t *number = hashmap_at(&known.by_path, random_stream(0, path).state >> 1);
    if (*number == 0) {
        APPEND(known.file, known.count)->path = xstrdup(path);
        *number = known.count;
    }
}

#define HOST_NAME(path) (*(path) ? (path) : SPRINTF("/proc/self/fd/%d", known.input))

/* It is all zeros for a file that is absent. */
static struct stat status_of(const char *path)
{
    struct stat status;
    return stat(HOST_NAME(path), &status) == 0 ? status : (struct stat){0};
}

static uint64_t hash_of(const char *path, const struct stat *status)
{
    struct file_hash contents =
        S_ISREG(status->st_mode) ? file_hash(HOST_NAME(path)) : (struct file_hash){0};
    return mix64(mix64(status->st_mode & S_IFMT) + contents.size) + contents.hash;
}

/* A change within one tick of the file system's clock leaves the time as it was. So the hash of a
 * file that has only just changed is not used again. */
static void update_hash(struct known_file *file, const struct stat *status)
{
    enum {
        SETTLED_SECONDS = 2
    };
    if (file->is_hashed && memcmp(&file->changed, &status->st_ctim, sizeof file->changed) == 0)
        return;
    file->is_hashed = time(NULL) - status->st_ctim.tv_sec >= SETTLED_SECONDS;
    file->changed = status->st_ctim;
    file->hash = hash_of(file->path, status);
}

void known_files_save(struct bytes *saved)
{
    put_number(saved, known.count);
    for (struct known_file *file = known.file; file < known.file + known.count; file++) {
        struct stat status = status_of(file->path);
        update_hash(file, &status);
        put_text(saved, file->path);
        put_number(saved, file->hash);
        file_marks_put(saved, status);
    }
}

char *known_files_check(struct cursor *saved)
{
    for (size_t count = get_count(saved); count > 0; count--) {
        AUTO_FREE char *path = get_text(saved);
        uint64_t hash = get_number(saved);
        struct file_marks marks = file_marks_get(saved);
        struct stat status = status_of(path);
        if (saved->failed)
            return NULL;
        if (hash != hash_of(path, &status))
            return xstrdup(*path ? path : "standard input");
        if (status.st_mode)
            aliases_add(marks, &status, S_ISDIR(status.st_mode) || status.st_ino == marks.number);
    }
    return NULL;
}
