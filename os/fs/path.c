#include "os/fs/path.h"

#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

#include "os/fs/file.h"
#include "os/fs/procfs.h"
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
    const struct tree *tree;
    struct place *place;
    char text[2 * PATH_MAX];
    const char *rest; /* of `text`, still to be walked */
    unsigned links;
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

/* Journals the path, which may be null, or replaces it by the first pass's if that had one. */
static void share_path(struct files *files, const char *kind, const char *name, char **path)
{
    struct bytes bytes = {0};
    if (*path)
        put_text(&bytes, *path);
    input_bytes(files, journal_topic(kind, name), 0, &bytes);
    struct cursor cursor = cursor_over(&bytes);
    free(*path);
    *path = bytes.size > 0 ? get_text(&cursor) : NULL;
    input_require(files, *path ? path_is_valid(*path) : path == &files->tree.sandbox);
    bytes_free(&bytes);
}

void tree_init(struct files *files)
{
    const struct process *process = files->process;
    struct tree *tree = &files->tree;
    bool is_other_design = process->launch.is_rerun && !files->inputs->recording;
    if (files->live || is_other_design) {
        tree->sandbox = folder_option(process->options, "sandbox");
        tree->sysroot = folder_option(process->options, "sysroot");
        if (!tree->sysroot)
            tree->sysroot = canonical_or(DEBIAN_SYSROOT,
                                         access(NATIVE_LOADER, F_OK) == 0 ? "" : DEBIAN_SYSROOT);
        tree->program = canonical_or(process->launch.argv[0], "/(unreachable)/program");
        tree->launch_folder = canonical_or(".", "/(unreachable)");
    }
    if (!is_other_design) {
        share_path(files, "sandbox", "", &tree->sandbox);
        share_path(files, "sysroot", "", &tree->sysroot);
    }
    share_path(files, "path of", process->startup.argv[0], &tree->program);
    share_path(files, "folder", "", &tree->launch_folder);
    bool outside = tree->sandbox && !path_within(tree->launch_folder, tree->sandbox);
    tree->first_cwd = xstrdup(outside ? tree->sandbox : tree->launch_folder);
    tree->cwd = (struct location){xstrdup(tree->first_cwd), VIEW_NEARBY};
}

void tree_free(struct tree *tree)
{
    free(tree->cwd.path);
    free(tree->launch_folder);
    free(tree->first_cwd);
    free(tree->program);
    free(tree->sysroot);
    free(tree->sandbox);
}

const char *path_shown(const struct tree *tree, const struct location *location)
{
    const char *below =
        location->view == VIEW_SYSROOT ? path_within(location->path, tree->sysroot) : NULL;
    const char *path = below ? below : location->path;
    return *path ? path : "/";
}

void path_print_program_alias(const struct tree *tree, FILE *out)
{
    const char *name = strrchr(tree->program, '/');
    fprintf(out, ALIAS_ROOT ALIAS_STEP ALIAS_STEP ALIAS_STEP ALIAS_STEP "%s", name ? name : "");
}

bool host_private(int fd)
{
    struct statfs status;
    return fstatfs(fd, &status) != 0 || status.f_type == PROC_SUPER_MAGIC ||
           status.f_type == SYSFS_MAGIC;
}

static enum rights rights_at(const struct tree *tree, const char *path, enum view view)
{
    if (view == VIEW_SYSROOT)
        return RIGHTS_READ;
    if (!tree->sandbox)
        return RIGHTS_WRITE;
    bool in_sysroot = *tree->sysroot && path_within(path, tree->sysroot);
    if (path_within(path, tree->sandbox))
        return in_sysroot && path_within(tree->sysroot, tree->sandbox) ? RIGHTS_READ : RIGHTS_WRITE;
    if (in_sysroot || strcmp(path, tree->program) == 0)
        return RIGHTS_READ;
    const char *goals[] = {tree->sandbox, tree->sysroot, tree->program, "/usr", "/etc", P_tmpdir};
    for (size_t i = 0; i < COUNT_OF(goals); i++)
        if (path_within(goals[i], path))
            return RIGHTS_PASS;
    return RIGHTS_NONE;
}

int64_t place_changeable(const struct place *place)
{
    if (place->file)
        return place->file->changeable ? 0 : -EPERM;
    if (place->view == VIEW_SYSROOT)
        return -EROFS;
    return place->rights == RIGHTS_WRITE ? 0 : -EACCES;
}

int64_t place_access(struct files *files, const struct place *place, unsigned wanted)
{
    return ON_HOST(files, journal_topic("access", place->path) + wanted,
                   faccessat(place->folder, place->name, (int)wanted, 0));
}

/* The places where the loader and the C library look unasked. The rest of /usr/lib stays the
 * host's if it can, as users name files there as input. */
static bool sysroot_owns(struct files *files, const char *path)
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
        if (strcmp(path, owned[i]) == 0)
            return true;
    const char *below = path_within(path, "/usr/lib");
    if (!below)
        return false;
    if (*below)
        return !strchr(below + 1, '/') && strstr(below, ".so");
    const char *own = SPRINTF("%s/usr/lib", files->tree.sysroot);
    return ON_HOST(files, journal_topic("exists", own), access(own, F_OK)) == 0 ||
           files->tree.sandbox;
}

