#include "os/fs/inode.h"

#include <stdlib.h>
#include <unistd.h>

#include "os/clock.h"
#include "os/fs/file.h"
#include "os/fs/log.h"
#include "util/alloc.h"
#include "util/formats/codec.h"
#include "util/resume/known-files.h"

/* A name in a directory. With neither an inode nor an error, it has not been looked up yet.
 *
 * Each entry also provides a list, which has the entry's number. A directory's names lie in its own
 * list at first. A rename exchanges the `list` of two entries, and so moves a tree in one step. */
struct dentry {
    char *name;
    size_t parent_list, next; /* the list that it is in, and the next entry there, or zero */
    size_t first;             /* of the list with its own number */

    struct inode *inode;
    int64_t error;
    size_t list;
    bool is_new; /* a directory that the guest made, which holds no other names */
};

/* The answer to a lookup. It is stored in recordings as it stands. */
struct observation {
    int64_t error;
    uint64_t is_same; /* it is still the inode that the guest had there */
    struct host_status status;
    char target[PATH_MAX];
};

/* Inodes */

static struct inode *allocate_inode(void)
{
    struct inode *inode = xcalloc(1, sizeof *inode);
    inode->accessed = inode->modified = clock_timespec(CLOCK_EPOCH);
    inode->permissions = -1;
    return inode_hold(inode);
}

struct inode *inode_create(struct request *r, mode_t mode, const char *target)
{
    struct inode *inode = allocate_inode();
    inode->status = (struct host_status){.mode = mode, .size = strlen(target)};
    inode->target = xstrdup(target);
    inode->changed = true;
    inode->permissions = (int)(mode & ALLPERMS);
    inode_number(r->files, inode);
    inode_touch(r, inode);
    inode->accessed = inode->modified;
    return inode;
}

struct inode *inode_hold(struct inode *inode)
{
    if (inode)
        inode->references++;
    return inode;
}

void inode_release(struct files *files, struct inode *inode)
{
    if (!inode || --inode->references > 0)
        return;
    contents_discard(files, inode, 0, UINT64_MAX);
    free(inode->target);
    free(inode);
}

uint64_t inode_number(struct files *files, struct inode *inode)
{
    if (!inode->number)
        inode->number = ++files->inode_count;
    return inode->number;
}

void inode_touch(const struct request *r, struct inode *inode)
{
    inode->modified = clock_timespec(CLOCK_EPOCH + r->call->now);
}

static uint64_t host_key(const struct host_status *status)
{
    return mix64(mix64(status->device) + status->number) >> 1;
}

/* The one inode for all the names of a host's file, or null. */
static struct inode *known_inode(const struct files *files, const struct host_status *status)
{
    const uint64_t *found = hashmap_find(&files->dentries.inodes, host_key(status));
    return found ? (struct inode *)(uintptr_t)*found : NULL;
}

/* Directory entries */

static size_t add_dentry(struct dentry_cache *cache, size_t list, const char *name)
{
    uint64_t *number = hashmap_at(&cache->by_name, mix64(journal_topic("", name) + list) >> 1);
    if (*number == 0) {
        *number = cache->count;
        struct dentry dentry = {xstrdup(name), list, cache->dentry[list].first, .list = *number};
        *APPEND(cache->dentry, cache->count) = dentry;
        cache->dentry[list].first = *number;
    }
    return *number;
}

/* Makes entries for the path and its ancestors as needed. The root is entry zero. */
static size_t dentry_number(struct dentry_cache *cache, const char *path)
{
    if (cache->count == 0)
        (void)APPEND(cache->dentry, cache->count);
    size_t number = 0;
    for (size_t length; *path; path += 1 + length) {
        char name[NAME_MAX + 1] = "";
        length = strcspn(path + 1, "/");
        memcpy(name, path + 1, min_u64(length, NAME_MAX));
        size_t count = cache->count;
        bool in_new = cache->dentry[number].is_new;
        number = add_dentry(cache, cache->dentry[number].list, name);
        if (number == count && in_new)
            cache->dentry[number].error = -ENOENT;
    }
    return number;
}

/* The pointer is valid until the next call. */
static struct dentry *dentry_at(struct files *files, const char *path)
{
    size_t number = dentry_number(&files->dentries, path);
    return &files->dentries.dentry[number];
}

static void set_dentry(struct files *files, struct dentry *dentry, struct inode *inode,
                       int64_t error)
{
    inode_hold(inode);
    inode_release(files, dentry->inode);
    dentry->inode = inode;
    dentry->error = error;
}

