/* Opening and creating files. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/log.h"
#include "os/fs/procfs.h"
#include "os/replay/overlay.h"
#include "os/replay/rerun.h"
#include "util/alloc.h"

enum {
    /* No open may wait, follow a link or take over a terminal. */
    HOST_FLAGS = O_CLOEXEC | O_NOFOLLOW | O_NOCTTY | O_NONBLOCK,
    PASSED_FLAGS = O_ACCMODE | O_CREAT | O_EXCL | O_APPEND | O_PATH,
    MEMFD_NAME_SIZE = 250,
    GUEST_MFD_KNOWN = 0x1b, /* CLOEXEC, ALLOW_SEALING, NOEXEC_SEAL and EXEC */
};

char *file_host_link(const struct file *file)
{
    return xprintf("/proc/self/fd/%d", file->host);
}

static bool modifies(int flags)
{
    return (flags & O_ACCMODE) != O_RDONLY || (flags & O_TRUNC);
}

static struct file *adopt_new(struct request *r, int host, int flags, mode_t mode)
{
    struct stat status;
    if (fstat(host, &status) == 0)
        inode_create(r, &status, (int)mode);
    struct file *file = file_adopt(r->files, host, flags);
    file->changeable = true;
    return file;
}

/* The host's name under which to open the file again, for the caller to free. */
static char *name_again(struct files *files, const struct file *old, int flags)
{
    if (!modifies(flags) || file_writable(old) || !old->location.path)
        return file_host_link(old);
    char buffer[PATH_MAX];
    rerun_will_change(files, old->location.path);
    return files_are_rerun(files)
               ? xstrdup(layer_locate(files->tree.layer, old->location.path, buffer))
               : file_host_link(old);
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
    char *link = name_again(r->files, old, flags);
    int follow = path_within(link, "/proc/self") ? O_NOFOLLOW : 0;
    int host = open(link, (HOST_FLAGS & ~follow) | (flags & (O_ACCMODE | O_APPEND)));
    int64_t error = host < 0 ? -errno : 0;
    free(link);
    if (error)
        return error;
    *file = file_adopt(r->files, host, flags);
    (*file)->changeable = true;
    return 0;
}

/* A nameless file shows nothing to anyone, so in a sandbox it is simply made there. Not every file
 * system has them, but the guest must not be able to tell. */
static int64_t open_nameless(struct request *r, const struct place *place, int flags, mode_t mode,
                             struct file **file)
{
    const char *sandbox = r->files->tree.sandbox;
    if ((flags & O_ACCMODE) == O_RDONLY || (flags & O_CREAT))
        return -EINVAL;
    int64_t refusal = place_changeable(place);
    if (refusal && !sandbox)
        return refusal;
    /* A rerun may go on to give it a name, which will be in its layer. */
    const char *elsewhere = files_are_rerun(r->files) ? layer_folder(r->files->tree.layer) : NULL;
    sandbox = elsewhere ? elsewhere : sandbox;
    int host_flags = O_CLOEXEC | (flags & (O_ACCMODE | O_EXCL | O_APPEND));
    int host = openat(place->folder, refusal || elsewhere ? sandbox : place->name,
                      host_flags | O_NOFOLLOW | O_TMPFILE, mode & ACCESSPERMS);
    if (host < 0 && (errno == EOPNOTSUPP || errno == EISDIR)) {
        char *name = xprintf("%s/.sim-sample.XXXXXX", sandbox ? sandbox : place->path);
        host = mkostemp(name, O_CLOEXEC | (flags & O_APPEND));
        if (host >= 0)
            unlink(name);
        free(name);
    }
    if (host < 0)
        return -errno;
    *file = adopt_new(r, host, flags, mode);
    return 0;
}