/* Relative where it can be, since the folders above the working directory may be closed to us. */
static const char *host_name(const struct tree *tree, const char *path)
{
    const char *below = path_within(path, tree->launch_folder);
    if (below)
        return *below ? below + 1 : ".";
    return *path ? path : "/";
}

int64_t path_find_inode(struct files *files, const char *path, struct inode **inode)
{
    return inode_lookup(files, path, AT_FDCWD, host_name(&files->tree, path), inode);
}

/* Follows no link, so another process cannot redirect a path after it has been checked. */
static int open_folder(const struct tree *tree, const char *path)
{
    const int flags = O_PATH | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC;
    if (!tree->sandbox)
        return (int)host_result(open(host_name(tree, path), flags));
    char names[PATH_MAX];
    snprintf(names, sizeof names, "%s", host_name(tree, path));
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

static void move_to(struct place *place, const char *path, enum view view)
{
    snprintf(place->path, sizeof place->path, "%s", path);
    place->view = view;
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

/* Starts on absolute text. */
static void enter_root(struct walk *walk)
{
    if (!path_within(walk->rest, ALIAS_ROOT)) {
        move_to(walk->place, "", VIEW_HOST);
        return;
    }
    walk->rest += strlen(ALIAS_ROOT);
    int steps = 0;
    for (; steps < ALIAS_DEPTH && path_within(walk->rest, ALIAS_STEP); steps++)
        walk->rest += strlen(ALIAS_STEP);
    move_to(walk->place, walk->tree->program, VIEW_NEARBY);
    for (; steps <= ALIAS_DEPTH; steps++)
        go_up(walk->place->path);
}

/* Walks the guest's name for this place again, from the other root. */
static int64_t switch_root(struct walk *walk, enum view view)
{
    struct place *place = walk->place;
    const char *below = view == VIEW_HOST ? path_within(place->path, walk->tree->sysroot) : NULL;
    const char *name = below ? below : place->path;
    int64_t error = prepend(walk, name, strlen(name));
    move_to(place, view == VIEW_HOST ? "" : walk->tree->sysroot, view);
    return error;
}

/* Finds out what is at the place. Outside the sandbox only a link may be seen, which may lead in.
 */
static int64_t examine(struct walk *walk, unsigned flags)
{
    struct files *files = walk->request->files;
    struct place *place = walk->place;
    place->node = NULL;
    place->inode = NULL;
    place->rights = rights_at(walk->tree, place->path, place->view);
    if (place->rights == RIGHTS_NONE && procfs_replaces(place->path))
        return -EACCES;
    if (procfs_covers(place->path)) {
        place->rights = RIGHTS_READ;
        place->node = procfs_find(walk->request, place->path, &place->mode, &place->node_number);
        place->exists = place->node != NULL;
        return 0;
    }
    int64_t error = path_find_inode(files, place->path, &place->inode);
    place->exists = place->inode != NULL;
    place->mode = place->exists ? (mode_t)place->inode->status.mode : 0;
    if (place->rights == RIGHTS_NONE && !S_ISLNK(place->mode))
        return -EACCES;
    /* A name that is about to be made, such as a temporary file's, need not be in a recording. */
    if (error == -ENODATA && !(flags & RESOLVE_MISSING))
        input_missing(files, place->path);
    return error == -ENOENT || error == -ENODATA ? 0 : error;
}

int64_t place_read_link(struct request *r, const struct place *place, char text[PATH_MAX])
{
    if (place->node)
        return procfs_read_link(r, place, text);
    size_t length = strlen(place->inode->target);
    memcpy(text, place->inode->target, length);
    return (int64_t)length;
}

static int64_t follow_link(struct walk *walk)
{
    struct place *place = walk->place;
    if (++walk->links > LINKS_MAX)
        return -ELOOP;
    if (place->node && !*walk->rest) {
        place->file = procfs_linked_file(walk->request, place);
        if (place->file)
            return 0;
    }
    char text[PATH_MAX];
    int64_t length = place_read_link(walk->request, place, text);
    int64_t error = length < 0 ? length : prepend(walk, text, (size_t)length);
    if (error)
        return error;
    if (*walk->rest != '/')
        go_up(place->path);
    else if (place->view == VIEW_SYSROOT)
        move_to(place, walk->tree->sysroot, VIEW_SYSROOT);
    else
        enter_root(walk);
    return 0;
}

static int64_t step_up(struct walk *walk)
{
    struct place *place = walk->place;
    if (place->view != VIEW_SYSROOT) {
        go_up(place->path);
        return 0;
    }
    if (strlen(place->path) > strlen(walk->tree->sysroot))
        go_up(place->path);
    return switch_root(walk, VIEW_HOST);
}

static int64_t step_down(struct walk *walk, const char *name, size_t length, unsigned flags)
{
    struct place *place = walk->place;
    size_t used = strlen(place->path);
    if (length > NAME_MAX || used + length + 1 >= sizeof place->path)
        return -ENAMETOOLONG;
    snprintf(place->path + used, length + 2, "/%.*s", (int)length, name);
    if (place->view == VIEW_HOST && sysroot_owns(walk->request->files, place->path))
        return switch_root(walk, VIEW_SYSROOT);

    int64_t error = examine(walk, flags);
    if (error)
        return error;
    bool last = walk->rest[strspn(walk->rest, "/")] == '\0';
    if (!place->exists)
        return last ? 0 : -ENOENT;
    if (last && *walk->rest && (flags & RESOLVE_MISSING))
        return 0; /* each call that makes or removes a name has its own rule for a final slash */
    if (S_ISLNK(place->mode) && (*walk->rest || (flags & RESOLVE_FOLLOW)))
        return follow_link(walk);
    return *walk->rest && !S_ISDIR(place->mode) ? -ENOTDIR : 0;
}

static int64_t open_parent(const struct tree *tree, struct place *place)
{
    char parent[PATH_MAX];
    snprintf(parent, sizeof parent, "%s", place->path);
    bool itself = !*parent || strcmp(parent, tree->launch_folder) == 0;
    if (!itself)
        go_up(parent);
    place->name = itself ? "." : strrchr(place->path, '/') + 1;
    int folder = open_folder(tree, parent);
    if (folder < 0)
        return folder;
    place->folder = folder;
    return host_private(folder) ? -EACCES : 0;
}

static int64_t arrive(struct walk *walk, unsigned flags)
{
    struct place *place = walk->place;
    int64_t error = examine(walk, flags);
    if (error || place->rights == RIGHTS_NONE)
        return -EACCES;
    if (!place->exists && !(flags & RESOLVE_MISSING))
        return -ENOENT;
    if (procfs_covers(place->path))
        return place->exists ? 0 : -ENOENT;
    struct files *files = walk->request->files;
    error = files->live ? open_parent(walk->tree, place) : 0;
    return host_error(files, journal_topic("parent", place->path), error);
}

static int64_t walk_from(struct request *r, const struct location *start, const char *text,
                         unsigned flags, struct place *place)
{
    struct walk walk;
    walk.request = r;
    walk.tree = &r->files->tree;
    walk.place = place;
    walk.links = 0;
    walk.rest = text;
    if (*text == '/')
        enter_root(&walk);
    else
        move_to(place, start->path, start->view);

    int64_t error = 0;
    while (!error && !place->file) {
        const char *name = walk.rest + strspn(walk.rest, "/");
        size_t length = strcspn(name, "/");
        place->slash = name != walk.rest;
        if (length == 0)
            return arrive(&walk, flags);
        walk.rest = name + length;
        place->dots = length <= 2 && strspn(name, ".") == length ? (unsigned)length : 0;
        if (!place->dots)
            error = step_down(&walk, name, length, flags);
        else if (length == 2)
            error = step_up(&walk);
    }
    return error;
}

static void place_clear(struct place *place)
{
    place->exists = place->slash = false;
    place->dots = 0;
    place->path[0] = '\0';
    place->view = VIEW_HOST;
    place->node = NULL;
    place->file = NULL;
    place->inode = NULL;
    place->mode = 0;
    place->folder = -1;
}

void place_close(struct place *place)
{
    if (place->folder >= 0)
        close(place->folder);
    place->folder = -1;
}

/* A guest launched from outside its sandbox starts inside it. A path that leads in from where the
 * user stands, as one on the command line would, is still good. */
static int64_t walk_from_cwd(struct request *r, const char *text, unsigned flags,
                             struct place *place)
{
    const struct tree *tree = &r->files->tree;
    bool unmoved = strcmp(tree->cwd.path, tree->first_cwd) == 0;
    if (unmoved && strcmp(tree->first_cwd, tree->launch_folder) != 0) {
        struct location launch = {tree->launch_folder, VIEW_NEARBY};
        if (walk_from(r, &launch, text, flags, place) == 0 && place->rights == RIGHTS_WRITE)
            return 0;
        place_close(place);
        place_clear(place);
    }
    return walk_from(r, &tree->cwd, text, flags, place);
}

int64_t path_resolve_text(struct request *r, uint64_t dirfd, const char *text, unsigned flags,
                          struct place *place)
{
    place_clear(place);
    if (!*text && !(flags & RESOLVE_EMPTY))
        return -ENOENT;
    if (*text == '/' || (int)dirfd == AT_FDCWD)
        return walk_from_cwd(r, text, flags, place);
    struct file *file = file_lookup(r->files, dirfd);
    if (!file)
        return -EBADF;
    if (!*text) {
        place->file = file;
        place->exists = true;
        return 0;
    }
    if (file->type != &directory_type)
        return -ENOTDIR;
    return walk_from(r, &file->location, text, flags, place);
}

int64_t path_resolve(struct request *r, uint64_t dirfd, addr_t text, unsigned flags,
                     struct place *place)
{
    char copy[PATH_MAX];
    int64_t length = memory_read_string(r->process->memory, text, copy, sizeof copy);
    place_clear(place);
    return length < 0 ? length : path_resolve_text(r, dirfd, copy, flags, place);
}