void dentry_cache_free(struct files *files)
{
    struct dentry_cache *cache = &files->dentries;
    for (size_t i = 0; i < cache->count; i++) {
        inode_release(files, cache->dentry[i].inode);
        free(cache->dentry[i].name);
    }
    FOR_EACH_ENTRY (each, &cache->inodes)
        inode_release(files, (struct inode *)(uintptr_t)each->value);
    hashmap_free(&cache->inodes);
    hashmap_free(&cache->by_name);
    free(cache->dentry);
    *cache = (struct dentry_cache){0};
}

void inode_link(struct files *files, const char *path, struct inode *inode)
{
    struct dentry *dentry = dentry_at(files, path);
    if (dentry->inode && dentry->inode->status.links > 0)
        dentry->inode->status.links--;
    if (inode)
        inode->status.links++;
    dentry->is_new = inode && S_ISDIR(inode->status.mode);
    set_dentry(files, dentry, inode, inode ? 0 : -ENOENT);
}

void inode_swap(struct files *files, const char *path, const char *other)
{
    size_t first = dentry_number(&files->dentries, path);
    struct dentry *b = dentry_at(files, other), *a = &files->dentries.dentry[first];
    struct dentry old = *a;
    *a = (struct dentry){a->name,  a->parent_list, a->next, a->first,
                         b->inode, b->error,       b->list, b->is_new};
    *b = (struct dentry){b->name,   b->parent_list, b->next,  b->first,
                         old.inode, old.error,      old.list, old.is_new};
}

void inode_list(struct files *files, const char *path, struct words *names)
{
    size_t list = dentry_at(files, path)->list;
    const struct dentry *all = files->dentries.dentry;
    for (size_t i = all[list].first; i != 0; i = all[i].next)
        if (all[i].inode)
            words_add(names, xstrdup(all[i].name));
}

/* Comparing with the host */

bool changed_during_run(const struct files *files, const struct stat *status)
{
    const struct timespec *began = &files->inputs->began, *changed = &status->st_ctim;
    return changed->tv_sec != began->tv_sec ? changed->tv_sec > began->tv_sec
                                            : changed->tv_nsec > began->tv_nsec;
}

/* Returns whether the file has been changed since the run began. */
static bool observe_host(const struct files *files, int folder, const char *name,
                         struct observation *seen)
{
    struct stat host = {0};
    seen->error = host_result(fstatat(folder, name, &host, AT_SYMLINK_NOFOLLOW | AT_EMPTY_PATH));
    aliases_apply(&host);
    seen->is_same = false;
    bool has_size = S_ISREG(host.st_mode) || S_ISLNK(host.st_mode);
    /* For a directory, one link is how Linux says that subdirectories are not counted. */
    uint64_t links = S_ISDIR(host.st_mode) ? min_u64(host.st_nlink, 1) : host.st_nlink;
    seen->status = (struct host_status){host.st_mode,
                                        links,
                                        host.st_dev,
                                        host.st_ino,
                                        has_size ? (uint64_t)host.st_size : 0,
                                        has_size ? file_stamp(&host) : 0};
    ssize_t length =
        S_ISLNK(host.st_mode) ? readlinkat(folder, name, seen->target, PATH_MAX - 1) : 0;
    seen->target[length < 0 ? 0 : length] = '\0';
    return has_size && changed_during_run(files, &host);
}

/* Takes out of the observation what the guest's own changes explain, and returns whether anything
 * is left that differs from `expected`. */
static bool differs(const struct files *files, struct inode *expected, struct observation *seen)
{
    struct host_status *status = &seen->status;
    if (expected && !expected->status.number) {
        expected->status.device = status->device;
        expected->status.number = status->number;
    }
    seen->is_same = expected && host_key(&expected->status) == host_key(status);
    const struct inode *inode = seen->is_same ? expected : known_inode(files, status);
    if (inode && (inode->status.mode & S_IFMT) == (status->mode & S_IFMT)) {
        if (inode->changed && inode->status.size == status->size)
            status->stamp = inode->status.stamp;
        if (inode->permissions >= 0)
            status->mode = inode->status.mode;
    }
    return !seen->is_same || memcmp(status, &expected->status, sizeof *status) != 0;
}

/* Asks whether the host has something other than the expected inode, or else error. */
static bool find_change(struct files *files, uint64_t topic, const struct dentry *expected,
                        int folder, const char *name, struct observation *seen)
{
    uint64_t number = input_count(files, topic);
    if (!files->live) {
        seen->target[PATH_MAX - 1] = '\0';
        bool found = input_read(files, topic, number, 0, seen, sizeof *seen - 1);
        input_require(files, !found || (seen->error <= 0 && seen->status.size <= INT64_MAX));
        return found;
    }
    observe_host(files, folder, name, seen);
    if (seen->error ? seen->error == expected->error : !differs(files, expected->inode, seen))
        return false;
    input_add(files, topic, number, seen,
              offsetof(struct observation, target) + strlen(seen->target));
    return true;
}

