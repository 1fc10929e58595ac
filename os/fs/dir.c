/* The working directory, and listing directories, always in order of name. */
#include <dirent.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/procfs/procfs.h"
#include "util/alloc.h"
#include "util/formats/codec.h"

struct guest_dirent {
    uint64_t number;
    int64_t next;
    uint16_t size;
    uint8_t type;
    char name[NAME_MAX + 1];
};

/* The names are read at the first getdents, and again after a rewind. */
struct listing {
    struct words names;
    uint64_t position;
};

static struct listing *listing_of(struct file *file)
{
    if (!file->state)
        file->state = xcalloc(1, sizeof(struct listing));
    return file->state;
}

static void directory_release(UNUSED struct files *files, struct file *file)
{
    words_free(&listing_of(file)->names);
    free(file->state);
    file->state = NULL;
}

static int64_t directory_seek(struct request *r, struct file *file, int64_t offset, int whence)
{
    uint64_t position = (uint64_t)offset + (whence == SEEK_CUR ? listing_of(file)->position : 0);
    if (whence > SEEK_CUR || (int64_t)position < 0)
        return -EINVAL;
    if (position == 0)
        directory_release(r->files, file);
    listing_of(file)->position = position;
    return (int64_t)position;
}

static void directory_exchange(struct codec *c, UNUSED struct files *files, struct file *file)
{
    struct listing *listing = listing_of(file);
    codec_require(c, file->location.path != NULL);
    WORD(listing->position);
    FOR_EACH_ELEMENT (name, listing->names.word, listing->names.count) {
        codec_text(c, name);
        codec_require(c, *name != NULL);
    }
}

const struct file_type directory_type = {
    .name = "directory",
    .seek = directory_seek,
    .release = directory_release,
    .exchange = directory_exchange,
    .positioned = true,
};

/* Gives a positive hash of the names, in whatever order they come; or an error. */
static int64_t read_names(int folder, const char *name, struct bytes *names)
{
    int fd = openat(folder, name, O_RDONLY | O_DIRECTORY | HOST_OPEN_FLAGS);
    if (fd < 0)
        return -errno;
    DIR *directory = fdopendir(fd);
    if (!directory) {
        close(fd);
        return -ENOMEM;
    }
    uint64_t hash = 0;
    for (const struct dirent *entry; (entry = readdir(directory));) {
        if (strcmp(entry->d_name, ".") == 0 || strcmp(entry->d_name, "..") == 0)
            continue;
        put_text(names, entry->d_name);
        hash += mix64(journal_topic("", entry->d_name));
    }
    closedir(directory);
    return (int64_t)(hash >> 1 | 1);
}

/* The names that the live pass found on the host, and those that this pass has made. Some may be
 * there twice, or be gone in this pass. The journal holds each distinct list once, under its hash.
 */
