#include "os/fs/path.h"

#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/log.h"
#include "os/procfs/procfs.h"
#include "util/alloc.h"

#define DEBIAN_SYSROOT "/usr/riscv64-linux-gnu"
#define NATIVE_LOADER "/lib/ld-linux-riscv64-lp64d.so.1"

/* The program's folder can be called /@exe/@/@/@/@, whatever its real name. Each shorter form is
 * one of its ancestors, so that a program may work out "../x" from the text alone. */
#define ALIAS_ROOT "/@exe"
#define ALIAS_STEP "/@"
enum {
    ALIAS_DEPTH = 4,
    LINKS_MAX = 40,
};

struct walk {
    struct request *request;
    const struct path_context *paths;
    struct lookup *lookup;
    char text[2 * PATH_MAX];
    const char *rest; /* of `text`, still to be walked */
    unsigned links;
    bool is_confined; /* it has followed a link of the root's tree, and so stays in that tree */
};

const char *path_within(const char *path, const char *folder)
{
    size_t length = strlen(folder);
    bool within = strncmp(path, folder, length) == 0 && (!path[length] || path[length] == '/');
    return within ? path + length : NULL;
}

bool path_is_valid(const char *path)
{
    return path_within(path, "") && strlen(path) < PATH_MAX;
}

static void go_up(char *path)
{
    char *slash = strrchr(path, '/');
    if (slash)
        *slash = '\0';
}

/* Null if there is no such file. */
static char *canonical(const char *path)
{
    char *real = realpath(path, NULL);
    if (real && strcmp(real, "/") == 0)
        *real = '\0';
    return real;
}

static char *folder_option(const struct options *options, const char *name)
{
    const char *path = option_text(options, name);
    if (!path)
        return NULL;
    struct stat status;
    if (stat(path, &status) != 0)
        fatal("-%s '%s': %s; give an existing folder", name, path, strerror(errno));
    if (!S_ISDIR(status.st_mode))
        fatal("-%s '%s' is not a folder", name, path);
    char *real = canonical(path);
    if (!real)
        fatal("-%s '%s': %s", name, path, strerror(errno));
    return real;
}

static char *canonical_or(const char *path, const char *otherwise)
{
    char *real = canonical(path);
    return real ? real : xstrdup(otherwise);
}

/* Journals the path, which may be null, or replaces it by the first pass's if that had one. Returns
 * false if it is null even then, and makes it "". */
static bool share_path(struct files *files, const char *kind, const char *name, char **path)
{
    struct bytes bytes = {0};
    if (*path)
        put_text(&bytes, *path);
    input_bytes(files, journal_topic(kind, name), 0, &bytes);
    struct cursor cursor = cursor_over(&bytes);
    free(*path);
    *path = get_text(&cursor);
    input_require(files, path_is_valid(*path));
    bytes_free(&bytes);
    return !cursor.failed;
}

static void read_folder_options(struct path_context *paths, const struct options *options)
{
    char *root = folder_option(options, "root");
    paths->sandbox = folder_option(options, "sandbox");
    paths->sysroot = folder_option(options, "sysroot");
    if (root && paths->sysroot && strcmp(root, paths->sysroot) != 0)
        fatal("-root is the sysroot too; remove -sysroot, and name other libraries with -env "
              "LD_LIBRARY_PATH=DIR");
    if (root) {
        free(paths->sysroot);
        paths->sysroot = root;
        paths->has_root = *root != '\0';
    }
    if (!paths->sysroot)
        paths->sysroot =
            canonical_or(DEBIAN_SYSROOT, access(NATIVE_LOADER, F_OK) == 0 ? "" : DEBIAN_SYSROOT);
}

static void share_folder_options(struct files *files)
{
    struct path_context *paths = &files->paths;
    if (!share_path(files, "sandbox", "", &paths->sandbox)) {
        free(paths->sandbox);
        paths->sandbox = NULL;
    }
    share_path(files, "sysroot", "", &paths->sysroot);
    uint64_t topic = journal_topic("root", "");
    if (!files->live)
        paths->has_root = input_read(files, topic, 0, 0, &(uint8_t){0}, 1);
    else if (paths->has_root)
        input_add(files, topic, 0, "", 0);
}