static int64_t open_host(struct request *r, struct place *place, int flags, mode_t mode,
                         struct file **file)
{
    mode_t kind = place->exists ? place->status.st_mode & S_IFMT : S_IFREG;
    if (place->rights < RIGHTS_READ || kind == S_IFCHR || kind == S_IFBLK)
        return -EACCES;
    bool changes = modifies(flags) || !place->exists;
    int64_t error = changes ? place_changeable(place) : 0;
    if (!error && changes && kind == S_IFREG)
        error = place_will_change(r, place);
    if (error)
        return error;
    /* A rerun only needs to know which pipe it is, and must not disturb the other end. */
    int passed = files_are_rerun(r->files) && kind == S_IFIFO ? O_PATH : flags & PASSED_FLAGS;
    int host;
    do { /* a named pipe cannot be opened for writing until it has a reader */
        host = openat(place->folder, place->name, HOST_FLAGS | passed, mode & ACCESSPERMS);
    } while (host < 0 && errno == ENXIO && kind == S_IFIFO && !(flags & O_NONBLOCK) &&
             stream_wait(r, -1, 0));
    if (host < 0)
        return -errno;
    if (host_private(host)) {
        close(host);
        return -EACCES;
    }
    *file = place->exists ? file_adopt(r->files, host, flags) : adopt_new(r, host, flags, mode);
    /* Reopening a link that was opened with O_PATH must not lead the host through it. */
    (*file)->changeable = place_changeable(place) == 0 && (kind == S_IFREG || kind == S_IFDIR);
    return 0;
}

static int64_t check_kind(const struct place *place, int flags)
{
    mode_t mode = place->status.st_mode;
    if ((flags & O_CREAT) && place->slash && !place->dots)
        return -EISDIR;
    if (!place->exists)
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

int64_t file_open(struct request *r, struct place *place, int flags, mode_t mode,
                  struct file **file)
{
    *file = NULL;
    if (place->file)
        return reopen(r, place->file, flags, file);
    mode &= ALLPERMS & ~r->files->umask;
    int64_t error = check_kind(place, flags);
    if (error)
        return error;
    if (flags & GUEST_O_TMPFILE)
        return open_nameless(r, place, flags, mode, file);
    error =
        place->node ? procfs_open(r, place, flags, file) : open_host(r, place, flags, mode, file);
    if (*file)
        (*file)->location = (struct location){xstrdup(place->path), place->view};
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

int64_t file_openat(struct request *r)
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
    struct place place;
    struct file *file = NULL;
    int64_t error = path_resolve_text(r, r->arg[0], path, how, &place);
    if (!error || error == -ENOENT)
        file_log_open(r->files, (int)r->arg[0] == AT_FDCWD ? path : NULL, &place, flags);
    if (!error)
        error = file_open(r, &place, flags, (mode_t)r->arg[3], &file);
    place_close(&place);
    track_library(r->files, path, error);
    if (!file)
        return error;
    if ((flags & O_TRUNC) && place.exists && file->stream < 0)
        file_truncate(r, file, 0);
    return file_install(r, file, flags);
}

int64_t file_memfd_create(struct request *r)
{
    char name[MEMFD_NAME_SIZE];
    int64_t length = memory_read_string(r->process->memory, r->arg[0], name, sizeof name);
    if (length == -ENAMETOOLONG || ((int)r->arg[1] & ~GUEST_MFD_KNOWN))
        return -EINVAL;
    if (length < 0)
        return length;
    /* In a sandbox it should use the folder's space, not memory beyond the guest's limit. */
    const char *sandbox = r->files->tree.sandbox;
    int host = sandbox ? open(sandbox, O_TMPFILE | O_RDWR | O_CLOEXEC, S_IRUSR | S_IWUSR) : -1;
    if (host < 0)
        host = memfd_create("guest", MFD_CLOEXEC);
    if (host < 0)
        return -errno;
    struct file *file = adopt_new(r, host, O_RDWR | GUEST_O_LARGEFILE, ACCESSPERMS);
    return file_install(r, file, r->arg[1] & MFD_CLOEXEC ? O_CLOEXEC : 0);
}