/* Another stamp means other contents, which replace all that the guest has written. */
static void update_inode(struct files *files, struct inode *inode, const struct observation *seen)
{
    inode->status.mode = seen->status.mode;
    inode->status.links = seen->status.links;
    if (inode->target && inode->status.stamp == seen->status.stamp)
        return;
    inode->status = seen->status;
    inode->host_size = seen->status.size;
    inode->changed = inode->keeps_writes = false;
    contents_discard(files, inode, 0, UINT64_MAX);
    free(inode->target);
    inode->target = xstrdup(seen->target);
}

static struct inode *inode_for(struct files *files, struct inode *old,
                               const struct observation *seen)
{
    struct inode *inode = old && seen->is_same ? old : known_inode(files, &seen->status);
    if (!inode) {
        inode = allocate_inode();
        *hashmap_at(&files->dentries.inodes, host_key(&seen->status)) = (uintptr_t)inode;
    }
    update_inode(files, inode, seen);
    return inode;
}

int64_t inode_lookup(struct files *files, const char *path, int folder, const char *name,
                     struct inode **inode)
{
    struct observation seen;
    struct dentry *dentry = dentry_at(files, path);
    bool has_changed =
        find_change(files, journal_topic("lookup", path), dentry, folder, name, &seen);
    if (!has_changed && !dentry->inode && !dentry->error) { /* the first pass never looked here */
        has_changed = true;
        seen.error = -ENODATA;
        if (!files->inputs->recording && observe_host(files, folder, name, &seen))
            input_missing(files, path);
    }
    if (has_changed)
        set_dentry(files, dentry, seen.error ? NULL : inode_for(files, dentry->inode, &seen),
                   seen.error);
    *inode = dentry->inode;
    return dentry->error;
}

void inode_revalidate(struct files *files, struct file *file)
{
    struct observation seen;
    struct dentry expected = {.inode = file->inode};
    bool has_changed =
        find_change(files, file_topic("status", file), &expected, file->host, "", &seen);
    if (has_changed && !seen.error && file->inode)
        update_inode(files, file->inode, &seen);
    else if (has_changed && !seen.error)
        file->inode = inode_hold(inode_for(files, NULL, &seen));
}

/* Checkpoints */

void inode_exchange(struct codec *c, struct files *files, struct inode **pointer)
{
    bool is_new;
    struct inode *inode = codec_pointer(c, SHARED_INODE, *pointer, sizeof *inode, &is_new);
    if (c->reading) {
        inode_release(files, *pointer);
        *pointer = inode_hold(inode);
    }
    if (!is_new)
        return;
    codec_bytes(c, &inode->status, sizeof inode->status);
    codec_text(c, &inode->target);
    codec_require(c, inode->target && inode->status.size <= INT64_MAX);
    FIELD(inode->host_size, 0, inode->status.size);
    FLAG(inode->changed);
    WORD(inode->number);
    codec_bytes(c, &inode->accessed, sizeof inode->accessed);
    codec_bytes(c, &inode->modified, sizeof inode->modified);
    FIELD(inode->permissions, -1, ALLPERMS);
    contents_exchange(c, files, inode);
}

void dentry_cache_exchange(struct codec *c, struct files *files)
{
    struct dentry_cache *cache = &files->dentries;
    if (c->reading)
        dentry_cache_free(files);
    dentry_number(cache, "");
    size_t count = codec_number(c, cache->count, 1, UINT32_MAX);
    for (size_t i = 1; i < count; i++) {
        struct dentry named = c->reading ? (struct dentry){0} : cache->dentry[i];
        FIELD(named.parent_list, 0, i - 1);
        codec_text(c, &named.name);
        codec_require(c, named.name && add_dentry(cache, named.parent_list, named.name) == i);
        if (c->reading)
            free(named.name);
    }
    for (struct dentry *dentry = cache->dentry; dentry < cache->dentry + count; dentry++) {
        inode_exchange(c, files, &dentry->inode);
        FIELD(dentry->error, -ERRNO_MAX, 0);
        FIELD(dentry->list, 0, count - 1);
        FLAG(dentry->is_new);
    }
    struct key_value *sorted = hashmap_sorted(&cache->inodes);
    for (size_t i = 0, total = codec_number(c, cache->inodes.count, 0, UINT32_MAX); i < total;
         i++) {
        uint64_t key = codec_number(c, c->reading ? 0 : sorted[i].key, 0, INT64_MAX);
        struct inode *inode = c->reading ? NULL : (struct inode *)(uintptr_t)sorted[i].value;
        inode_exchange(c, files, &inode);
        codec_require(c, inode != NULL);
        *hashmap_at(&cache->inodes, key) = (uintptr_t)inode;
    }
    free(sorted);
}