void path_context_free(struct path_context *paths)
{
    free(paths->launch_folder);
    free(paths->first_cwd);
    free(paths->program);
    free(paths->sysroot);
    free(paths->sandbox);
}

const char *path_shown(const struct path_context *paths, const struct location *location)
{
    const char *below =
        location->view == VIEW_SYSROOT ? path_within(location->path, paths->sysroot) : NULL;
    const char *path = below ? below : location->path;
    return *path ? path : "/";
}

const char *path_in_root(const struct path_context *paths, const char *path)
{
    return paths->has_root ? path_within(path, paths->sysroot) : NULL;
}

void path_print_program_alias(const struct path_context *paths, FILE *out)
{
    const char *name = strrchr(paths->program, '/');
    fprintf(out, ALIAS_ROOT ALIAS_STEP ALIAS_STEP ALIAS_STEP ALIAS_STEP "%s", name ? name : "");
}

bool host_private(int fd)
{
    struct statfs status;
    return fstatfs(fd, &status) != 0 || status.f_type == PROC_SUPER_MAGIC ||
           status.f_type == SYSFS_MAGIC;
}

static enum rights rights_at(const struct path_context *paths, const char *path, enum view view)
{
    if (view >= VIEW_SYSROOT)
        return RIGHTS_READ;
    if (!paths->sandbox)
        return root_protects(paths, path) ? RIGHTS_READ : RIGHTS_WRITE;
    bool in_sysroot = *paths->sysroot && path_within(path, paths->sysroot);
    if (path_within(path, paths->sandbox))
        return in_sysroot && path_within(paths->sysroot, paths->sandbox) ? RIGHTS_READ
                                                                         : RIGHTS_WRITE;
    if (in_sysroot || strcmp(path, paths->program) == 0)
        return RIGHTS_READ;
    const char *goals[] = {paths->sandbox, paths->sysroot, paths->program,
                           "/usr",         "/etc",         P_tmpdir};
    for (size_t i = 0; i < COUNT_OF(goals); i++)
        if (path_within(goals[i], path))
            return RIGHTS_PASS;
    return RIGHTS_NONE;
}

int64_t lookup_changeable(const struct lookup *lookup)
{
    if (lookup->file)
        return lookup->file->changeable ? 0 : -EPERM;
    if (lookup->view >= VIEW_SYSROOT)
        return -EROFS;
    return lookup->rights == RIGHTS_WRITE ? 0 : -EACCES;
}

int64_t lookup_access(struct files *files, const struct lookup *lookup, unsigned wanted)
{
    return ON_HOST(files, journal_topic("access", lookup->path) + wanted,
                   faccessat(lookup->folder, lookup->name, (int)wanted, 0));
}

/* Relative where it can be, since the folders above the working directory may be closed to us. */
static const char *host_name(const struct path_context *paths, const char *path)
{
    const char *below = path_within(path, paths->launch_folder);
    if (below)
        return *below ? below + 1 : ".";
    return *path ? path : "/";
}

int64_t path_find_inode(struct files *files, const char *path, struct inode **inode)
{
    return inode_lookup(files, path, AT_FDCWD, host_name(&files->paths, path), inode);
}

/* Follows no link, so another process cannot redirect a path after it has been checked. */
static int open_folder(const struct path_context *paths, const char *path)
{
    const int flags = O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
    if (!paths->sandbox)
        return (int)host_result(open(host_name(paths, path), flags));
    char names[PATH_MAX];
    snprintf(names, sizeof names, "%s", host_name(paths, path));
    int fd = (int)host_result(open(*names == '/' ? "/" : ".", flags));
    char *position = NULL;
    for (const char *name = strtok_r(names, "/", &position); name && fd >= 0;
         name = strtok_r(NULL, "/", &position)) {
        int next = (int)host_result(openat(fd, name, flags));
        close(fd);
        fd = next;
    }
    return fd;
}

