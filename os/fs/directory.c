/* The working directory, and listing directories, always in order of name. */
#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/procfs.h"
#include "os/replay/overlay.h"
#include "util/alloc.h"

struct guest_dirent {
    uint64_t number;
    int64_t next;
    uint16_t size;
    uint8_t type;
    char name[NAME_MAX + 1];
};

/* The names are read at the first getdents, and again after a rewind. */
struct listing {
    char **name;
    size_t count;
    uint64_t position;
};

static struct listing *listing_of(struct file *file)
{
    if (!file->state)
        file->state = xcalloc(1, sizeof(struct listing));
    return file->state;
}

static void directory_release(struct file *file)
{
    struct listing *listing = listing_of(file);
    for (size_t i = 0; i < listing->count; i++)
        free(listing->name[i]);
    free((void *)listing->name);
    free(listing);
    file->state = NULL;
}

static int64_t directory_seek(struct request *r, struct file *file, int64_t offset, int whence)
{
    (void)r;
    uint64_t position = (uint64_t)offset + (whence == SEEK_CUR ? listing_of(file)->position : 0);
    if (whence > SEEK_CUR || (int64_t)position < 0)
        return -EINVAL;
    if (position == 0)
        directory_release(file);
    listing_of(file)->position = position;
    return (int64_t)position;
}

const struct file_type directory_type = {
    .name = "directory",
    .seek = directory_seek,
    .release = directory_release,
    .positioned = true,
};

static int64_t list_host(const struct file *file, struct listing *listing)
{
    int fd = openat(file->host, ".", O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (fd < 0)
        return -errno;
    DIR *directory = fdopendir(fd);
    if (!directory) {
        close(fd);
        return -ENOMEM;
    }
    for (const struct dirent *entry; (entry = readdir(directory));)
        if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
            *APPEND(listing->name, listing->count) = xstrdup(entry->d_name);
    closedir(directory);
    return 0;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static int64_t list(const struct request *r, const struct file *file, struct listing *listing)
{
    const size_t dots = 2;
    *APPEND(listing->name, listing->count) = xstrdup(".");
    *APPEND(listing->name, listing->count) = xstrdup("..");
    int64_t error = 0;
    if (file->inode && files_are_rerun(r->files) && file->location.path)
        layer_list(r->files->tree.layer, file->location.path, &listing->name, &listing->count);
    else if (file->inode)
        error = list_host(file, listing);
    else
        procfs_list(r, file->location.path, &listing->name, &listing->count);
    qsort((void *)(listing->name + dots), listing->count - dots, sizeof(char *), compare_names);
    return error;
}

static bool stat_entry(const struct files *files, const struct file *file, const char *name,
                       struct stat *status)
{
    if (!files_are_rerun(files) || !file->location.path)
        return fstatat(file->host, name, status, AT_SYMLINK_NOFOLLOW) == 0;
    char *path = xprintf("%s/%s", file->location.path, name), buffer[PATH_MAX];
    bool found = lstat(layer_locate(files->tree.layer, path, buffer), status) == 0;
    free(path);
    return found;
}

/* False if the file has gone since the listing was made. */
static bool describe_entry(struct request *r, const struct file *file, const char *name,
                           struct guest_dirent *entry)
{
    struct stat status = {.st_mode = S_IFDIR, .st_ino = file->number};
    if (file->inode) {
        if (!stat_entry(r->files, file, name, &status))
            return false;
        status.st_ino = inode_find(r->files, &status)->number;
    } else if (*name != '.') {
        char *path = xprintf("%s/%s", file->location.path, name);
        bool found = procfs_find(r, path, &status);
        free(path);
        if (!found)
            return false;
    }
    size_t length = strnlen(name, NAME_MAX);
    size_t size = offsetof(struct guest_dirent, name) + length + 1;
    memset(entry, 0, sizeof *entry);
    entry->number = status.st_ino;
    entry->size = (uint16_t)((size + sizeof(uint64_t) - 1) & -sizeof(uint64_t));
    entry->type = (uint8_t)IFTODT(status.st_mode);
    memcpy(entry->name, name, length);
    return true;
}

static int64_t sys_getdents64(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[0]);
    if (!file || file->type != &directory_type)
        return file ? -ENOTDIR : -EBADF;
    struct listing *listing = listing_of(file);
    int64_t error = listing->count ? 0 : list(r, file, listing);
    uint64_t done = 0;
    while (!error && listing->position < listing->count) {
        struct guest_dirent entry;
        if (describe_entry(r, file, listing->name[listing->position], &entry)) {
            entry.next = (int64_t)listing->position + 1;
            bool fits = done + entry.size <= (uint32_t)r->arg[2];
            error = fits ? request_store(r, r->arg[1] + done, &entry, entry.size) : -EINVAL;
            done += error ? 0 : entry.size;
        }
        listing->position += !error;
    }
    return done ? (int64_t)done : error;
}

static int64_t sys_getcwd(struct request *r)
{
    const struct tree *tree = &r->files->tree;
    char *name = path_shown(tree, tree->cwd.path, tree->cwd.view);
    size_t size = strlen(name) + 1;
    int64_t error = size > r->arg[1] ? -ERANGE : request_store(r, r->arg[0], name, size);
    free(name);
    return error ? error : (int64_t)size;
}

static int64_t enter(struct tree *tree, const char *path, enum view view)
{
    free(tree->cwd.path);
    tree->cwd = (struct location){xstrdup(path), view};
    return 0;
}

static int64_t enter_file(struct tree *tree, const struct file *file)
{
    if (file->type != &directory_type)
        return -ENOTDIR;
    return enter(tree, file->location.path, file->location.view);
}

static int64_t enter_place(struct tree *tree, const struct place *place)
{
    if (place->file)
        return enter_file(tree, place->file);
    if (!S_ISDIR(place->status.st_mode))
        return -ENOTDIR;
    if (place->rights < RIGHTS_READ ||
        (!place->node && faccessat(place->folder, place->name, X_OK, 0) != 0))
        return -EACCES;
    return enter(tree, place->path, place->view);
}

static int64_t sys_chdir(struct request *r)
{
    struct place place;
    int64_t error = path_resolve(r, (uint64_t)AT_FDCWD, r->arg[0], RESOLVE_FOLLOW, &place);
    if (!error)
        error = enter_place(&r->files->tree, &place);
    place_close(&place);
    return error;
}

static int64_t sys_fchdir(struct request *r)
{
    const struct file *file = file_lookup(r->files, r->arg[0]);
    return file ? enter_file(&r->files->tree, file) : -EBADF;
}

file_handlers directory_calls = {
    [SYSCALL_getdents64] = sys_getdents64,
    [SYSCALL_getcwd] = sys_getcwd,
    [SYSCALL_chdir] = sys_chdir,
    [SYSCALL_fchdir] = sys_fchdir,
};
