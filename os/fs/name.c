/* Making, moving and removing names.
 *
 * Errors that follow from the guest's own view are found here, as a later pass may meet them at
 * other times than the first. The host decides the rest, such as permissions. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/process/descriptors.h"
#include "util/alloc.h"
#include "util/hashmap.h"
#include "util/resume/undo-log.h"

#define CHANGE_NAME(r, action, lookup, call)                                                       \
    ON_HOST((r)->files, journal_topic(action, (lookup)->path), call)
#define ADD_NAME(r, action, lookup, call)                                                          \
    CHANGE_NAME(r, action, lookup, (undo_before_create((lookup)->path), call))

/* 0 if the guest may change the directory that holds the name. The sandbox's is outside it. */
static int64_t name_changeable(const struct request *r, const struct lookup *lookup)
{
    const char *sandbox = r->files->paths.sandbox;
    if (sandbox && strcmp(lookup->path, sandbox) == 0)
        return -EACCES;
    return lookup_changeable(lookup);
}

static int64_t check_new(const struct request *r, const struct lookup *lookup, bool directory)
{
    if (lookup->exists)
        return -EEXIST;
    return lookup->slash && !directory ? -ENOENT : name_changeable(r, lookup);
}

static int64_t resolve_new(struct request *r, uint64_t dirfd, addr_t path, bool directory,
                           struct lookup *lookup)
{
    int64_t error = path_resolve(r, dirfd, path, RESOLVE_MISSING, lookup);
    return error ? error : check_new(r, lookup, directory);
}

static void add_new_inode(struct request *r, const struct lookup *lookup, mode_t mode,
                          const char *target)
{
    struct inode *inode = inode_create(r, mode, target);
    inode_link(r->files, lookup->path, inode);
    inode_release(r->files, inode);
}

static int64_t sys_mkdirat(struct request *r)
{
    mode_t mode = r->arg[2] & (ACCESSPERMS | S_ISVTX) & ~r->files->fs->umask;
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_new(r, r->arg[0], r->arg[1], true, &lookup);
    if (!error)
        error = ADD_NAME(r, "mkdir", &lookup, mkdirat(lookup.folder, lookup.name, mode));
    if (!error)
        add_new_inode(r, &lookup, S_IFDIR | mode, "");
    return error;
}

/* A FIFO or a socket gets its name on the host, but works only within the guest. */
static int64_t make_node(struct request *r, const struct lookup *lookup, mode_t kind, mode_t mode)
{
    mode = kind | (mode & ACCESSPERMS & ~r->files->fs->umask);
    int64_t error = ADD_NAME(r, "mknod", lookup, mknodat(lookup->folder, lookup->name, mode, 0));
    if (!error)
        add_new_inode(r, lookup, mode, "");
    return error;
}

int64_t file_make_socket(struct request *r, const char *path, uint64_t *number)
{
    DECLARE_LOOKUP(lookup);
    int64_t error = path_resolve_text(r, (uint64_t)AT_FDCWD, path, RESOLVE_MISSING, &lookup);
    if (!error)
        error = check_new(r, &lookup, false);
    if (!error)
        error = make_node(r, &lookup, S_IFSOCK, ACCESSPERMS);
    *number = r->files->inode_count;
    return error;
}

static int64_t sys_mknodat(struct request *r)
{
    mode_t kind = r->arg[2] & S_IFMT ? r->arg[2] & S_IFMT : S_IFREG;
    bool is_allowed = kind == S_IFREG || ((kind == S_IFIFO || kind == S_IFSOCK) &&
                                          r->process->kernel.revision >= REVISION_WITH_PROCESSES);
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_new(r, r->arg[0], r->arg[1], false, &lookup);
    return error ? error : is_allowed ? make_node(r, &lookup, kind, (mode_t)r->arg[2]) : -EPERM;
}

static int64_t sys_symlinkat(struct request *r)
{
    char target[PATH_MAX];
    int64_t length = memory_read_string(r->process->memory, r->arg[0], target, sizeof target);
    if (length < 0)
        return length;
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_new(r, r->arg[1], r->arg[2], false, &lookup);
    if (!error)
        error = ADD_NAME(r, "symlink", &lookup, symlinkat(target, lookup.folder, lookup.name));
    if (!error)
        add_new_inode(r, &lookup, S_IFLNK | ACCESSPERMS, target);
    return error;
}