static void move_to(struct lookup *lookup, const char *path, enum view view)
{
    snprintf(lookup->path, sizeof lookup->path, "%s", path);
    lookup->view = view;
}

static int64_t prepend(struct walk *walk, const char *text, size_t length)
{
    size_t rest = strlen(walk->rest) + 1;
    if (length + rest > sizeof walk->text)
        return -ENAMETOOLONG;
    memmove(walk->text + length, walk->rest, rest);
    memcpy(walk->text, text, length);
    walk->rest = walk->text;
    return 0;
}

/* Starts to walk an absolute path. */
static void enter_root(struct walk *walk)
{
    if (!path_within(walk->rest, ALIAS_ROOT)) {
        if (walk->paths->has_root)
            move_to(walk->lookup, walk->paths->sysroot, VIEW_SYSROOT);
        else
            move_to(walk->lookup, "", VIEW_HOST);
        return;
    }
    walk->rest += strlen(ALIAS_ROOT);
    int steps = 0;
    for (; steps < ALIAS_DEPTH && path_within(walk->rest, ALIAS_STEP); steps++)
        walk->rest += strlen(ALIAS_STEP);
    move_to(walk->lookup, walk->paths->program, VIEW_NEARBY);
    for (; steps <= ALIAS_DEPTH; steps++)
        go_up(walk->lookup->path);
}

/* Walks the guest's name for this path again, from the other root. */
static int64_t switch_root(struct walk *walk, enum view view)
{
    struct lookup *lookup = walk->lookup;
    const char *below =
        lookup->view == VIEW_SYSROOT ? path_within(lookup->path, walk->paths->sysroot) : NULL;
    const char *name = below ? below : lookup->path;
    int64_t error = prepend(walk, name, strlen(name));
    move_to(lookup, view == VIEW_HOST ? "" : walk->paths->sysroot, view);
    return error;
}

/* Finds out what is at the path so far. Outside the sandbox only a link may be seen, which may lead
 * in.
 */
static int64_t examine(struct walk *walk, unsigned flags)
{
    struct files *files = walk->request->files;
    struct lookup *lookup = walk->lookup;
    lookup->node = NULL;
    lookup->inode = NULL;
    lookup->rights = rights_at(walk->paths, lookup->path, lookup->view);
    if (lookup->rights == RIGHTS_NONE && procfs_replaces(lookup->path) &&
        strcmp(lookup->path, "/etc/hosts") != 0) /* "localhost" must resolve in a sandbox too */
        return -EACCES;
    if (procfs_covers(lookup->path)) {
        lookup->rights = RIGHTS_READ;
        lookup->node =
            procfs_find(walk->request, lookup->path, &lookup->mode, &lookup->node_number);
        lookup->exists = lookup->node != NULL;
        return 0;
    }
    int64_t error = path_find_inode(files, lookup->path, &lookup->inode);
    lookup->exists = lookup->inode != NULL;
    lookup->mode = lookup->exists ? (mode_t)lookup->inode->status.mode : 0;
    if (lookup->rights == RIGHTS_NONE && !S_ISLNK(lookup->mode))
        return -EACCES;
    /* A name that is about to be made, such as a temporary file's, need not be in a recording. */
    if (error == -ENODATA && !(flags & RESOLVE_MISSING))
        input_missing(files, lookup->path);
    return error == -ENOENT || error == -ENODATA ? 0 : error;
}

int64_t lookup_read_link(struct request *r, const struct lookup *lookup, char text[PATH_MAX])
{
    if (lookup->node)
        return procfs_read_link(r, lookup, text);
    size_t length = strlen(lookup->inode->target);
    memcpy(text, lookup->inode->target, length);
    return (int64_t)length;
}

