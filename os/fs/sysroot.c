/* Which absolute paths lead into the sysroot or the tree of -root, and which to the host. The paths
 * here are the guest's names; path.c does the walking. */
#include <string.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/procfs/procfs.h"
#include "util/alloc.h"

#define MULTIARCH "/riscv64-linux-gnu"

static bool sysroot_has(struct files *files, const char *name)
{
    const char *path = SPRINTF("%s%s", files->paths.sysroot, name);
    return ON_HOST(files, journal_topic("exists", path), access(path, F_OK)) == 0;
}

/* What follows "/usr/lib" in the name of a library that lies directly there, or null. */
static const char *library_in_usr_lib(const char *name)
{
    const char *below = path_within(name, "/usr/lib");
    return below && *below && !strchr(below + 1, '/') && strstr(below, ".so") ? below : NULL;
}

/* The rest of /usr/lib stays the host's if it can, as users name files there as input. */
bool sysroot_owns(struct files *files, const char *name)
{
    static const char *const owned[] = {
        "/lib",
        "/lib64",
        "/usr/lib64",
        "/usr/lib/locale",
        "/usr/lib/gconv",
        "/usr/lib/riscv64-linux-gnu",
        "/usr/lib/tls",
        "/usr/lib/glibc-hwcaps",
        "/etc/localtime",
        "/etc/ld.so.preload",
        "/etc/ld.so.cache",
    };
    for (size_t i = 0; i < COUNT_OF(owned); i++)
        if (strcmp(name, owned[i]) == 0)
            return true;
    if (strcmp(name, "/usr/lib") == 0)
        return sysroot_has(files, name) || files->paths.sandbox;
    return library_in_usr_lib(name) != NULL;
}

static bool is_in_loader(const struct process *process)
{
    const struct image *image = &process->space->image;
    return process->hart && process->hart->pc >= image->interpreter_start &&
           process->hart->pc < image->interpreter_end;
}

/* A program whose libraries are all in the sysroot must run alike on every host. So the sysroot's
 * own libraries come first, and the loader, which skips a folder that it has not found, is not told
 * of this one. It finds the host's libraries in /usr/lib, where it looks last. */
static bool host_supplies_library(struct files *files, const char *below)
{
    if (!*below)
        return !is_in_loader(files->process);
    if (path_within(below, "/tls") || path_within(below, "/glibc-hwcaps"))
        return false; /* the loader always tries these */
    int length = 1 + (int)strcspn(below + 1, "/");
    return files->paths.has_root || !sysroot_has(files, SPRINTF("/lib%.*s", length, below));
}

bool sysroot_substitute(struct files *files, const char *name, char substitute[PATH_MAX + 1])
{
    if (files->process->kernel.revision < REVISION_WITH_PROCESSES)
        return false;
    const char *below = path_within(name, "/usr/lib/locale/C.utf8");
    if (below) { /* Every host has this locale, and the others differ from host to host. */
        format_into(substitute, "/locale/C.utf8%s", below);
        return true;
    }
    below = path_within(name + (path_within(name, "/usr") ? strlen("/usr") : 0), "/lib" MULTIARCH);
    if (below && !host_supplies_library(files, below))
        return false;
    below = below ? below : library_in_usr_lib(name);
    format_into(substitute, MULTIARCH "%s", below ? below : "");
    return below != NULL;
}

bool root_excludes(const struct path_context *paths, const char *name, bool is_confined)
{
    if (strcmp(name, "/dev") == 0 || strcmp(name, "/proc") == 0 || strcmp(name, "/sys") == 0)
        return true;
    return !is_confined && (strcmp(name, P_tmpdir) == 0 || strcmp(name, paths->first_cwd) == 0 ||
                            (paths->sandbox && strcmp(name, paths->sandbox) == 0));
}

bool root_protects(const struct path_context *paths, const char *path)
{
    bool in_working_folder =
        path_within(paths->first_cwd, paths->sysroot) && path_within(path, paths->first_cwd);
    return paths->has_root && path_within(path, paths->sysroot) && !in_working_folder;
}

/* Python checks a .pyc file against the time of its source, and Java a class archive against that
 * of its jar. Other files keep the guest's first second, as make would find most in the future. */
void root_reveal_time(struct files *files, const struct lookup *lookup)
{
    if (lookup->inode->changed ||
        !(ends_with(lookup->path, ".py") || ends_with(lookup->path, ".jar")))
        return;
    struct stat status = {0};
    if (files->live)
        fstatat(lookup->folder, lookup->name, &status, AT_SYMLINK_NOFOLLOW);
    int64_t seconds = input_result(files, journal_topic("modified", lookup->path), status.st_mtime);
    if (seconds != 0)
        lookup->inode->modified = (struct guest_timespec){seconds, 0};
}
