#include "os/replay/overlay.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <search.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sendfile.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/alloc.h"
#include "util/error.h"

enum {
    COPY_STEP = 1 << 30,
    OPEN_FOLDERS = 16, /* while removing a tree */
};

struct copy {
    const char *path;
    size_t length, number;
};

struct layer {
    struct layer *below;
    char *folder; /* null until it is needed */
    struct copy **copy;
    size_t count;
    void *by_path; /* a tsearch() tree of the same */
};

static _Noreturn void fail(void)
{
    fatal("cannot keep a copy of a file that the program changes, as a second pass needs: %s; set "
          "TMPDIR to a writable folder with room",
          strerror(errno));
}

struct layer *layer_create(struct layer *below)
{
    struct layer *layer = xcalloc(1, sizeof *layer);
    layer->below = below;
    return layer;
}

const char *layer_folder(struct layer *layer)
{
    if (layer->folder)
        return layer->folder;
    const char *parent = layer->below ? layer_folder(layer->below) : getenv("TMPDIR");
    char *name = xprintf("%s/sim-sample.XXXXXX", parent && *parent ? parent : P_tmpdir);
    layer->folder = mkdtemp(name) ? realpath(name, NULL) : NULL;
    if (!layer->folder)
        fail();
    free(name);
    return layer->folder;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    remove(path);
    return 0;
}

static void free_copy(void *copy)
{
    free((void *)((struct copy *)copy)->path);
    free(copy);
}

void layer_destroy(struct layer *layer)
{
    if (layer->folder)
        nftw(layer->folder, remove_entry, OPEN_FOLDERS, FTW_DEPTH | FTW_PHYS | FTW_MOUNT);
    tdestroy(layer->by_path, free_copy);
    free((void *)layer->copy);
    free(layer->folder);
    free(layer);
}

/* Looking */

static int compare_copies(const void *left, const void *right)
{
    const struct copy *a = left, *b = right;
    if (a->length != b->length)
        return a->length < b->length ? -1 : 1;
    return memcmp(a->path, b->path, a->length);
}

/* The outermost wins: it was made later, and took in those inside it. */
static const struct copy *copy_over(const struct layer *layer, const char *path)
{
    for (struct copy key = {.path = path}; layer->count > 0 && path[key.length];) {
        key.length += 1 + strcspn(path + key.length + 1, "/");
        struct copy *const *found = (struct copy **)tfind(&key, &layer->by_path, compare_copies);
        if (found)
            return *found;
    }
    return NULL;
}

const char *layer_locate(const struct layer *layer, const char *path, char buffer[PATH_MAX])
{
    for (; layer; layer = layer->below) {
        const struct copy *copy = copy_over(layer, path);
        if (!copy)
            continue;
        const char *from_name = path + (strrchr(copy->path, '/') - copy->path);
        if (snprintf(buffer, PATH_MAX, "%s/%zu%s", layer->folder, copy->number, from_name) >=
            PATH_MAX)
            fatal("the path '%s' is too long to be copied for a second pass", path);
        return buffer;
    }
    return path;
}

static void offer_name(const struct layer *layer, const char *folder, const char *name,
                       char ***names, size_t *count)
{
    char *path = xprintf("%s/%s", folder, name), buffer[PATH_MAX];
    struct stat status;
    if (strcmp(name, ".") != 0 && strcmp(name, "..") != 0 &&
        lstat(layer_locate(layer, path, buffer), &status) == 0)
        *APPEND(*names, *count) = xstrdup(name);
    free(path);
}

static bool is_listed(char *const *names, size_t count, const char *name)
{
    for (size_t i = 0; i < count; i++)
        if (strcmp(names[i], name) == 0)
            return true;
    return false;
}

void layer_list(const struct layer *layer, const char *folder, char ***names, size_t *count)
{
    char buffer[PATH_MAX];
    DIR *directory = opendir(*folder ? layer_locate(layer, folder, buffer) : "/");
    for (const struct dirent *entry; directory && (entry = readdir(directory));)
        offer_name(layer, folder, entry->d_name, names, count);
    if (directory)
        closedir(directory);
    size_t length = strlen(folder);
    for (const struct layer *each = layer; each; each = each->below) {
        for (size_t i = 0; i < each->count; i++) {
            const char *path = each->copy[i]->path, *name = strrchr(path, '/') + 1;
            if (name == path + length + 1 && memcmp(path, folder, length) == 0 &&
                !is_listed(*names, *count, name))
                offer_name(layer, folder, name, names, count);
        }
    }
}

/* Copying */

static void layer_copy_bytes(int from, int to)
{
    off_t offset = 0;
    for (ssize_t count; (count = sendfile(to, from, &offset, COPY_STEP)) != 0;)
        if (count < 0 && errno != EINTR)
            fail();
}

/* A file that cannot be read is copied as an empty one, which the program cannot read either. */
static void copy_file(const char *from, const char *to, mode_t mode)
{
    int source = open(from, O_RDONLY | O_CLOEXEC | O_NOFOLLOW);
    int target = open(to, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR);
    if (target < 0)
        fail();
    if (source >= 0) {
        layer_copy_bytes(source, target);
        close(source);
    }
    fchmod(target, mode);
    close(target);
}

static void copy_link(const char *from, const char *to)
{
    char text[PATH_MAX] = "";
    if (readlink(from, text, sizeof text - 1) < 0 || symlink(text, to) != 0)
        fail();
}

static void copy_tree(const struct layer *layer, const char *path, const char *to);

static void copy_folder(const struct layer *layer, const char *path, const char *to, mode_t mode)
{
    if (mkdir(to, mode | S_IRWXU) != 0)
        fail();
    char **names = NULL;
    size_t count = 0;
    layer_list(layer, path, &names, &count);
    for (size_t i = 0; i < count; i++) {
        char *inner = xprintf("%s/%s", path, names[i]), *inner_to = xprintf("%s/%s", to, names[i]);
        copy_tree(layer, inner, inner_to);
        free(inner);
        free(inner_to);
        free(names[i]);
    }
    free((void *)names);
}

static void copy_tree(const struct layer *layer, const char *path, const char *to)
{
    char buffer[PATH_MAX];
    const char *from = layer_locate(layer, path, buffer);
    struct stat status;
    if (lstat(from, &status) != 0 || strcmp(from, layer->folder) == 0)
        return;
    mode_t mode = status.st_mode & ACCESSPERMS;
    if (S_ISDIR(status.st_mode))
        copy_folder(layer, path, to, mode);
    else if (S_ISLNK(status.st_mode))
        copy_link(from, to);
    else if (S_ISREG(status.st_mode))
        copy_file(from, to, mode);
    else if (mkfifo(to, mode) != 0)
        fail();
}

void layer_copy(struct layer *layer, const char *path)
{
    if (!*path || copy_over(layer, path))
        return;
    char *holder = xprintf("%s/%zu", layer_folder(layer), layer->count);
    char *to = xprintf("%s%s", holder, strrchr(path, '/'));
    if (mkdir(holder, S_IRWXU) != 0)
        fail();
    copy_tree(layer, path, to);
    free(holder);
    free(to);

    struct copy *copy = xcalloc(1, sizeof *copy);
    *copy = (struct copy){xstrdup(path), strlen(path), layer->count};
    *APPEND(layer->copy, layer->count) = copy;
    if (!tsearch(copy, &layer->by_path, compare_copies))
        fatal("out of memory");
}
