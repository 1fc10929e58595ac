/* What the guest is told about files. Type, size and permissions are the host's; inode numbers,
 * owners and times are synthetic, so that a copy of the same files gives the same run. */
#include <unistd.h>

#include "os/clock.h"
#include "os/fs/file.h"
#include "os/procfs/procfs.h"
#include "util/alloc.h"
#include "util/resume/undo-log.h"

enum {
    BLOCK_SIZE = 4096,
    SECTOR_SIZE = 512,
    DEVICE_MINOR = 1,
    EXT4_MAGIC = 0xef53,
    DISK_BLOCKS = 1 << 28,
    GUEST_STATX_BASIC_STATS = 0x7ff,
    STATX_SYNC_FLAGS = 0x6000,
    LOOKUP_FLAGS = AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH,
};

struct guest_stat {
    uint64_t device, number;
    uint32_t mode, links, uid, gid;
    uint64_t special_device, padding;
    int64_t size;
    int32_t block_size, more_padding;
    int64_t sectors;
    struct guest_timespec accessed, modified, changed;
    uint64_t unused;
};

struct guest_statx {
    uint32_t mask, block_size;
    uint64_t attributes;
    uint32_t links, uid, gid, mode;
    uint64_t number;
    int64_t size, sectors;
    uint64_t attributes_mask;
    struct guest_timespec accessed, born, changed, modified;
    uint32_t special_major, special_minor, device_major, device_minor;
    uint64_t unused[14];
};

struct guest_statfs {
    uint64_t type, block_size, blocks, free_blocks, available_blocks, files, free_files, id;
    uint64_t name_length, fragment_size, flags, unused[4];
};

_Static_assert(sizeof(struct guest_stat) == 128 && sizeof(struct guest_statx) == 256 &&
                   sizeof(struct guest_statfs) == 120,
               "the kernel's layouts");

static struct guest_timespec date(const struct request *r)
{
    return clock_timespec(CLOCK_EPOCH + r->call->now);
}

static struct guest_stat describe_virtual(uint64_t number, mode_t mode)
{
    struct guest_timespec epoch = clock_timespec(CLOCK_EPOCH);
    return (struct guest_stat){.device = DEVICE_MINOR,
                               .number = number,
                               .mode = mode,
                               .links = S_ISDIR(mode) ? 2 : 1,
                               .uid = GUEST_UID,
                               .gid = GUEST_GID,
                               .block_size = BLOCK_SIZE,
                               .accessed = epoch,
                               .modified = epoch,
                               .changed = epoch};
}

static struct guest_stat describe_node(uint64_t number, mode_t mode, const char *path)
{
    struct guest_stat result = describe_virtual(number, mode);
    result.size = procfs_size(path);
    return result;
}

static struct guest_stat describe_inode(struct files *files, struct inode *inode)
{
    mode_t mode = (mode_t)inode->status.mode;
    struct guest_stat result = describe_virtual(inode_number(files, inode), mode);
    if (inode->permissions >= 0)
        result.mode = (mode & S_IFMT) | (mode_t)inode->permissions;
    result.links = (uint32_t)inode->status.links;
    result.size = S_ISDIR(mode) ? BLOCK_SIZE : (int64_t)inode->status.size;
    uint64_t blocks = ((uint64_t)result.size + BLOCK_SIZE - 1) / BLOCK_SIZE;
    result.sectors = (int64_t)blocks * (BLOCK_SIZE / SECTOR_SIZE);
    result.accessed = inode->accessed;
    result.modified = result.changed = inode->modified;
    return result;
}

static struct guest_stat describe_file(struct files *files, struct file *file)
{
    if (!file->inode)
        return describe_node(file->number, file->mode, file->location.path);
    if (file->stream == 0 && files->hides_input) {
        files->hides_input = false;
        return describe_virtual(file->inode->number, S_IFIFO | 0600);
    }
    inode_revalidate(files, file);
    return describe_inode(files, file->inode);
}

