/* Opening and creating files. */
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/log.h"
#include "os/procfs/procfs.h"
#include "os/replay/scratch.h"
#include "util/alloc.h"
#include "util/resume/undo-log.h"

enum {
    PASSED_FLAGS = O_ACCMODE | O_CREAT | O_EXCL | O_APPEND | O_PATH,
    MEMFD_NAME_SIZE = 250,
    GUEST_MFD_KNOWN = 0x1b, /* CLOEXEC, ALLOW_SEALING, NOEXEC_SEAL and EXEC */
};

static bool modifies(int flags)
{
    return (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC);
}

static struct file *adopt_new(struct request *r, int host, int flags, mode_t mode)
{
    struct inode *inode = inode_create(r, S_IFREG | mode, "");
    struct file *file = file_adopt(r->files, host, flags, inode);
    inode_release(r->files, inode);
    file->changeable = true;
    return file;
}

/* /proc/self/fd/N. A regular file gets a position of its own; anything else is shared. */
static int64_t reopen(struct request *r, struct file *old, int flags, struct file **file)
{
    bool writes = (flags & O_ACCMODE) != O_RDONLY;
    bool reads = (flags & O_ACCMODE) != O_WRONLY;
    if ((flags & GUEST_O_DIRECTORY) && old->type != &directory_type)
        return -ENOTDIR;
    if (old->type != &regular_type || !old->changeable) {
        if (writes ? !file_writable(old) : reads && !file_readable(old))
            return -EACCES;
        *file = file_hold(old);
        return 0;
    }
    /* The host follows this link only as far as the file that is already open. */
    int host = -1, host_flags = (HOST_OPEN_FLAGS & ~O_NOFOLLOW) | (flags & (O_ACCMODE | O_APPEND));
    int64_t error = ON_HOST(r->files, file_topic("reopen", old) + writes,
                            host = open(HOST_LINK(old), host_flags));
    if (error)
        return error;
    *file = file_adopt(r->files, host, flags, old->inode);
    (*file)->changeable = true;
    return 0;
}

/* Makes it in the sandbox, if that is not null. Not every file system has nameless files, but the
 * guest must not be able to tell. */
static int create_nameless(const struct lookup *lookup, const char *sandbox, int flags, mode_t mode)
{
    int host_flags = O_CLOEXEC | O_NOFOLLOW | O_TMPFILE | (flags & (O_ACCMODE | O_EXCL | O_APPEND));
    int host =
        openat(lookup->folder, sandbox ? sandbox : lookup->name, host_flags, mode & ACCESSPERMS);
    if (host < 0 && (errno == EOPNOTSUPP || errno == EISDIR))
        host = create_unlinked(sandbox ? sandbox : lookup->path, flags & O_APPEND);
    return host;
}

/* A nameless file shows nothing to anyone, so one outside the sandbox is simply made inside. */
static int64_t open_nameless(struct request *r, const struct lookup *lookup, int flags, mode_t mode,
                             struct file **file)
{
    const char *sandbox = r->files->paths.sandbox;
    if ((flags & O_ACCMODE) == O_RDONLY || (flags & O_CREAT))
        return -EINVAL;
    int64_t refusal = lookup_changeable(lookup);
    if (refusal && !sandbox)
        return refusal;
    int host = -1;
    int64_t error = ON_HOST(r->files, journal_topic("nameless", lookup->path),
                            host = create_nameless(lookup, refusal ? sandbox : NULL, flags, mode));
    if (!error)
        *file = adopt_new(r, host, flags, mode);
    return error;
}

static int open_on_host(struct request *r, const struct lookup *lookup, int flags, mode_t mode)
{
    int host;
    if (flags & O_CREAT)
        undo_before_create(lookup->path);
    do /* a named pipe cannot be opened for writing until it has a reader */
        host = openat(lookup->folder, lookup->name, HOST_OPEN_FLAGS | (flags & PASSED_FLAGS),
                      mode & ACCESSPERMS);
    while (host < 0 && errno == ENXIO && S_ISFIFO(lookup->mode) && !(flags & O_NONBLOCK) &&
           stream_wait(r, -1, 0));
    if (host < 0 || !host_private(host))
        return host;
    close(host);
    errno = EACCES;
    return -1;
}

static int64_t open_inode(struct request *r, const struct lookup *lookup, int flags, mode_t mode,
                          struct file **file)
{
    mode_t kind = lookup->exists ? lookup->mode & S_IFMT : S_IFREG;
    if (lookup->rights < RIGHTS_READ || kind == S_IFCHR || kind == S_IFBLK)
        return -EACCES;
    bool changes = modifies(flags) || !lookup->exists;
    int host = -1;
    int64_t error = changes ? lookup_changeable(lookup) : 0;
    if (!error)
        error = ON_HOST(r->files, journal_topic("open", lookup->path) + changes,
                        host = open_on_host(r, lookup, flags, mode));
    if (error)
        return error;
    if (lookup->exists) {
        *file = file_adopt(r->files, host, flags, lookup->inode);
    } else {
        *file = adopt_new(r, host, flags, mode);
        inode_link(r->files, lookup->path, (*file)->inode);
    }
    /* Reopening a link that was opened with O_PATH must not lead the host through it. */
    (*file)->changeable = lookup_changeable(lookup) == 0 && (kind == S_IFREG || kind == S_IFDIR);
    return 0;
}

