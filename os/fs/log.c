#include "os/fs/log.h"

#include <inttypes.h>
#include <string.h>

#include "os/fs/file.h"
#include "os/procfs/procfs.h"
#include "util/lost-output.h"
#include "util/resume/known-files.h"

uint64_t file_stamp(const struct stat *status)
{
    uint64_t stamp = mix64((uint64_t)status->st_mtim.tv_sec);
    stamp = mix64(stamp + (uint64_t)status->st_mtim.tv_nsec);
    return mix64(stamp + (uint64_t)status->st_size) | 1;
}

static void put_record(FILE *log, enum file_use use, uint64_t stamp, const char *path)
{
    fprintf(log, "%c %" PRIx64 " %s%c", use, stamp, path, '\0');
    if (fflush(log) != 0)
        output_lost("the list of -files:log", errno);
}

/* The guest's own text is the better name: it survives a move of the folder, and it follows a
 * link that has been pointed elsewhere. */
static bool host_understands(const struct files *files, const char *text,
                             const struct lookup *lookup)
{
    if (!text || lookup->view == VIEW_SYSROOT)
        return false;
    return *text == '/' ? lookup->view == VIEW_HOST
                        : strcmp(files->fs->cwd.path, files->paths.launch_folder) == 0;
}

void file_log_open(const struct files *files, const char *text, const struct lookup *lookup,
                   int flags)
{
    if (!files->live || lookup->file || !*lookup->path || procfs_covers(lookup->path) ||
        (flags & GUEST_O_TMPFILE))
        return;
    known_files_add(lookup->path);
    if (!files->log)
        return;
    enum file_use use = (flags & O_ACCMODE) == O_RDONLY ? USE_READ : USE_CHANGE;
    if (flags & (lookup->exists ? O_TRUNC : O_CREAT))
        use = USE_REPLACE;
    struct stat status;
    bool exists =
        lookup->exists && fstatat(lookup->folder, lookup->name, &status, AT_SYMLINK_NOFOLLOW) == 0;
    put_record(files->log, use, exists ? file_stamp(&status) : 0,
               host_understands(files, text, lookup) ? text : lookup->path);
}

void file_log_source(const struct files *files, const char *path)
{
    struct stat status;
    known_files_add(path);
    if (files->log && files->live)
        put_record(files->log, USE_READ, stat(path, &status) == 0 ? file_stamp(&status) : 0, path);
}

void file_log_result(const struct files *files, int64_t result)
{
    if (files->log && files->live && (result == -ENOSPC || result == -EDQUOT || result == -EFBIG))
        put_record(files->log, USE_NO_ROOM, 0, "");
}