static struct guest_stat describe_lookup(struct request *r, const struct lookup *lookup)
{
    if (lookup->file)
        return describe_file(r->files, lookup->file);
    if (lookup->node)
        return describe_node(lookup->node_number, lookup->mode, lookup->path);
    return describe_inode(r->files, lookup->inode);
}

/* For the calls that take a directory and a path as their first two arguments. */
static int64_t resolve_arguments(struct request *r, int flags, struct lookup *lookup)
{
    unsigned how = (flags & AT_SYMLINK_NOFOLLOW ? 0 : RESOLVE_FOLLOW) |
                   (flags & AT_EMPTY_PATH ? RESOLVE_EMPTY : 0);
    if (!r->arg[1] && (flags & AT_EMPTY_PATH))
        return path_resolve_text(r, r->arg[0], "", how, lookup);
    return path_resolve(r, r->arg[0], r->arg[1], how, lookup);
}

static int64_t describe_path(struct request *r, int flags, struct guest_stat *result)
{
    if (flags & ~(LOOKUP_FLAGS | AT_NO_AUTOMOUNT | STATX_SYNC_FLAGS))
        return -EINVAL;
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_arguments(r, flags, &lookup);
    if (!error)
        *result = describe_lookup(r, &lookup);
    return error;
}

static int64_t sys_fstat(struct request *r)
{
    struct file *file = file_lookup(r->files, r->arg[0]);
    if (!file)
        return -EBADF;
    struct guest_stat result = describe_file(r->files, file);
    return request_store(r, r->arg[1], &result, sizeof result);
}

static int64_t sys_newfstatat(struct request *r)
{
    struct guest_stat result;
    int64_t error = describe_path(r, (int)r->arg[3], &result);
    return error ? error : request_store(r, r->arg[2], &result, sizeof result);
}

static int64_t sys_statx(struct request *r)
{
    struct guest_stat basic;
    int64_t error = describe_path(r, (int)r->arg[2], &basic);
    if (error)
        return error;
    struct guest_statx result = {.mask = GUEST_STATX_BASIC_STATS,
                                 .block_size = BLOCK_SIZE,
                                 .links = basic.links,
                                 .uid = basic.uid,
                                 .gid = basic.gid,
                                 .mode = basic.mode,
                                 .number = basic.number,
                                 .size = basic.size,
                                 .sectors = basic.sectors,
                                 .accessed = basic.accessed,
                                 .changed = basic.changed,
                                 .modified = basic.modified,
                                 .device_minor = DEVICE_MINOR};
    return request_store(r, r->arg[4], &result, sizeof result);
}

static int64_t store_file_system(struct request *r)
{
    static const struct guest_statfs disk = {.type = EXT4_MAGIC,
                                             .block_size = BLOCK_SIZE,
                                             .blocks = DISK_BLOCKS,
                                             .free_blocks = DISK_BLOCKS / 2,
                                             .available_blocks = DISK_BLOCKS / 2,
                                             .files = DISK_BLOCKS / 4,
                                             .free_files = DISK_BLOCKS / 8,
                                             .name_length = NAME_MAX,
                                             .fragment_size = BLOCK_SIZE};
    return request_store(r, r->arg[1], &disk, sizeof disk);
}

static int64_t sys_statfs(struct request *r)
{
    DECLARE_LOOKUP(lookup);
    int64_t error = path_resolve(r, (uint64_t)AT_FDCWD, r->arg[0], RESOLVE_FOLLOW, &lookup);
    return error ? error : store_file_system(r);
}

static int64_t sys_fstatfs(struct request *r)
{
    return file_lookup(r->files, r->arg[0]) ? store_file_system(r) : -EBADF;
}