static int64_t follow_link(struct walk *walk)
{
    struct lookup *lookup = walk->lookup;
    if (++walk->links > LINKS_MAX)
        return -ELOOP;
    if (lookup->node && !*walk->rest) {
        lookup->file = procfs_linked_file(walk->request, lookup);
        if (lookup->file)
            return 0;
    }
    char text[PATH_MAX];
    int64_t length = lookup_read_link(walk->request, lookup, text);
    int64_t error = length < 0 ? length : prepend(walk, text, (size_t)length);
    if (error)
        return error;
    bool is_absolute = *walk->rest == '/';
    walk->is_confined =
        path_in_root(walk->paths, lookup->path) && (is_absolute || lookup->view == VIEW_SYSROOT);
    if (!is_absolute)
        go_up(lookup->path);
    else if (lookup->view == VIEW_SYSROOT || walk->is_confined)
        move_to(lookup, walk->paths->sysroot, VIEW_SYSROOT);
    else
        enter_root(walk);
    return 0;
}

/* The folder above may belong to the other root. */
static int64_t step_up(struct walk *walk)
{
    struct lookup *lookup = walk->lookup;
    bool has_root = walk->paths->has_root;
    if (lookup->view != VIEW_SYSROOT || strlen(lookup->path) > strlen(walk->paths->sysroot))
        go_up(lookup->path);
    enum view start = has_root ? VIEW_SYSROOT : VIEW_HOST;
    return lookup->view == VIEW_NEARBY || lookup->view == start ? 0 : switch_root(walk, start);
}

/* For a name that the root's tree lacks. If the host lacks it too, it counts as the tree's, so that
 * it cannot be made. */
static bool is_on_host(struct walk *walk, const char *name)
{
    struct files *files = walk->request->files;
    if (procfs_replaces(name))
        return true;
    if (walk->is_confined || rights_at(walk->paths, name, VIEW_HOST) == RIGHTS_NONE)
        return false;
    if (path_within(walk->paths->first_cwd, name))
        return true;
    bool is_library = path_within(name, "/usr/lib") || sysroot_owns(files, name);
    struct inode *inode = NULL;
    return !is_library && path_find_inode(files, name, &inode) == 0;
}

/* Goes on from a name that the sysroot lacks, if there is another place to look. */
static int64_t leave_sysroot(struct walk *walk, bool is_last)
{
    const char *name = path_within(walk->lookup->path, walk->paths->sysroot);
    if (walk->paths->has_root && is_on_host(walk, name))
        return switch_root(walk, VIEW_HOST);
    char substitute[PATH_MAX + 1];
    if (walk->is_confined ||
        !sysroot_substitute(walk->request->files, SPRINTF("%s%s", name, walk->rest), substitute))
        return is_last ? 0 : -ENOENT;
    move_to(walk->lookup, "/usr/lib", VIEW_SUBSTITUTE);
    walk->rest = "";
    return prepend(walk, substitute, strlen(substitute));
}

/* POSIX keeps shared memory and semaphores as files in /dev/shm. In a sandbox, /dev/shm/NAME is the
 * sandbox's own .shm.NAME. */
static bool is_sandboxed_shared_memory(const struct walk *walk)
{
    const char *sandbox = walk->paths->sandbox;
    if (!sandbox || strcmp(walk->lookup->path, "/dev/shm") != 0 || *walk->rest != '/')
        return false;
    const char *path = SPRINTF("/dev/shm%s", walk->rest);
    return walk->rest[1] && !strchr(walk->rest + 1, '/') &&
           rights_at(walk->paths, path, VIEW_HOST) == RIGHTS_NONE &&
           walk->request->process->kernel.revision >= REVISION_WITH_PROCESSES;
}

static int64_t enter_sandbox(struct walk *walk)
{
    static const char prefix[] = "/.shm.";
    move_to(walk->lookup, walk->paths->sandbox, VIEW_NEARBY);
    walk->rest++;
    return prepend(walk, prefix, strlen(prefix));
}

static bool is_in_other_root(struct walk *walk)
{
    const struct lookup *lookup = walk->lookup;
    const struct path_context *paths = walk->paths;
    if (!paths->has_root)
        return lookup->view == VIEW_HOST && sysroot_owns(walk->request->files, lookup->path);
    return lookup->view == VIEW_SYSROOT &&
           root_excludes(paths, path_in_root(paths, lookup->path), walk->is_confined);
}