static int64_t list_host(struct files *files, const struct file *file, struct words *listed)
{
    const char *path = file->location.path;
    struct bytes names = {0};
    int64_t hash = input_result(files, file_topic("list", file),
                                files->live ? read_names(file->host, ".", &names) : 0);
    bool is_unknown = hash == 0 && !file->inode->changed; /* the first pass never listed it */
    if (hash > 0)
        input_require(files,
                      input_bytes(files, journal_topic("names", ""), (uint64_t)hash, &names));
    else if (is_unknown && files->inputs->recording)
        input_missing(files, path);
    else if (is_unknown)
        hash = read_names(AT_FDCWD, *path ? path : "/", &names);
    for (struct cursor cursor = cursor_over(&names); cursor_left(&cursor) > 0;)
        words_add(listed, get_text(&cursor));
    bytes_free(&names);
    if (file->inode->status.links > 0)
        inode_list(files, path, listed);
    return hash < 0 ? hash : 0;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

static int64_t list(const struct request *r, const struct file *file, struct words *names)
{
    const size_t dots = 2;
    words_add(names, xstrdup("."));
    words_add(names, xstrdup(".."));
    int64_t error = 0;
    if (file->inode)
        error = list_host(r->files, file, names);
    else
        procfs_list(r, file->location.path, names);
    qsort((void *)(names->word + dots), names->count - dots, sizeof(char *), compare_names);
    size_t distinct = dots;
    for (size_t i = dots; i < names->count; i++) {
        if (strcmp(names->word[i], names->word[distinct - 1]) == 0)
            free(names->word[i]);
        else
            names->word[distinct++] = names->word[i];
    }
    names->count = distinct;
    names->word[distinct] = NULL;
    return error;
}

/* Null if there is none. */
static struct inode *inode_in(struct files *files, const struct file *file, const char *name)
{
    if (strcmp(name, ".") == 0)
        return file->inode;
    const char *folder = file->location.path, *slash = strrchr(folder, '/');
    char *path = strcmp(name, "..") == 0 ? xstrndup(folder, slash ? (size_t)(slash - folder) : 0)
                                         : xprintf("%s/%s", folder, name);
    struct inode *inode;
    int64_t error = files->live ? inode_lookup(files, path, file->host, name, &inode)
                                : path_find_inode(files, path, &inode);
    if (error == -ENODATA)
        input_missing(files, path);
    free(path);
    return inode;
}

/* False if the file has gone since the listing was made. */
static bool describe_entry(struct request *r, const struct file *file, const char *name,
                           struct guest_dirent *entry)
{
    mode_t mode = S_IFDIR;
    uint64_t number = file->number;
    if (file->inode) {
        struct inode *inode = inode_in(r->files, file, name);
        if (!inode)
            return false;
        mode = (mode_t)inode->status.mode;
        number = inode_number(r->files, inode);
    } else if (*name != '.' &&
               !procfs_find(r, SPRINTF("%s/%s", file->location.path, name), &mode, &number)) {
        return false;
    }
    size_t length = strnlen(name, NAME_MAX);
    size_t size = offsetof(struct guest_dirent, name) + length + 1;
    memset(entry, 0, sizeof *entry);
    entry->number = number;
    entry->size = (uint16_t)((size + sizeof(uint64_t) - 1) & -sizeof(uint64_t));
    entry->type = (uint8_t)IFTODT(mode);
    memcpy(entry->name, name, length);
    return true;
}

static int64_t sys_getdents64(struct request *r)
{
    struct file *file = file_get(r->files, r->arg[0]);
    if (!file || file->type != &directory_type)
        return file ? -ENOTDIR : -EBADF;
    struct listing *listing = listing_of(file);
    int64_t error = listing->names.count ? 0 : list(r, file, &listing->names);
    uint64_t done = 0;
    while (!error && listing->position < listing->names.count) {
        struct guest_dirent entry;
        if (describe_entry(r, file, listing->names.word[listing->position], &entry)) {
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
    const struct path_context *paths = &r->files->paths;
    const char *name = path_shown(paths, &r->files->fs->cwd);
    size_t size = strlen(name) + 1;
    int64_t error = size > r->arg[1] ? -ERANGE : request_store(r, r->arg[0], name, size);
    return error ? error : (int64_t)size;
}

static int64_t enter(struct fs_context *fs, const char *path, enum view view)
{
    free(fs->cwd.path);
    fs->cwd = (struct location){xstrdup(path), view};
    return 0;
}

static int64_t enter_file(struct fs_context *fs, const struct file *file)
{
    if (file->type != &directory_type)
        return -ENOTDIR;
    return enter(fs, file->location.path, file->location.view);
}

static int64_t enter_lookup(struct files *files, const struct lookup *lookup)
{
    struct fs_context *fs = files->fs;
    if (lookup->file)
        return enter_file(fs, lookup->file);
    if (!S_ISDIR(lookup->mode))
        return -ENOTDIR;
    if (lookup->rights < RIGHTS_READ || (!lookup->node && lookup_access(files, lookup, X_OK) != 0))
        return -EACCES;
    return enter(fs, lookup->path, lookup->view);
}

static int64_t sys_chdir(struct request *r)
{
    DECLARE_LOOKUP(lookup);
    int64_t error = path_resolve(r, (uint64_t)AT_FDCWD, r->arg[0], RESOLVE_FOLLOW, &lookup);
    return error ? error : enter_lookup(r->files, &lookup);
}

static int64_t sys_fchdir(struct request *r)
{
    const struct file *file = file_lookup(r->files, r->arg[0]);
    return file ? enter_file(r->files->fs, file) : -EBADF;
}

file_handlers directory_calls = {
    [SYSCALL_getdents64] = sys_getdents64,
    [SYSCALL_getcwd] = sys_getcwd,
    [SYSCALL_chdir] = sys_chdir,
    [SYSCALL_fchdir] = sys_fchdir,
};