static int64_t check_access(struct request *r, const struct lookup *lookup, unsigned wanted)
{
    const int owner_shift = 6;
    mode_t mode = describe_lookup(r, lookup).mode;
    if (lookup->file || lookup->node || S_ISLNK(mode))
        return wanted & ~(mode >> owner_shift) ? -EACCES : 0;
    if ((wanted & R_OK) && lookup->rights < RIGHTS_READ)
        return -EACCES;
    int64_t error = wanted & W_OK ? lookup_changeable(lookup) : 0;
    return error ? error : lookup_access(r->files, lookup, wanted);
}

static int64_t sys_faccessat(struct request *r)
{
    unsigned wanted = (unsigned)r->arg[2];
    int flags = r->call->number == SYSCALL_faccessat2 ? (int)r->arg[3] : 0;
    if ((wanted & ~(unsigned)(R_OK | W_OK | X_OK)) || (flags & ~(LOOKUP_FLAGS | AT_EACCESS)))
        return -EINVAL;
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_arguments(r, flags, &lookup);
    return error ? error : check_access(r, &lookup, wanted);
}

static struct inode *inode_at(struct request *r, const struct lookup *lookup)
{
    struct inode *inode = lookup->file ? lookup->file->inode : lookup->inode;
    inode_number(r->files, inode);
    return inode;
}

static uint64_t lookup_topic(const char *kind, const struct lookup *lookup)
{
    return lookup->file ? file_topic(kind, lookup->file) : journal_topic(kind, lookup->path);
}

/* Attributes set on a pipe, a device or a standard stream are accepted and forgotten. */
static bool ignores_attributes(const struct lookup *lookup)
{
    return lookup->file && (!lookup->file->inode || lookup->file->stream >= 0);
}

static void prepare_touch(const struct files *files, const struct lookup *lookup)
{
    if (files->live)
        undo_before_touch(lookup->file ? HOST_LINK(lookup->file) : lookup->path);
}

/* The guest sees the set-ID bits that it asks for, but the host's file never gets them. An open
 * file is changed by way of /proc, since the host's fchmod() refuses one that has O_PATH. */
static int64_t change_mode(struct request *r, const struct lookup *lookup, mode_t mode)
{
    if (ignores_attributes(lookup))
        return 0;
    int64_t error = lookup_changeable(lookup);
    if (error)
        return error;
    mode_t host_mode = mode & ACCESSPERMS;
    int no_link = r->files->paths.sandbox ? AT_SYMLINK_NOFOLLOW : 0;
    prepare_touch(r->files, lookup);
    error = ON_HOST(r->files, lookup_topic("chmod", lookup),
                    lookup->file ? chmod(HOST_LINK(lookup->file), host_mode)
                                 : fchmodat(lookup->folder, lookup->name, host_mode, no_link));
    if (error)
        return error;
    inode_at(r, lookup)->permissions = (int)(mode & ALLPERMS);
    return 0;
}

static int64_t sys_fchmod(struct request *r)
{
    struct lookup lookup = {.file = file_get(r->files, r->arg[0])};
    return lookup.file ? change_mode(r, &lookup, (mode_t)r->arg[1]) : -EBADF;
}

static int64_t sys_fchmodat(struct request *r)
{
    int flags = r->call->number == SYSCALL_fchmodat2 ? (int)r->arg[3] : 0;
    if (flags & ~LOOKUP_FLAGS)
        return -EINVAL;
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_arguments(r, flags, &lookup);
    if (!error && !lookup.file && S_ISLNK(lookup.mode))
        return -EOPNOTSUPP;
    return error ? error : change_mode(r, &lookup, (mode_t)r->arg[2]);
}

/* The guest owns every file, and may not give one away. */
static int64_t change_owner(uint64_t uid, uint64_t gid)
{
    bool same_user = (int32_t)uid == -1 || (int32_t)uid == GUEST_UID;
    bool same_group = (int32_t)gid == -1 || (int32_t)gid == GUEST_GID;
    return same_user && same_group ? 0 : -EPERM;
}

static int64_t sys_fchown(struct request *r)
{
    return file_get(r->files, r->arg[0]) ? change_owner(r->arg[1], r->arg[2]) : -EBADF;
}

