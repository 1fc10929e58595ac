/* A folder that one job has to itself, with copies of its files. */
#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <sys/stat.h>
#include <unistd.h>

#include "study/batch/batch.h"
#include "util/file.h"

void private_folder_fill(const char *path, json_t *copies)
{
    private_folder_remove(path);
    if (mkdir(path, S_IRWXU) != 0)
        fatal("cannot make the folder %s: %s; remove it, or make room", path, strerror(errno));
    const char *name;
    const json_t *original;
    json_object_foreach(copies, name, original)
    {
        AUTO_FREE char *target = xprintf("%s/%s", path, name), *above = xstrdup(target);
        folder_create(dirname(above));
        FILE *to = fopen(target, "wxe");
        if (!to || !file_copy_to(json_string_value(original), to) || ferror(to) || fclose(to) != 0)
            fatal("cannot copy %s: %s", json_string_value(original), strerror(errno));
    }
}

/* If this fails, so does whatever needed the permission. */
static void allow_owner(int parent, const char *name)
{
    (void)!fchmodat(parent, name, S_IRWXU, 0);
}

/* Null if it is no folder. A program may have taken away its permissions. */
static DIR *open_subfolder(int parent, const char *name)
{
    struct stat status;
    if (fstatat(parent, name, &status, AT_SYMLINK_NOFOLLOW) != 0 || !S_ISDIR(status.st_mode))
        return NULL;
    allow_owner(parent, name);
    int fd = openat(parent, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    return fd < 0 ? NULL : fdopendir(fd);
}

static const char *next_name(DIR *folder)
{
    const struct dirent *entry;
    do
        entry = readdir(folder);
    while (entry && (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0));
    return entry ? entry->d_name : NULL;
}

/* Gives a subfolder a free name in the top folder. */
static void move_to_top(int parent, const char *name, int top, uint64_t *moved)
{
    struct stat status;
    do
        ++*moved;
    while (fstatat(top, SPRINTF("%" PRIu64, *moved), &status, AT_SYMLINK_NOFOLLOW) == 0);
    allow_owner(parent, name);
    renameat(parent, name, top, SPRINTF("%" PRIu64, *moved));
}

/* A program can nest folders to any depth. Recursion would need a descriptor for each level, so the
 * subfolders are moved to the top instead, to be removed in their turn. */
static bool remove_entry(int top, const char *name, uint64_t *moved)
{
    DIR *folder = open_subfolder(top, name);
    if (!folder)
        return unlinkat(top, name, 0) == 0;
    for (const char *inner; (inner = next_name(folder));)
        if (unlinkat(dirfd(folder), inner, 0) != 0 && errno == EISDIR)
            move_to_top(dirfd(folder), inner, top, moved);
    closedir(folder);
    return unlinkat(top, name, AT_REMOVEDIR) == 0;
}

void private_folder_remove(const char *path)
{
    DIR *top = open_subfolder(AT_FDCWD, path);
    uint64_t moved = 0;
    for (bool has_removed = top; has_removed;) {
        has_removed = false;
        rewinddir(top);
        for (const char *name; (name = next_name(top));)
            has_removed |= remove_entry(dirfd(top), name, &moved);
    }
    if (top)
        closedir(top);
    remove(path);
}