static int64_t sys_readlinkat(struct request *r)
{
    if ((int)r->arg[3] <= 0)
        return -EINVAL;
    char text[PATH_MAX];
    DECLARE_LOOKUP(lookup);
    int64_t length = path_resolve(r, r->arg[0], r->arg[1], 0, &lookup);
    if (length == 0)
        length = S_ISLNK(lookup.mode) ? lookup_read_link(r, &lookup, text) : -EINVAL;
    if (length < 0)
        return length;
    size_t size = min_u64((uint64_t)length, (uint32_t)r->arg[3]);
    return request_store(r, r->arg[2], text, size) ? -EFAULT : (int64_t)size;
}

/* Only the host knows of names that the guest has never seen. */
static int64_t check_removable(struct files *files, const struct lookup *lookup, bool as_directory)
{
    if (S_ISDIR(lookup->mode) != as_directory)
        return as_directory ? -ENOTDIR : -EISDIR;
    struct words names = {0};
    struct inode *found = NULL;
    inode_list(files, lookup->path, &names);
    for (size_t i = 0; i < names.count && !found; i++)
        path_find_inode(files, SPRINTF("%s/%s", lookup->path, names.word[i]), &found);
    words_free(&names);
    return found ? -ENOTEMPTY : 0;
}

static int64_t remove_name(struct request *r, struct lookup *lookup, int flags)
{
    if (lookup->dots && flags)
        return lookup->dots == 1 ? -EINVAL : -ENOTEMPTY;
    if (lookup->dots || !lookup->exists)
        return lookup->dots ? -EISDIR : -ENOENT;
    if (lookup->slash && !S_ISDIR(lookup->mode))
        return -ENOTDIR;
    int64_t error = name_changeable(r, lookup);
    if (!error)
        error = check_removable(r->files, lookup, flags);
    if (!error && r->files->live)
        undo_before_remove(lookup->path);
    if (!error)
        error = CHANGE_NAME(r, "unlink", lookup, unlinkat(lookup->folder, lookup->name, flags));
    if (!error)
        inode_link(r->files, lookup->path, NULL);
    return error;
}

static int64_t sys_unlinkat(struct request *r)
{
    int flags = (int)r->arg[2];
    if (flags & ~AT_REMOVEDIR)
        return -EINVAL;
    DECLARE_LOOKUP(lookup);
    int64_t error = path_resolve(r, r->arg[0], r->arg[1], RESOLVE_MISSING, &lookup);
    return error ? error : remove_name(r, &lookup, flags);
}

/* A link is a way to change a file, so the guest must be free to change the original. */
static int64_t make_link(struct request *r, struct lookup *old, const struct lookup *new)
{
    const struct path_context *paths = &r->files->paths;
    if ((old->node && !old->file) ||
        ((paths->sandbox || paths->has_root) && lookup_changeable(old)))
        return -EXDEV;
    if (old->file && (!old->file->changeable || !file_writable(old->file)))
        return -EXDEV;
    if (!old->file && S_ISDIR(old->mode))
        return -EPERM;
    int64_t error = ADD_NAME(r, "link", new,
                             old->file ? linkat(AT_FDCWD, HOST_LINK(old->file), new->folder,
                                                new->name, AT_SYMLINK_FOLLOW)
                                       : linkat(old->folder, old->name, new->folder, new->name, 0));
    if (!error)
        inode_link(r->files, new->path, old->file ? old->file->inode : old->inode);
    return error;
}

static int64_t sys_linkat(struct request *r)
{
    int flags = (int)r->arg[4];
    if (flags & ~(AT_SYMLINK_FOLLOW | AT_EMPTY_PATH))
        return -EINVAL;
    unsigned how = (flags & AT_SYMLINK_FOLLOW ? RESOLVE_FOLLOW : 0) |
                   (flags & AT_EMPTY_PATH ? RESOLVE_EMPTY : 0);
    DECLARE_LOOKUP(old);
    DECLARE_LOOKUP(new);
    int64_t error = path_resolve(r, r->arg[0], r->arg[1], how, &old);
    if (!error)
        error = resolve_new(r, r->arg[2], r->arg[3], false, &new);
    return error ? error : make_link(r, &old, &new);
}

static bool rebase(struct location *location, const char *from, const char *to)
{
    const char *below = location->path ? path_within(location->path, from) : NULL;
    if (!below || strlen(to) + strlen(below) >= PATH_MAX)
        return false;
    char *moved = xprintf("%s%s", to, below);
    free(location->path);
    location->path = moved;
    return true;
}

static void follow_move(struct location *location, const char *old, const char *new, bool exchange)
{
    if (!rebase(location, old, new) && exchange)
        rebase(location, new, old);
}

/* Open files and working directories are known by their paths, which must move with them, once
 * each. */