static int64_t sys_fchownat(struct request *r)
{
    if ((int)r->arg[4] & ~LOOKUP_FLAGS)
        return -EINVAL;
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_arguments(r, (int)r->arg[4], &lookup);
    return error ? error : change_owner(r->arg[2], r->arg[3]);
}

static int64_t change_times(struct request *r, const struct lookup *lookup,
                            const struct guest_timespec time[2])
{
    struct timespec host[2];
    for (int i = 0; i < 2; i++) {
        int64_t part = time[i].nanoseconds;
        if ((uint64_t)part >= NANOSECONDS && part != UTIME_NOW && part != UTIME_OMIT)
            return -EINVAL;
        host[i] = (struct timespec){.tv_sec = time[i].seconds, .tv_nsec = part};
    }
    if (ignores_attributes(lookup))
        return 0;
    int64_t error = lookup_changeable(lookup);
    if (error)
        return error;
    contents_prepare_change(r->files, lookup->file ? lookup->file->inode : lookup->inode);
    prepare_touch(r->files, lookup);
    error =
        ON_HOST(r->files, lookup_topic("times", lookup),
                lookup->file ? utimensat(AT_FDCWD, HOST_LINK(lookup->file), host, 0)
                             : utimensat(lookup->folder, lookup->name, host, AT_SYMLINK_NOFOLLOW));
    if (error)
        return error;
    struct inode *inode = inode_at(r, lookup);
    inode->changed |= S_ISREG(inode->status.mode); /* which explains the host's new stamp */
    struct guest_timespec *kept[] = {&inode->accessed, &inode->modified};
    for (int i = 0; i < 2; i++)
        if (time[i].nanoseconds != UTIME_OMIT)
            *kept[i] = time[i].nanoseconds == UTIME_NOW ? date(r) : time[i];
    return 0;
}

static int64_t sys_utimensat(struct request *r)
{
    struct guest_timespec time[2] = {{0, UTIME_NOW}, {0, UTIME_NOW}};
    int flags = (int)r->arg[3];
    if (r->arg[2] && request_load(r, r->arg[2], time, sizeof time))
        return -EFAULT;
    if (flags & ~LOOKUP_FLAGS)
        return -EINVAL;
    if (!r->arg[1] && (int)r->arg[0] != AT_FDCWD)
        flags |= AT_EMPTY_PATH; /* futimens() */
    DECLARE_LOOKUP(lookup);
    int64_t error = resolve_arguments(r, flags, &lookup);
    return error ? error : change_times(r, &lookup, time);
}

static int64_t sys_umask(struct request *r)
{
    mode_t old = r->files->fs->umask;
    r->files->fs->umask = r->arg[0] & ACCESSPERMS;
    return old;
}

static int64_t sys_xattr(struct request *r)
{
    (void)r;
    return -EOPNOTSUPP; /* as on a file system without extended attributes */
}

file_handlers stat_calls = {
    [SYSCALL_fstat] = sys_fstat,
    [SYSCALL_newfstatat] = sys_newfstatat,
    [SYSCALL_statx] = sys_statx,
    [SYSCALL_statfs] = sys_statfs,
    [SYSCALL_fstatfs] = sys_fstatfs,
    [SYSCALL_faccessat] = sys_faccessat,
    [SYSCALL_faccessat2] = sys_faccessat,
    [SYSCALL_fchmod] = sys_fchmod,
    [SYSCALL_fchmodat] = sys_fchmodat,
    [SYSCALL_fchmodat2] = sys_fchmodat,
    [SYSCALL_fchown] = sys_fchown,
    [SYSCALL_fchownat] = sys_fchownat,
    [SYSCALL_utimensat] = sys_utimensat,
    [SYSCALL_umask] = sys_umask,
    [SYSCALL_setxattr... SYSCALL_fremovexattr] = sys_xattr,
};