static int64_t step_down(struct walk *walk, const char *name, size_t length, unsigned flags)
{
    struct lookup *lookup = walk->lookup;
    size_t used = strlen(lookup->path);
    if (length > NAME_MAX || used + length + 1 >= sizeof lookup->path)
        return -ENAMETOOLONG;
    snprintf(lookup->path + used, length + 2, "/%.*s", (int)length, name);
    if (is_sandboxed_shared_memory(walk))
        return enter_sandbox(walk);
    if (is_in_other_root(walk))
        return switch_root(walk, lookup->view == VIEW_HOST ? VIEW_SYSROOT : VIEW_HOST);

    int64_t error = examine(walk, flags);
    if (error)
        return error;
    bool last = walk->rest[strspn(walk->rest, "/")] == '\0';
    if (!lookup->exists && lookup->view == VIEW_SYSROOT)
        return leave_sysroot(walk, last);
    if (!lookup->exists)
        return last ? 0 : -ENOENT;
    if (last && *walk->rest && (flags & RESOLVE_MISSING))
        return 0; /* each call that makes or removes a name has its own rule for a final slash */
    if (S_ISLNK(lookup->mode) && (*walk->rest || (flags & RESOLVE_FOLLOW)))
        return follow_link(walk);
    return *walk->rest && !S_ISDIR(lookup->mode) ? -ENOTDIR : 0;
}

static int64_t open_parent(const struct path_context *paths, struct lookup *lookup)
{
    char parent[PATH_MAX];
    snprintf(parent, sizeof parent, "%s", lookup->path);
    bool itself = !*parent || strcmp(parent, paths->launch_folder) == 0;
    if (!itself)
        go_up(parent);
    lookup->name = itself ? "." : strrchr(lookup->path, '/') + 1;
    int folder = open_folder(paths, parent);
    if (folder < 0)
        return folder;
    lookup->folder = folder;
    return host_private(folder) ? -EACCES : 0;
}

static int64_t arrive(struct walk *walk, unsigned flags)
{
    struct lookup *lookup = walk->lookup;
    int64_t error = examine(walk, flags);
    if (error || lookup->rights == RIGHTS_NONE)
        return -EACCES;
    if (!lookup->exists && !(flags & RESOLVE_MISSING))
        return -ENOENT;
    if (procfs_covers(lookup->path))
        return lookup->exists ? 0 : -ENOENT;
    struct files *files = walk->request->files;
    error = files->live ? open_parent(walk->paths, lookup) : 0;
    error = host_error(files, journal_topic("parent", lookup->path), error);
    if (!error && lookup->inode && path_in_root(walk->paths, lookup->path))
        root_reveal_time(files, lookup);
    return error;
}

static int64_t walk_from(struct request *r, const struct location *start, const char *text,
                         unsigned flags, struct lookup *lookup)
{
    struct walk walk;
    walk.request = r;
    walk.paths = &r->files->paths;
    walk.lookup = lookup;
    walk.links = 0;
    walk.is_confined = false;
    walk.rest = text;
    if (*text == '/')
        enter_root(&walk);
    else
        move_to(lookup, start->path, start->view);

    int64_t error = 0;
    while (!error && !lookup->file) {
        const char *name = walk.rest + strspn(walk.rest, "/");
        size_t length = strcspn(name, "/");
        lookup->slash = name != walk.rest;
        if (length == 0)
            return arrive(&walk, flags);
        walk.rest = name + length;
        lookup->dots = length <= 2 && strspn(name, ".") == length ? (unsigned)length : 0;
        if (!lookup->dots)
            error = step_down(&walk, name, length, flags);
        else if (length == 2)
            error = step_up(&walk);
    }
    return error;
}