static void follow_rename(struct files *files, const char *old, const char *new, bool exchange)
{
    struct hashmap seen = {0};
    FOR_EACH_GROUP (group, files->process)
        if (group->fs && (*hashmap_at(&seen, (uintptr_t)group->fs))++ == 0)
            follow_move(&group->fs->cwd, old, new, exchange);
    FOR_EACH_OPEN_FILE (file, files)
        if ((*hashmap_at(&seen, (uintptr_t)file))++ == 0)
            follow_move(&file->location, old, new, exchange);
    hashmap_free(&seen);
}

/* The folders that the simulator itself knows by their paths must stay where they are. */
static int64_t movable(const struct request *r, const struct lookup *lookup)
{
    const struct path_context *paths = &r->files->paths;
    int64_t error = name_changeable(r, lookup);
    bool is_pinned =
        path_within(paths->launch_folder, lookup->path) ||
        ((paths->sandbox || paths->has_root) && path_within(paths->sysroot, lookup->path));
    return !error && is_pinned ? -EBUSY : error;
}

/* In the order of Linux's checks. */
static int64_t check_move(struct files *files, const struct lookup *old, const struct lookup *new,
                          unsigned flags)
{
    if (flags & (new->exists ? RENAME_NOREPLACE : RENAME_EXCHANGE))
        return new->exists ? -EEXIST : -ENOENT;
    if (old->inode == new->inode)
        return 0;
    if (path_within(new->path, old->path))
        return -EINVAL;
    if (path_within(old->path, new->path))
        return flags & RENAME_EXCHANGE ? -EINVAL : -ENOTEMPTY;
    return new->exists && !flags ? check_removable(files, new, S_ISDIR(old->mode)) : 0;
}

static int64_t move(struct request *r, struct lookup *old, struct lookup *new, unsigned flags)
{
    if (old->dots || new->dots)
        return -EBUSY;
    if (!old->exists)
        return -ENOENT;
    if ((old->slash || new->slash) && !S_ISDIR(old->mode))
        return -ENOTDIR;
    int64_t error = movable(r, old);
    if (!error)
        error = flags & RENAME_EXCHANGE ? movable(r, new) : name_changeable(r, new);
    if (!error)
        error = check_move(r->files, old, new, flags);
    if (error || old->inode == new->inode)
        return error;
    if (r->files->live)
        undo_before_rename(old->path, new->path, flags & RENAME_EXCHANGE);
    error = CHANGE_NAME(r, "rename", old,
                        renameat2(old->folder, old->name, new->folder, new->name, flags));
    if (error)
        return error;
    if (!(flags & RENAME_EXCHANGE))
        inode_link(r->files, new->path, NULL);
    inode_swap(r->files, old->path, new->path);
    follow_rename(r->files, old->path, new->path, flags & RENAME_EXCHANGE);
    return 0;
}

static int64_t sys_renameat2(struct request *r)
{
    unsigned flags = (unsigned)r->arg[4];
    if (flags != 0 && flags != RENAME_NOREPLACE && flags != RENAME_EXCHANGE)
        return -EINVAL;
    DECLARE_LOOKUP(old);
    DECLARE_LOOKUP(new);
    int64_t error = path_resolve(r, r->arg[0], r->arg[1], RESOLVE_MISSING, &old);
    if (!error)
        error = path_resolve(r, r->arg[2], r->arg[3], RESOLVE_MISSING, &new);
    return error ? error : move(r, &old, &new, flags);
}

static int64_t sys_truncate(struct request *r)
{
    DECLARE_LOOKUP(lookup);
    struct file *file = NULL;
    int64_t error = path_resolve(r, (uint64_t)AT_FDCWD, r->arg[0], RESOLVE_FOLLOW, &lookup);
    if (!error)
        error = file_open(r, &lookup, O_WRONLY | O_NONBLOCK, 0, &file);
    if (error)
        return error;
    error = file_truncate(r, file, (int64_t)r->arg[1]);
    file_release(r->files, file);
    return error;
}

file_handlers name_calls = {
    [SYSCALL_openat] = file_openat,      [SYSCALL_memfd_create] = file_memfd_create,
    [SYSCALL_mkdirat] = sys_mkdirat,     [SYSCALL_mknodat] = sys_mknodat,
    [SYSCALL_symlinkat] = sys_symlinkat, [SYSCALL_readlinkat] = sys_readlinkat,
    [SYSCALL_unlinkat] = sys_unlinkat,   [SYSCALL_linkat] = sys_linkat,
    [SYSCALL_renameat2] = sys_renameat2, [SYSCALL_truncate] = sys_truncate,
};