static int64_t check_kind(const struct lookup *lookup, int flags)
{
    mode_t mode = lookup->mode;
    if ((flags & O_CREAT) && lookup->slash && !lookup->dots)
        return -EISDIR;
    if (!lookup->exists)
        return 0;
    if ((flags & O_CREAT) && (flags & O_EXCL))
        return -EEXIST;
    if ((flags & GUEST_O_DIRECTORY) && !S_ISDIR(mode))
        return -ENOTDIR;
    if (S_ISLNK(mode) && !(flags & O_PATH))
        return -ELOOP;
    bool nameless = flags & GUEST_O_TMPFILE;
    return S_ISDIR(mode) && !nameless && (modifies(flags) || (flags & O_CREAT)) ? -EISDIR : 0;
}

int64_t file_open(struct request *r, struct lookup *lookup, int flags, mode_t mode,
                  struct file **file)
{
    *file = NULL;
    if (lookup->file)
        return reopen(r, lookup->file, flags, file);
    mode &= ALLPERMS & ~r->files->fs->umask;
    int64_t error = check_kind(lookup, flags);
    if (error)
        return error;
    if (flags & GUEST_O_TMPFILE)
        return open_nameless(r, lookup, flags, mode, file);
    error = lookup->node ? procfs_open(r, lookup, flags, file)
                         : open_inode(r, lookup, flags, mode, file);
    if (*file)
        (*file)->location = (struct location){xstrdup(lookup->path), lookup->view};
    return error;
}

/* The loader tries many folders, so a library is missing only if the last attempt failed. */
static void track_library(struct files *files, const char *path, int64_t error)
{
    const char *slash = strrchr(path, '/');
    if (!slash || !strstr(slash, ".so") || strstr(slash, "/ld.so."))
        return;
    free(files->missing_library);
    files->missing_library = error ? xstrdup(slash + 1) : NULL;
}

static int64_t open_path(struct request *r)
{
    int flags = (int)r->arg[2] | GUEST_O_LARGEFILE;
    if (flags & O_PATH)
        flags &= O_PATH | O_CLOEXEC | GUEST_O_DIRECTORY | GUEST_O_NOFOLLOW;
    if (flags & GUEST_O_DIRECTORY ? flags & O_CREAT : flags & GUEST_O_TMPFILE)
        return -EINVAL;
    char path[PATH_MAX];
    int64_t length = memory_read_string(r->process->memory, r->arg[1], path, sizeof path);
    if (length < 0 || file_table_full(r))
        return length < 0 ? length : -EMFILE;

    bool exclusive = (flags & O_CREAT) && (flags & O_EXCL);
    unsigned how = (exclusive || (flags & GUEST_O_NOFOLLOW) ? 0 : RESOLVE_FOLLOW) |
                   (flags & O_CREAT ? RESOLVE_MISSING : 0);
    DECLARE_LOOKUP(lookup);
    struct file *file = NULL;
    int64_t error = path_resolve_text(r, r->arg[0], path, how, &lookup);
    if (!error || error == -ENOENT)
        file_log_open(r->files, (int)r->arg[0] == AT_FDCWD ? path : NULL, &lookup, flags);
    if (!error && check_kind(&lookup, flags) == 0 && fifo_is_internal(r, &lookup, flags))
        return fifo_open(r, &lookup, flags);
    if (!error)
        error = file_open(r, &lookup, flags, (mode_t)r->arg[3], &file);
    track_library(r->files, path, error);
    if (!file)
        return error;
    if ((flags & O_TRUNC) && lookup.exists && file->stream < 0)
        file_truncate(r, file, 0);
    return file_install(r, file, flags);
}

/* Only the opening of a FIFO blocks. */
int64_t file_openat(struct request *r)
{
    if (!r->call->resumed)
        return open_path(r);
    int64_t result = fifo_await(r);
    return result == -ETIMEDOUT ? open_path(r) : result;
}

/* In a sandbox it should use the folder's space, not memory beyond the guest's limit. */
static int create_memory_file(const char *sandbox)
{
    int host = sandbox ? open(sandbox, O_TMPFILE | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR) : -1;
    return host >= 0 ? host : memfd_create("guest", MFD_CLOEXEC);
}

int64_t file_create_in_memory(struct request *r, struct file **file)
{
    int host = -1;
    int64_t error = ON_HOST(r->files, journal_topic("memfd", ""),
                            host = create_memory_file(r->files->paths.sandbox));
    *file = error ? NULL : adopt_new(r, host, O_RDWR | GUEST_O_LARGEFILE, ACCESSPERMS);
    return error;
}

int64_t file_memfd_create(struct request *r)
{
    char name[MEMFD_NAME_SIZE];
    int64_t length = memory_read_string(r->process->memory, r->arg[0], name, sizeof name);
    if (length == -ENAMETOOLONG || ((int)r->arg[1] & ~GUEST_MFD_KNOWN))
        return -EINVAL;
    if (length < 0)
        return length;
    struct file *file;
    int64_t error = file_create_in_memory(r, &file);
    return error ? error : file_install(r, file, r->arg[1] & MFD_CLOEXEC ? O_CLOEXEC : 0);
}