static void lookup_clear(struct lookup *lookup)
{
    lookup->exists = lookup->slash = false;
    lookup->dots = 0;
    lookup->path[0] = '\0';
    lookup->view = VIEW_HOST;
    lookup->node = NULL;
    lookup->file = NULL;
    lookup->inode = NULL;
    lookup->mode = 0;
    lookup->folder = -1;
}

void lookup_close(struct lookup *lookup)
{
    if (lookup->folder >= 0)
        close(lookup->folder);
    lookup->folder = -1;
}

/* A guest launched from outside its sandbox starts inside it. A path that leads into it from the
 * simulator's working directory, as one on the command line would, still works. */
static int64_t walk_from_cwd(struct request *r, const char *text, unsigned flags,
                             struct lookup *lookup)
{
    const struct path_context *paths = &r->files->paths;
    bool unmoved = strcmp(r->files->fs->cwd.path, paths->first_cwd) == 0;
    if (unmoved && strcmp(paths->first_cwd, paths->launch_folder) != 0) {
        struct location launch = {paths->launch_folder, VIEW_NEARBY};
        if (walk_from(r, &launch, text, flags, lookup) == 0 && lookup->rights == RIGHTS_WRITE)
            return 0;
        lookup_close(lookup);
        lookup_clear(lookup);
    }
    return walk_from(r, &r->files->fs->cwd, text, flags, lookup);
}

int64_t path_resolve_text(struct request *r, uint64_t dirfd, const char *text, unsigned flags,
                          struct lookup *lookup)
{
    lookup_clear(lookup);
    if (!*text && !(flags & RESOLVE_EMPTY))
        return -ENOENT;
    if (*text == '/' || (int)dirfd == AT_FDCWD)
        return walk_from_cwd(r, text, flags, lookup);
    struct file *file = file_lookup(r->files, dirfd);
    if (!file)
        return -EBADF;
    if (!*text) {
        lookup->file = file;
        lookup->exists = true;
        return 0;
    }
    if (file->type != &directory_type)
        return -ENOTDIR;
    return walk_from(r, &file->location, text, flags, lookup);
}

int64_t path_resolve(struct request *r, uint64_t dirfd, addr_t text, unsigned flags,
                     struct lookup *lookup)
{
    char copy[PATH_MAX];
    int64_t length = memory_read_string(r->process->memory, text, copy, sizeof copy);
    lookup_clear(lookup);
    return length < 0 ? length : path_resolve_text(r, dirfd, copy, flags, lookup);
}

static void find_program_in_root(struct files *files)
{
    struct path_context *paths = &files->paths;
    struct request request = {
        .files = files, .process = files->process, .call = &(struct file_call){0}};
    struct location launch = {paths->launch_folder, VIEW_NEARBY};
    const char *name = files->process->startup.argv[0];
    DECLARE_LOOKUP(lookup);
    lookup_clear(&lookup);
    if (walk_from(&request, &launch, name, RESOLVE_FOLLOW, &lookup) != 0 ||
        !path_within(lookup.path, paths->sysroot))
        return;
    file_log_open(files, NULL, &lookup, O_RDONLY);
    free(paths->program);
    paths->program = xstrdup(lookup.path);
}

void path_context_init(struct files *files)
{
    const struct process *process = files->process;
    struct path_context *paths = &files->paths;
    bool is_other_design = process->launch.is_rerun && !files->inputs->recording;
    if (files->live || is_other_design) {
        read_folder_options(paths, process->options);
        paths->program = canonical_or(process->launch.argv[0], "/(unreachable)/program");
        paths->launch_folder = canonical_or(".", "/(unreachable)");
    }
    if (!is_other_design)
        share_folder_options(files);
    share_path(files, "path of", process->startup.argv[0], &paths->program);
    share_path(files, "folder", "", &paths->launch_folder);
    bool outside = paths->sandbox && !path_within(paths->launch_folder, paths->sandbox);
    paths->first_cwd = xstrdup(outside ? paths->sandbox : paths->launch_folder);
    files->fs->cwd = (struct location){xstrdup(paths->first_cwd), VIEW_NEARBY};
    if (paths->has_root)
        find_program_in_root(files);
}
